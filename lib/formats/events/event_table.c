/* Events in a table, one a row, whether its cells are text or the items of a .npy array. */
#include <inttypes.h>
#include <limits.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"
#include "lib/base/text.h"
#include "lib/formats/events/event_format.h"
#include "lib/formats/table_head.h"

enum {
    NAME_SHOWN = 32,
    NAMES_SHOWN = 12,
    PLAIN_DIGITS_MAX = 18,
    LABEL_BYTES_MAX = 64
};

/* Above this, a float may have lost the index's last digits. */
static const double EXACT_MAX = 0x1p53;

/* A cell means a symbol or the place of a label, or one of these. */
enum {
    CELL_EMPTY = -1,
    CELL_UNKNOWN = -2
};

typedef struct {
    int meanings[ROLE_INDEX];
    bool has_index; /* a whole number */
    int64_t index;
} event_row;

static int meaning(const event_settings *settings, event_role role, text_span text, double number)
{
    const label_set *labels = &settings->meanings[role];
    if (labels->count == 0)
        return number >= 0 && number < settings->alphabet && number == floor(number) ? (int)number
                                                                                     : CELL_UNKNOWN;
    const int place = label_find(labels, text, number);
    return place >= 0 ? place : CELL_UNKNOWN;
}

static int cell_meaning_of_text(const event_settings *settings, event_role role, text_span text)
{
    double ignored = 0;
    const int found = meaning(settings, role, text, label_number(text));
    return found == CELL_UNKNOWN && value_parse(text, &ignored) == VALUE_MISSING ? CELL_EMPTY
                                                                                 : found;
}

static int cell_meaning_of_number(const event_settings *settings, event_role role, double number)
{
    return isnan(number) ? CELL_EMPTY : meaning(settings, role, (text_span){NULL, NULL}, number);
}

static bool cell_index_of_number(double number, int64_t *index)
{
    const bool whole = fabs(number) <= EXACT_MAX && number == floor(number);
    *index = whole ? (int64_t)number : 0;
    return whole;
}

static bool cell_index_of_text(text_span text, int64_t *index)
{
    const char *at = text.start;
    int64_t value = 0;
    for (; at < text.end && at - text.start < PLAIN_DIGITS_MAX && text_is_digit(*at); at++)
        value = 10 * value + (*at - '0');
    *index = value;
    if (at == text.end)
        return at > text.start;
    /* value_parse is exact to 15 digits. */
    const double number = label_number(text);
    return fabs(number) < 1e15 && cell_index_of_number(number, index);
}

static bool refuse_cell(const event_settings *settings, event_role role, int found, error_msg *err)
{
    const label_set *labels = &settings->meanings[role];
    const char *name = event_role_names[role];
    if (found == CELL_EMPTY)
        return FAIL(err, "the %s is missing; %s", name,
                    settings->levels > 0
                        ? "under decoy-bb84 every pulse needs one, an empty pulse too"
                        : "a row with a symbol needs one");
    if (labels->count == 0)
        return FAIL(err,
                    "the symbol is not a number from 0 to %u; check the alphabet, or give the "
                    "labels of the symbols (--%s-symbols)",
                    settings->alphabet - 1, settings->at_alice ? "alice" : "bob");
    char *list =
        xasprintf("%.*s", (int)(labels->text[labels->count - 1].end - labels->text[0].start),
                  labels->text[0].start);
    char *shown = text_printable(list);
    error_set(err, "the %s is none of %.200s; give the labels of the %s (--%s%s)", name, shown,
              event_label_names[role],
              role != ROLE_SYMBOL  ? ""
              : settings->at_alice ? "alice-"
                                   : "bob-",
              event_label_names[role]);
    free(shown);
    free(list);
    return false;
}

static bool row_code(const event_settings *settings, const event_row *row, uint16_t *code,
                     error_msg *err)
{
    const int *found = row->meanings;
    const bool by_state = settings->columns[ROLE_STATE] != NULL;
    const event_role leading = by_state ? ROLE_STATE : ROLE_SYMBOL;
    /* Leaving out pulses of one intensity would falsify the decoy counts. */
    if (found[leading] == CELL_EMPTY && settings->levels == 0) {
        *code = event_code(0, 0, MARK_NOTHING);
        return true;
    }
    for (event_role role = 0; role < ROLE_INDEX; role++)
        if (found[role] < 0)
            return refuse_cell(settings, role, found[role], err);
    const unsigned value = (unsigned)found[leading];
    const unsigned basis = by_state ? value >= settings->alphabet : (unsigned)found[ROLE_BASIS];
    *code = event_code(value - (by_state ? basis * settings->alphabet : 0), basis,
                       (unsigned)found[ROLE_INTENSITY]);
    return true;
}

