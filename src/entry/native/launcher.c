/* The native launcher. It runs the planner, the same TypeScript as on Node, in this process, and the planner ends by
 * calling become(). Nothing here knows what an entitlement is. */
#define _GNU_SOURCE
#include "launcher.h"
/* Its bytecode, which the build writes. */
#include "importer.h"
#include "planner.h"

#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

static char **arguments;
static int argument_count;

/* While we plan, a closed pipe or a full file is an error and not our end, and a child can be waited for. */
static const int SIGNALS[] = {SIGPIPE, SIGXFSZ, SIGCHLD};
static struct sigaction callers_actions[COUNT(SIGNALS)];

/* become(runtime, index, ...words): runs the runtime with the caller's own arguments, and `words` before the one at
 * `index`. It returns only to throw. */
static JSValue become(JSContext *js, JSValueConst self, int count, JSValueConst *given) {
  (void)self;
  int index = -1, length = 0;
  const char **words = calloc((size_t)argument_count + (size_t)count + 1, sizeof *words);
  if (!words || JS_ToInt32(js, &index, given[1]) || !(words[length++] = c_string(js, given[0]))) return JS_EXCEPTION;
  for (int at = 1; at <= argument_count; at++) {
    for (int added = 2; at == index + 1 && added < count; added++)
      if (!(words[length++] = c_string(js, given[added]))) return JS_EXCEPTION;
    words[length++] = arguments[at];
  }
  for (size_t at = 0; at < COUNT(SIGNALS); at++) sigaction(SIGNALS[at], &callers_actions[at], NULL);
  execv(words[0], (char *const *)words);
  return throw_errno(js);
}

/* The planner refuses what it can name. This is for when it cannot run at all, as for want of memory. */
static int give_up(JSContext *js) {
  const char *cause = js ? JS_ToCString(js, JS_GetException(js)) : NULL;
  fprintf(stderr, "entitled-runc: the planner stopped without a decision (%.200s), so nothing was started. "
                  "Run entitle doctor\n", cause ? cause : "out of memory");
  return 1;
}

/* Too deep a recursion must be an exception, whatever stack the caller has left us. */
static size_t usable_stack(void) {
  struct rlimit limit;
  const rlim_t most = 8 << 20;
  return (getrlimit(RLIMIT_STACK, &limit) || limit.rlim_cur > most ? most : limit.rlim_cur) / 2;
}

static const struct module { const char *name; const uint8_t *code; size_t size; } MODULES[] = {
#include "modules.h" /* The build writes it. */
};

static JSValue read_module(JSContext *js, const char *name) {
  for (const struct module *one = MODULES; one < MODULES + COUNT(MODULES); one++)
    if (!strcmp(one->name, name)) return JS_ReadObject(js, one->code, one->size, JS_READ_OBJ_BYTECODE | JS_READ_OBJ_ROM_DATA);
  return JS_ThrowReferenceError(js, "the launcher has no module %s", name);
}

/* No import ever reads a file. */
static JSModuleDef *load_module(JSContext *js, const char *name, void *unused) {
  (void)unused;
  JSValue module = read_module(js, name);
  return JS_IsException(module) ? NULL : JS_VALUE_GET_PTR(module);
}

static int runs(JSContext *js, const char *name) {
  JSValue module = read_module(js, name);
  return !JS_IsException(module) && !JS_ResolveModule(js, module) && !JS_IsException(JS_EvalFunction(js, module));
}

int main(int count, char **words) {
  if (count < 1) return 1;
  arguments = words;
  argument_count = count;

  pass_through(words, environ);
  for (size_t at = 0; at < COUNT(SIGNALS); at++) {
    struct sigaction ours = {.sa_handler = SIGNALS[at] == SIGCHLD ? SIG_DFL : SIG_IGN};
    sigaction(SIGNALS[at], &ours, &callers_actions[at]);
  }
  JSRuntime *engine = new_engine();
  if (!engine) return give_up(NULL);
  JS_SetMaxStackSize(engine, usable_stack());
  JS_SetModuleLoaderFunc(engine, NULL, load_module, NULL);
  JSContext *js = JS_NewContextRaw(engine);
  if (!js) return give_up(NULL);
  /* All that the planner uses. Without eval, no text can become code. */
  JS_AddIntrinsicBaseObjects(js), JS_AddIntrinsicDate(js), JS_AddIntrinsicRegExp(js), JS_AddIntrinsicJSON(js);
  JS_AddIntrinsicMapSet(js), JS_AddIntrinsicTypedArrays(js), JS_AddIntrinsicPromise(js);

  JSValue host = new_host(js);
  JS_SetPropertyStr(js, host, "arguments", list_of(js, words + 1));
  JS_SetPropertyStr(js, host, "settings", text_of(js, settings, strnlen(settings, sizeof settings)));
  JS_SetPropertyStr(js, host, "become", JS_NewCFunction(js, become, "become", 2));
  JS_SetPropertyStr(js, JS_GetGlobalObject(js), "host", host);

  if (runs(js, "importer.js") && runs(js, "planner.js"))
    for (JSContext *of_job; JS_ExecutePendingJob(engine, &of_job) > 0;) {}
  return give_up(js);
}
