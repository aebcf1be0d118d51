/*
 * Events in a text table. Its cells may all be words, so the head is not judged by where numbers
 * are, as that of a key file is, but by where the named columns and their labels are.
 */
#include <inttypes.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>

#include "lib/base/memory.h"
#include "lib/base/text.h"
#include "lib/formats/events/event_row.h"
#include "lib/formats/table_head.h"
#include "lib/formats/text_input.h"

static const char DELIMITERS[] = ",\t;| ";

typedef struct {
    event_format base;
    const event_settings *settings;
    text_input text;
    char delimiter;
    size_t cells; /* of every row */
    text_row row;
    int by_character[ROLE_INDEX][UCHAR_MAX + 1]; /* most cells have just one */
} table_reader;

/* A guess at the head of the table. */
typedef struct {
    char delimiter;
    const char *header, *data; /* the header, if any, is after its comment sign */
    size_t score;
} table_head;

static size_t cells_of(const text_row *row, char delimiter)
{
    return delimiter == ' ' ? row->count : row->separated;
}

static bool is_comment(const text_row *row)
{
    return row->separated == 0;
}

static bool is_blank(const text_row *row)
{
    return row->count == 0 && row->separated <= 1;
}

/* Dashes under the names. */
static bool is_rule(const text_row *row)
{
    return strspn(row->whole.start, "-=:,;| \t\r\n") >= span_length(row->whole) &&
           memmem(row->whole.start, span_length(row->whole), "---", 3) != NULL;
}

static bool is_by_number(const char *column, size_t *number)
{
    uint64_t value = 0;
    const bool numbered = text_to_u64(column, &value) && value >= 1 && value <= ROW_CELLS_MAX;
    *number = (size_t)value;
    return numbered;
}

static size_t names_in(const text_row *row, const event_settings *settings)
{
    size_t found = 0, number = 0;
    for (event_role role = 0; role < ROLES; role++) {
        bool there = false;
        if (event_role_is_read(settings, role) && !is_by_number(settings->columns[role], &number))
            for (size_t i = 0; i < row_stored(row); i++)
                there |= span_is(row->cells[i], settings->columns[role]);
        found += there;
    }
    return found;
}

/* How many of the roles find something that they can use, and how many find something else. */
static void judge_row(const text_row *row, const event_settings *settings,
                      const size_t columns[ROLES], size_t *usable, size_t *strange)
{
    *usable = *strange = 0;
    for (event_role role = 0; role < ROLES; role++) {
        if (columns[role] == 0)
            continue;
        const text_span cell = row_cell(row, columns[role] - 1);
        int64_t index = 0;
        const int found = role != ROLE_INDEX ? cell_meaning_of_text(settings, role, cell)
                          : cell_index_of_text(cell, &index) ? 0
                                                             : CELL_UNKNOWN;
        *usable += found >= 0;
        *strange += found == CELL_UNKNOWN;
    }
}

/* The row with the most of the wanted names. numpy.savetxt writes it as a comment. */
static void seek_header(table_head *best, table_reader *reader, char delimiter)
{
    text_row *row = &reader->row;
    const char *at = reader->text.next, *end = reader->text.end;
    for (size_t seen = 0; seen < SHAPE_ROWS_MAX && at < end; seen++, at = row->whole.end) {
        const char *start = at + text_is_comment(at);
        row_split(row, (text_span){start, end}, delimiter);
        const size_t score = names_in(row, reader->settings);
        if (score > best->score)
            *best = (table_head){delimiter, start, row->whole.end, score};
    }
}

/* Where all columns go by number: the first row that is not only words in them. */
static void seek_data(table_head *best, table_reader *reader, char delimiter,
                      const size_t columns[ROLES], size_t widest)
{
    text_row *row = &reader->row;
    const char *at = reader->text.next, *end = reader->text.end, *empty_from = NULL;
    for (size_t seen = 0; seen < SHAPE_ROWS_MAX && at < end; seen++, at = row->whole.end) {
        size_t usable = 0, strange = 0;
        row_split(row, (text_span){at, end}, delimiter);
        judge_row(row, reader->settings, columns, &usable, &strange);
        if (is_comment(row) || (is_blank(row) && widest > 1))
            continue;
        /* Pulses without a click may come first. */
        const bool fits = cells_of(row, delimiter) >= widest || widest == 1;
        empty_from = !fits || (usable == 0 && strange > 0) ? NULL : empty_from ? empty_from : at;
        if (empty_from != NULL && 1 + usable > best->score)
            *best = (table_head){delimiter, NULL, empty_from, 1 + usable};
        if (fits && usable > 0)
            break;
    }
}

