/* Usage: load serve | load stream ADDRESS | load connect ADDRESS | load lookup FIRST COUNT STEP
 * The clients print one figure: bytes or connections a second, or the median milliseconds of a lookup. */
#include <arpa/inet.h>
#include <netdb.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

static char block[1 << 17];
static struct sockaddr_in server = {.sin_family = AF_INET};

static double now(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return time.tv_sec + time.tv_nsec / 1e9;
}

static int connected(void) {
  /* A reset leaves no socket in TIME_WAIT, so the ports do not run out. */
  struct linger at_once = {1, 0};
  int fd = socket(AF_INET, SOCK_STREAM, 0);
  setsockopt(fd, SOL_SOCKET, SO_LINGER, &at_once, sizeof at_once);
  if (connect(fd, (void *)&server, sizeof server)) perror("connect"), exit(1);
  return fd;
}

static int by_size(const void *a, const void *b) { return (*(double *)a > *(double *)b) - (*(double *)a < *(double *)b); }

static double lookups(int first, int count, int step) {
  double *times = calloc(count, sizeof *times);
  for (int at = 0; at < count; at++) {
    struct addrinfo hints = {.ai_family = AF_INET, .ai_socktype = SOCK_STREAM}, *found;
    sprintf(block, "n%d.many.test.", first + at * step);
    double start = now();
    if (getaddrinfo(block, 0, &hints, &found)) fprintf(stderr, "%s is unknown\n", block), exit(1);
    times[at] = (now() - start) * 1000;
    freeaddrinfo(found);
  }
  qsort(times, count, sizeof *times, by_size);
  return times[count / 2];
}

int main(int count, char **words) {
  double start = now(), done = 0;
  server.sin_port = htons(9000);
  if (count == 5) return !printf("%f\n", lookups(atoi(words[2]), atoi(words[3]), atoi(words[4])));
  if (count == 2) {
    signal(SIGPIPE, SIG_IGN);
    int fd = socket(AF_INET, SOCK_STREAM, 0);
    if (bind(fd, (void *)&server, sizeof server) || listen(fd, 4096)) return 1;
    for (int client; (client = accept(fd, 0, 0)), 1; close(client))
      while (read(client, block, sizeof block) > 0) done = write(client, block, *block == '?');
  }
  inet_pton(AF_INET, words[2], &server.sin_addr);
  if (!strcmp(words[1], "stream"))
    for (int fd = connected(); now() - start < 0.3;) done += write(fd, block, sizeof block);
  else
    for (int fd; now() - start < 0.3; close(fd)) done += write(fd = connected(), "?", 1) && read(fd, block, 1) == 1;
  printf("%f\n", done / (now() - start));
}
