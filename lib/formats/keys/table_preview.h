/* The columns at the head of a text table that hold just two labels, as bases do. */
#ifndef QKDRECON_LIB_FORMATS_KEYS_TABLE_PREVIEW_H
#define QKDRECON_LIB_FORMATS_KEYS_TABLE_PREVIEW_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
    PREVIEW_ROWS = 4096,
    PREVIEW_COLUMNS = 32
};

typedef char preview_word[48];

typedef struct {
    uint64_t number;   /* from 1 */
    preview_word name; /* or the number, if a command line would need quotes for the name */
    preview_word labels[2];
    bool is_second[PREVIEW_ROWS];
} preview_column;

/* It may hold key, so keep it in wiped memory. */
typedef struct {
    preview_word chosen; /* the name of the column that holds the symbols, which is left out */
    size_t rows, count;
    preview_column columns[PREVIEW_COLUMNS];
} table_preview;

/* False if the file cannot be read as a table. */
bool table_preview_load(table_preview *table, const char *path, uint64_t chosen_column);

#endif
