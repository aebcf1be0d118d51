#include "lib/formats/keys/reader.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "lib/base/bitvec.h"
#include "lib/base/memory.h"
#include "lib/base/text.h"
#include "lib/formats/keys/format.h"

const char *const source_format_names[] = {"auto",       "text", "npy",   "qcrypto",
                                           "ait",        "u8",   "u16le", "packed-msb",
                                           "packed-lsb", "hex",  NULL};

enum {
    UNPACKED_SYMBOLS = 1 << 15
};

struct source_reader {
    source_format detected;
    byte_stream in;
    format_reader *format;
    uint16_t inverted_from; /* the largest symbol, if symbols are inverted; otherwise 0 */
    bool maybe_hex;         /* so that would explain a failure to read it as text */
    /* For callers that ask for fewer symbols than a format gives at once. */
    uint16_t spare[FORMAT_LEAST_CAPACITY];
    size_t spare_count, spare_taken;
    uint16_t *unpacked; /* for source_read_bits, where the format cannot pack */
};

bool source_wants_all_columns(const source_options *options)
{
    return options->column != NULL && strcmp(options->column, "all") == 0;
}

static bool check_options(const source_options *options, error_msg *err)
{
    const source_format format = options->format;
    REQUIRE(options->alphabet != 1 && options->alphabet <= FORMAT_ALPHABET_MAX);
    REQUIRE(!options->inverted || options->alphabet > 0);
    if (format == SOURCE_TEXT || format == SOURCE_NPY)
        return true;
    if (options->column != NULL)
        return FAIL(err, "the format %s has no columns; name none", source_format_names[format]);
    if (options->alphabet > 2 && format != SOURCE_U8 && format != SOURCE_U16LE &&
        format != SOURCE_HEX)
        return FAIL(err, "the format %s holds bits, but the alphabet is %u; set it to 2",
                    source_format_names[format], options->alphabet);
    return true;
}

/* Not read so unasked: whether "10" is hex does not show, and both sides must agree. */
static bool suggest_hex(const source_reader *reader, error_msg *err)
{
    if (reader->maybe_hex)
        error_set(err, "it looks like hex; if so, give the format hex");
    return false;
}

static format_reader *open_format(source_reader *reader, const char *name, source_options *options,
                                  error_msg *err)
{
    byte_stream *in = &reader->in;
    const char *extension = strrchr(name, '.');
    if (extension != NULL && strcmp(extension, ".npy") == 0)
        options->format = SOURCE_NPY;
    if (!format_detect(in, options, err) || !check_options(options, err))
        return NULL;
    switch (options->format) {
    case SOURCE_TEXT:
        reader->maybe_hex = options->column == NULL && format_looks_like_hex(in);
        return format_open_text(in, options, err);
    case SOURCE_HEX:
        return format_open_hex(in, options, err);
    case SOURCE_QCRYPTO:
        return format_open_epoch(in, name, err);
    case SOURCE_AIT:
        return format_open_ait(in);
    case SOURCE_PACKED_MSB:
    case SOURCE_PACKED_LSB:
        return format_open_packed(in, options);
    default:
        return format_open_array(in, options, err);
    }
}

static format_reader *open_folder(byte_stream *in, const char *path, source_options *options,
                                  error_msg *err)
{
    if (options->format != SOURCE_AUTO && options->format != SOURCE_QCRYPTO) {
        error_set(err, "it is a folder, which only the format qcrypto takes; give a file");
        return NULL;
    }
    options->format = SOURCE_QCRYPTO;
    return check_options(options, err) ? format_open_epochs(in, path, err) : NULL;
}

static source_reader *opened(source_reader *reader, const source_options *settled, error_msg *err)
{
    reader->detected = settled->format;
    reader->inverted_from = settled->inverted ? (uint16_t)(settled->alphabet - 1) : 0;
    if (reader->format != NULL)
        return reader;
    suggest_hex(reader, err);
    source_close(reader);
    return NULL;
}