/* Errors name the role, and leave the row to the caller. */
static bool event_row_add(event_batch *batch, const event_row *row, error_msg *err)
{
    uint16_t code = 0;
    if (!row_code(batch->settings, row, &code, err))
        return false;
    if (!batch->listed || event_mark(code) == MARK_NOTHING)
        return batch_add(batch, batch->rows, code, err);
    const int64_t offset = batch->settings->offset;
    if (!row->has_index || row->index > (int64_t)EVENT_PULSE_MAX + (offset < 0 ? offset : 0))
        return FAIL(err, "the index is not a whole number of at most 18 digits (15 in a float); "
                         "number the pulses, for matching time tags is the device's job");
    if (row->index < offset)
        return FAIL(err, "the index is below the offset, which is the index of the first pulse; "
                         "check the offset, or remove the rows from before that pulse");
    return batch_add(batch, (uint64_t)(row->index - offset), code, err);
}

static bool refuse_column(column_match match, const char *wanted, const column_list *columns,
                          error_msg *err)
{
    char list[NAMES_SHOWN * (NAME_SHOWN + 2) + 16] = "";
    for (size_t i = 0, length = 0; columns->named && i < columns->count && i <= NAMES_SHOWN; i++) {
        const text_span name = columns->names[i];
        const int shown = (int)format_fewer(span_length(name), NAME_SHOWN);
        length +=
            (size_t)(i < NAMES_SHOWN ? snprintf(list + length, sizeof list - length, "%s%.*s",
                                                i > 0 ? ", " : "", shown, name.start)
                                     : snprintf(list + length, sizeof list - length, " and more"));
    }
    const char *cause =
        match == COLUMN_AMBIGUOUS ? "several columns are called" : "there is no column";
    char *text =
        columns->named
            ? xasprintf("%s '%.64s'; give a name or a number from: %s", cause, wanted, list)
            : xasprintf("%s '%.64s'; it has %zu and no header, so give a number from 1", cause,
                        wanted, columns->count);
    char *shown = text_printable(text);
    error_set(err, "%s", shown);
    free(shown);
    free(text);
    return false;
}

/* Gives each role that is read its column. */
static bool event_columns_find(event_format *format, const event_settings *settings,
                               const column_list *list, error_msg *err)
{
    for (event_role role = 0; role < ROLES; role++) {
        if (!event_role_is_read(settings, role))
            continue;
        size_t *column = &format->columns[role];
        const column_match match = column_find(list, settings->columns[role], column);
        if (match != COLUMN_FOUND)
            return refuse_column(match, settings->columns[role], list, err);
        ++*column;
        for (event_role other = 0; other < role; other++)
            if (format->columns[other] == *column)
                return FAIL(err, "column %zu is named for both the %s and the %s", *column,
                            event_role_names[other], event_role_names[role]);
        const size_t length = strlen(format->layout);
        snprintf(format->layout + length, sizeof format->layout - length, ", the %s in column %zu",
                 event_role_names[role], *column);
    }
    format->listed = format->columns[ROLE_INDEX] != 0;
    return true;
}

/* Text. */

typedef struct {
    event_format base;
    const event_settings *settings;
    text_input text;
    char delimiter;
    size_t cells; /* of every row */
    text_row row;
    int by_character[ROLE_INDEX][UCHAR_MAX + 1]; /* most cells have just one */
} text_reader;

static cell_fit judge_cell(const void *settings, size_t role, text_span cell)
{
    if (role == ROLE_INDEX)
        return cell_index_of_text(cell, &(int64_t){0}) ? FIT_USABLE : FIT_STRANGE;
    const int found = cell_meaning_of_text(settings, (event_role)role, cell);
    return found >= 0 ? FIT_USABLE : found == CELL_EMPTY ? FIT_EMPTY : FIT_STRANGE;
}

static bool take_head(text_reader *reader, error_msg *err)
{
    _Static_assert((int)ROLES <= (int)HEAD_WANTED_MAX, "each role may want a column");
    head_clues clues = {.judge = judge_cell, .context = reader->settings};
    for (event_role role = 0; role < ROLES; role++)
        if (event_role_is_read(reader->settings, role))
            clues.wanted[role] = reader->settings->columns[role];
    table_head head;
    head_find(&head, &reader->text, &clues);
    reader->delimiter = head.delimiter;
    reader->cells = head.columns;
    text_input_skip_to(&reader->text, head.data);
    return event_columns_find(&reader->base, reader->settings, &head.list, err);
}

