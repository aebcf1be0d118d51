#include "lib/formats/keys/text_row.h"

#include <string.h>

#include "lib/formats/keys/text_input.h"

enum {
    /* From here on, a call to the library beats a loop. */
    LONG_CELL = 32
};

static bool is_delimiter(char character, char delimiter)
{
    return character == delimiter || (delimiter == ' ' && character == '\t');
}

static const char *skip_padding(const char *at, char delimiter)
{
    while (*at == ' ' || (*at == '\t' && delimiter != '\t'))
        at++;
    return at;
}

static const char *skip_quoted(const char *at, const char *end, text_row *row)
{
    while (at < end && *at == '"') {
        for (at++; at < end && *at != '"'; at++)
            row->lines += text_line_end(at) == 1;
        row->open_quote = at == end;
        at += at < end;
    }
    return at;
}

static const char *cell_end(const char *at, const char *end, char delimiter)
{
    for (size_t length = 1; at < end && !is_delimiter(*at, delimiter) && *at != '\n' && *at != '\r';
         length++)
        at += length % LONG_CELL == 0 && text_is_digit(*at) ? strspn(at, "0123456789") : 1;
    return at;
}

static const char *split_cells(text_row *row, const char *at, const char *end, char delimiter)
{
    for (;;) {
        const char *start = at;
        at = cell_end(skip_quoted(at, end, row), end, delimiter);
        const text_span cell = span_trim((text_span){start, at});
        if (row->separated < ROW_CELLS_MAX)
            row->cells[row->separated] = cell;
        row->separated++;
        if (span_length(cell) > 0)
            row->count = row->separated;
        if (!is_delimiter(*at, delimiter))
            return at;
        at = skip_padding(at + 1, delimiter);
    }
}

void row_split(text_row *row, text_span text, char delimiter)
{
    row->separated = row->count = row->lines = 0;
    row->open_quote = false;
    const char *at = skip_padding(text.start, delimiter);
    if (!text_is_comment(at))
        at = split_cells(row, at, text.end, delimiter);
    while (at < text.end && text_line_end(at) == 0)
        at++;
    row->ended = at < text.end;
    row->lines += row->ended;
    row->whole = (text_span){text.start, at + text_line_end(at)};
}
