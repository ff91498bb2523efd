/* For each argument HOST:PORT, or HOST:PORT/udp, prints "ARGUMENT=" and the address that answered or why none did. */
#include <errno.h>
#include <netdb.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/time.h>
#include <unistd.h>

static const char *reach(char *target) {
  static char answer[100];
  char *udp = strchr(target, '/'), *port = strrchr(target, ':');
  struct addrinfo hints = {.ai_socktype = udp ? SOCK_DGRAM : SOCK_STREAM}, *found;
  struct timeval patience = {.tv_sec = 5};
  *port++ = 0;
  if (udp) *udp = 0;
  int failure = getaddrinfo(target, port, &hints, &found);
  if (failure) return failure == EAI_NONAME ? "unknown" : "no resolver";
  for (; found; found = found->ai_next) {
    int fd = socket(found->ai_family, found->ai_socktype, 0);
    setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience);
    setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof patience);
    memset(answer, 0, sizeof answer);
    if (!connect(fd, found->ai_addr, found->ai_addrlen) && write(fd, "?", 1) == 1 && read(fd, answer, 99) > 0) return answer;
  }
  return errno == ECONNREFUSED || errno == EPERM ? "refused" : strerror(errno);
}

int main(int count, char **words) {
  for (int at = 1; at < count; at++) {
    printf("%s=", words[at]);
    puts(reach(words[at]));
  }
}
