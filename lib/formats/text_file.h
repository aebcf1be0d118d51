/* Small text files as editors save them: UTF-8, UTF-16 or UTF-32, with a mark or without. */
#ifndef QKDRECON_LIB_FORMATS_TEXT_FILE_H
#define QKDRECON_LIB_FORMATS_TEXT_FILE_H

#include <libconfig.h>
#include <stddef.h>

#include "lib/base/error.h"

/*
 * The text in UTF-8, without the mark and with a NUL after it; free it with secret_free. Updates
 * the length. Bytes of a code page pass as they are. NULL if it is not text.
 */
char *text_file_decode(const void *data, size_t *bytes);
/* The same for a regular file of at most `limit` bytes. */
char *text_file_load(const char *path, size_t limit, size_t *bytes, error_msg *err);

/* Parsing libconfig text from outside, without the library's traps. */

/*
 * Refuses @include, NUL bytes, deep nesting and endless settings, skips a byte-order mark, and
 * keeps large integers from wrapping to 32 bits. The config must be initialised. Errors start
 * "NAME:LINE: ".
 */
bool config_text_parse(config_t *config, const char *name, const char *text, size_t bytes,
                       error_msg *err);

#endif
