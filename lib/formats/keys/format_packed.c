/*
 * Eight bits a byte: bare, or as the AIT QKD software saves its keys, in records of a header and a
 * key, bottom bit first.
 */
#include <endian.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "lib/base/memory.h"
#include "lib/formats/keys/format.h"

void format_unpack_bits(uint16_t *out, const uint8_t *bytes, size_t count, bool msb_first)
{
    typedef uint16_t lanes __attribute__((vector_size(16)));
    const lanes masks =
        msb_first ? (lanes){128, 64, 32, 16, 8, 4, 2, 1} : (lanes){1, 2, 4, 8, 16, 32, 64, 128};
    for (size_t i = 0; i < count; i++) {
        const lanes bits = (lanes)((masks & bytes[i]) == masks) & 1;
        memcpy(out + 8 * i, &bits, sizeof bits);
    }
}

/* Unpacks what fits of the next `limit` bytes, and gives the number of symbols. */
static bool read_bits(byte_window *in, uint64_t limit, bool msb_first, uint16_t *out,
                      size_t capacity, size_t *count, error_msg *err)
{
    if (!byte_window_need(in, 1, err))
        return false;
    const size_t bytes = format_fewer(limit, format_fewer(capacity / 8, byte_window_available(in)));
    format_unpack_bits(out, in->next, bytes, msb_first);
    in->next += bytes;
    *count = 8 * bytes;
    return true;
}

typedef struct {
    format_reader base;
    byte_window *in;
    bool msb_first;
} packed_reader;

static bool read_packed(format_reader *self, uint16_t *out, size_t capacity, size_t *count,
                        error_msg *err)
{
    packed_reader *reader = (packed_reader *)self;
    return read_bits(reader->in, UINT64_MAX, reader->msb_first, out, capacity, count, err);
}

static size_t take_words(format_reader *self, uint64_t *out, size_t capacity)
{
    const packed_reader *reader = (packed_reader *)self;
    const size_t count = format_fewer(byte_window_available(reader->in) / 8, capacity);
    memcpy(out, reader->in->next, 8 * count);
    reader->in->next += 8 * count;
    for (size_t i = 0, end = reader->msb_first ? count : 0; i < end; i++)
        out[i] = format_mirror_bytes(out[i]);
    return count;
}

format_reader *format_open_packed(byte_window *in, const source_options *options)
{
    packed_reader *reader = secret_alloc(1, sizeof *reader);
    *reader = (packed_reader){
        {.read = read_packed, .take_words = take_words}, in, options->format == SOURCE_PACKED_MSB};
    snprintf(reader->base.layout, sizeof reader->base.layout, "eight bits a byte, %s bit first",
             reader->msb_first ? "top" : "bottom");
    return &reader->base;
}

/* In a record of AIT's. */
enum {
    STATE_AT = 4,
    DISCLOSED_AT = 5,
    SCHEMES_AT = 21,
    SCHEME_MAX = 4096,
    HEADER_MAX = SCHEMES_AT + 3 * 8 + 2 * SCHEME_MAX,

    STATE_OTHER = 0,
    STATE_SIFTED = 2,
};

static const char *const state_names[] = {"other",         "raw",       "sifted",      "corrected",
                                          "uncorrected",   "confirmed", "unconfirmed", "amplified",
                                          "authenticated", "disclosed"};

typedef struct {
    uint8_t state;
    uint64_t disclosed_bits, key_bytes;
    size_t bytes;
} record_header;

typedef struct {
    format_reader base;
    byte_window *in;
    uint64_t records, key_bytes_left;
} ait_reader;

static bool take_length(const byte_window *in, size_t *at, uint64_t *length)
{
    if (*at + sizeof *length > byte_window_available(in))
        return false;
    memcpy(length, in->next + *at, sizeof *length);
    *length = be64toh(*length);
    *at += sizeof *length;
    return true;
}

static bool parse_header(const byte_window *in, record_header *header)
{
    size_t at = DISCLOSED_AT;
    if (!take_length(in, &at, &header->disclosed_bits))
        return false;
    header->state = in->next[STATE_AT];
    at = SCHEMES_AT;
    for (unsigned scheme = 0; scheme < 2; scheme++) {
        uint64_t length = 0;
        if (!take_length(in, &at, &length) || length > SCHEME_MAX)
            return false;
        at += length;
    }
    const bool complete = take_length(in, &at, &header->key_bytes);
    header->bytes = at;
    return complete && header->state < ARRAY_LENGTH(state_names);
}

bool format_has_ait_header(const byte_window *in)
{
    record_header header;
    return parse_header(in, &header) && header.key_bytes <= UINT32_MAX &&
           (header.key_bytes > 0 || header.state != STATE_OTHER);
}

static bool start_record(ait_reader *reader, error_msg *err)
{
    record_header header;
    if (!byte_window_need(reader->in, HEADER_MAX, err))
        return false;
    if (!parse_header(reader->in, &header))
        return FAIL(err, "the header is cut short or is not that of an AIT key; check the format, "
                         "or copy the file again");
    if (header.state != STATE_SIFTED && header.state != STATE_OTHER)
        return FAIL(err,
                    "the key's state is '%s', not 'sifted'; take the keys straight after "
                    "sifting",
                    state_names[header.state]);
    if (header.disclosed_bits > 0)
        return FAIL(err,
                    "%" PRIu64 " bits of the key are marked as disclosed, which the key "
                    "length would not allow for; take the keys straight after sifting",
                    header.disclosed_bits);
    reader->in->next += header.bytes;
    if (header.key_bytes > byte_window_left(reader->in))
        return FAIL(
            err, "the key is cut short, at %" PRIu64 " of %" PRIu64 " bytes; copy the file again",
            byte_window_left(reader->in), header.key_bytes);
    reader->key_bytes_left = header.key_bytes;
    return true;
}

static bool read_ait(format_reader *self, uint16_t *out, size_t capacity, size_t *count,
                     error_msg *err)
{
    ait_reader *reader = (ait_reader *)self;
    while (reader->key_bytes_left == 0 && byte_window_left(reader->in) > 0) {
        const uint64_t offset = byte_window_offset(reader->in);
        reader->records++;
        if (!start_record(reader, err)) {
            error_prefix(err, "record %" PRIu64 ", at byte %" PRIu64, reader->records, offset);
            return false;
        }
    }
    if (!read_bits(reader->in, reader->key_bytes_left, false, out, capacity, count, err))
        return false;
    reader->key_bytes_left -= *count / 8;
    return true;
}

format_reader *format_open_ait(byte_window *in)
{
    ait_reader *reader = secret_alloc(1, sizeof *reader);
    *reader =
        (ait_reader){{.read = read_ait, .layout = "the keys of all records, joined"}, .in = in};
    return &reader->base;
}
