/* Unpredictable bytes from OpenSSL. A failing generator aborts: nothing is safe without it. */
#ifndef QKDRECON_LIB_BASE_RANDOM_H
#define QKDRECON_LIB_BASE_RANDOM_H

#include <stddef.h>
#include <stdint.h>

void random_bytes(void *out, size_t bytes);
uint64_t random_u64(void);

#endif
