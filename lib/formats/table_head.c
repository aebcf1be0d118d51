#include "lib/formats/table_head.h"

#include <string.h>

enum {
    /* A row that the head cuts off counts only if it is this long. */
    LONG_ROW = 4096
};

bool shape_next_row(const text_shape *shape, const char **at, text_row *row)
{
    while (*at < shape->head.end) {
        row_split(row, (text_span){*at, shape->head.end}, shape->delimiter);
        *at = row->whole.end;
        if (row->count > 0)
            return row->ended || shape->head_is_all || span_length(row->whole) > LONG_ROW;
    }
    return false;
}

/* How much a row looks like data. Numbers count, long ones more, and rows without words most. */
static size_t row_weight(const text_row *row)
{
    size_t weight = 0;
    bool words = false;
    for (size_t i = 0; i < row_stored(row); i++) {
        if (value_is_number(row->cells[i]))
            weight += 1 + span_length(row->cells[i]) / 8;
        else
            words |= span_length(row->cells[i]) > 0;
    }
    return words ? weight : 8 * weight;
}

/* Finds the number of columns with the most data behind it, and returns that weight. */
static size_t weigh_columns(text_shape *shape)
{
    size_t weights[ROW_CELLS_MAX + 1] = {0};
    size_t best = 0;
    text_row row;
    const char *at = shape->head.start;
    shape->columns = 1;
    shape->delimited = false;
    for (size_t seen = 0; seen < SHAPE_ROWS_MAX && shape_next_row(shape, &at, &row); seen++) {
        size_t *weight = &weights[row_stored(&row)];
        *weight += row_weight(&row);
        if (*weight > best) {
            best = *weight;
            shape->columns = row_stored(&row);
            shape->delimited = row.separated > 1 && (row.count > 1 || shape->delimiter != ' ');
        }
    }
    return best;
}

static void choose_delimiter(text_shape *shape)
{
    size_t best = 0;
    char chosen = ',';
    for (const char *candidate = ",\t;| "; *candidate != '\0'; candidate++) {
        shape->delimiter = *candidate;
        /* Spaces also occur within cells, so they have to win clearly. */
        const size_t weight = weigh_columns(shape) * (*candidate == ' ' ? 2 : 3);
        if (weight > best) {
            best = weight;
            chosen = *candidate;
        }
    }
    shape->delimiter = chosen;
    weigh_columns(shape);
}

static void classify_columns(text_shape *shape)
{
    size_t numbers[ROW_CELLS_MAX] = {0}, filled[ROW_CELLS_MAX] = {0};
    size_t rows = 0;
    text_row row;
    const char *at = shape->head.start;
    for (size_t seen = 0; seen < SHAPE_ROWS_MAX && shape_next_row(shape, &at, &row); seen++) {
        if (row_stored(&row) != shape->columns || row_weight(&row) == 0)
            continue;
        rows++;
        shape->has_numbers = true;
        for (size_t i = 0; i < shape->columns; i++) {
            numbers[i] += value_is_number(row.cells[i]);
            filled[i] += span_length(row.cells[i]) > 0;
        }
    }
    for (size_t i = 0; i < shape->columns; i++) {
        shape->numeric[i] = 2 * numbers[i] > rows;
        shape->used[i] = filled[i] > 0;
    }
}

bool row_is_title(const text_row *row)
{
    size_t letters = 0, digits = 0, spaces = 0;
    bool words = false;
    for (size_t i = 0; i < row_stored(row); i++) {
        double number = 0;
        words |= value_parse(row->cells[i], &number) == VALUE_WORD;
    }
    for (const char *at = row->whole.start; words && at < row->whole.end; at++) {
        if ((uint8_t)*at < '\t')
            return false;
        const bool wide_digit = memcmp(at, "\xef\xbc", 2) == 0 && ((uint8_t)at[2] & 0xf0) == 0x90;
        /* Any lead byte but that of punctuation and signs starts a letter. */
        letters +=
            text_is_letter(*at) || ((uint8_t)*at >= 0xc0 && (uint8_t)*at != 0xe2 && !wide_digit);
        digits += text_is_digit(*at) || wide_digit;
        spaces += *at == ' ';
    }
    if (!words || (letters == 0 && digits > 0))
        return false;
    if (row->count == 1 && spaces == 0 && text_is_digit(*row->cells[0].start) && letters < 3)
        return false;
    return digits <= 16 + 2 * letters;
}

/* pandas calls nameless columns 0, 1, 2 and leaves the corner above its index empty. */
static bool is_numbered_header(const text_shape *shape, const text_row *row)
{
    if (row->count < 2 || span_length(row->cells[0]) > 0 || !shape->numeric[0] ||
        shape->header.count >= shape->columns)
        return false;
    for (size_t i = 1; i < row_stored(row); i++) {
        double number = 0;
        if (value_parse(row->cells[i], &number) != VALUE_NUMBER || number != (double)(i - 1))
            return false;
    }
    return true;
}

typedef enum {
    ROW_TEXT,
    ROW_DOUBTFUL, /* data with a bad cell, or a line such as "seed,42" above the header */
    ROW_DATA
} row_role;

/* Dashes under the names, as a rule or for "no unit". */
static bool is_rule(const text_row *row)
{
    return row->separated > 1 &&
           strspn(row->whole.start, "-=,;| \t\"\r\n") >= span_length(row->whole);
}

