/* The system calls behind src/system/quickjs.ts. Every descriptor made here closes on exec, unless it is handed on. */
#define _GNU_SOURCE
#include "launcher.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

JSValue throw_errno(JSContext *js) {
  const char *code = strerrorname_np(errno), *words = strerror(errno);
  JSValue error = JS_NewError(js);
  JS_SetPropertyStr(js, error, "code", JS_NewString(js, code ? code : "EUNKNOWN"));
  JS_SetPropertyStr(js, error, "message", JS_NewString(js, words));
  return JS_Throw(js, error);
}

const char *c_string(JSContext *js, JSValueConst value) {
  size_t length;
  const char *text = JS_ToCStringLen(js, &length, value);
  if (!text || strlen(text) == length) return text;
  JS_FreeCString(js, text);
  errno = EINVAL;
  throw_errno(js);
  return NULL;
}

JSValue text_of(JSContext *js, const char *bytes, size_t length) {
  for (size_t at = 0; at < length; at++)
    if (bytes[at] & 0x80) return JS_NewArrayBufferCopy(js, (const uint8_t *)bytes, length);
  return JS_NewStringLen(js, bytes, length);
}

JSValue list_of(JSContext *js, char *const *texts) {
  JSValue list = JS_NewArray(js);
  for (uint32_t at = 0; texts[at]; at++) JS_SetPropertyUint32(js, list, at, text_of(js, texts[at], strlen(texts[at])));
  return list;
}

static JSValue checked(JSContext *js, long result) { return result < 0 ? throw_errno(js) : JS_NewInt64(js, result); }

/* If the caller has closed its stderr, a file of ours must not take that number. */
static int above_stdio(int fd) {
  if (fd < 0 || fd > 2) return fd;
  int moved = fcntl(fd, F_DUPFD_CLOEXEC, 3);
  close(fd);
  return moved;
}

static JSValue status_of(JSContext *js, int result, const struct stat *of) {
  if (result < 0) return throw_errno(js);
  const double fields[] = {of->st_mode, of->st_uid, of->st_gid, (double)of->st_size, (double)of->st_dev,
                           (double)of->st_ino, (double)of->st_rdev, (double)of->st_nlink,
                           (double)of->st_mtim.tv_sec * 1e3 + (double)of->st_mtim.tv_nsec / 1e6};
  JSValue list = JS_NewArray(js);
  for (uint32_t at = 0; at < COUNT(fields); at++) JS_SetPropertyUint32(js, list, at, JS_NewFloat64(js, fields[at]));
  return list;
}

static JSValue names_in(JSContext *js, const char *path, uint32_t most) {
  DIR *folder = opendir(path);
  if (!folder) return throw_errno(js);
  JSValue list = JS_NewArray(js);
  uint32_t count = 0;
  for (struct dirent *entry; count < most && (entry = readdir(folder));)
    if (strcmp(entry->d_name, ".") && strcmp(entry->d_name, ".."))
      JS_SetPropertyUint32(js, list, count++, text_of(js, entry->d_name, strlen(entry->d_name)));
  closedir(folder);
  return list;
}

/* By OpenMode, in the order of src/system/quickjs.ts. */
static const int OPEN_FLAGS[] = {O_RDONLY, O_RDONLY | O_NOFOLLOW, O_WRONLY | O_APPEND | O_CREAT | O_NOFOLLOW,
                                 O_WRONLY | O_CREAT | O_EXCL, O_PATH | O_NOFOLLOW, O_PATH | O_NOFOLLOW | O_DIRECTORY};

enum { OPEN, STAT, LSTAT, LIST, REALPATH, READLINK, UNLINK, MKDIR, RUNNABLE, SYMLINK, LINK, RENAME };

