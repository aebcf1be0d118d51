/*
 * Each delimiter is tried, and the one with the most evidence for a table wins. The evidence is the
 * best that the reader has: the names that it wants, the labels in the columns that it wants by
 * number, or without clues, numbers. They cannot stand in for each other, for a row without any
 * number is a title in a key file, but an event in a table of letters.
 */
#include "lib/formats/table_head.h"

#include <string.h>

#include "lib/base/text.h"

enum {
    /* A row that the window cuts off counts only if it is this long. */
    LONG_ROW = 4096,
    /* So many rows tell a column that names them from one of symbols. */
    NAMED_ROWS = 16
};

/* Tells how well the head's delimiter fits, or 0, and notes in the head what it saw. */
typedef size_t evidence(table_head *head, const head_clues *clues);

static bool choose_delimiter(table_head *head, const head_clues *clues, evidence *weigh)
{
    size_t best = 0;
    char chosen = ',';
    for (const char *candidate = ",\t;| "; *candidate != '\0'; candidate++) {
        head->delimiter = *candidate;
        const size_t weight = weigh(head, clues);
        if (weight > best) {
            best = weight;
            chosen = *candidate;
        }
    }
    head->delimiter = chosen;
    return weigh(head, clues) > 0;
}

static void split_at(const table_head *head, const char *at, text_row *row)
{
    row_split(row, (text_span){at, head->text.end}, head->delimiter);
}