static bool check_row(const text_reader *reader, error_msg *err)
{
    const text_row *row = &reader->row;
    if (!row_check_end(row, "and save one event a row", err))
        return false;
    const size_t cells = row_width(row, reader->delimiter);
    return row_is_blank(row) || (cells >= reader->cells && row->count <= reader->cells) ||
           FAIL(err, "the row has %zu %s, not %zu; mend it%s", cells, cells == 1 ? "cell" : "cells",
                reader->cells,
                reader->delimiter == ' ' ? ", and between spaces write nan for an empty cell" : "");
}

static bool take_row(text_reader *reader, event_batch *batch, error_msg *err)
{
    const text_row *row = &reader->row;
    if (!check_row(reader, err))
        return false;
    /* In a table of one column, an empty line is an empty cell. */
    if (row_is_comment(row) || (row_is_blank(row) && reader->cells > 1))
        return true;
    const size_t *columns = reader->base.columns;
    event_row event = {0};
    for (event_role role = 0; role < ROLE_INDEX; role++) {
        if (columns[role] == 0)
            continue;
        const text_span cell = row_cell(row, columns[role] - 1);
        event.meanings[role] =
            span_length(cell) == 1   ? reader->by_character[role][(uint8_t)*cell.start]
            : span_length(cell) == 0 ? CELL_EMPTY
                                     : cell_meaning_of_text(reader->settings, role, cell);
    }
    if (columns[ROLE_INDEX] != 0)
        event.has_index = cell_index_of_text(row_cell(row, columns[ROLE_INDEX] - 1), &event.index);
    return event_row_add(batch, &event, err);
}

static bool read_text(event_format *self, event_batch *batch, bool *ended, error_msg *err)
{
    text_reader *reader = (text_reader *)self;
    text_input *text = &reader->text;
    while (batch->count < EVENT_BATCH) {
        if (!text_input_need(text, TEXT_LOOKAHEAD, err))
            return false;
        *ended = text->next == text->end;
        if (*ended)
            break;
        row_split(&reader->row, (text_span){text->next, text->end}, reader->delimiter);
        if (!take_row(reader, batch, err)) {
            error_prefix(err, "line %" PRIu64, text->line);
            return false;
        }
        text->next = reader->row.whole.end;
        text->line += reader->row.lines;
    }
    return true;
}

static void release(event_format *self)
{
    text_input_free(&((text_reader *)self)->text);
}

static bool start_text(text_reader *reader, error_msg *err)
{
    text_input *text = &reader->text;
    if (!text_input_need(text, TEXT_LOOKAHEAD, err))
        return false;
    if (memchr(text->next, '\0', (size_t)(text->end - text->next)) != NULL)
        return FAIL(err,
                    "it is neither text nor a .npy file; unpack it, or save the events as a table");
    if (text->next == text->end)
        return FAIL(err, "it is empty; a table without events still has its header");
    snprintf(reader->base.layout, sizeof reader->base.layout, "a text table");
    if (!take_head(reader, err))
        return false;
    const size_t length = strlen(reader->base.layout);
    snprintf(reader->base.layout + length, sizeof reader->base.layout - length,
             ", from line %" PRIu64, text->line);

    for (event_role role = 0; role < ROLE_INDEX; role++) {
        for (unsigned code = 0; reader->base.columns[role] != 0 && code <= UCHAR_MAX; code++) {
            const char cell[TEXT_PADDING] = {(char)code};
            reader->by_character[role][code] =
                cell_meaning_of_text(reader->settings, role, (text_span){cell, cell + 1});
        }
    }
    return true;
}

event_format *event_text_open(byte_window *in, const event_settings *settings, error_msg *err)
{
    text_reader *reader = secret_alloc(1, sizeof *reader);
    reader->base = (event_format){.read = read_text, .release = release};
    reader->settings = settings;
    text_input_start(&reader->text, in);
    if (start_text(reader, err))
        return &reader->base;
    release(&reader->base);
    secret_free(reader);
    return NULL;
}

/* An array: a matrix, or records with named fields. */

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
    const uint64_t stride = reader->stride;
    event_row *event = reader->events;
    const event_row *end = event + count;
    if (role == ROLE_INDEX)
        for (; event < end; event++, item += stride)
            event->has_index = item_index(&column->type, item, &event->index);
    else if (column->type.item_bytes == 1)
        for (; event < end; event++, item += stride)
            event->meanings[role] = column->by_byte[*item];
    else
        for (; event < end; event++, item += stride)
            event->meanings[role] = item_meaning(reader->settings, role, &column->type, item);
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

static bool start_array(array_reader *reader, const npy_header *header, const npy_record *record,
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
    if (start_array(reader, header, record, err))
        return &reader->base;
    secret_free(reader);
    return NULL;
}