static JSValue on_paths(JSContext *js, int call, const char *path, const char *other, const uint32_t *numbers) {
  struct stat status;
  char found[PATH_MAX];
  ssize_t length;
  switch (call) {
    case OPEN: {
      int flags = OPEN_FLAGS[numbers[0] % COUNT(OPEN_FLAGS)] | O_NONBLOCK | O_NOCTTY | O_CLOEXEC;
      return checked(js, above_stdio(open(path, flags, numbers[1])));
    }
    case STAT: return status_of(js, stat(path, &status), &status);
    case LSTAT: return status_of(js, lstat(path, &status), &status);
    case LIST: return names_in(js, path, numbers[0]);
    case REALPATH: return realpath(path, found) ? text_of(js, found, strlen(found)) : throw_errno(js);
    case READLINK:
      length = readlink(path, found, sizeof found);
      return length < 0 ? throw_errno(js) : text_of(js, found, (size_t)length);
    case UNLINK: return checked(js, unlink(path));
    case MKDIR: return checked(js, mkdir(path, numbers[0]));
    case RUNNABLE: return JS_NewBool(js, !access(path, X_OK));
    case SYMLINK: return checked(js, symlink(path, other));
    case LINK: return checked(js, link(path, other));
    default: return checked(js, rename(path, other));
  }
}

/* NAME(path, number, number), or from SYMLINK on NAME(path, path). */
static JSValue with_paths(JSContext *js, JSValueConst self, int count, JSValueConst *given, int call) {
  (void)self, (void)count;
  uint32_t numbers[2] = {0};
  if (call < SYMLINK && (JS_ToUint32(js, numbers, given[1]) || JS_ToUint32(js, numbers + 1, given[2])))
    return JS_EXCEPTION;
  const char *path = c_string(js, given[0]), *other = path ? c_string(js, given[call >= SYMLINK]) : NULL;
  JSValue result = other ? on_paths(js, call, path, other, numbers) : JS_EXCEPTION;
  JS_FreeCString(js, path);
  JS_FreeCString(js, other);
  return result;
}

enum { FSTAT, FCHOWN, FCHMOD, FSYNC, CLOSE, HAND_ON, MEMORY_FILE, SLEEP, EXIT };

/* NAME(number, number, number). */
static JSValue with_numbers(JSContext *js, JSValueConst self, int count, JSValueConst *given, int call) {
  (void)self, (void)count;
  struct stat status;
  int32_t first, second, third;
  if (JS_ToInt32(js, &first, given[0]) || JS_ToInt32(js, &second, given[1]) || JS_ToInt32(js, &third, given[2]))
    return JS_EXCEPTION;
  switch (call) {
    case FSTAT: return status_of(js, fstat(first, &status), &status);
    case FCHOWN: return checked(js, fchown(first, (uid_t)second, (gid_t)third));
    case FCHMOD: return checked(js, fchmod(first, (mode_t)second));
    case FSYNC: return checked(js, fsync(first));
    case CLOSE: return checked(js, close(first));
    case HAND_ON: return checked(js, fcntl(first, F_DUPFD, second));
    case MEMORY_FILE: return checked(js, above_stdio(memfd_create("entitled-runc", MFD_CLOEXEC)));
    case SLEEP: return checked(js, usleep((useconds_t)first * 1000));
    default: _exit(first);
  }
}

enum { READ, WRITE, DECODE };

/* NAME(Uint8Array, descriptor). */
static JSValue with_bytes(JSContext *js, JSValueConst self, int count, JSValueConst *given, int call) {
  (void)self, (void)count;
  int32_t fd;
  size_t start, length, whole;
  if (JS_ToInt32(js, &fd, given[1])) return JS_EXCEPTION;
  JSValue buffer = JS_GetTypedArrayBuffer(js, given[0], &start, &length, NULL);
  char *bytes = JS_IsException(buffer) ? NULL : (char *)JS_GetArrayBuffer(js, &whole, buffer);
  /* The view still holds it. */
  JS_FreeValue(js, buffer);
  if (!bytes) return JS_EXCEPTION;
  if (call == DECODE) return text_of(js, bytes + start, length);
  return checked(js, call == READ ? read(fd, bytes + start, length) : write(fd, bytes + start, length));
}

