/* From the bytes of a code file, as editors and PDF viewers leave them, to plain text. */
#ifndef QKDRECON_LIB_FORMATS_CODES_CODE_TEXT_H
#define QKDRECON_LIB_FORMATS_CODES_CODE_TEXT_H

#include <stddef.h>

#include "lib/base/error.h"

/*
 * Decodes UTF-16, drops a byte-order mark, ends lines with \n, and turns typographic minus signs
 * and spaces into ASCII. Any other character can only be in a comment, whatever its code page, and
 * becomes a question mark. The result is to free.
 */
char *code_text_decode(const char *name, const void *data, size_t bytes, error_msg *err);

#endif
