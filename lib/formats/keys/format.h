/* What reader.c asks of each format, and what the formats share. */
#ifndef QKDRECON_LIB_FORMATS_KEYS_FORMAT_H
#define QKDRECON_LIB_FORMATS_KEYS_FORMAT_H

#include "lib/base/symbols.h"
#include "lib/formats/byte_window.h"
#include "lib/formats/keys/reader.h"

enum {
    FORMAT_LEAST_CAPACITY = 64,
    /* So few rows, of so many values, are a table on its side: a `column` is then a row. */
    FORMAT_SIDEWAYS_ROWS = 8,
    FORMAT_SIDEWAYS_VALUES = 256
};

/* The first member of each format's state, which comes from secret_alloc. */
typedef struct format_reader {
    /* As source_read, with a capacity of at least FORMAT_LEAST_CAPACITY and *count at 0. */
    bool (*read)(struct format_reader *self, uint16_t *out, size_t capacity, size_t *count,
                 error_msg *err);
    void (*release)(struct format_reader *self); /* optional: frees what the state points to */
    /*
     * Optional, for an alphabet of 2: packs whole words of the next symbols, and gives how many.
     * It leaves the rest to `read`: a last few, a bad one, or those that are not in the window.
     */
    size_t (*take_words)(struct format_reader *self, uint64_t *out, size_t capacity);
    char layout[256];
    uint64_t column; /* as source_column */
} format_reader;

/* The window, at its start, must outlive the result. The options' format is never auto. */
format_reader *format_open_text(byte_window *in, const source_options *options, error_msg *err);
format_reader *format_open_hex(byte_window *in, const source_options *options, error_msg *err);
format_reader *format_open_array(byte_window *in, const source_options *options, error_msg *err);
format_reader *format_open_packed(byte_window *in, const source_options *options);
format_reader *format_open_ait(byte_window *in);
format_reader *format_open_epoch(byte_window *in, const char *name, error_msg *err);
/* Opens one epoch file after another in the window. */
format_reader *format_open_epochs(byte_window *in, const char *folder, error_msg *err);
void format_close(format_reader *format);

/* Each looks at the window and consumes nothing. */
bool format_has_epoch_tag(const byte_window *in);
bool format_has_epoch_size(const byte_window *in);
bool format_has_ait_header(const byte_window *in);
bool format_looks_like_hex(const byte_window *in);

/* Symbols must be below this. */
static inline uint32_t format_symbol_limit(uint32_t alphabet)
{
    return alphabet > 0 ? alphabet : ALPHABET_MAX;
}

/* Explains a value that is not a symbol, without quoting it. */
void format_refuse_value(double value, uint32_t alphabet, error_msg *err);
/* Eight symbols for each byte. */
void format_unpack_bits(uint16_t *out, const uint8_t *bytes, size_t count, bool msb_first);

/* Reverses the bits within each byte. */
static inline uint64_t format_mirror_bytes(uint64_t word)
{
    word = (word & 0xaaaaaaaaaaaaaaaaU) >> 1 | (word & 0x5555555555555555U) << 1;
    word = (word & 0xccccccccccccccccU) >> 2 | (word & 0x3333333333333333U) << 2;
    return (word & 0xf0f0f0f0f0f0f0f0U) >> 4 | (word & 0x0f0f0f0f0f0f0f0fU) << 4;
}

#endif
