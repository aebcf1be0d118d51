/* A window that slides over the bytes of a file, or of a buffer. */
#ifndef QKDRECON_LIB_FORMATS_KEYS_BYTE_STREAM_H
#define QKDRECON_LIB_FORMATS_KEYS_BYTE_STREAM_H

#include <stddef.h>
#include <stdint.h>

#include "lib/base/error.h"

enum {
    BYTE_STREAM_WINDOW = 128 * 1024
};

/* Consume bytes by advancing `next`. */
typedef struct {
    const uint8_t *next, *end;
    uint64_t size;    /* of the whole input, when it was opened */
    uint64_t fetched; /* how much of it has entered the window */
    uint8_t *window;
    int descriptor;
    const uint8_t *memory; /* stands in for the file unless NULL */
} byte_stream;

/* Takes regular files only. A relative path starts at the descriptor `folder`, or AT_FDCWD. */
bool byte_stream_open(byte_stream *stream, int folder, const char *path, error_msg *err);
/* The data must outlive the stream. */
void byte_stream_over(byte_stream *stream, const void *data, size_t bytes);
/* Also takes a stream that is all zeros, and leaves one. */
void byte_stream_close(byte_stream *stream);

/* Makes `bytes` <= BYTE_STREAM_WINDOW available, or all that is left if that is less. */
bool byte_stream_need(byte_stream *stream, size_t bytes, error_msg *err);
/* Continues at an offset no greater than the size. */
void byte_stream_seek(byte_stream *stream, uint64_t offset);

static inline size_t byte_stream_available(const byte_stream *stream)
{
    return (size_t)(stream->end - stream->next);
}

static inline uint64_t byte_stream_offset(const byte_stream *stream)
{
    return stream->fetched - byte_stream_available(stream);
}

static inline uint64_t byte_stream_left(const byte_stream *stream)
{
    return stream->size - byte_stream_offset(stream);
}

#endif
