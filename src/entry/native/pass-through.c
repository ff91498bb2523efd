/* Hands state, kill, delete and their kin straight to the runtime. On x86-64 this runs before the C library has
 * started, which would take longer than all the rest. So it calls no library function and has no table of pointers. */
#include "launcher.h"
#include "lists.h" /* The words of src/wrapper/flags.ts, each followed by a line break. The build writes it. */

#include <sys/syscall.h>
#include <unistd.h>

/* "entitle install" fills this in, in its copy: after this first line, each is NAME=VALUE. */
char settings[16384] = "entitled-runc settings:\n";

/* What follows `start` in `text`, if that starts so. `start` ends at a line break or a NUL. */
static const char *after(const char *text, const char *start) {
  for (; *start && *start != '\n'; start++, text++)
    if (*text != *start) return NULL;
  return text;
}

static const char *next_line(const char *line) {
  while (*line && *line++ != '\n') {}
  return line;
}

/* What follows the word of `list` that `text` is, or that it has before an "=". */
static const char *after_any(const char *text, const char *list) {
  for (const char *rest; *list; list = next_line(list))
    if ((rest = after(text, list)) && (!*rest || *rest == '=')) return rest;
  return NULL;
}

static int is_harmless(char **word) {
  for (const char *rest; *word; word++) {
    if (**word != '-') return (rest = after_any(*word, HARMLESS_COMMANDS)) && !*rest;
    const char *name = *word + ((*word)[1] == '-' ? 2 : 1);
    if ((rest = after_any(name, FLAGS_WITH_VALUE))) {
      if (!*rest && !*++word) return 0;
    } else if (!after_any(name, SWITCHES)) return 0;
  }
  return 0;
}

static void execute(const char *path, char **words, char **variables) {
#ifdef __x86_64__
  long call = SYS_execve;
  __asm__ volatile("syscall" : "+a"(call) : "D"(path), "S"(words), "d"(variables) : "rcx", "r11", "memory");
#else
  execve(path, words, variables);
#endif
}

void pass_through(char **words, char **variables) {
  char runtime[4096];
  const char *path = NULL;
  size_t length = 0;
  if (!*words || !is_harmless(words + 1)) return;
  for (char **variable = variables; *variable; variable++)
    if (after(*variable, "ENTITLED_RUNC_RUNTIME=")) return;
  for (const char *line = settings; *line && !path; line = next_line(line)) path = after(line, "runtime=");
  for (; path && path[length] && path[length] != '\n' && length < sizeof runtime - 1; length++)
    runtime[length] = path[length];
  runtime[length] = 0;
  char *own = words[0];
  words[0] = runtime;
  /* If it is not set or has moved, the planner looks for one. */
  if (length) execute(runtime, words, variables);
  words[0] = own;
}

#ifdef EARLY_ENTRY
/* The kernel leaves the count, the arguments and the variables on the stack, and in rdx what _start expects there. */
__asm__(".text; .globl early_entry; early_entry: mov %rdx, %rbx; mov (%rsp), %rax; lea 8(%rsp), %rdi;"
        "lea 16(%rsp,%rax,8), %rsi; call pass_through; mov %rbx, %rdx; jmp _start");
#endif
