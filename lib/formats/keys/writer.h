/* Encodes symbols in the formats that need no more than the symbols themselves. */
#ifndef QKDRECON_LIB_FORMATS_KEYS_WRITER_H
#define QKDRECON_LIB_FORMATS_KEYS_WRITER_H

#include "lib/formats/keys/reader.h"

enum {
    WRITER_SYMBOL_BYTES_MAX = 5,
    WRITER_NPY_HEADER_BYTES = 128
};

/* The header of an array of `count` unsigned integers of 1 or 2 bytes each. */
void writer_npy_header(uint8_t out[WRITER_NPY_HEADER_BYTES], uint64_t count, unsigned item_bytes);

/* Text, u8, u16le or, for a multiple of 8 bits, hex or packed. Returns the bytes written. */
size_t writer_encode(uint8_t *out, const uint16_t *symbols, size_t count, source_format format);

#endif
