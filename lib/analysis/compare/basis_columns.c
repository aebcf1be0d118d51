/* Looks among the other columns of two tables for bases by which nobody has sifted them. */
#include <stdio.h>
#include <string.h>

#include "lib/analysis/compare/steps.h"
#include "lib/base/memory.h"
#include "lib/formats/table_head.h"

enum {
    PREVIEW_ROWS = 4096,
    PREVIEW_COLUMNS = 32,
    ROWS_LEAST = 32 /* with equal bases, and with unequal ones */
};

/* Unequal bases give the errors of unrelated data, within this share, and equal ones far fewer. */
static const double UNRELATED_WITHIN = 0.25, SIFTED_MOST = 0.4;

/* A column that holds just two labels, as bases do. */
typedef struct {
    uint64_t number; /* from 1 */
    table_word name; /* or the number, if a command line would need quotes for the name */
    table_word labels[2];
    bool is_second[PREVIEW_ROWS];
} preview_column;

/* It may hold key, so keep it in wiped memory. */
typedef struct {
    table_word chosen; /* the name of the column that holds the symbols, which is left out */
    size_t rows, count;
    preview_column columns[PREVIEW_COLUMNS];
} table_preview;

static bool copy_word(table_word word, text_span span)
{
    if (span_length(span) == 0 || span_length(span) >= sizeof(table_word))
        return false;
    *(char *)mempcpy(word, span.start, span_length(span)) = '\0';
    return true;
}

static void name_column(table_word name, const table_head *head, size_t column)
{
    bool plain =
        column < ARRAY_LENGTH(head->list.names) && copy_word(name, head->list.names[column]);
    for (const char *at = name; plain && *at != '\0'; at++)
        plain = text_is_letter(*at) || text_is_digit(*at) || strchr("_-.", *at) != NULL;
    if (!plain)
        snprintf(name, sizeof(table_word), "%zu", column + 1);
}

/* False if the cell is empty, or a third label. */
static bool take_label(preview_column *column, size_t row, text_span cell)
{
    for (size_t i = 0; i < 2; i++) {
        if (column->labels[i][0] == '\0' && !copy_word(column->labels[i], cell))
            return false;
        column->is_second[row] = i == 1;
        if (span_is(cell, column->labels[i]))
            return true;
    }
    return false;
}

static void take_rows(table_preview *table, const table_head *head, uint64_t chosen_column)
{
    bool refused[PREVIEW_COLUMNS] = {false};
    text_row row;
    for (const char *at = head->data; table->rows < PREVIEW_ROWS && head_next_row(head, &at, &row);
         table->rows++)
        for (size_t i = 0; i < PREVIEW_COLUMNS; i++)
            refused[i] =
                refused[i] || !take_label(&table->columns[i], table->rows, row_cell(&row, i));
    for (size_t i = 0; i < PREVIEW_COLUMNS; i++) {
        if (refused[i] || table->columns[i].labels[1][0] == '\0' || i + 1 == chosen_column)
            continue;
        preview_column *kept =
            memmove(&table->columns[table->count++], &table->columns[i], sizeof *kept);
        kept->number = i + 1;
        name_column(kept->name, head, i);
    }
}

/* False unless the symbols were a column of a text table. */
static bool preview(table_preview *table, const compared_file *file)
{
    if (file->options.format != SOURCE_TEXT || file->column == 0)
        return false;
    byte_window in = {0};
    text_input text = {0};
    error_msg ignored;
    bool ok = byte_window_open(&in, file->path, &ignored) &&
              byte_window_need(&in, BYTE_WINDOW_SIZE, &ignored);
    if (ok)
        text_input_start(&text, &in);
    ok = ok && text_input_need(&text, TEXT_LOOKAHEAD, &ignored);
    if (ok) {
        table_head head;
        head_find(&head, &text, NULL);
        name_column(table->chosen, &head, (size_t)file->column - 1);
        take_rows(table, &head, file->column);
    }
    text_input_free(&text);
    byte_window_close(&in);
    return ok;
}

typedef struct {
    error_count equal, unequal;
    uint64_t second_label; /* of Alice's, where they are equal */
} basis_split;

static basis_split split_rows(const track *path, const table_preview tables[2],
                              const preview_column *alice, const preview_column *bob, bool crossed)
{
    basis_split split = {0};
    const piece *line = &path->pieces[0];
    const place_range rows =
        range_within(range_within(line->places, (place_range){0, (int64_t)tables[0].rows}),
                     range_moved((place_range){0, (int64_t)tables[1].rows}, -line->offset));
    for (int64_t row = rows.first; row < rows.end; row++) {
        const bool equal = alice->is_second[row] == (bob->is_second[row + line->offset] != crossed);
        error_count *count = equal ? &split.equal : &split.unequal;
        count->symbols++;
        count->errors += view_at(&path->alice, row) != track_partner(path, line, row);
        split.second_label += equal && alice->is_second[row];
    }
    return split;
}

static bool are_bases(const basis_split *split, uint32_t alphabet)
{
    const double unrelated = 1 - 1.0 / alphabet, unequal = error_rate_of(split->unequal);
    return split->equal.symbols >= ROWS_LEAST && split->unequal.symbols >= ROWS_LEAST &&
           unequal > (1 - UNRELATED_WITHIN) * unrelated &&
           unequal < (1 + UNRELATED_WITHIN) * unrelated &&
           error_rate_of(split->equal) < SIFTED_MOST * unrelated;
}

static bool try_columns(const comparison *files, const table_preview tables[2],
                        const preview_column *alice, const preview_column *bob,
                        basis_columns *found)
{
    const bool crossed = strcmp(alice->labels[0], bob->labels[0]) != 0;
    if (strcmp(alice->labels[0], bob->labels[crossed]) != 0 ||
        strcmp(alice->labels[1], bob->labels[!crossed]) != 0)
        return false;
    const basis_split split = split_rows(&files->fit.path, tables, alice, bob, crossed);
    if (!are_bases(&split, files->alphabet))
        return false;
    const bool second_is_commoner = 2 * split.second_label > split.equal.symbols;
    found->sifted = split.equal;
    for (size_t i = 0; i < 2; i++) {
        memcpy(found->symbol[i], tables[i].chosen, sizeof(table_word));
        memcpy(found->basis[i], (i == 0 ? alice : bob)->name, sizeof(table_word));
        memcpy(found->labels[i], alice->labels[i != second_is_commoner], sizeof(table_word));
    }
    return true;
}

/* Of two columns in one table, which is whose? Each basis stands nearer to its own symbols. */
static uint64_t distance(const compared_file *file, const preview_column *column)
{
    return column->number > file->column ? column->number - file->column
                                         : file->column - column->number;
}

bool basis_columns_find(const comparison *files, basis_columns *found)
{
    table_preview *tables = secret_alloc(2, sizeof *tables);
    const bool loaded = preview(&tables[0], &files->alice) && preview(&tables[1], &files->bob);
    uint64_t nearest = UINT64_MAX;
    for (size_t a = 0; loaded && a < tables[0].count; a++) {
        for (size_t b = 0; b < tables[1].count; b++) {
            const preview_column *alice = &tables[0].columns[a], *bob = &tables[1].columns[b];
            const uint64_t apart = distance(&files->alice, alice) + distance(&files->bob, bob);
            if (apart < nearest && try_columns(files, tables, alice, bob, found))
                nearest = apart;
        }
    }
    secret_free(tables);
    return nearest != UINT64_MAX;
}
