#include "lib/base/error.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

void error_set(error_msg *err, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(err->text, sizeof err->text, format, arguments);
    va_end(arguments);
    err->kind = ERROR_OTHER;
}

void error_prefix(error_msg *err, const char *format, ...)
{
    const error_msg cause = *err;
    error_msg context;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(context.text, sizeof context.text, format, arguments);
    va_end(arguments);
    error_set(err, "%s: %s", context.text, cause.text);
    err->kind = cause.kind;
}

void error_abort(const char *file, int line, const char *condition)
{
    fprintf(stderr, "qkdrecon: %s:%d: cannot go on without %s\n", file, line, condition);
    abort();
}
