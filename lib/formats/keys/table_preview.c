#include "lib/formats/keys/table_preview.h"

#include <stdio.h>
#include <string.h>

#include "lib/formats/table_head.h"
#include "lib/formats/text_input.h"

static bool copy_word(preview_word word, text_span span)
{
    if (span_length(span) == 0 || span_length(span) >= sizeof(preview_word))
        return false;
    *(char *)mempcpy(word, span.start, span_length(span)) = '\0';
    return true;
}

static void name_column(preview_word name, const table_head *head, size_t column)
{
    bool plain = copy_word(name, head->list.names[column]);
    for (const char *at = name; plain && *at != '\0'; at++)
        plain = text_is_letter(*at) || text_is_digit(*at) || strchr("_-.", *at) != NULL;
    if (!plain)
        snprintf(name, sizeof(preview_word), "%zu", column + 1);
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

bool table_preview_load(table_preview *table, const char *path, uint64_t chosen_column)
{
    memset(table, 0, sizeof *table);
    byte_window in = {0};
    text_input text = {0};
    error_msg ignored;
    bool ok =
        byte_window_open(&in, path, &ignored) && byte_window_need(&in, BYTE_WINDOW_SIZE, &ignored);
    if (ok)
        text_input_start(&text, &in);
    ok = ok && text_input_need(&text, TEXT_LOOKAHEAD, &ignored);
    if (ok) {
        table_head head;
        head_find(&head, &text, NULL);
        name_column(table->chosen, &head, (size_t)chosen_column - 1);
        take_rows(table, &head, chosen_column);
    }
    text_input_free(&text);
    byte_window_close(&in);
    return ok;
}
