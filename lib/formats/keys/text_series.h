/* The pieces of a series of values. Zeros must follow the text. */
#ifndef QKDRECON_LIB_FORMATS_KEYS_TEXT_SERIES_H
#define QKDRECON_LIB_FORMATS_KEYS_TEXT_SERIES_H

#include <stddef.h>

/* The length of the opening bracket here, with a name such as "np.array" before it, or 0. */
size_t series_opening(const char *at);
/* Where the value that starts here ends. */
const char *series_value_end(const char *at, const char *end);

#endif
