#include "lib/formats/keys/reader.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "lib/base/bitvec.h"
#include "lib/base/memory.h"
#include "lib/base/text.h"
#include "lib/formats/keys/format.h"
#include "lib/formats/npy_header.h"
#include "lib/formats/text_input.h"

const char *const source_format_names[] = {"auto",       "text", "npy",   "qcrypto",
                                           "ait",        "u8",   "u16le", "packed-msb",
                                           "packed-lsb", "hex",  NULL};

enum {
    UNPACKED_SYMBOLS = 1 << 15,
    /* Fewer items could fit another reading by chance. */
    EVIDENCE_ITEMS = 64,
    SURVEY_ITEMS = 4096,
    TEXT_SURVEY_BYTES = 256,
    /* Later versions of AIT's software start a record with an id, a length and then XML. */
    AIT_XML_AT = 12
};

struct source_reader {
    source_format detected;
    bool on_disk;
    struct stat status; /* if so */
    byte_window in;
    format_reader *format;
    uint16_t inverted_from; /* the largest symbol, if symbols are inverted; otherwise 0 */
    bool maybe_hex;         /* so that would explain a failure to read it as text */
    /* For callers that ask for fewer symbols than a format gives at once. */
    uint16_t spare[FORMAT_LEAST_CAPACITY];
    size_t spare_count, spare_taken;
    uint16_t *unpacked; /* for source_read_bits, where the format cannot pack */
};

static const struct {
    const char *magic, *advice;
} containers[] = {
    {"PK\3\4", "a ZIP archive, such as .npz or .xlsx; unpack it, or save it as .npy or CSV"},
    {"\x1f\x8b\x08", "compressed with gzip; unpack it"},
    {"\xfd"
     "7zXZ",
     "compressed with xz; unpack it"},
    {"\x28\xb5\x2f\xfd", "compressed with zstd; unpack it"},
    {"\xd0\xcf\x11\xe0", "an Excel workbook; save it as CSV"},
    {"\x89HDF", "an HDF5 file; save the symbols as .npy or text"},
    {"MATLAB 5.0 MAT", "a MATLAB file; save the symbols with writematrix"},
    {"MATLAB 7.3 MAT", "a MATLAB file; save the symbols with writematrix"},
    {"version https://git-lfs", "a Git LFS pointer; fetch the data with git lfs pull"},
};

static bool refuse_container(const byte_window *in, error_msg *err)
{
    for (size_t i = 0; i < ARRAY_LENGTH(containers); i++) {
        const size_t length = strlen(containers[i].magic);
        if (byte_window_available(in) >= length &&
            memcmp(in->next, containers[i].magic, length) == 0)
            return FAIL(err, "it is %s", containers[i].advice);
    }
    return true;
}

static bool refuse_ait_with_xml(const byte_window *in, error_msg *err)
{
    static const char mark[] = "<?xml";
    return byte_window_available(in) < AIT_XML_AT + strlen(mark) ||
           memcmp(in->next + AIT_XML_AT, mark, strlen(mark)) != 0 ||
           FAIL(err, "it is an AIT key stream with XML metadata, which no format reads; save the "
                     "keys' bytes alone, without the XML");
}

/* Any bytes pass for packed bits, so headers that everyone knows would be taken for key. */
static bool refuse_headers(const byte_window *in, source_format format, error_msg *err)
{
    if (format != SOURCE_PACKED_MSB && format != SOURCE_PACKED_LSB)
        return true;
    if (format_has_epoch_tag(in) && format_has_epoch_size(in))
        return FAIL(err, "it is a qcrypto epoch, whose header is not key; give the format qcrypto");
    return !format_has_ait_header(in) ||
           FAIL(err, "it is an AIT key stream, whose headers are not key; give the format ait");
}

/* A few control characters pass, so that the text reader can name the damaged line. */
static bool looks_like_text(const byte_window *in)
{
    const size_t bytes = format_fewer(TEXT_SURVEY_BYTES, byte_window_available(in));
    size_t controls = 0;
    for (size_t i = 0; i < bytes; i++)
        controls += in->next[i] < ' ' && !text_is_plain(in->next[i]);
    return controls <= bytes / 32 || text_encoding_of(in).unit_bytes > 1;
}

static bool looks_like_digits(const byte_window *in)
{
    const size_t bytes = format_fewer(TEXT_SURVEY_BYTES, byte_window_available(in));
    for (size_t i = 0; i < bytes; i++)
        if (in->next[i] == 0 || strchr("0123456789,; \t\r\n", in->next[i]) == NULL)
            return false;
    return bytes >= EVIDENCE_ITEMS;
}

/* Wider items would leave zeros in all odd or all even places; packed bits would pass the limit. */
static bool looks_like_array(const byte_window *in, size_t item_bytes, uint32_t limit)
{
    const size_t items = format_fewer(SURVEY_ITEMS, byte_window_available(in) / item_bytes);
    size_t nonzero[2] = {0, 0};
    for (size_t i = 0; i < items; i++) {
        uint16_t item = 0;
        memcpy(&item, in->next + i * item_bytes, item_bytes);
        if (item >= limit)
            return false;
        nonzero[i % 2] += item != 0;
    }
    return items >= EVIDENCE_ITEMS && nonzero[0] > items / 32 && nonzero[1] > items / 32;
}

