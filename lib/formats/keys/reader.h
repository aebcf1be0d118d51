/* Reads raw symbols from a file in any supported format, in bounded and wiped memory. */
#ifndef QKDRECON_LIB_FORMATS_KEYS_READER_H
#define QKDRECON_LIB_FORMATS_KEYS_READER_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "lib/base/error.h"

typedef enum {
    SOURCE_AUTO,
    SOURCE_TEXT,
    SOURCE_NPY,
    SOURCE_QCRYPTO,
    SOURCE_AIT,
    SOURCE_U8,
    SOURCE_U16LE,
    SOURCE_PACKED_MSB,
    SOURCE_PACKED_LSB,
    SOURCE_HEX
} source_format;

/* In the order above, and NULL-terminated. */
extern const char *const source_format_names[];
#define SOURCE_FORMAT_HELP                                                                         \
    "auto (default), text, hex, npy, qcrypto, ait, u8, u16le, packed-msb or packed-lsb"

typedef struct {
    source_format format;
    uint32_t alphabet;  /* 2 to 4096, or 0 if unknown: any symbol below 4096 then passes */
    const char *column; /* a name, a number from 1, or "all"; NULL if none is named */
    bool inverted;      /* symbol y is read as alphabet - 1 - y; needs the alphabet */
} source_options;

/* The column that takes every value, row by row. */
bool source_wants_all_columns(const source_options *options);

/* One thread at a time may use a reader. Errors leave out the path; the caller adds it. */
typedef struct source_reader source_reader;

/* A file or a qcrypto epoch directory. Follows symlinks, and never blocks on a FIFO or device. */
source_reader *source_open(const char *path, const source_options *options, error_msg *err);
/* The same on a file's contents, which must outlive the reader. */
source_reader *source_open_memory(const void *data, size_t bytes, const source_options *options,
                                  error_msg *err);
/*
 * Gives at least one symbol, each below the alphabet, or a count of 0 at the end. Some damage
 * shows only at the end, so use no symbol until then. After a failure, only close the reader.
 */
bool source_read(source_reader *reader, uint16_t *out, size_t capacity, size_t *count,
                 error_msg *err);
/* The same, but gives fewer symbols than the capacity only at the end. */
bool source_fill(source_reader *reader, uint16_t *out, size_t capacity, size_t *count,
                 error_msg *err);
/*
 * As source_read, for an alphabet of 2, with the symbols packed as in a bitvec. The capacity is in
 * words, and the count in symbols. A reader is read in one way or the other, never in both.
 */
bool source_read_bits(source_reader *reader, uint64_t *out, size_t capacity, size_t *count,
                      error_msg *err);
source_format source_detected_format(const source_reader *reader);
/* How the file is being read, in a few printable words. */
const char *source_layout(const source_reader *reader);
/* The format and the layout together, to free. */
char *source_describe(const source_reader *reader);
/* Which of several columns is being read, from 1; 0 if the whole file is. */
uint64_t source_column(const source_reader *reader);
/* Whether both read one column of one file or folder, under whatever names. Never for memory. */
bool source_same_data(const source_reader *a, const source_reader *b);
void source_close(source_reader *reader);

#endif
