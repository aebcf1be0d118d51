/* How failures travel: a function returns false or NULL and leaves a sentence for the user. */
#ifndef QKDRECON_LIB_BASE_ERROR_H
#define QKDRECON_LIB_BASE_ERROR_H

#include <stdbool.h>

#define PRINTF_LIKE(format_index, first_argument)                                                  \
    __attribute__((format(printf, format_index, first_argument)))

/* For callers that must choose what to do; the others need only the text. */
typedef enum {
    ERROR_OTHER,
    ERROR_MISSING,   /* a file, or whoever should listen on a socket, is not there */
    ERROR_DENIED,    /* no permission, or a read-only disk */
    ERROR_RESOURCES, /* no room, memory or descriptors: it may work later */
    ERROR_DAMAGED,   /* the bytes were read, and are wrong or cut short */
} error_kind;

/* The text never holds key or raw symbols. */
typedef struct {
    error_kind kind;
    char text[768];
} error_msg;

/* Of the kind ERROR_OTHER. */
void error_set(error_msg *err, const char *format, ...) PRINTF_LIKE(2, 3);

/* Puts "context: " before the text that err holds, and keeps its kind. */
void error_prefix(error_msg *err, const char *format, ...) PRINTF_LIKE(2, 3);

/* For `return FAIL(err, ...)`. A macro, so that analysers see the false. */
#define FAIL(err, ...) (error_set((err), __VA_ARGS__), false)
#define FAIL_AS(err, error_kind, ...)                                                              \
    (error_set((err), __VA_ARGS__), (err)->kind = (error_kind), false)

_Noreturn void error_abort(const char *file, int line, const char *condition);

/* Guards against misuse by the programmer, never against bad data. Always compiled in. */
#define REQUIRE(condition) ((condition) ? (void)0 : error_abort(__FILE__, __LINE__, #condition))

#endif
