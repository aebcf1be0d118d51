/* A window that slides over the bytes of a file, or of a buffer. */
#ifndef QKDRECON_LIB_FORMATS_BYTE_WINDOW_H
#define QKDRECON_LIB_FORMATS_BYTE_WINDOW_H

#include <stddef.h>
#include <stdint.h>

#include "lib/base/error.h"

enum {
    BYTE_WINDOW_SIZE = 128 * 1024
};

/* Consume bytes by advancing `next`. */
typedef struct {
    const uint8_t *next, *end;
    uint64_t size;    /* of the whole file, when it was opened */
    uint64_t fetched; /* how much of it has entered the window */
    uint8_t *buffer;
    int descriptor;
    const uint8_t *memory; /* stands in for the file unless NULL */
} byte_window;

/* Takes regular files only. */
bool byte_window_open(byte_window *in, const char *path, error_msg *err);
/* The same, but a relative path starts at the descriptor `folder`. */
bool byte_window_open_at(byte_window *in, int folder, const char *path, error_msg *err);
/* The data must outlive the window. */
void byte_window_over(byte_window *in, const void *data, size_t bytes);
/* Also takes a window that is all zeros, and leaves one. */
void byte_window_close(byte_window *in);

/* Makes `bytes` <= BYTE_WINDOW_SIZE available, or all that is left if that is less. */
bool byte_window_need(byte_window *in, size_t bytes, error_msg *err);
/* Continues at an offset no greater than the size. */
void byte_window_seek(byte_window *in, uint64_t offset);

static inline size_t byte_window_available(const byte_window *in)
{
    return (size_t)(in->end - in->next);
}

static inline uint64_t byte_window_offset(const byte_window *in)
{
    return in->fetched - byte_window_available(in);
}

static inline uint64_t byte_window_left(const byte_window *in)
{
    return in->size - byte_window_offset(in);
}

static inline size_t format_fewer(uint64_t a, size_t b)
{
    return a < b ? (size_t)a : b;
}

#endif
