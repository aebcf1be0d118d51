/* Parsing libconfig text from outside, without the library's traps. */
#ifndef QKDRECON_LIB_FORMATS_CONFIG_TEXT_H
#define QKDRECON_LIB_FORMATS_CONFIG_TEXT_H

#include <libconfig.h>

#include "lib/base/error.h"

/*
 * Refuses @include, NUL bytes, deep nesting and endless settings, skips a byte-order mark, and
 * keeps large integers from wrapping to 32 bits. The config must be initialised. Errors start
 * "NAME:LINE: ".
 */
bool config_text_parse(config_t *config, const char *name, const char *text, size_t bytes,
                       error_msg *err);

#endif
