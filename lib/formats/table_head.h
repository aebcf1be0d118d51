/*
 * The head of a text table: its delimiter, its header, and where the data starts. Key files, event
 * tables and the search for bases all find it here.
 */
#ifndef QKDRECON_LIB_FORMATS_TABLE_HEAD_H
#define QKDRECON_LIB_FORMATS_TABLE_HEAD_H

#include "lib/formats/text_input.h"

enum {
    HEAD_ROWS_MAX = 256,
    HEAD_WANTED_MAX = 8
};

/* The columns that may be chosen. One more than a row stores, for a header may lack the first. */
typedef struct {
    size_t count;
    bool named;
    text_span names[ROW_CELLS_MAX + 1]; /* empty where a column has none */
} column_list;

typedef struct {
    text_span text;
    bool takes_last_row; /* even if no line end closes it */
    char delimiter;
    size_t columns;   /* the cells of a typical row */
    const char *data; /* its first row */
    text_row header;  /* its count is 0 if there is none */
    size_t shift;     /* 1 if the header has no cell above the row numbers, as R writes it */
    column_list list;

    /* Only where the head is found by its numbers: */
    bool delimited; /* whether a typical row has a delimiter at all */
    bool has_numbers;
    bool used[ROW_CELLS_MAX], numeric[ROW_CELLS_MAX];
    size_t data_rows;      /* counted up to HEAD_ROWS_MAX */
    text_row header_above; /* the real one, if the other holds units */
} table_head;

typedef enum {
    FIT_USABLE,
    FIT_EMPTY,
    FIT_STRANGE
} cell_fit;

/* What a reader knows of a table whose data may be words, or empty. */
typedef struct {
    const char *wanted[HEAD_WANTED_MAX]; /* columns, by name or number from 1; NULL for none */
    cell_fit (*judge)(const void *context, size_t wanted, text_span cell);
    const void *context;
} head_clues;

typedef enum {
    COLUMN_FOUND,
    COLUMN_AMBIGUOUS,
    COLUMN_ABSENT
} column_match;

/*
 * Looks at the text's window, and consumes nothing. With clues, the head is where the wanted names
 * or their labels are. With NULL, the data is where the numbers are.
 */
void head_find(table_head *head, const text_input *text, const head_clues *clues);
/* Splits the next row from *at on that has cells, unless the window ends first. */
bool head_next_row(const table_head *head, const char **at, text_row *row);
/* Whether the column counts upwards, as row numbers do and symbols do not. */
bool head_is_index(const table_head *head, size_t column);
/* As column_find. If only the row above the header has the name, that row becomes the header. */
column_match head_choose_column(table_head *head, const char *wanted, size_t *column);

/* By the exact name, by the name in any case, or else by number. *column counts from 0. */
column_match column_find(const column_list *list, const char *wanted, size_t *column);
/* Whether a row can be passed over as a title, without the risk that it is damaged data. */
bool row_is_title(const text_row *row);

#endif