/* Such as "about 1" under the name of the only column. */
static bool is_annotated_value(const text_shape *shape, const text_row *row)
{
    if (shape->columns > 1 || shape->header.count != 1 || row->count > 1)
        return false;
    const text_span name = shape->header.cells[0], cell = row->cells[0];
    const char *space = memchr(cell.start, ' ', span_length(cell));
    return memchr(name.start, ' ', span_length(name)) == NULL && space != NULL &&
           (value_is_number((text_span){cell.start, space}) ||
            value_is_number((text_span){space, cell.end}));
}

static row_role role_of(const text_shape *shape, const text_row *row)
{
    if (is_rule(row) || is_numbered_header(shape, row))
        return ROW_TEXT;
    if (!row_is_title(row))
        return ROW_DATA;
    size_t expected = 0, found = 0;
    for (size_t i = 0; i < shape->columns; i++) {
        expected += shape->numeric[i];
        found += shape->numeric[i] && value_is_number(row_cell(row, i));
    }
    if (found == 0)
        return is_annotated_value(shape, row) ? ROW_DOUBTFUL : ROW_TEXT;
    if (found == expected)
        return ROW_DATA;
    const bool row_like = row_stored(row) == shape->columns || row->separated == shape->columns ||
                          shape->header.count == shape->columns || value_is_number(row->cells[0]);
    return row_like ? ROW_DOUBTFUL : ROW_TEXT;
}

static bool names_the_columns(const text_shape *shape, const text_row *row)
{
    size_t names = 0;
    for (size_t i = 0; i < row_stored(row); i++)
        names += span_length(row->cells[i]) > 0;
    return 2 * names >= shape->columns && row->count + 1 >= shape->columns && !is_rule(row);
}

/* numpy.savetxt writes the header as a comment. */
static void take_commented_header(text_shape *shape)
{
    text_row row;
    for (const char *at = shape->head.start; at < shape->data; at = row.whole.end) {
        const bool comment = text_is_comment(at);
        row_split(&row, (text_span){at + comment, shape->head.end}, shape->delimiter);
        if (comment && row.count == shape->columns && row_weight(&row) == 0)
            shape->header = row;
    }
}

/*
 * A writer of CSV quotes the empty cell of a single column, to tell it from an empty row. So the
 * data starts at the first such cell after the titles, where the reader refuses it.
 */
static void take_in_missing_values(text_shape *shape)
{
    text_row row;
    const char *first = NULL;
    for (const char *at = shape->head.start; at < shape->data; at = row.whole.end) {
        row_split(&row, (text_span){at, shape->head.end}, shape->delimiter);
        if (row.count > 0)
            first = NULL;
        else if (first == NULL && row.separated == 1 &&
                 memchr(at, '"', span_length(row.whole)) != NULL)
            first = at;
    }
    shape->data = first != NULL ? first : shape->data;
}

static void find_data(text_shape *shape)
{
    text_row row;
    const char *at = shape->head.start;
    while (shape_next_row(shape, &at, &row)) {
        const row_role role = role_of(shape, &row);
        if (role == ROW_TEXT) {
            shape->data = NULL;
            /* The last such row wins, unless an earlier one fits better. */
            if (names_the_columns(shape, &row) &&
                (shape->header.count != shape->columns || row.count == shape->columns)) {
                shape->header_above = shape->header;
                shape->header = row;
            }
        } else if (shape->data == NULL) {
            shape->data = row.whole.start;
        }
        if (role == ROW_DATA)
            break;
    }
    if (shape->data == NULL) {
        shape->data = shape->head.start;
        shape->header.count = shape->header_above.count = 0;
    }
    if (shape->header.count == 0)
        take_commented_header(shape);
    if (!shape->delimited)
        take_in_missing_values(shape);
    at = shape->data;
    while (shape->data_rows < SHAPE_ROWS_MAX && shape_next_row(shape, &at, &row))
        shape->data_rows++;
}

void shape_find(text_shape *shape, text_span head, bool head_is_all)
{
    memset(shape, 0, sizeof *shape);
    shape->head = head;
    shape->head_is_all = head_is_all;
    choose_delimiter(shape);
    classify_columns(shape);
    find_data(shape);
}

bool shape_is_index(const text_shape *shape, size_t column)
{
    text_row row;
    const char *at = shape->data;
    size_t rising = 0;
    double first = 0, last = -1;
    for (; rising < 16 && shape_next_row(shape, &at, &row); rising++) {
        double number = 0;
        if (value_parse(row_cell(&row, column), &number) != VALUE_NUMBER || number <= last)
            return false;
        first = rising == 0 ? number : first;
        last = number;
    }
    const bool nameless =
        column == 0 && shape->header.count > 0 && span_length(shape->header.cells[0]) == 0;
    const bool counts = first <= 1 && last - first + 1 == (double)rising;
    return nameless || rising >= 10 || (rising >= 3 && counts);
}

size_t shape_header_shift(const text_shape *shape)
{
    return shape->header.count > 0 && shape->header.separated + 1 == shape->columns &&
           shape_is_index(shape, 0);
}

text_span shape_column_name(const text_shape *shape, size_t column)
{
    return row_cell(&shape->header, column - shape_header_shift(shape));
}
