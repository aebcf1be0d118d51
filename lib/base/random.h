/* Unpredictable bytes from OpenSSL. A failing generator aborts: nothing is safe without it. */
#ifndef QKDRECON_LIB_BASE_RANDOM_H
#define QKDRECON_LIB_BASE_RANDOM_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

void random_bytes(void *out, size_t bytes);
uint64_t random_u64(void);

/* For choices that a proof rests on, which the user may want from a device. {0} is OpenSSL. */
typedef struct {
    bool (*fill)(void *context, void *out, size_t bytes);
    void *context;
} randomness;

/* False if the source has failed. It keeps the reason itself. */
bool random_fill(const randomness *source, void *out, size_t bytes);

#endif
