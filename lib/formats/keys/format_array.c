/* Arrays of numbers of one size: u8, u16le and the body of a .npy file. */
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "lib/base/memory.h"
#include "lib/base/text.h"
#include "lib/formats/keys/format.h"
#include "lib/formats/npy_header.h"

typedef struct {
    format_reader base;
    byte_window *in;
    npy_header type;
    uint32_t alphabet;
    uint64_t first_byte, stride;
    uint64_t total, done;
} array_reader;

enum {
    GROUP = 32
};

/* The usual types, in groups that the compiler turns into vector code. Stops before a bad group. */
static inline size_t copy_groups(uint16_t *restrict out, const uint8_t *restrict items,
                                 size_t count, unsigned item_bytes, uint16_t limit)
{
    size_t done = 0;
    for (; done + GROUP <= count; done += GROUP) {
        uint16_t outside = 0;
        for (size_t i = 0; i < GROUP; i++) {
            uint16_t symbol = items[done + i];
            if (item_bytes == 2)
                memcpy(&symbol, items + 2 * (done + i), 2);
            out[done + i] = symbol;
            outside |= (uint16_t)(symbol | (limit - 1 - symbol));
        }
        if (outside >> 15)
            break;
    }
    return done;
}

static size_t copy_quickly(const array_reader *reader, uint16_t *out, size_t count)
{
    const npy_header *type = &reader->type;
    const uint16_t limit = (uint16_t)format_symbol_limit(reader->alphabet);
    if (reader->stride != type->item_bytes || type->big_endian)
        return 0;
    if (type->item_bytes == 1)
        return copy_groups(out, reader->in->next, count, 1,
                           type->kind == 'i' && limit > 128 ? 128 : limit);
    return type->item_bytes == 2 ? copy_groups(out, reader->in->next, count, 2, limit) : 0;
}

static bool refuse_item(const array_reader *reader, uint64_t index, double value, error_msg *err)
{
    if (reader->alphabet == 2 && reader->type.item_bytes == 1 && value > 2)
        error_set(err,
                  "the symbol is outside the alphabet of 2 (0 to 1); check the alphabet, or "
                  "if these are packed bits, %s",
                  reader->first_byte > 0 ? "save numpy.unpackbits(array)"
                                         : "give the format packed-msb or packed-lsb");
    else
        format_refuse_value(value, reader->alphabet, err);
    error_prefix(err, "symbol %" PRIu64 ", at byte %" PRIu64, index + 1,
                 reader->first_byte + index * reader->stride);
    return false;
}

static bool read_array(format_reader *self, uint16_t *out, size_t capacity, size_t *count,
                       error_msg *err)
{
    array_reader *reader = (array_reader *)self;
    byte_window *in = reader->in;
    if (reader->done == reader->total)
        return true;
    byte_window_seek(in, reader->first_byte + reader->done * reader->stride);
    if (!byte_window_need(in, reader->type.item_bytes, err))
        return false;
    const size_t at_hand =
        (byte_window_available(in) - reader->type.item_bytes) / reader->stride + 1;
    *count = format_fewer(reader->total - reader->done, format_fewer(at_hand, capacity));
    const double limit = format_symbol_limit(reader->alphabet);
    for (size_t i = copy_quickly(reader, out, *count); i < *count; i++) {
        const double value = npy_item_value(&reader->type, in->next + i * reader->stride);
        if (!(value >= 0 && value < limit) || value != (uint16_t)value)
            return refuse_item(reader, reader->done + i, value, err);
        out[i] = (uint16_t)value;
    }
    reader->done += *count;
    return true;
}

