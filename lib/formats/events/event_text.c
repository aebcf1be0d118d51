/* Events in a text table. */
#include <inttypes.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>

#include "lib/base/memory.h"
#include "lib/base/text.h"
#include "lib/formats/events/event_row.h"
#include "lib/formats/table_head.h"
#include "lib/formats/text_input.h"

typedef struct {
    event_format base;
    const event_settings *settings;
    text_input text;
    char delimiter;
    size_t cells; /* of every row */
    text_row row;
    int by_character[ROLE_INDEX][UCHAR_MAX + 1]; /* most cells have just one */
} table_reader;

static cell_fit judge_cell(const void *settings, size_t role, text_span cell)
{
    if (role == ROLE_INDEX)
        return cell_index_of_text(cell, &(int64_t){0}) ? FIT_USABLE : FIT_STRANGE;
    const int found = cell_meaning_of_text(settings, (event_role)role, cell);
    return found >= 0 ? FIT_USABLE : found == CELL_EMPTY ? FIT_EMPTY : FIT_STRANGE;
}

static bool take_head(table_reader *reader, error_msg *err)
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

static bool check_row(const table_reader *reader, error_msg *err)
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

static bool take_row(table_reader *reader, event_batch *batch, error_msg *err)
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

static bool read_table(event_format *self, event_batch *batch, bool *ended, error_msg *err)
{
    table_reader *reader = (table_reader *)self;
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
    text_input_free(&((table_reader *)self)->text);
}

static bool start(table_reader *reader, error_msg *err)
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
    table_reader *reader = secret_alloc(1, sizeof *reader);
    reader->base = (event_format){.read = read_table, .release = release};
    reader->settings = settings;
    text_input_start(&reader->text, in);
    if (start(reader, err))
        return &reader->base;
    release(&reader->base);
    secret_free(reader);
    return NULL;
}
