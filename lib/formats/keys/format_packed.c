/* Eight bits a byte, and no header. */
#include <stdio.h>
#include <string.h>

#include "lib/base/memory.h"
#include "lib/formats/keys/format.h"

typedef struct {
    format_reader base;
    byte_stream *in;
    bool msb_first;
} packed_reader;

static bool read_packed(format_reader *self, uint16_t *out, size_t capacity, size_t *count,
                        error_msg *err)
{
    packed_reader *reader = (packed_reader *)self;
    return format_read_bits(reader->in, UINT64_MAX, reader->msb_first, out, capacity, count, err);
}

static size_t take_words(format_reader *self, uint64_t *out, size_t capacity)
{
    const packed_reader *reader = (packed_reader *)self;
    const size_t count = format_fewer(byte_stream_available(reader->in) / 8, capacity);
    memcpy(out, reader->in->next, 8 * count);
    reader->in->next += 8 * count;
    for (size_t i = 0, end = reader->msb_first ? count : 0; i < end; i++)
        out[i] = format_mirror_bytes(out[i]);
    return count;
}

format_reader *format_open_packed(byte_stream *in, const source_options *options)
{
    packed_reader *reader = secret_alloc(1, sizeof *reader);
    *reader = (packed_reader){
        {.read = read_packed, .take_words = take_words}, in, options->format == SOURCE_PACKED_MSB};
    snprintf(reader->base.layout, sizeof reader->base.layout, "eight bits a byte, %s bit first",
             reader->msb_first ? "top" : "bottom");
    return &reader->base;
}
