/* Reads one column of a table. */
#include <inttypes.h>

#include "lib/base/memory.h"
#include "lib/formats/keys/text_layout.h"
#include "lib/formats/keys/text_scan.h"

typedef struct {
    format_reader base;
    text_input text;
    text_layout layout;
    text_row row;
    text_span bits; /* what is left of a cell with a run of them */
} table_reader;

static bool check_row(const table_reader *reader, error_msg *err)
{
    const text_row *row = &reader->row;
    const text_layout *layout = &reader->layout;
    if (span_length(row->whole) >= TEXT_LOOKAHEAD)
        return FAIL(err,
                    "the row has %d bytes or more; close any open quote, or save the column "
                    "alone",
                    TEXT_LOOKAHEAD);
    if (row->open_quote)
        return FAIL(err, "a quote is never closed; close it");
    const size_t cells = layout->delimiter == ' ' ? row->count : row->separated;
    if (cells < layout->least_cells || row_stored(row) > layout->most_cells)
        return FAIL(err,
                    "the row has %zu %s, unlike the others; mend it, or remove it on both sides",
                    cells, cells == 1 ? "cell" : "cells");
    if (layout->indexed && !value_is_number(row_cell(row, layout->index_column)))
        return FAIL(err, "the row has no row number; remove it if it is a total or a remark");
    return true;
}

static bool take_row(table_reader *reader, uint16_t *out, size_t *count, error_msg *err)
{
    const text_span cell = row_cell(&reader->row, reader->layout.column);
    if (!check_row(reader, err))
        return false;
    if (!reader->layout.rules.bit_runs || span_length(cell) == 0)
        return value_to_symbol(cell, &reader->layout.rules, &out[(*count)++], err);
    for (const char *at = cell.start; at < cell.end; at++)
        if (*at != '0' && *at != '1')
            return scan_refuse_in_run(*at, err);
    reader->bits = cell;
    return true;
}

static bool read_table(format_reader *self, uint16_t *out, size_t capacity, size_t *count,
                       error_msg *err)
{
    table_reader *reader = (table_reader *)self;
    text_input *text = &reader->text;
    while (*count < capacity) {
        if (reader->bits.start != reader->bits.end) {
            const size_t room = format_fewer(span_length(reader->bits), capacity - *count);
            *count += scan_bits(&reader->bits.start, out + *count, room);
            continue;
        }
        if (!text_input_need(text, TEXT_LOOKAHEAD, err))
            return false;
        if (text->next == text->end)
            break;
        row_split(&reader->row, (text_span){text->next, text->end}, reader->layout.delimiter);
        const bool blank =
            reader->row.count == 0 && span_length(reader->row.whole) < TEXT_LOOKAHEAD;
        if (!blank && !take_row(reader, out, count, err)) {
            error_prefix(err, "line %" PRIu64 ", column %zu", text->line,
                         reader->layout.column + 1);
            return false;
        }
        text->next = reader->row.whole.end;
        text->line += reader->row.lines;
    }
    return true;
}

static void release(format_reader *self)
{
    text_input_free(&((table_reader *)self)->text);
}

format_reader *text_open_table(const text_input *text, const text_layout *layout)
{
    table_reader *reader = secret_alloc(1, sizeof *reader);
    *reader = (table_reader){{.read = read_table, .release = release}, *text, .layout = *layout};
    return &reader->base;
}
