/* Works out from the head of a text file where its symbols are. */
#ifndef QKDRECON_LIB_FORMATS_KEYS_TEXT_LAYOUT_H
#define QKDRECON_LIB_FORMATS_KEYS_TEXT_LAYOUT_H

#include "lib/formats/keys/format.h"
#include "lib/formats/keys/text_input.h"
#include "lib/formats/keys/text_row.h"

typedef enum {
    LAYOUT_LINES,  /* one value a line */
    LAYOUT_SERIES, /* many values a line, all of them symbols */
    LAYOUT_LIST,   /* the same between brackets */
    LAYOUT_TABLE,  /* one column of several */
} layout_kind;

typedef struct {
    layout_kind kind;
    value_rules rules;
    bool joins_rows;   /* the user asked for every value, whatever the rows mean */
    uint64_t only_row; /* of a table on its side, from 1; otherwise 0 */
    /* For a table: */
    char delimiter;
    size_t column, least_cells, most_cells;
    bool indexed; /* the column was chosen because the only other one counts the rows */
    size_t index_column;
    char description[200];
} text_layout;

/* Consumes the titles and the header. */
bool layout_find(text_layout *layout, text_input *text, const source_options *options,
                 error_msg *err);

/* Both take over the text. */
format_reader *text_open_series(const text_input *text, const text_layout *layout);
format_reader *text_open_table(const text_input *text, const text_layout *layout);

#endif