/* The first row with cells, under the delimiter that gives it the most. */
static table_head guess_head(table_reader *reader)
{
    table_head best = {',', NULL, reader->text.next, 0};
    text_row *row = &reader->row;
    for (const char *delimiter = DELIMITERS; *delimiter != '\0'; delimiter++) {
        const text_shape shape = {.head = {reader->text.next, reader->text.end},
                                  .head_is_all = true,
                                  .delimiter = *delimiter};
        const char *at = reader->text.next;
        if (!shape_next_row(&shape, &at, row) || row->count <= best.score ||
            (*delimiter == ' ' && best.score > 1))
            continue;
        /* Only a row without any value is shown as names, for values are secret. */
        bool words = row->count > 1;
        for (size_t i = 0; i < row_stored(row); i++)
            words &= !value_is_number(row->cells[i]) && span_length(row->cells[i]) != 1;
        best = (table_head){*delimiter, words ? row->whole.start : NULL,
                            words ? at : row->whole.start, row->count};
    }
    return best;
}

static table_head find_head(table_reader *reader)
{
    size_t columns[ROLES] = {0}, widest = 0;
    bool by_name = false;
    for (event_role role = 0; role < ROLES; role++) {
        if (event_role_is_read(reader->settings, role))
            by_name |= !is_by_number(reader->settings->columns[role], &columns[role]);
        widest = columns[role] > widest ? columns[role] : widest;
    }
    table_head best = {0};
    for (const char *delimiter = DELIMITERS; *delimiter != '\0'; delimiter++) {
        if (by_name)
            seek_header(&best, reader, *delimiter);
        else
            seek_data(&best, reader, *delimiter, columns, widest);
    }
    return best.score > 0 ? best : guess_head(reader);
}

/* Splits the next row from *at on that could be data, unless the head ends first. */
static bool next_data_row(table_reader *reader, const char **at)
{
    for (text_row *row = &reader->row; *at < reader->text.end; *at = row->whole.end) {
        row_split(row, (text_span){*at, reader->text.end}, reader->delimiter);
        if (!is_blank(row) && !is_rule(row))
            return true;
    }
    return false;
}

static bool find_columns(table_reader *reader, table_head *head, error_msg *err)
{
    const char *at = head->data;
    const bool has_data = next_data_row(reader, &at);
    reader->cells = has_data ? cells_of(&reader->row, reader->delimiter) : ROW_CELLS_MAX;
    if (head->header == NULL)
        return event_columns_find(&reader->base, reader->settings, NULL,
                                  reader->cells < ROW_CELLS_MAX ? reader->cells : ROW_CELLS_MAX,
                                  err);

    text_row *row = &reader->row;
    row_split(row, (text_span){head->header, reader->text.end}, reader->delimiter);
    /* R leaves out the name above the row numbers, which it quotes. */
    const size_t named = cells_of(row, reader->delimiter);
    const size_t shift = has_data && reader->cells == named + 1 && *at == '"';
    text_span names[ROW_CELLS_MAX + 1] = {{at, at}};
    memcpy(names + shift, row->cells, row_stored(row) * sizeof *names);
    const size_t count = row_stored(row) + shift;
    reader->cells = named + shift;
    if (!event_columns_find(&reader->base, reader->settings, names,
                            count < ROW_CELLS_MAX ? count : ROW_CELLS_MAX, err))
        return false;

    /* A row of units has nothing that two or more roles could use. */
    size_t usable = 0, strange = 0;
    if (next_data_row(reader, &at)) {
        judge_row(row, reader->settings, reader->base.columns, &usable, &strange);
        if (usable == 0 && strange > 1 && row_is_title(row))
            head->data = row->whole.end;
        else if (reader->cells > 1)
            head->data = at;
    }
    return true;
}

static bool check_row(const table_reader *reader, error_msg *err)
{
    const text_row *row = &reader->row;
    if (span_length(row->whole) >= TEXT_LOOKAHEAD)
        return FAIL(err,
                    "the row has %d bytes or more; close any open quote, and save one event "
                    "a row",
                    TEXT_LOOKAHEAD);
    if (row->open_quote)
        return FAIL(err, "a quote is never closed; close it");
    const size_t cells = cells_of(row, reader->delimiter);
    return is_blank(row) || (cells >= reader->cells && row->count <= reader->cells) ||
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
    if (is_comment(row) || (is_blank(row) && reader->cells > 1))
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
    table_head head = find_head(reader);
    reader->delimiter = head.delimiter;
    snprintf(reader->base.layout, sizeof reader->base.layout, "a text table");
    if (!find_columns(reader, &head, err))
        return false;
    for (; text->next < head.data; text->next++)
        text->line += text_line_end(text->next) == 1;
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
