/*
 * Takes a text file apart. A window makes every encoding look like UTF-8, rows are cut into cells
 * with the quoting of RFC 4180, and a value may be any way in which programs spell a small integer.
 */
#ifndef QKDRECON_LIB_FORMATS_TEXT_INPUT_H
#define QKDRECON_LIB_FORMATS_TEXT_INPUT_H

#include "lib/formats/byte_window.h"

enum {
    /* The layout is judged from this much, and a table's row may be this long. */
    TEXT_LOOKAHEAD = 64 * 1024,
    /* Zeros after the window's end, so that scanners may read ahead without checking. */
    TEXT_PADDING = 128,
    /* A run of digits longer than this is not worth parsing. */
    VALUE_LONG = 128,
    ROW_CELLS_MAX = 256
};

typedef struct {
    unsigned unit_bytes, mark_bytes;
    bool big_endian;
} text_encoding;

typedef struct {
    const char *next, *end;
    uint64_t line; /* from 1; whoever consumes a line end counts it */
    byte_window *in;
    text_encoding encoding;
    char *window;
    size_t window_bytes;
} text_input;

/* From the byte-order mark, or from where the zero bytes lie. */
text_encoding text_encoding_of(const byte_window *in);

void text_input_start(text_input *text, byte_window *in);
void text_input_free(text_input *text);
bool text_input_refill(text_input *text, error_msg *err);
/* Consumes the text before a place in the window. */
void text_input_skip_to(text_input *text, const char *place);

/* Whether the window reaches the end of the file. */
static inline bool text_input_complete(const text_input *text)
{
    return byte_window_left(text->in) == 0;
}

/* Makes `bytes` <= TEXT_LOOKAHEAD available, or all that is left. */
static inline bool text_input_need(text_input *text, size_t bytes, error_msg *err)
{
    return (size_t)(text->end - text->next) >= bytes || text_input_complete(text) ||
           text_input_refill(text, err);
}

/* Printable ASCII, white space, or the end-of-file mark of DOS. */
static inline bool text_is_plain(uint32_t code)
{
    return (code >= ' ' && code < 0x7f) || (code >= '\t' && code <= '\r') || code == 0x1a;
}

/* The length of the line end at this place, or 0. */
static inline size_t text_line_end(const char *at)
{
    return *at == '\n' ? 1 : *at != '\r' ? 0 : at[1] == '\n' ? 2 : 1;
}

/* Returns the end of the character. */
static inline char *text_put_utf8(char *out, uint32_t code)
{
    static const uint8_t leads[] = {0, 0xc0, 0xe0, 0xf0};
    unsigned more = (unsigned)((code >= 0x80) + (code >= 0x800) + (code >= 0x10000));
    *out++ = (char)(leads[more] | code >> 6 * more);
    while (more-- > 0)
        *out++ = (char)(0x80 | (code >> 6 * more & 0x3f));
    return out;
}

typedef struct {
    const char *start, *end;
} text_span;

typedef enum {
    VALUE_NUMBER,
    VALUE_MISSING, /* empty, NaN, None, #N/A and the like */
    VALUE_ELLIPSIS,
    VALUE_WORD,
} value_kind;

static inline size_t span_length(text_span span)
{
    return (size_t)(span.end - span.start);
}

static inline bool text_is_digit(char character)
{
    return character >= '0' && character <= '9';
}

static inline bool text_is_letter(char character)
{
    return (character | 0x20) >= 'a' && (character | 0x20) <= 'z';
}

/* The length of the space at this place, or 0. No-break spaces and stray marks count. */
size_t text_blank(const char *at);
/* Without spaces and quotes around it. */
text_span span_trim(text_span span);
/* Ignores the case of ASCII letters. */
bool span_is(text_span span, const char *word);
/* Whether a comment starts here; a spreadsheet's #N/A is none. */
bool text_is_comment(const char *at);

/* The number is exact if it could be a symbol, and otherwise just as negative, broken or large. */
value_kind value_parse(text_span span, double *number);
bool value_is_number(text_span span);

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

/* Between spaces, an empty cell at the end does not show. */
static inline size_t row_width(const text_row *row, char delimiter)
{
    return delimiter == ' ' ? row->count : row->separated;
}

/* A comment too, but not a row of empty cells. */
static inline bool row_is_blank(const text_row *row)
{
    return row->count == 0 && row->separated <= 1;
}

static inline bool row_is_comment(const text_row *row)
{
    return row->separated == 0;
}

/* Refuses a row that does not end where it should. The remedy is for one that is too long. */
static inline bool row_check_end(const text_row *row, const char *remedy, error_msg *err)
{
    if (span_length(row->whole) >= TEXT_LOOKAHEAD)
        return FAIL(err, "the row has %d bytes or more; close any open quote, %s", TEXT_LOOKAHEAD,
                    remedy);
    return !row->open_quote || FAIL(err, "a quote is never closed; close it");
}

/* Empty if the row is shorter. */
static inline text_span row_cell(const text_row *row, size_t index)
{
    return index < row_stored(row) ? row->cells[index]
                                   : (text_span){row->whole.end, row->whole.end};
}

#endif
