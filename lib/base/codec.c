#include "lib/base/codec.h"

#include <string.h>

#include "lib/base/error.h"

bool codec_finished(const codec *io)
{
    return !io->invalid && bit_reader_done(&io->in);
}

uint64_t codec_value(codec *io, uint64_t value, unsigned width, uint64_t max)
{
    if (io->out != NULL) {
        REQUIRE(value <= max);
        bitvec_put(io->out, value, width);
        return value;
    }
    value = bit_reader_get(&io->in, width);
    io->invalid |= value > max;
    return value > max ? 0 : value;
}

void codec_u64(codec *io, uint64_t *value)
{
    *value = codec_value(io, *value, 64, UINT64_MAX);
}

void codec_counter(codec *io, uint64_t *value)
{
    *value = codec_value(io, *value, 64, UINT64_C(1) << 62);
}

void codec_flag(codec *io, bool *value)
{
    *value = codec_value(io, *value, 8, 1) != 0;
}

void codec_real(codec *io, double *value)
{
    codec_bytes(io, value, sizeof *value);
}

void codec_bytes(codec *io, void *bytes, size_t count)
{
    for (uint8_t *byte = bytes; count > 0; count--, byte++)
        *byte = (uint8_t)codec_value(io, *byte, 8, UINT8_MAX);
}

void codec_text(codec *io, char *text, size_t room)
{
    const size_t length = codec_value(io, strnlen(text, room), 16, room - 1);
    codec_bytes(io, text, length);
    text[length] = '\0';
    io->invalid |= strlen(text) != length;
}

void codec_bits(codec *io, bitvec *bits, size_t count)
{
    if (io->out != NULL) {
        REQUIRE(bits->bits == count);
        bitvec_append(io->out, bits->words, 0, count);
    } else if (count > io->in.source->bits - io->in.position) {
        io->invalid = true;
    } else {
        bitvec_resize(bits, count);
        bit_reader_copy(&io->in, bits->words, count);
    }
}

void codec_bit_string(codec *io, bitvec *bits)
{
    const size_t count = codec_value(io, bits->bits, 64, UINT64_MAX);
    codec_bits(io, bits, count);
    codec_value(io, 0, (unsigned)(-count % 8), 0);
}