static JSValue encode(JSContext *js, JSValueConst self, int count, JSValueConst *given) {
  (void)self, (void)count;
  size_t length;
  const char *text = JS_ToCStringLen(js, &length, given[0]);
  if (!text) return JS_EXCEPTION;
  JSValue bytes = JS_NewArrayBufferCopy(js, (const uint8_t *)text, length);
  JS_FreeCString(js, text);
  return bytes;
}

static JSValue variable(JSContext *js, JSValueConst self, int count, JSValueConst *given) {
  (void)self, (void)count;
  const char *name = c_string(js, given[0]);
  if (!name) return JS_EXCEPTION;
  const char *value = getenv(name);
  JS_FreeCString(js, name);
  return text_of(js, value ? value : "", value ? strlen(value) : 0);
}

/* run(stdin, stdout, stderr, number of words, ...words, ...variables): gives its exit code, or -1 for a signal. */
static JSValue run(JSContext *js, JSValueConst self, int count, JSValueConst *given) {
  (void)self;
  int32_t numbers[4];
  for (int at = 0; at < 4; at++)
    if (JS_ToInt32(js, numbers + at, given[at])) return JS_EXCEPTION;
  const int words = numbers[3];
  if (words < 1 || words > count - 4) return JS_ThrowRangeError(js, "run needs a program");
  /* Both lists, each with the NULL that ends it. They last until the exec. */
  const char **lists = calloc((size_t)count, sizeof *lists);
  if (!lists) return JS_ThrowOutOfMemory(js);
  for (int at = 0; at < count - 4; at++)
    if (!(lists[at + (at >= words)] = c_string(js, given[at + 4]))) return JS_EXCEPTION;

  posix_spawn_file_actions_t actions;
  pid_t child;
  int status;
  errno = posix_spawn_file_actions_init(&actions);
  for (int fd = 0; fd < 3 && !errno; fd++)
    if (numbers[fd] != fd) errno = posix_spawn_file_actions_adddup2(&actions, numbers[fd], fd);
  if (!errno) errno = posix_spawn(&child, lists[0], &actions, NULL, (char **)lists, (char **)lists + words + 1);
  if (errno || waitpid(child, &status, 0) < 0) return throw_errno(js);
  return JS_NewInt32(js, WIFEXITED(status) ? WEXITSTATUS(status) : -1);
}

/* QuickJS pads `given` with undefined up to the length that a function declares. */
static void add(JSContext *js, JSValue host, JSCFunctionMagic *function, const char *const *names) {
  for (int call = 0; names[call]; call++)
    JS_SetPropertyStr(js, host, names[call], JS_NewCFunctionMagic(js, function, names[call], 3, JS_CFUNC_generic_magic, call));
}

JSValue new_host(JSContext *js) {
  JSValue host = JS_NewObject(js);
  /* Each list is in the order of its enum. */
  add(js, host, with_paths,
      (const char *[]){"open", "stat", "lstat", "list", "realpath", "readlink", "unlink", "mkdir", "isRunnable",
                       "symlink", "link", "rename", NULL});
  add(js, host, with_numbers,
      (const char *[]){"fstat", "fchown", "fchmod", "fsync", "close", "handOn", "memoryFile", "sleep", "exit", NULL});
  add(js, host, with_bytes, (const char *[]){"read", "write", "decode", NULL});
  JS_SetPropertyStr(js, host, "encode", JS_NewCFunction(js, encode, "encode", 1));
  JS_SetPropertyStr(js, host, "run", JS_NewCFunction(js, run, "run", 4));
  JS_SetPropertyStr(js, host, "variable", JS_NewCFunction(js, variable, "variable", 1));
  JS_SetPropertyStr(js, host, "pid", JS_NewInt64(js, getpid()));
  JS_SetPropertyStr(js, host, "uid", JS_NewInt64(js, getuid()));
  JS_SetPropertyStr(js, host, "euid", JS_NewInt64(js, geteuid()));
  return host;
}
