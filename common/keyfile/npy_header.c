#include "common/keyfile/npy_header.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "common/runtime/memory.h"

enum {
    MAGIC_BYTES = 6,
    DICTIONARY_MAX = 65535
};

bool npy_has_magic(const byte_stream *in)
{
    return byte_stream_available(in) >= MAGIC_BYTES &&
           memcmp(in->next, "\x93NUMPY", MAGIC_BYTES) == 0;
}

static bool damaged(error_msg *err)
{
    return FAIL(err, "its .npy header is damaged or cut short; save it again with numpy.save");
}

static const char *skip_spaces(const char *text)
{
    return text + strspn(text, " ");
}

/* What follows "'key':", or an empty string. */
static const char *value_of(const char *dictionary, const char *key)
{
    const char *found = strstr(dictionary, key);
    if (found == NULL || strspn(found + strlen(key), "'\"") != 1)
        return "";
    found = skip_spaces(found + strlen(key) + 1);
    return *found == ':' ? skip_spaces(found + 1) : "";
}

static bool parse_type(npy_header *header, const char *text, error_msg *err)
{
    if (*text == '[')
        return FAIL(err, "it holds records with named fields; save the one field with the symbols");
    if (strspn(text, "'\"") != 1 || strspn(text + 1, "<>|=") != 1 || text[2] == '\0')
        return damaged(err);
    header->big_endian = text[1] == '>';
    header->kind = text[2];
    if (header->kind == 'O')
        return FAIL(err, "it holds pickled Python objects, which are never loaded; "
                         "save array.astype('uint16')");
    const char *sizes = header->kind == 'b'                          ? "1"
                        : header->kind == 'f'                        ? "48"
                        : header->kind == 'u' || header->kind == 'i' ? "1248"
                                                                     : "";
    if (strspn(text + 3, sizes) != 1 || text[4] != text[0])
        return FAIL(err, "its items are not booleans, integers or floats of 4 or 8 bytes; "
                         "save array.astype('uint16')");
    header->item_bytes = (unsigned)(text[3] - '0');
    return true;
}

static bool parse_shape(npy_header *header, const char *text, error_msg *err)
{
    uint64_t sizes[2] = {1, 1};
    unsigned found = 0;
    if (*text != '(')
        return damaged(err);
    for (text = skip_spaces(text + 1); *text != ')'; text += strspn(text, "L, ")) {
        const size_t digits = strspn(text, "0123456789");
        if (digits == 0 || digits > 18)
            return damaged(err);
        const uint64_t size = strtoull(text, NULL, 10);
        text += digits;
        if (size == 1)
            continue;
        if (found == 2)
            return FAIL(err, "the array has more than two dimensions; save one side's symbols "
                             "as a vector");
        sizes[found++] = size;
    }
    header->rows = sizes[0];
    header->columns = sizes[1];
    return true;
}

static bool parse_dictionary(npy_header *header, const char *text, error_msg *err)
{
    const char *order = value_of(text, "fortran_order");
    header->by_columns = strncmp(order, "True", 4) == 0;
    if (!header->by_columns && strncmp(order, "False", 5) != 0)
        return damaged(err);
    return parse_type(header, value_of(text, "descr"), err) &&
           parse_shape(header, value_of(text, "shape"), err);
}

static bool check_size(const npy_header *header, uint64_t present, error_msg *err)
{
    uint64_t bytes = 0;
    if (__builtin_mul_overflow(header->rows, header->columns, &bytes) ||
        __builtin_mul_overflow(bytes, header->item_bytes, &bytes))
        return damaged(err);
    return bytes == present ||
           FAIL(err, "its header states %" PRIu64 " bytes of data, but %" PRIu64 " follow; %s",
                bytes, present,
                present < bytes ? "it is cut short, so copy it again" : "save one array a file");
}

bool npy_header_read(npy_header *header, byte_stream *in, error_msg *err)
{
    enum {
        LEAD_MAX = MAGIC_BYTES + 2 + 4
    };
    if (!byte_stream_need(in, LEAD_MAX + DICTIONARY_MAX, err))
        return false;
    if (!npy_has_magic(in))
        return FAIL(err, "it does not start as a .npy file does; save it with numpy.save, or "
                         "correct its name or the format");
    if (byte_stream_available(in) < LEAD_MAX)
        return damaged(err);
    const unsigned version = in->next[MAGIC_BYTES];
    if (version < 1 || version > 3)
        return FAIL(err, "it has .npy version %u; save it as version 1, 2 or 3", version);
    const size_t length_bytes = version == 1 ? 2 : 4;
    uint32_t length = 0;
    memcpy(&length, in->next + MAGIC_BYTES + 2, length_bytes);
    in->next += MAGIC_BYTES + 2 + length_bytes;
    if (length > DICTIONARY_MAX || length > byte_stream_available(in))
        return damaged(err);
    char *text = secret_alloc(length + 1, 1);
    memcpy(text, in->next, length);
    in->next += length;
    const bool ok = parse_dictionary(header, text, err);
    secret_free(text);
    return ok && check_size(header, byte_stream_left(in), err);
}
