#include "common/source/reader.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>

#include "common/runtime/memory.h"
#include "common/source/byte_stream.h"

const char *const source_format_names[] = {"auto", "text",  "npy",        "qcrypto",    "ait",
                                           "u8",   "u16le", "packed-msb", "packed-lsb", NULL};

struct source_reader {
    source_options options;
    byte_stream in;
    uint64_t lines;
};

source_reader *source_open(const char *path, const source_options *options, error_msg *err)
{
    source_reader *reader = xcalloc(1, sizeof *reader);
    reader->options = *options;
    if (options->format == SOURCE_AUTO)
        reader->options.format = SOURCE_TEXT;
    if (reader->options.format != SOURCE_TEXT && reader->options.format != SOURCE_U8)
        error_set(err, "only the formats text and u8 can be read");
    else if (byte_stream_open(&reader->in, AT_FDCWD, path, err))
        return reader;
    source_close(reader);
    return NULL;
}

static bool is_digit(const byte_stream *in)
{
    return in->next < in->end && *in->next >= '0' && *in->next <= '9';
}

/* Leaves *symbol alone after white space. */
static bool text_step(source_reader *reader, uint32_t *symbol, error_msg *err)
{
    byte_stream *in = &reader->in;
    if (!is_digit(in)) {
        const uint8_t byte = *in->next++;
        reader->lines += byte == '\n';
        return byte == '\n' || byte == '\r' || byte == ' ' ||
               FAIL(err, "line %" PRIu64 " is not a number; write one symbol a line",
                    reader->lines + 1);
    }
    *symbol = 0;
    do
        *symbol = *symbol * 10 + (uint32_t)(*in->next++ - '0');
    while (reader->options.alphabet > 2 && *symbol < 100000 && is_digit(in));
    return true;
}

bool source_read(source_reader *reader, uint16_t *out, size_t capacity, size_t *count,
                 error_msg *err)
{
    byte_stream *in = &reader->in;
    for (*count = 0; *count < capacity && byte_stream_left(in) > 0;) {
        uint32_t symbol = UINT32_MAX;
        if (!byte_stream_need(in, 16, err))
            return false;
        if (reader->options.format == SOURCE_U8)
            symbol = *in->next++;
        else if (!text_step(reader, &symbol, err))
            return false;
        if (symbol == UINT32_MAX)
            continue;
        if (symbol >= reader->options.alphabet)
            return FAIL(err, "byte %" PRIu64 ": the symbol is outside the alphabet; check alphabet",
                        byte_stream_offset(in));
        out[(*count)++] = (uint16_t)symbol;
    }
    return true;
}

source_format source_detected_format(const source_reader *reader)
{
    return reader->options.format;
}

void source_close(source_reader *reader)
{
    if (reader == NULL)
        return;
    byte_stream_close(&reader->in);
    free(reader);
}
