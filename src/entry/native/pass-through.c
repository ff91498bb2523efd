/* Hands state, kill, delete and their kin straight to the runtime. On x86-64 this runs before the C library has
 * started, which would take longer than all the rest. So it calls no library function and has no table of pointers. */
#include "launcher.h"
#include "lists.h" /* Words from the TypeScript, each followed by a line break. The build writes it. */

#include <fcntl.h>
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

/* Gives a negative number for a failure. */
static long call(long number, long first, long second, long third) {
#ifdef __x86_64__
  __asm__ volatile("syscall" : "+a"(number) : "D"(first), "S"(second), "d"(third) : "rcx", "r11", "memory");
  return number;
#else
  return syscall(number, first, second, third);
#endif
}

/* What follows `name` in the first variable that starts so. */
static const char *variable(char **variables, const char *name) {
  const char *value = NULL;
  while (*variables && !(value = after(*variables++, name))) {}
  return value;
}

enum outcome { ABSENT, UNCERTAIN };

/* Becomes the program at `text`, which ends at `separator`, with `name` after it. Where `checks`, that must be a compiled
 * program and no launcher, which would call us back for ever. */
static enum outcome become(const char *text, char separator, const char *name, int checks, char **words, char **variables) {
  char path[4096], head[17];
  size_t length = 0;
  for (; *text && *text != separator && length < sizeof path - 16; text++) path[length++] = *text;
  if (*text && *text != separator) return UNCERTAIN;
  while ((path[length++] = *name++)) {}
  if (checks) {
    const long file = call(SYS_openat, AT_FDCWD, (long)path, O_RDONLY | O_NONBLOCK | O_NOCTTY | O_CLOEXEC);
    if (file < 0) return call(SYS_faccessat, AT_FDCWD, (long)path, X_OK) ? ABSENT : UNCERTAIN;
    const long count = call(SYS_read, file, (long)head, sizeof head);
    call(SYS_close, file, 0, 0);
    /* The mark is in the unused bytes of the ELF header. */
    if (count != sizeof head || !after(head, "\177ELF")) return UNCERTAIN;
    if (after(head + 9, NATIVE_MARK)) return ABSENT;
  }
  char *own = words[0];
  words[0] = path;
  call(SYS_execve, (long)path, (long)words, (long)variables);
  words[0] = own;
  return UNCERTAIN;
}

/* Looks for runc in a list of folders, as src/system/find-program.ts does. */
static enum outcome search(const char *list, char separator, char **words, char **variables) {
  while (list && *list) {
    if (*list == '/' && become(list, separator, "/runc", 1, words, variables) == UNCERTAIN) return UNCERTAIN;
    while (*list && *list++ != separator) {}
  }
  return ABSENT;
}

/* Whatever is unusual, such as a runtime that has moved or is a script, is left to the planner. */
void pass_through(char **words, char **variables) {
  if (!*words || !is_harmless(words + 1)) return;
  const char *named = variable(variables, "ENTITLED_RUNC_RUNTIME="), *installed = NULL;
  for (const char *line = settings; *line && !installed; line = next_line(line)) installed = after(line, "runtime=");
  if (named && *named) {
    if (*named == '/') become(named, 0, "", 1, words, variables);
  } else if (installed) {
    become(installed, '\n', "", 0, words, variables);
  } else if (search(variable(variables, "PATH="), ':', words, variables) == ABSENT) {
    search(USUAL_FOLDERS, '\n', words, variables);
  }
}

#ifdef EARLY_ENTRY
/* The kernel leaves the count, the arguments and the variables on the stack, and in rdx what _start expects there. */
__asm__(".text; .globl early_entry; early_entry: mov %rdx, %rbx; mov (%rsp), %rax; lea 8(%rsp), %rdi;"
        "lea 16(%rsp,%rax,8), %rsi; call pass_through; mov %rbx, %rdx; jmp _start");
#endif
