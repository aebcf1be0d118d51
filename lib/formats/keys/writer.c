#include "lib/formats/keys/writer.h"

#include <string.h>

#include "lib/formats/npy_header.h"

enum {
    HEX_LINE_BITS = 256
};

void writer_npy_header(uint8_t out[WRITER_NPY_HEADER_BYTES], uint64_t count, unsigned item_bytes)
{
    npy_header_write(out, WRITER_NPY_HEADER_BYTES, item_bytes == 1 ? "'|u1'" : "'<u2'", count);
}

static size_t encode_text(uint8_t *out, const uint16_t *symbols, size_t count)
{
    size_t at = 0;
    for (size_t i = 0; i < count; i++) {
        const unsigned symbol = symbols[i];
        if (symbol >= 1000)
            out[at++] = (uint8_t)('0' + symbol / 1000);
        if (symbol >= 100)
            out[at++] = (uint8_t)('0' + symbol / 100 % 10);
        if (symbol >= 10)
            out[at++] = (uint8_t)('0' + symbol / 10 % 10);
        out[at++] = (uint8_t)('0' + symbol % 10);
        out[at++] = '\n';
    }
    return at;
}

static size_t encode_packed(uint8_t *out, const uint16_t *symbols, size_t count, unsigned first)
{
    REQUIRE(count % 8 == 0);
    memset(out, 0, count / 8);
    for (size_t i = 0; i < count; i++)
        out[i / 8] |= (uint8_t)(symbols[i] << (i % 8 ^ first));
    return count / 8;
}

static size_t encode_hex(uint8_t *out, const uint16_t *symbols, size_t count)
{
    REQUIRE(count % 8 == 0);
    size_t at = 0;
    for (const uint16_t *bits = symbols; bits < symbols + count; bits += 4) {
        out[at++] =
            (uint8_t) "0123456789abcdef"[bits[0] << 3 | bits[1] << 2 | bits[2] << 1 | bits[3]];
        if ((bits + 4 - symbols) % HEX_LINE_BITS == 0 || bits + 4 == symbols + count)
            out[at++] = '\n';
    }
    return at;
}

size_t writer_encode(uint8_t *out, const uint16_t *symbols, size_t count, source_format format)
{
    switch (format) {
    case SOURCE_TEXT:
        return encode_text(out, symbols, count);
    case SOURCE_HEX:
        return encode_hex(out, symbols, count);
    case SOURCE_U8:
        for (size_t i = 0; i < count; i++)
            out[i] = (uint8_t)symbols[i];
        return count;
    case SOURCE_U16LE:
        memcpy(out, symbols, 2 * count);
        return 2 * count;
    default:
        REQUIRE(format == SOURCE_PACKED_MSB || format == SOURCE_PACKED_LSB);
        return encode_packed(out, symbols, count, format == SOURCE_PACKED_MSB ? 7 : 0);
    }
}
