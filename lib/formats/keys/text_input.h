/* A window on a text file in which every encoding looks like UTF-8. */
#ifndef QKDRECON_LIB_FORMATS_KEYS_TEXT_INPUT_H
#define QKDRECON_LIB_FORMATS_KEYS_TEXT_INPUT_H

#include "lib/formats/keys/byte_stream.h"

enum {
    /* The layout is judged from this much, and a table's row may be this long. */
    TEXT_LOOKAHEAD = 64 * 1024,
    /* Zeros after the window's end, so that scanners may read ahead without checking. */
    TEXT_PADDING = 128
};

typedef struct {
    unsigned unit_bytes, mark_bytes;
    bool big_endian;
} text_encoding;

typedef struct {
    const char *next, *end;
    uint64_t line; /* from 1; whoever consumes a line end counts it */
    byte_stream *in;
    text_encoding encoding;
    char *window;
    size_t window_bytes;
} text_input;

/* From the byte-order mark, or from where the zero bytes lie. */
text_encoding text_encoding_of(const byte_stream *in);

void text_input_start(text_input *text, byte_stream *in);
void text_input_free(text_input *text);
bool text_input_refill(text_input *text, error_msg *err);

/* Whether the window reaches the end of the file. */
static inline bool text_input_complete(const text_input *text)
{
    return byte_stream_left(text->in) == 0;
}

/* Makes `bytes` <= TEXT_LOOKAHEAD available, or all that is left. */
static inline bool text_input_need(text_input *text, size_t bytes, error_msg *err)
{
    return (size_t)(text->end - text->next) >= bytes || text_input_complete(text) ||
           text_input_refill(text, err);
}

/* Printable ASCII, white space, or the end-of-file mark of DOS. */
static inline bool text_is_plain(uint32_t code)
{
    return (code >= ' ' && code < 0x7f) || (code >= '\t' && code <= '\r') || code == 0x1a;
}

/* The length of the line end at this place, or 0. */
static inline size_t text_line_end(const char *at)
{
    return *at == '\n' ? 1 : *at != '\r' ? 0 : at[1] == '\n' ? 2 : 1;
}

#endif
