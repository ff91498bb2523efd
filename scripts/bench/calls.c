/* Prints how many nanoseconds a trivial system call takes. */
#include <stdio.h>
#include <time.h>
#include <unistd.h>

#define CALLS 1000000

int main(void) {
  struct timespec start, end;
  clock_gettime(CLOCK_MONOTONIC, &start);
  for (int count = 0; count < CALLS; count++) getppid();
  clock_gettime(CLOCK_MONOTONIC, &end);
  printf("%.1f\n", ((end.tv_sec - start.tv_sec) * 1e9 + end.tv_nsec - start.tv_nsec) / CALLS);
  return 0;
}