/* By the contents, where only one reading is possible. */
static source_format recognise(const byte_window *in, uint32_t limit)
{
    if (format_has_epoch_tag(in) && format_has_epoch_size(in))
        return SOURCE_QCRYPTO;
    if (looks_like_text(in) && !format_has_ait_header(in))
        return SOURCE_TEXT;
    if (looks_like_array(in, 1, limit < 128 ? limit : 128))
        return SOURCE_U8;
    if (looks_like_array(in, 2, limit))
        return SOURCE_U16LE;
    if (format_has_epoch_tag(in))
        return SOURCE_QCRYPTO;
    return format_has_ait_header(in) ? SOURCE_AIT : SOURCE_AUTO;
}

/* Settles an auto format, and refuses contents that contradict a named one. */
static bool settle_format(byte_window *in, source_options *options, error_msg *err)
{
    if (!byte_window_need(in, BYTE_WINDOW_SIZE, err) || !refuse_ait_with_xml(in, err))
        return false;
    if (npy_has_magic(in))
        options->format = SOURCE_NPY;
    switch (options->format) {
    case SOURCE_AUTO:
        if (!refuse_container(in, err))
            return false;
        options->format = recognise(in, format_symbol_limit(options->alphabet));
        return options->format != SOURCE_AUTO ||
               FAIL(err, "it is binary data that does not show how it is encoded; give --format "
                         "(packed-msb, packed-lsb, u8 or u16le) and check the alphabet");
    case SOURCE_TEXT:
    case SOURCE_HEX:
    case SOURCE_NPY:
        return refuse_container(in, err);
    default:
        if (!refuse_headers(in, options->format, err))
            return false;
        if (byte_window_available(in) >= EVIDENCE_ITEMS && format_looks_like_hex(in))
            return FAIL(err, "it looks like hex text, not %s; give the format hex",
                        source_format_names[options->format]);
        return !looks_like_digits(in) ||
               FAIL(err, "it holds digits as text, not %s; give the format text",
                    source_format_names[options->format]);
    }
}

void format_close(format_reader *format)
{
    if (format != NULL && format->release != NULL)
        format->release(format);
    secret_free(format);
}

void format_refuse_value(double value, uint32_t alphabet, error_msg *err)
{
    const uint32_t limit = format_symbol_limit(alphabet);
    if (isnan(value))
        error_set(err, "a value is missing; drop that event on both sides");
    else if (value < 0)
        error_set(err, "a negative value is outside the alphabet; relabel the symbols 0 to %u",
                  limit - 1);
    else if (value != floor(value))
        error_set(err, "the value is not a whole number; save symbols as plain integers");
    else if (alphabet == 0)
        error_set(err,
                  "the value is above %u, the largest symbol of any alphabet; check the "
                  "format and the column",
                  limit - 1);
    else
        error_set(err, "the symbol is outside the alphabet of %u (0 to %u); check the alphabet%s",
                  limit, limit - 1,
                  value == limit ? ", or subtract 1 if the symbols count from 1" : " and format");
}

bool source_wants_all_columns(const source_options *options)
{
    return options->column != NULL && strcmp(options->column, "all") == 0;
}

static bool check_options(const source_options *options, error_msg *err)
{
    const source_format format = options->format;
    REQUIRE(options->alphabet != 1 && options->alphabet <= ALPHABET_MAX);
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
    byte_window *in = &reader->in;
    const char *extension = strrchr(name, '.');
    if (extension != NULL && strcmp(extension, ".npy") == 0)
        options->format = SOURCE_NPY;
    if (!settle_format(in, options, err) || !check_options(options, err))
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

static format_reader *open_folder(byte_window *in, const char *path, source_options *options,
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
    reader->on_disk = stat(path, &reader->status) == 0;
    if (reader->on_disk && S_ISDIR(reader->status.st_mode))
        reader->format = open_folder(&reader->in, path, &settled, err);
    else if (byte_window_open(&reader->in, path, err))
        reader->format = open_format(reader, basename(path), &settled, err);
    return opened(reader, &settled, err);
}

source_reader *source_open_memory(const void *data, size_t bytes, const source_options *options,
                                  error_msg *err)
{
    source_reader *reader = secret_alloc(1, sizeof *reader);
    source_options settled = *options;
    byte_window_over(&reader->in, data, bytes);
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

bool source_same_data(const source_reader *a, const source_reader *b)
{
    return a->on_disk && b->on_disk && a->status.st_dev == b->status.st_dev &&
           a->status.st_ino == b->status.st_ino && source_column(a) == source_column(b);
}

void source_close(source_reader *reader)
{
    if (reader == NULL)
        return;
    format_close(reader->format);
    byte_window_close(&reader->in);
    secret_free(reader->unpacked);
    secret_free(reader);
}
