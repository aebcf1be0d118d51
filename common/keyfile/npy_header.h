/* The header of a NumPy .npy file. */
#ifndef QKDRECON_KEYFILE_NPY_HEADER_H
#define QKDRECON_KEYFILE_NPY_HEADER_H

#include "common/keyfile/byte_stream.h"

typedef struct {
    uint64_t rows, columns; /* a vector, however it is shaped, has one column */
    unsigned item_bytes;
    char kind; /* NumPy's letter: b, u, i or f */
    bool big_endian, by_columns;
} npy_header;

bool npy_has_magic(const byte_stream *in);
/* Consumes the header, and checks that exactly the stated items follow. */
bool npy_header_read(npy_header *header, byte_stream *in, error_msg *err);

#endif
