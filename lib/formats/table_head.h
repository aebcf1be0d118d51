/* The rows at the head of a text file: their delimiter, their header, and where the data starts. */
#ifndef QKDRECON_LIB_FORMATS_TABLE_HEAD_H
#define QKDRECON_LIB_FORMATS_TABLE_HEAD_H

#include "lib/formats/text_input.h"

enum {
    SHAPE_ROWS_MAX = 256
};

typedef struct {
    text_span head;
    bool head_is_all;
    char delimiter;
    size_t columns; /* of a typical row, without empty ones at its end */
    bool delimited; /* whether such a row has a delimiter at all */
    bool has_numbers;
    bool used[ROW_CELLS_MAX], numeric[ROW_CELLS_MAX];
    const char *data;      /* the first row of it */
    size_t data_rows;      /* counted up to SHAPE_ROWS_MAX */
    text_row header;       /* its count is 0 if there is none */
    text_row header_above; /* the real one, if the other holds units */
} text_shape;

void shape_find(text_shape *shape, text_span head, bool head_is_all);
/* Splits the next row from *at on that has cells, unless the head ends first. */
bool shape_next_row(const text_shape *shape, const char **at, text_row *row);
/* Whether the column counts upwards, as row numbers do and symbols do not. */
bool shape_is_index(const text_shape *shape, size_t column);
/* 1 if the header has no cell above the row numbers, as R writes it; otherwise 0. */
size_t shape_header_shift(const text_shape *shape);
/* Empty if it has none. */
text_span shape_column_name(const text_shape *shape, size_t column);
/* Whether a row can be passed over as a title, without the risk that it is damaged data. */
bool row_is_title(const text_row *row);

#endif
