#include <quickjs/quickjs.h>

#define COUNT(array) (sizeof(array) / sizeof *(array))

extern char settings[16384];

/* Becomes the real runtime if the command is certain to be harmless, and otherwise returns. */
void pass_through(char **words, char **variables);

JSRuntime *new_engine(void);

/* The object through which the planner reaches the machine. src/system/quickjs.ts describes it. */
JSValue new_host(JSContext *js);

/* A string if it is ASCII, and otherwise its bytes, for the planner to decode exactly as Node would. */
JSValue text_of(JSContext *js, const char *bytes, size_t length);
JSValue list_of(JSContext *js, char *const *texts);

/* Throws, and gives NULL, for a string with a NUL in it. */
const char *c_string(JSContext *js, JSValueConst value);
JSValue throw_errno(JSContext *js);
