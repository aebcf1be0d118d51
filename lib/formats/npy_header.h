/* The header of a NumPy .npy file. */
#ifndef QKDRECON_LIB_FORMATS_NPY_HEADER_H
#define QKDRECON_LIB_FORMATS_NPY_HEADER_H

#include "lib/formats/byte_window.h"

typedef struct {
    uint64_t rows, columns; /* a vector, however it is shaped, has one column */
    unsigned item_bytes;
    char kind; /* NumPy's letter: b, u, i or f, and in a table any other */
    bool big_endian, by_columns;
} npy_header;

enum {
    NPY_FIELDS_MAX = 256,
    NPY_NAME_MAX = 64
};

typedef struct {
    char name[NPY_NAME_MAX + 1];
    npy_header type; /* without a shape */
    unsigned offset;
} npy_field;

/* The fields of an item that is a record; none if it is plain. */
typedef struct {
    size_t count;
    npy_field fields[NPY_FIELDS_MAX];
} npy_record;

bool npy_has_magic(const byte_window *in);
/* Consumes the header, and checks that exactly the stated items follow. */
bool npy_header_read(npy_header *header, byte_window *in, error_msg *err);
/* The same, but the items may also be texts or records. */
bool npy_table_read(npy_header *header, npy_record *record, byte_window *in, error_msg *err);
/* Fills `bytes` with the header of a vector. The type is NumPy's text, such as "'|u1'". */
void npy_header_write(uint8_t *out, size_t bytes, const char *type, uint64_t count);
/* Of a boolean, an integer or a float of 4 or 8 bytes. */
double npy_item_value(const npy_header *type, const uint8_t *item);

#endif
