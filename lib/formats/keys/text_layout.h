/* Works out from the head of a text file where its symbols are, and how they are spelt. */
#ifndef QKDRECON_LIB_FORMATS_KEYS_TEXT_LAYOUT_H
#define QKDRECON_LIB_FORMATS_KEYS_TEXT_LAYOUT_H

#include "lib/formats/keys/format.h"
#include "lib/formats/text_input.h"

typedef struct {
    uint32_t alphabet;
    bool bit_runs; /* "0110" is four symbols */
    bool padded;   /* "007" is one */
} value_rules;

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

static inline bool series_is_separator(char character)
{
    return character == ',' || character == ';' || character == '|';
}

static inline bool series_is_closing(char character)
{
    return character == ']' || character == ')' || character == '}';
}

static inline bool series_is_quote(char character)
{
    return character == '"' || character == '\'';
}

static inline bool series_ends_value(const char *at)
{
    return series_is_separator(*at) || series_is_closing(*at) || text_line_end(at) > 0 ||
           text_blank(at) > 0;
}

/* The length of the opening bracket here, with a name such as "np.array" before it, or 0. */
size_t series_opening(const char *at);
/* Where the value that starts here ends. Zeros must follow the text. */
const char *series_value_end(const char *at, const char *end);

#endif
