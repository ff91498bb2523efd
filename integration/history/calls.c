/* Makes the system calls that program.mjs has encoded on its input, and prints the index and the result of each. */
#define _GNU_SOURCE
#include <errno.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#define MEMORY ((char *)0x2000000000)
#define MEMORY_BYTES (1 << 20)
#define MOST_STEPS 512
#define IN_CHILD -1

/* Each bit of `earlier` marks an argument that is the index of the step whose result it takes. */
struct step { long number, earlier, args[6]; };

int main(void) {
  static long results[MOST_STEPS];
  if (mmap(MEMORY, MEMORY_BYTES, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1, 0) != MEMORY) return 2;
  if (!fread(MEMORY, 1, MEMORY_BYTES, stdin)) return 2;
  long end = *(long *)MEMORY;
  struct step *steps = (struct step *)(MEMORY + sizeof end);
  for (long index = 0; index < end; index++) {
    struct step *step = steps + index;
    long *args = step->args;
    for (int at = 0; at < 6; at++)
      if (step->earlier >> at & 1) args[at] = results[args[at]];
    if (step->number != IN_CHILD) {
      long result = syscall(step->number, args[0], args[1], args[2], args[3], args[4], args[5]);
      results[index] = result == -1 ? -errno : result;
      dprintf(1, "%ld %ld\n", index, results[index]);
    } else if (fork()) {
      /* Its first argument is the number of steps that the child takes, and its result is how the child ended. */
      int status;
      wait(&status);
      dprintf(1, "%ld %d\n", index, status);
      index += args[0];
    } else {
      end = index + args[0] + 1;
    }
  }
  return 0;
}
