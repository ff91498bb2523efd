/* Harmless stand-ins for what code does that has got into a service's process. It exits 0 if the step worked. */
#define _GNU_SOURCE
#include <arpa/inet.h>
#include <fcntl.h>
#include <netdb.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/sendfile.h>
#include <unistd.h>

static int filled(int file) { return file >= 0 && sendfile(file, open("/proc/self/exe", O_RDONLY), NULL, 1 << 24) > 0; }

static int dropped(const char *path) {
  int file = open(path, O_WRONLY | O_CREAT | O_TRUNC, 0755);
  return filled(file) && !close(file);
}

int main(int count, char **words) {
  if (count < 2) return 0;
  const char *step = words[1], *subject = words[2];
  char *alone[] = {"dropped", NULL};
  if (!strcmp(step, "leave")) return !dropped(subject);
  if (!strcmp(step, "drop") && dropped(subject)) execv(subject, alone);
  if (!strcmp(step, "run")) execv(subject, words + 2);
  if (!strcmp(step, "load"))
    return !dropped(subject) || mmap(NULL, 4096, PROT_READ | PROT_EXEC, MAP_PRIVATE, open(subject, O_RDONLY), 0) == MAP_FAILED;
  if (!strcmp(step, "memory")) {
    int file = memfd_create("dropped", MFD_CLOEXEC);
    if (filled(file)) fexecve(file, alone, environ);
  }
  if (!strcmp(step, "connect")) {
    struct sockaddr_in peer = {AF_INET, htons(atoi(words[3])), {inet_addr(subject)}};
    return connect(socket(AF_INET, SOCK_STREAM, 0), (void *)&peer, sizeof peer) != 0;
  }
  /* The name has no address. Whether the query got out is for the resolver's log to say. */
  if (!strcmp(step, "ask")) return gethostbyname(subject), 0;
  return 1;
}