bool head_next_row(const table_head *head, const char **at, text_row *row)
{
    while (*at < head->text.end) {
        split_at(head, *at, row);
        *at = row->whole.end;
        if (row->count > 0)
            return row->ended || head->takes_last_row || span_length(row->whole) > LONG_ROW;
    }
    return false;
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

bool head_is_index(const table_head *head, size_t column)
{
    text_row row;
    const char *at = head->data;
    size_t rising = 0;
    double first = 0, last = -1;
    for (; rising < NAMED_ROWS && head_next_row(head, &at, &row); rising++) {
        double number = 0;
        if (value_parse(row_cell(&row, column), &number) != VALUE_NUMBER || number <= last)
            return false;
        first = rising == 0 ? number : first;
        last = number;
    }
    const bool nameless =
        column == 0 && head->header.count > 0 && span_length(head->header.cells[0]) == 0;
    const bool counts = first <= 1 && last - first + 1 == (double)rising;
    return nameless || rising >= 10 || (rising >= 3 && counts);
}

static void list_columns(table_head *head, size_t count)
{
    head->list.count = count;
    head->list.named = head->header.count > 0;
    for (size_t i = 0; i <= ROW_CELLS_MAX; i++)
        head->list.names[i] = row_cell(&head->header, i - head->shift);
}

static size_t count_named(const column_list *list, const char *wanted, bool exactly, size_t *column)
{
    size_t matches = 0;
    for (size_t i = 0; list->named && i < list->count; i++) {
        if (span_is(list->names[i], wanted) &&
            (!exactly || memcmp(list->names[i].start, wanted, strlen(wanted)) == 0)) {
            *column = i;
            matches++;
        }
    }
    return matches;
}

/* The column that a text names by its number, from 1; or 0. */
static size_t column_number(const char *wanted, size_t count)
{
    uint64_t number = 0;
    return text_to_u64(wanted, &number) && number <= count ? (size_t)number : 0;
}

column_match column_find(const column_list *list, const char *wanted, size_t *column)
{
    size_t matches = count_named(list, wanted, true, column);
    if (matches == 0)
        matches = count_named(list, wanted, false, column);
    if (matches > 0)
        return matches == 1 ? COLUMN_FOUND : COLUMN_AMBIGUOUS;
    const size_t number = column_number(wanted, list->count);
    if (number == 0)
        return COLUMN_ABSENT;
    *column = number - 1;
    return COLUMN_FOUND;
}

static bool has_name(const text_row *row, const char *wanted)
{
    for (size_t i = 0; i < row_stored(row); i++)
        if (span_is(row->cells[i], wanted))
            return true;
    return false;
}

/* The evidence of numbers. */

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
static size_t weigh_numbers(table_head *head, const head_clues *unused)
{
    (void)unused;
    size_t weights[ROW_CELLS_MAX + 1] = {0};
    size_t best = 0;
    text_row row;
    const char *at = head->text.start;
    head->columns = 1;
    head->delimited = false;
    for (size_t seen = 0; seen < HEAD_ROWS_MAX && head_next_row(head, &at, &row); seen++) {
        size_t *weight = &weights[row_stored(&row)];
        *weight += row_weight(&row);
        if (*weight > best) {
            best = *weight;
            head->columns = row_stored(&row);
            head->delimited = row.separated > 1 && (row.count > 1 || head->delimiter != ' ');
        }
    }
    /* Spaces also occur within cells, so they have to win clearly. */
    return best * (head->delimiter == ' ' ? 2 : 3);
}

static void classify_columns(table_head *head)
{
    size_t numbers[ROW_CELLS_MAX] = {0}, filled[ROW_CELLS_MAX] = {0};
    size_t rows = 0;
    text_row row;
    const char *at = head->text.start;
    for (size_t seen = 0; seen < HEAD_ROWS_MAX && head_next_row(head, &at, &row); seen++) {
        if (row_stored(&row) != head->columns || row_weight(&row) == 0)
            continue;
        rows++;
        head->has_numbers = true;
        for (size_t i = 0; i < head->columns; i++) {
            numbers[i] += value_is_number(row.cells[i]);
            filled[i] += span_length(row.cells[i]) > 0;
        }
    }
    for (size_t i = 0; i < head->columns; i++) {
        head->numeric[i] = 2 * numbers[i] > rows;
        head->used[i] = filled[i] > 0;
    }
}

/* pandas calls nameless columns 0, 1, 2 and leaves the corner above its index empty. */
static bool is_numbered_header(const table_head *head, const text_row *row)
{
    if (row->count < 2 || span_length(row->cells[0]) > 0 || !head->numeric[0] ||
        head->header.count >= head->columns)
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
static bool is_annotated_value(const table_head *head, const text_row *row)
{
    if (head->columns > 1 || head->header.count != 1 || row->count > 1)
        return false;
    const text_span name = head->header.cells[0], cell = row->cells[0];
    const char *space = memchr(cell.start, ' ', span_length(cell));
    return memchr(name.start, ' ', span_length(name)) == NULL && space != NULL &&
           (value_is_number((text_span){cell.start, space}) ||
            value_is_number((text_span){space, cell.end}));
}

static row_role role_of(const table_head *head, const text_row *row)
{
    if (is_rule(row) || is_numbered_header(head, row))
        return ROW_TEXT;
    if (!row_is_title(row))
        return ROW_DATA;
    size_t expected = 0, found = 0;
    for (size_t i = 0; i < head->columns; i++) {
        expected += head->numeric[i];
        found += head->numeric[i] && value_is_number(row_cell(row, i));
    }
    if (found == 0)
        return is_annotated_value(head, row) ? ROW_DOUBTFUL : ROW_TEXT;
    if (found == expected)
        return ROW_DATA;
    const bool row_like = row_stored(row) == head->columns || row->separated == head->columns ||
                          head->header.count == head->columns || value_is_number(row->cells[0]);
    return row_like ? ROW_DOUBTFUL : ROW_TEXT;
}

static bool names_the_columns(const table_head *head, const text_row *row)
{
    size_t names = 0;
    for (size_t i = 0; i < row_stored(row); i++)
        names += span_length(row->cells[i]) > 0;
    return 2 * names >= head->columns && row->count + 1 >= head->columns && !is_rule(row);
}

/* numpy.savetxt writes the header as a comment. */
static void take_commented_header(table_head *head)
{
    text_row row;
    for (const char *at = head->text.start; at < head->data; at = row.whole.end) {
        const bool comment = text_is_comment(at);
        split_at(head, at + comment, &row);
        if (comment && row.count == head->columns && row_weight(&row) == 0)
            head->header = row;
    }
}

/*
 * A writer of CSV quotes the empty cell of a single column, to tell it from an empty row. So the
 * data starts at the first such cell after the titles, where the reader refuses it.
 */
static void take_in_missing_values(table_head *head)
{
    text_row row;
    const char *first = NULL;
    for (const char *at = head->text.start; at < head->data; at = row.whole.end) {
        split_at(head, at, &row);
        if (row.count > 0)
            first = NULL;
        else if (first == NULL && row.separated == 1 &&
                 memchr(at, '"', span_length(row.whole)) != NULL)
            first = at;
    }
    head->data = first != NULL ? first : head->data;
}

static void find_data(table_head *head)
{
    text_row row;
    const char *at = head->text.start;
    while (head_next_row(head, &at, &row)) {
        const row_role role = role_of(head, &row);
        if (role == ROW_TEXT) {
            head->data = NULL;
            /* The last such row wins, unless an earlier one fits better. */
            if (names_the_columns(head, &row) &&
                (head->header.count != head->columns || row.count == head->columns)) {
                head->header_above = head->header;
                head->header = row;
            }
        } else if (head->data == NULL) {
            head->data = row.whole.start;
        }
        if (role == ROW_DATA)
            break;
    }
    if (head->data == NULL) {
        head->data = head->text.start;
        head->header.count = head->header_above.count = 0;
    }
    if (head->header.count == 0)
        take_commented_header(head);
    if (!head->delimited)
        take_in_missing_values(head);
    at = head->data;
    while (head->data_rows < HEAD_ROWS_MAX && head_next_row(head, &at, &row))
        head->data_rows++;
}

/* R keeps the rows' names, in quotes, when it shuffles them. They differ, and are no runs of bits.
 */
static bool starts_with_row_names(const table_head *head)
{
    text_span names[NAMED_ROWS];
    bool only_bits = true;
    text_row row;
    const char *at = head->data;
    for (size_t i = 0; i < NAMED_ROWS; i++) {
        if (!head_next_row(head, &at, &row) || *row.whole.start != '"')
            return false;
        const text_span name = names[i] = row.cells[0];
        only_bits &= strspn(name.start, "01") >= span_length(name);
        for (size_t j = 0; j < i; j++)
            if (span_length(names[j]) == span_length(name) &&
                memcmp(names[j].start, name.start, span_length(name)) == 0)
                return false;
    }
    return !only_bits;
}

/* A missing name is that of the first column only if this counts or names the rows. */
static void name_by_numbers(table_head *head)
{
    head->shift = head->header.count > 0 && head->header.separated + 1 == head->columns &&
                  (head_is_index(head, 0) || starts_with_row_names(head));
    const size_t named = row_stored(&head->header) + head->shift;
    list_columns(head, head->delimited && named > head->columns ? named : head->columns);
}

column_match head_choose_column(table_head *head, const char *wanted, size_t *column)
{
    if (has_name(&head->header_above, wanted) &&
        count_named(&head->list, wanted, false, column) == 0) {
        head->header = head->header_above;
        name_by_numbers(head);
    }
    return column_find(&head->list, wanted, column);
}

/* The evidence of names and labels. */

static bool wants_name(const head_clues *clues, size_t which)
{
    return clues->wanted[which] != NULL && column_number(clues->wanted[which], ROW_CELLS_MAX) == 0;
}

static size_t names_wanted(const head_clues *clues)
{
    size_t names = 0;
    for (size_t i = 0; i < HEAD_WANTED_MAX; i++)
        names += wants_name(clues, i);
    return names;
}

/* The header is the row with the most of the wanted names. numpy.savetxt makes it a comment. */
static size_t weigh_names(table_head *head, const head_clues *clues)
{
    const size_t all = names_wanted(clues);
    size_t best = 0;
    text_row row;
    const char *at = head->text.start;
    for (size_t seen = 0; seen < HEAD_ROWS_MAX && at < head->text.end && best < all;
         seen++, at = row.whole.end) {
        split_at(head, at + text_is_comment(at), &row);
        size_t found = 0;
        for (size_t i = 0; i < HEAD_WANTED_MAX; i++)
            found += wants_name(clues, i) && has_name(&row, clues->wanted[i]);
        if (found > best) {
            best = found;
            head->header = row;
            head->data = row.whole.end;
        }
    }
    return best;
}

typedef struct {
    size_t usable, strange;
} row_fit;

/* The wanted columns count from 1, with 0 for none. */
static row_fit judge_row(const text_row *row, const head_clues *clues,
                         const size_t columns[HEAD_WANTED_MAX])
{
    row_fit fit = {0};
    for (size_t i = 0; i < HEAD_WANTED_MAX; i++) {
        if (columns[i] == 0)
            continue;
        const cell_fit cell = clues->judge(clues->context, i, row_cell(row, columns[i] - 1));
        fit.usable += cell == FIT_USABLE;
        fit.strange += cell == FIT_STRANGE;
    }
    return fit;
}

/* Where all columns go by number, the data starts at the first row that is not only words in them.
 */
static size_t weigh_labels(table_head *head, const head_clues *clues)
{
    size_t columns[HEAD_WANTED_MAX] = {0}, widest = 0, best = 0;
    for (size_t i = 0; i < HEAD_WANTED_MAX; i++) {
        columns[i] = clues->wanted[i] != NULL ? column_number(clues->wanted[i], ROW_CELLS_MAX) : 0;
        widest = columns[i] > widest ? columns[i] : widest;
    }
    text_row row;
    const char *at = head->text.start, *empty_from = NULL;
    for (size_t seen = 0; seen < HEAD_ROWS_MAX && at < head->text.end; seen++, at = row.whole.end) {
        split_at(head, at, &row);
        if (row_is_comment(&row) || (row_is_blank(&row) && widest > 1))
            continue;
        const row_fit fit = judge_row(&row, clues, columns);
        if ((row_width(&row, head->delimiter) < widest && widest > 1) ||
            (fit.usable == 0 && fit.strange > 0)) {
            empty_from = NULL;
            continue;
        }
        /* Rows with empty cells may come first, and are data too. */
        empty_from = empty_from != NULL ? empty_from : at;
        if (1 + fit.usable > best) {
            best = 1 + fit.usable;
            head->data = empty_from;
        }
        if (fit.usable > 0)
            break;
    }
    return best;
}

/* Where the clues find nothing: the cells of the first row, so that a refusal can list them. */
static size_t weigh_cells(table_head *head, const head_clues *unused)
{
    (void)unused;
    text_row *row = &head->header;
    const char *at = head->data = head->text.start;
    if (!head_next_row(head, &at, row)) {
        row->count = 0;
        return 0;
    }
    const size_t cells = row->count;
    /* Only a row without any value is shown as names, for values are secret. */
    bool words = cells > 1;
    for (size_t i = 0; i < row_stored(row); i++)
        words &= !value_is_number(row->cells[i]) && span_length(row->cells[i]) != 1;
    head->data = words ? at : row->whole.start;
    row->count = words ? cells : 0;
    /* Spaces count only if nothing else cuts the row. */
    return cells == 1 ? 1 : head->delimiter == ' ' ? 2 : 1 + cells;
}

/* Stricter than is_rule, for a single dash may be a label. */
static bool is_long_rule(const text_row *row)
{
    return strspn(row->whole.start, "-=:,;| \t\r\n") >= span_length(row->whole) &&
           memmem(row->whole.start, span_length(row->whole), "---", 3) != NULL;
}

static bool first_data_row(const table_head *head, text_row *row)
{
    for (const char *at = head->data; at < head->text.end; at = row->whole.end) {
        split_at(head, at, row);
        if (!row_is_blank(row) && !is_long_rule(row))
            return true;
    }
    return false;
}

/* A row of units has words in two or more of the wanted columns, and nothing usable. */
static bool holds_units(const table_head *head, const head_clues *clues, const text_row *row)
{
    size_t columns[HEAD_WANTED_MAX] = {0}, column = 0;
    for (size_t i = 0; i < HEAD_WANTED_MAX; i++)
        if (clues->wanted[i] != NULL &&
            column_find(&head->list, clues->wanted[i], &column) == COLUMN_FOUND)
            columns[i] = column + 1;
    const row_fit fit = judge_row(row, clues, columns);
    return fit.usable == 0 && fit.strange > 1 && row_is_title(row);
}

/* The first column may be a wanted one that rises, so only R's quotes show a missing name. */
static void name_by_clues(table_head *head, const head_clues *clues)
{
    text_row row;
    const bool has_data = first_data_row(head, &row);
    head->columns = has_data ? row_width(&row, head->delimiter) : ROW_CELLS_MAX;
    if (head->header.count == 0) {
        list_columns(head, format_fewer(head->columns, ROW_CELLS_MAX));
        return;
    }
    const size_t named = row_width(&head->header, head->delimiter);
    head->shift = has_data && head->columns == named + 1 && *row.whole.start == '"';
    head->columns = named + head->shift;
    list_columns(head, format_fewer(head->header.count + head->shift, ROW_CELLS_MAX));
    if (has_data && holds_units(head, clues, &row))
        head->data = row.whole.end;
    else if (has_data && head->columns > 1)
        head->data = row.whole.start;
}

void head_find(table_head *head, const text_input *text, const head_clues *clues)
{
    memset(head, 0, sizeof *head);
    head->text = (text_span){text->next, text->end};
    /* A row that is cut off has too few cells, which would upset only the count of numbers. */
    head->takes_last_row = text_input_complete(text) || clues != NULL;
    if (clues == NULL) {
        choose_delimiter(head, NULL, weigh_numbers);
        classify_columns(head);
        find_data(head);
        name_by_numbers(head);
        return;
    }
    if (!choose_delimiter(head, clues, names_wanted(clues) > 0 ? weigh_names : weigh_labels))
        choose_delimiter(head, clues, weigh_cells);
    name_by_clues(head, clues);
}