/* For a bit in each byte. The product gathers the low bits of eight bytes in its top one. */
static size_t take_words(format_reader *self, uint64_t *out, size_t capacity)
{
    array_reader *reader = (array_reader *)self;
    byte_window_seek(reader->in, reader->first_byte + reader->done);
    const uint8_t *bytes = reader->in->next;
    const size_t most =
        format_fewer((reader->total - reader->done) / 64,
                     format_fewer(byte_window_available(reader->in) / 64, capacity));
    size_t count = 0;
    for (; count < most; count++) {
        uint64_t word = 0, seen = 0;
#pragma GCC unroll 8
        for (size_t i = 0; i < 64; i += 8) {
            uint64_t eight = 0;
            memcpy(&eight, bytes + 64 * count + i, sizeof eight);
            seen |= eight;
            word |= eight * 0x0102040810204080U >> 56 << i;
        }
        if (seen & 0xfefefefefefefefeU)
            break;
        out[count] = word;
    }
    reader->done += 64 * count;
    return count;
}

/* As numpy.array([alice, bob]) has it. */
static bool is_sideways(const npy_header *type)
{
    return type->rows <= FORMAT_SIDEWAYS_ROWS && type->columns >= FORMAT_SIDEWAYS_VALUES;
}

static bool choose_column(array_reader *reader, const source_options *options, error_msg *err)
{
    const npy_header *type = &reader->type;
    const size_t length = strlen(reader->base.layout);
    char *note = reader->base.layout + length;
    uint64_t column = 0;
    if (source_wants_all_columns(options) && !type->by_columns) {
        reader->total = type->rows * type->columns;
        snprintf(note, sizeof reader->base.layout - length, ", row by row");
        return true;
    }
    const bool sideways = is_sideways(type);
    const char *noun = sideways ? "row" : "column";
    const uint64_t choices = sideways ? type->rows : type->columns;
    if (options->column == NULL || !text_to_u64(options->column, &column) || column < 1 ||
        column > choices)
        return FAIL(err,
                    "the array has %" PRIu64 " rows and %" PRIu64 " columns; choose a %s by its "
                    "number, from 1, with --column%s, or save a vector",
                    type->rows, type->columns, noun,
                    type->by_columns ? "" : " (or 'all', row by row)");
    const bool contiguous = type->by_columns != sideways;
    reader->base.column = column;
    reader->total = sideways ? type->columns : type->rows;
    reader->first_byte += (column - 1) * type->item_bytes * (contiguous ? reader->total : 1);
    reader->stride *= contiguous ? 1 : choices;
    snprintf(note, sizeof reader->base.layout - length, ", %s %" PRIu64 " of %" PRIu64, noun,
             column, choices);
    return true;
}

static bool describe_headerless(npy_header *type, uint64_t bytes, source_format format,
                                error_msg *err)
{
    const unsigned item_bytes = format == SOURCE_U8 ? 1 : 2;
    *type = (npy_header){bytes / item_bytes, 1, item_bytes, .kind = 'u'};
    return bytes % item_bytes == 0 ||
           FAIL(err, "it has an odd number of bytes, so it is cut short or not u16le; check the "
                     "format, or copy it again");
}

static bool start_array(array_reader *reader, const source_options *options, error_msg *err)
{
    npy_header *type = &reader->type;
    if (!(options->format == SOURCE_NPY
              ? npy_header_read(type, reader->in, err)
              : describe_headerless(type, reader->in->size, options->format, err)))
        return false;
    reader->first_byte = byte_window_offset(reader->in);
    reader->stride = type->item_bytes;
    reader->total = type->rows;
    snprintf(reader->base.layout, sizeof reader->base.layout, "%u-bit %s", 8 * type->item_bytes,
             type->kind == 'f'   ? "floats"
             : type->kind == 'b' ? "booleans"
                                 : "integers");
    return type->columns == 1 || choose_column(reader, options, err);
}

format_reader *format_open_array(byte_window *in, const source_options *options, error_msg *err)
{
    array_reader *reader = secret_alloc(1, sizeof *reader);
    *reader = (array_reader){{.read = read_array}, .in = in, .alphabet = options->alphabet};
    if (!start_array(reader, options, err)) {
        format_close(&reader->base);
        return NULL;
    }
    reader->base.take_words = reader->stride == 1 ? take_words : NULL;
    return &reader->base;
}
