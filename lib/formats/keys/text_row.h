/* Cuts a row of text into cells, with the quoting of RFC 4180. */
#ifndef QKDRECON_LIB_FORMATS_KEYS_TEXT_ROW_H
#define QKDRECON_LIB_FORMATS_KEYS_TEXT_ROW_H

#include "lib/formats/keys/text_value.h"

enum {
    ROW_CELLS_MAX = 256
};

typedef struct {
    text_span whole;  /* with its line end */
    size_t separated; /* cells, counting empty ones at the end */
    size_t count;     /* cells up to the last that is not empty; 0 for a blank row or a comment */
    unsigned lines;   /* line ends, counting those within quotes */
    bool ended;       /* by a line end, not by the end of the text */
    bool open_quote;
    text_span cells[ROW_CELLS_MAX]; /* trimmed; further ones are only counted */
} text_row;

/* A space as the delimiter stands for any run of spaces and tabs. Zeros must follow the text. */
void row_split(text_row *row, text_span text, char delimiter);

static inline size_t row_stored(const text_row *row)
{
    return row->count < ROW_CELLS_MAX ? row->count : ROW_CELLS_MAX;
}

/* Empty if the row is shorter. */
static inline text_span row_cell(const text_row *row, size_t index)
{
    return index < row_stored(row) ? row->cells[index]
                                   : (text_span){row->whole.end, row->whole.end};
}

#endif
