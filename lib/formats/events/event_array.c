/* Events in a .npy table: a matrix, or records with named fields. */
#include <inttypes.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>

#include "lib/base/memory.h"
#include "lib/formats/events/event_row.h"
#include "lib/formats/text_input.h"

enum {
    LABEL_BYTES_MAX = 64
};

typedef struct {
    npy_header type;
    uint64_t first_byte;
    int by_byte[UCHAR_MAX + 1]; /* for items of one byte */
} array_column;

typedef struct {
    event_format base;
    const event_settings *settings;
    byte_window *in;
    uint64_t stride, rows;
    bool by_columns;
    uint64_t first_byte; /* of the first row */
    array_column columns[ROLES];
    event_row events[EVENT_BATCH];
} array_reader;

static bool is_text(const npy_header *type)
{
    return type->kind == 'S' || type->kind == 'U';
}

static bool is_number(const npy_header *type)
{
    const unsigned bytes = type->item_bytes;
    return type->kind == 'f' ? bytes == 4 || bytes == 8
                             : strchr("biu", type->kind) != NULL && bytes <= 8;
}

/* As UTF-8. A longer text is cut off, and is then no label. */
static text_span item_text(const npy_header *type, const uint8_t *item, char *room)
{
    const unsigned unit = type->kind == 'U' ? 4 : 1;
    char *out = room;
    for (unsigned at = 0; at < type->item_bytes && out - room < LABEL_BYTES_MAX; at += unit) {
        uint32_t code = 0;
        memcpy(&code, item + at, unit);
        code = type->big_endian && unit > 1 ? __builtin_bswap32(code) : code;
        if (code == 0)
            break;
        if (unit == 1)
            *out++ = (char)code;
        else
            out = text_put_utf8(out, code);
    }
    return span_trim((text_span){room, out});
}

static int item_meaning(const event_settings *settings, event_role role, const npy_header *type,
                        const uint8_t *item)
{
    if (is_text(type)) {
        char room[LABEL_BYTES_MAX + TEXT_PADDING] = "";
        return cell_meaning_of_text(settings, role, item_text(type, item, room));
    }
    const double number = npy_item_value(type, item);
    const int found = cell_meaning_of_number(settings, role, number);
    /* An array of integers has no empty cell. */
    return found == CELL_UNKNOWN && type->kind == 'i' && number == -1 ? CELL_EMPTY : found;
}

static bool item_index(const npy_header *type, const uint8_t *item, int64_t *index)
{
    if (is_text(type)) {
        char room[LABEL_BYTES_MAX + TEXT_PADDING] = "";
        return cell_index_of_text(item_text(type, item, room), index);
    }
    if (type->kind != 'f' && type->item_bytes == 8) {
        uint64_t bits = 0;
        memcpy(&bits, item, sizeof bits);
        *index = (int64_t)(type->big_endian ? __builtin_bswap64(bits) : bits);
        return type->kind == 'i' || *index >= 0;
    }
    const double number = npy_item_value(type, item);
    /* Single precision would merge neighbouring pulses. */
    return cell_index_of_number(number, index) &&
           (type->kind != 'f' || type->item_bytes == 8 || number < 0x1p24);
}

static void read_column(array_reader *reader, event_role role, const uint8_t *item, size_t count)
{
    const array_column *column = &reader->columns[role];
    event_row *event = reader->events;
    for (const event_row *end = event + count; event < end; event++, item += reader->stride) {
        if (role == ROLE_INDEX)
            event->has_index = item_index(&column->type, item, &event->index);
        else if (column->type.item_bytes == 1)
            event->meanings[role] = column->by_byte[*item];
        else
            event->meanings[role] = item_meaning(reader->settings, role, &column->type, item);
    }
}

static bool read_array(event_format *self, event_batch *batch, bool *ended, error_msg *err)
{
    array_reader *reader = (array_reader *)self;
    const uint64_t done = batch->rows;
    const size_t count =
        format_fewer(reader->rows - done,
                     format_fewer(BYTE_WINDOW_SIZE / reader->stride, EVENT_BATCH - batch->count));
    for (event_role role = 0; role < ROLES && count > 0; role++) {
        if (self->columns[role] == 0)
            continue;
        const uint64_t first = reader->columns[role].first_byte;
        const uint64_t start = reader->by_columns ? first : reader->first_byte;
        byte_window_seek(reader->in, start + done * reader->stride);
        if (!byte_window_need(reader->in, (size_t)(count * reader->stride), err))
            return false;
        read_column(reader, role, reader->in->next + (first - start), count);
    }
    for (size_t i = 0; i < count; i++) {
        if (!event_row_add(batch, &reader->events[i], err)) {
            error_prefix(err, "row %" PRIu64, done + i + 1);
            return false;
        }
    }
    *ended = batch->rows == reader->rows;
    return true;
}

