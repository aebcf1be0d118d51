/*
 * Fast paths for plain text. Each advances *text over what it is sure of, leaves the rest to the
 * general reader, and returns the number of symbols. TEXT_PADDING zeros must follow the text.
 */
#ifndef QKDRECON_LIB_FORMATS_KEYS_TEXT_SCAN_H
#define QKDRECON_LIB_FORMATS_KEYS_TEXT_SCAN_H

#include <stddef.h>
#include <stdint.h>

#include "lib/base/error.h"

/* The characters 0 and 1, up to the first other one. */
size_t scan_bits(const char **text, uint16_t *out, size_t capacity);
/* Explains the character that should not have ended such a run. Returns false. */
bool scan_refuse_in_run(char character, error_msg *err);

/* Decimal numbers below the limit, each followed by the separator of one or two characters. */
size_t scan_numbers(const char **text, const char *separator, uint32_t limit, uint16_t *out,
                    size_t capacity);

#endif
