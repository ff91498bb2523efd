/* The planner's memory. It lives for milliseconds and makes a hundred thousand small objects, so those come from one huge
 * page, which takes one page fault and not hundreds. All else is the C library's. */
#define _GNU_SOURCE
#include "launcher.h"

#include <malloc.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

enum { HUGE_PAGE = 2 << 20, STEP = 16, LARGEST = 64 << 10, SMALL = 512 };

/* Each block follows its size. A freed one holds the next of that size, if it is small. */
static char *start, *next, *end;
static void *freed[SMALL / STEP + 2];

static int is_ours(const void *block) { return (uintptr_t)block >= (uintptr_t)start && (uintptr_t)block < (uintptr_t)end; }

static size_t size_of(const void *block) {
  return is_ours(block) ? ((const size_t *)block)[-1] : malloc_usable_size((void *)block);
}

static void *take(JSMallocState *state, size_t wanted) {
  (void)state;
  if (wanted > LARGEST) return malloc(wanted);
  const size_t steps = (wanted + sizeof(size_t) + STEP - 1) / STEP;
  void *block = steps < COUNT(freed) ? freed[steps] : NULL;
  if (block) return freed[steps] = *(void **)block, block;
  if ((size_t)(end - next) < steps * STEP) return malloc(wanted);
  *(size_t *)next = steps * STEP - sizeof(size_t);
  block = next + sizeof(size_t);
  next += steps * STEP;
  return block;
}

static void give_back(JSMallocState *state, void *block) {
  (void)state;
  if (!is_ours(block)) return free(block);
  const size_t steps = (size_of(block) + sizeof(size_t)) / STEP;
  if (steps < COUNT(freed)) *(void **)block = freed[steps], freed[steps] = block;
}

static void *resize(JSMallocState *state, void *block, size_t wanted) {
  if (!wanted) return give_back(state, block), NULL;
  if (block && !is_ours(block)) return realloc(block, wanted);
  if (block && size_of(block) >= wanted) return block;
  void *larger = take(state, wanted);
  if (larger && block) memcpy(larger, block, size_of(block)), give_back(state, block);
  return larger;
}

JSRuntime *new_engine(void) {
#ifndef __SANITIZE_ADDRESS__
  char *mapped = mmap(NULL, 2 * HUGE_PAGE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (mapped != MAP_FAILED) {
    start = mapped + (-(uintptr_t)mapped & (HUGE_PAGE - 1));
    madvise(start, HUGE_PAGE, MADV_HUGEPAGE);
    /* So that each block starts at a whole step. */
    next = start + STEP - sizeof(size_t);
    end = start + HUGE_PAGE;
  }
#endif
  /* Nothing counts what is in use, so QuickJS never searches for cycles. Counting references frees nearly everything. */
  return JS_NewRuntime2(&(JSMallocFunctions){take, give_back, resize, size_of}, NULL);
}