static bool find_fields(array_reader *reader, const npy_header *header, const npy_record *record,
                        error_msg *err)
{
    _Static_assert((int)NPY_FIELDS_MAX <= (int)ROW_CELLS_MAX,
                   "each field has its name in the list");
    column_list list = {record->count, .named = true};
    for (size_t i = 0; i < record->count; i++)
        list.names[i] = (text_span){record->fields[i].name, strchr(record->fields[i].name, '\0')};
    if (header->columns != 1)
        return FAIL(err, "its records form a matrix; save them as a vector");
    if (!event_columns_find(&reader->base, reader->settings, &list, err))
        return false;
    reader->stride = header->item_bytes;
    for (event_role role = 0; role < ROLES; role++) {
        if (reader->base.columns[role] == 0)
            continue;
        const npy_field *field = &record->fields[reader->base.columns[role] - 1];
        reader->columns[role].type = field->type;
        reader->columns[role].first_byte = reader->first_byte + field->offset;
    }
    return true;
}

static bool find_columns(array_reader *reader, const npy_header *header, error_msg *err)
{
    uint64_t columns = header->columns;
    /* The header does not tell one row from one column, but only a state can stand alone. */
    if (columns == 1 && header->rows <= ROLES + 1 &&
        (reader->settings->columns[ROLE_STATE] == NULL ||
         event_role_is_read(reader->settings, ROLE_INDEX) || reader->settings->levels > 0)) {
        columns = header->rows;
        reader->rows = 1;
    }
    if (!event_columns_find(&reader->base, reader->settings,
                            &(column_list){.count = (size_t)columns}, err))
        return false;
    reader->by_columns = header->by_columns;
    const uint64_t step = header->item_bytes * (header->by_columns ? reader->rows : 1);
    reader->stride = header->item_bytes * (header->by_columns ? 1 : columns);
    for (event_role role = 0; role < ROLES; role++) {
        reader->columns[role].type = *header;
        reader->columns[role].first_byte =
            reader->first_byte + (reader->base.columns[role] - 1) * step;
    }
    return true;
}

static bool start(array_reader *reader, const npy_header *header, const npy_record *record,
                  error_msg *err)
{
    snprintf(reader->base.layout, sizeof reader->base.layout, "a .npy table");
    if (!(record->count > 0 ? find_fields(reader, header, record, err)
                            : find_columns(reader, header, err)))
        return false;
    if (reader->stride == 0 || reader->stride > BYTE_WINDOW_SIZE)
        return FAIL(err, "a row has more than %d bytes; save one event a row, perhaps as array.T",
                    BYTE_WINDOW_SIZE);
    for (event_role role = 0; role < ROLES; role++) {
        array_column *column = &reader->columns[role];
        if (reader->base.columns[role] == 0)
            continue;
        if (!is_text(&column->type) && !is_number(&column->type))
            return FAIL(err, "the %s is neither text, an integer, nor a float of 4 or 8 bytes",
                        event_role_names[role]);
        for (unsigned i = 0; role != ROLE_INDEX && column->type.item_bytes == 1 && i <= UCHAR_MAX;
             i++)
            column->by_byte[i] =
                item_meaning(reader->settings, role, &column->type, &(uint8_t){(uint8_t)i});
    }
    return true;
}

event_format *event_array_open(byte_window *in, const npy_header *header, const npy_record *record,
                               const event_settings *settings, error_msg *err)
{
    array_reader *reader = secret_alloc(1, sizeof *reader);
    reader->base.read = read_array;
    reader->settings = settings;
    reader->in = in;
    reader->rows = header->rows;
    reader->first_byte = byte_window_offset(in);
    if (start(reader, header, record, err))
        return &reader->base;
    secret_free(reader);
    return NULL;
}