source_reader *source_open(const char *path, const source_options *options, error_msg *err)
{
    source_reader *reader = secret_alloc(1, sizeof *reader);
    source_options settled = *options;
    struct stat status;
    if (stat(path, &status) == 0 && S_ISDIR(status.st_mode))
        reader->format = open_folder(&reader->in, path, &settled, err);
    else if (byte_stream_open(&reader->in, AT_FDCWD, path, err))
        reader->format = open_format(reader, basename(path), &settled, err);
    return opened(reader, &settled, err);
}

source_reader *source_open_memory(const void *data, size_t bytes, const source_options *options,
                                  error_msg *err)
{
    source_reader *reader = secret_alloc(1, sizeof *reader);
    source_options settled = *options;
    byte_stream_over(&reader->in, data, bytes);
    reader->format = open_format(reader, "", &settled, err);
    return opened(reader, &settled, err);
}

static bool read_format(source_reader *reader, uint16_t *out, size_t capacity, size_t *count,
                        error_msg *err)
{
    if (!reader->format->read(reader->format, out, capacity, count, err))
        return suggest_hex(reader, err);
    const uint16_t largest = reader->inverted_from;
    for (size_t i = 0, end = largest > 0 ? *count : 0; i < end; i++)
        out[i] = (uint16_t)(largest - out[i]);
    return true;
}

bool source_read(source_reader *reader, uint16_t *out, size_t capacity, size_t *count,
                 error_msg *err)
{
    REQUIRE(capacity > 0);
    *count = 0;
    if (reader->spare_taken == reader->spare_count) {
        if (capacity >= FORMAT_LEAST_CAPACITY)
            return read_format(reader, out, capacity, count, err);
        reader->spare_taken = reader->spare_count = 0;
        if (!read_format(reader, reader->spare, FORMAT_LEAST_CAPACITY, &reader->spare_count, err))
            return false;
    }
    *count = format_fewer(capacity, reader->spare_count - reader->spare_taken);
    memcpy(out, reader->spare + reader->spare_taken, *count * sizeof *out);
    reader->spare_taken += *count;
    return true;
}

bool source_fill(source_reader *reader, uint16_t *out, size_t capacity, size_t *count,
                 error_msg *err)
{
    *count = 0;
    for (size_t added = 1; added > 0 && *count < capacity; *count += added)
        if (!source_read(reader, out + *count, capacity - *count, &added, err))
            return false;
    return true;
}

bool source_read_bits(source_reader *reader, uint64_t *out, size_t capacity, size_t *count,
                      error_msg *err)
{
    format_reader *format = reader->format;
    const bool packs = format->take_words != NULL;
    const size_t words = packs ? format->take_words(format, out, capacity) : 0;
    for (size_t i = 0, end = reader->inverted_from > 0 ? words : 0; i < end; i++)
        out[i] = ~out[i];
    *count = 64 * words;
    if (words > 0)
        return true;
    if (!packs && reader->unpacked == NULL)
        reader->unpacked = secret_alloc_unset(UNPACKED_SYMBOLS, sizeof *reader->unpacked);
    uint16_t *symbols = packs ? reader->spare : reader->unpacked;
    const size_t most =
        format_fewer(64 * capacity, packs ? FORMAT_LEAST_CAPACITY : UNPACKED_SYMBOLS);
    if (!source_read(reader, symbols, most, count, err))
        return false;
    memset(out, 0, (*count + 63) / 64 * sizeof *out);
    bitplane_pack(out, symbols, *count, 0);
    return true;
}

source_format source_detected_format(const source_reader *reader)
{
    return reader->detected;
}

const char *source_layout(const source_reader *reader)
{
    return reader->format->layout;
}

char *source_describe(const source_reader *reader)
{
    char *layout = text_printable(source_layout(reader));
    char *whole = xasprintf("%s: %s%s", source_format_names[reader->detected], layout,
                            reader->inverted_from > 0 ? "; inverted" : "");
    free(layout);
    return whole;
}

uint64_t source_column(const source_reader *reader)
{
    return reader->format->column;
}

void source_close(source_reader *reader)
{
    if (reader == NULL)
        return;
    format_close(reader->format);
    byte_stream_close(&reader->in);
    secret_free(reader->unpacked);
    secret_free(reader);
}
