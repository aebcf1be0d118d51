#include "lib/formats/npy_header.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"

enum {
    MAGIC_BYTES = 6,
    DICTIONARY_MAX = 65535,
    FIELD_BYTES_MAX = 65535
};

bool npy_has_magic(const byte_window *in)
{
    return byte_window_available(in) >= MAGIC_BYTES &&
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
    /* A field's name may hold the key too. */
    for (const char *found = dictionary; (found = strstr(found, key)) != NULL;) {
        found += strlen(key);
        if (strspn(found, "'\"") == 1 && *skip_spaces(found + 1) == ':')
            return skip_spaces(skip_spaces(found + 1) + 1);
    }
    return "";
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

/* Any type of a fixed size, such as '<U3' or '<M8[ns]'. Leaves *text after it. */
static bool parse_any_type(npy_header *type, const char **text, error_msg *err)
{
    const char *at = *text;
    if (strspn(at, "'\"") != 1 || strspn(at + 1, "<>|=") != 1 || at[2] == '\0')
        return damaged(err);
    if (at[2] == 'O')
        return FAIL(err, "it holds pickled Python objects, which are never loaded; save its texts "
                         "with astype('U16')");
    const unsigned long size = strtoul(at + 3, NULL, 10);
    const char *end = strchr(at + 3, at[0]);
    if (end == NULL || size == 0 || size > FIELD_BYTES_MAX)
        return damaged(err);
    type->big_endian = at[1] == '>';
    type->kind = at[2];
    type->item_bytes = (unsigned)size * (type->kind == 'U' ? 4 : 1);
    *text = end + 1;
    return true;
}

/* Such as "[('bit', '|u1'), ('basis', '<U1')]". */
static bool parse_fields(npy_header *header, npy_record *record, const char *text, error_msg *err)
{
    *header = (npy_header){.kind = 'V'};
    for (text = skip_spaces(text + 1); *text == '('; text += strspn(text, ", ")) {
        const char *name = text + 2,
                   *end = strspn(text + 1, "'\"") > 0 ? strchr(name, text[1]) : NULL;
        if (end == NULL || end[1] != ',' || record->count == NPY_FIELDS_MAX)
            break;
        npy_field *field = &record->fields[record->count++];
        *field = (npy_field){.offset = header->item_bytes};
        memcpy(field->name, name, (size_t)(end - name < NPY_NAME_MAX ? end - name : NPY_NAME_MAX));
        text = skip_spaces(end + 2);
        if (*text == '[')
            break;
        if (!parse_any_type(&field->type, &text, err))
            return false;
        header->item_bytes += field->type.item_bytes;
        if (*text != ')')
            break;
        text++;
    }
    return (*text == ']' && record->count > 0) ||
           FAIL(err, "its records must have 1 to %d fields, each one number or text",
                NPY_FIELDS_MAX);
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

static bool parse_dictionary(npy_header *header, npy_record *record, const char *text,
                             error_msg *err)
{
    const char *type = value_of(text, "descr");
    if (!(record == NULL ? parse_type(header, type, err)
          : *type == '[' ? parse_fields(header, record, type, err)
                         : parse_any_type(header, &type, err)))
        return false;
    const char *order = value_of(text, "fortran_order");
    header->by_columns = strncmp(order, "True", 4) == 0;
    if (!header->by_columns && strncmp(order, "False", 5) != 0)
        return damaged(err);
    return parse_shape(header, value_of(text, "shape"), err);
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

static bool read_header(npy_header *header, npy_record *record, byte_window *in, error_msg *err)
{
    enum {
        LEAD_MAX = MAGIC_BYTES + 2 + 4
    };
    if (!byte_window_need(in, LEAD_MAX + DICTIONARY_MAX, err))
        return false;
    if (!npy_has_magic(in))
        return FAIL(err, "it does not start as a .npy file does; save it with numpy.save, or "
                         "correct its name or the format");
    if (byte_window_available(in) < LEAD_MAX)
        return damaged(err);
    const unsigned version = in->next[MAGIC_BYTES];
    if (version < 1 || version > 3)
        return FAIL(err, "it has .npy version %u; save it as version 1, 2 or 3", version);
    const size_t length_bytes = version == 1 ? 2 : 4;
    uint32_t length = 0;
    memcpy(&length, in->next + MAGIC_BYTES + 2, length_bytes);
    in->next += MAGIC_BYTES + 2 + length_bytes;
    if (length > DICTIONARY_MAX || length > byte_window_available(in))
        return damaged(err);
    char *text = secret_alloc(length + 1, 1);
    memcpy(text, in->next, length);
    in->next += length;
    const bool ok = parse_dictionary(header, record, text, err);
    secret_free(text);
    return ok && check_size(header, byte_window_left(in), err);
}

bool npy_header_read(npy_header *header, byte_window *in, error_msg *err)
{
    return read_header(header, NULL, in, err);
}

bool npy_table_read(npy_header *header, npy_record *record, byte_window *in, error_msg *err)
{
    record->count = 0;
    return read_header(header, record, in, err);
}

void npy_header_write(uint8_t *out, size_t bytes, const char *type, uint64_t count)
{
    enum {
        LEAD = MAGIC_BYTES + 2 + 2
    };
    REQUIRE(bytes > LEAD && bytes - LEAD <= UINT8_MAX);
    const uint8_t lead[LEAD] = {0x93, 'N', 'U', 'M', 'P', 'Y', 1, 0, (uint8_t)(bytes - LEAD), 0};
    memcpy(out, lead, LEAD);
    const size_t length =
        LEAD + (size_t)snprintf((char *)out + LEAD, bytes - LEAD,
                                "{'descr': %s, 'fortran_order': False, 'shape': (%" PRIu64 ",), }",
                                type, count);
    REQUIRE(length < bytes);
    memset(out + length, ' ', bytes - length);
    out[bytes - 1] = '\n';
}

double npy_item_value(const npy_header *type, const uint8_t *item)
{
    union {
        uint64_t whole;
        float single;
        double real;
    } bits = {0};
    const unsigned unused = 64 - 8 * type->item_bytes;
    if (unused == 0)
        memcpy(&bits, item, sizeof bits);
    else
        for (unsigned i = 0; i < type->item_bytes; i++)
            bits.whole |= (uint64_t)item[i] << 8 * i;
    if (type->big_endian)
        bits.whole = __builtin_bswap64(bits.whole) >> unused;
    if (type->kind == 'f')
        return unused == 0 ? bits.real : bits.single;
    return type->kind == 'i' ? (double)((int64_t)(bits.whole << unused) >> unused)
                             : (double)bits.whole;
}
