/* Tells formats apart by their contents, where only one reading is possible. */
#include <string.h>

#include "lib/base/memory.h"
#include "lib/formats/keys/format.h"
#include "lib/formats/keys/npy_header.h"
#include "lib/formats/keys/text_input.h"

enum {
    /* Fewer items could fit another reading by chance. */
    EVIDENCE_ITEMS = 64,
    SURVEY_ITEMS = 4096,
    TEXT_SURVEY_BYTES = 256,
    /* Later versions of AIT's software start a record with an id, a length and then XML. */
    AIT_XML_AT = 12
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

static bool refuse_container(const byte_stream *in, error_msg *err)
{
    for (size_t i = 0; i < ARRAY_LENGTH(containers); i++) {
        const size_t length = strlen(containers[i].magic);
        if (byte_stream_available(in) >= length &&
            memcmp(in->next, containers[i].magic, length) == 0)
            return FAIL(err, "it is %s", containers[i].advice);
    }
    return true;
}

static bool refuse_ait_with_xml(const byte_stream *in, error_msg *err)
{
    static const char mark[] = "<?xml";
    return byte_stream_available(in) < AIT_XML_AT + strlen(mark) ||
           memcmp(in->next + AIT_XML_AT, mark, strlen(mark)) != 0 ||
           FAIL(err, "it is an AIT key stream with XML metadata, which no format reads; save the "
                     "keys' bytes alone, without the XML");
}

/* Any bytes pass for packed bits, so headers that everyone knows would be taken for key. */
static bool refuse_headers(const byte_stream *in, source_format format, error_msg *err)
{
    if (format != SOURCE_PACKED_MSB && format != SOURCE_PACKED_LSB)
        return true;
    if (format_has_epoch_tag(in) && format_has_epoch_size(in))
        return FAIL(err, "it is a qcrypto epoch, whose header is not key; give the format qcrypto");
    return !format_has_ait_header(in) ||
           FAIL(err, "it is an AIT key stream, whose headers are not key; give the format ait");
}

/* A few control characters pass, so that the text reader can name the damaged line. */
static bool looks_like_text(const byte_stream *in)
{
    const size_t bytes = format_fewer(TEXT_SURVEY_BYTES, byte_stream_available(in));
    size_t controls = 0;
    for (size_t i = 0; i < bytes; i++)
        controls += in->next[i] < ' ' && !text_is_plain(in->next[i]);
    return controls <= bytes / 32 || text_encoding_of(in).unit_bytes > 1;
}

static bool looks_like_digits(const byte_stream *in)
{
    const size_t bytes = format_fewer(TEXT_SURVEY_BYTES, byte_stream_available(in));
    for (size_t i = 0; i < bytes; i++)
        if (in->next[i] == 0 || strchr("0123456789,; \t\r\n", in->next[i]) == NULL)
            return false;
    return bytes >= EVIDENCE_ITEMS;
}

/* Wider items would leave zeros in all odd or all even places; packed bits would pass the limit. */
static bool looks_like_array(const byte_stream *in, size_t item_bytes, uint32_t limit)
{
    const size_t items = format_fewer(SURVEY_ITEMS, byte_stream_available(in) / item_bytes);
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

static source_format recognise(const byte_stream *in, uint32_t limit)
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

bool format_detect(byte_stream *in, source_options *options, error_msg *err)
{
    if (!byte_stream_need(in, BYTE_STREAM_WINDOW, err) || !refuse_ait_with_xml(in, err))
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
        if (byte_stream_available(in) >= EVIDENCE_ITEMS && format_looks_like_hex(in))
            return FAIL(err, "it looks like hex text, not %s; give the format hex",
                        source_format_names[options->format]);
        return !looks_like_digits(in) ||
               FAIL(err, "it holds digits as text, not %s; give the format text",
                    source_format_names[options->format]);
    }
}
