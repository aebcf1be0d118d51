#include "lib/formats/keys/text_layout.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"
#include "lib/base/text.h"
#include "lib/formats/table_head.h"

enum {
    /* Rows without a header and at least this wide are a wrapped series, not a table. */
    WRAPPED_WITH_SPACES = 8,
    WRAPPED = 16,
    NAME_SHOWN = 32,
    NAMES_SHOWN = 10,
    SURVEY_BYTES = 8192,
    SHORT_VALUE = 32,
    /* More digits than this are a run, and no number. */
    NUMBER_DIGITS_MAX = 15,
    /* So many values do not share a trait by chance. */
    SURVEY_EVIDENCE = 32
};

/* What the values at the head of a file look like. Start from {0}. */
typedef struct {
    size_t narrow, wide;            /* values of one digit or not plain digits; the others */
    size_t wide_digits, widest;     /* over the wide ones */
    bool beyond_bits, leading_ones; /* any digit above 1; any 1 before a value's last digit */
    bool leading_zeros, closing_ones;
} digit_survey;

size_t series_opening(const char *at)
{
    static const char *const openings[] = {
        "[", "(", "{", "array(", "np.array(", "numpy.array(", "tensor(", NULL};
    for (const char *const *opening = openings; *opening != NULL; opening++)
        if (*at == **opening && strncmp(at, *opening, strlen(*opening)) == 0)
            return strlen(*opening);
    return 0;
}

const char *series_value_end(const char *at, const char *end)
{
    for (char closer = '\0'; at < end; at++) {
        if (*at >= '-' && *at <= '9')
            continue;
        if (closer != '\0' ? text_line_end(at) > 0 : series_ends_value(at))
            break;
        if (*at == closer)
            closer = '\0';
        else if (closer == '\0' && *at == '(')
            closer = ')';
        else if (closer == '\0' && series_is_quote(*at))
            closer = *at;
    }
    return at;
}

/* Where the first bracket is in a line such as "[0, 1", "key = [0 1" or "array([0, 1", or NULL. */
static const char *list_start(const char *at, const char *end)
{
    const char *name_end = at;
    while (name_end - at < NAME_SHOWN && (text_is_letter(*name_end) || text_is_digit(*name_end) ||
                                          *name_end == '_' || *name_end == ' '))
        name_end++;
    if ((*name_end == '=' || *name_end == ':') && !text_is_digit(*at))
        at = name_end + 1;
    const char *start = at += strspn(at, " \t\r\n");
    if (series_opening(at) == 0)
        return NULL;
    while (series_opening(at) > 0) {
        at += series_opening(at);
        at += strspn(at, " \t\r\n");
    }
    const text_span first = {at, series_value_end(at, end)};
    const char *next = first.end + strspn(first.end, " ");
    const text_span second = {next, series_value_end(next, end)};
    const bool titled =
        span_length(second) > 0 && text_is_letter(*next) && !value_is_number(second);
    double number = 0;
    const bool led_by_value = value_parse(first, &number) != VALUE_WORD && span_length(first) > 0;
    return *at == ']' || (led_by_value && !titled) ? start : NULL;
}

static const char *find_list(text_span rest)
{
    text_row row;
    for (size_t seen = 0; seen < HEAD_ROWS_MAX && rest.start < rest.end; seen++) {
        row_split(&row, rest, ',');
        const char *list = list_start(rest.start, rest.end);
        if (list != NULL || (row.count > 0 && !row_is_title(&row)))
            return list;
        rest.start = row.whole.end;
    }
    return NULL;
}

/* Appends "2 'name'", or just the number. */
static void append_column(char *text, size_t size, const table_head *head, size_t column)
{
    const text_span name = head->list.names[column];
    char raw[NAME_SHOWN + 1] = "";
    if (span_length(name) > 0)
        memcpy(raw, name.start, format_fewer(span_length(name), NAME_SHOWN));
    char *shown = text_printable(raw);
    const size_t length = strlen(text);
    snprintf(text + length, size - length, "%zu%s%s%s", column + 1, *raw ? " '" : "", shown,
             *raw ? "'" : "");
    free(shown);
}

static bool refuse_columns(const table_head *head, const char *cause, error_msg *err)
{
    const size_t count = head->list.count;
    if (head->header.count == 0)
        return FAIL(err,
                    "%s; it has %zu and no header, so give --column a number, or 'all' to "
                    "read every value row by row",
                    cause, count);
    char names[480] = "";
    for (size_t i = 0; i < count && i < NAMES_SHOWN; i++) {
        append_column(names, sizeof names, head, i);
        const size_t length = strlen(names);
        snprintf(names + length, sizeof names - length, "%s",
                 i + 1 == count        ? ""
                 : i + 1 < NAMES_SHOWN ? ", "
                                       : " and more");
    }
    return FAIL(err, "%s; give --column a name or number from: %s", cause, names);
}

static bool find_named(table_head *head, const char *wanted, size_t *column, error_msg *err)
{
    const column_match match = head_choose_column(head, wanted, column);
    if (match != COLUMN_ABSENT)
        return match == COLUMN_FOUND || refuse_columns(head, "several columns have that name", err);
    char *shown = text_printable(wanted);
    char *cause = xasprintf("there is no column '%.64s'%s", shown,
                            strcmp(wanted, "0") == 0 ? ", for columns count from 1" : "");
    refuse_columns(head, cause, err);
    free(cause);
    free(shown);
    return false;
}

static bool find_only_column(text_layout *layout, const table_head *head, error_msg *err)
{
    size_t candidates = 0;
    for (size_t i = 0; i < head->columns; i++) {
        if (!layout->indexed && head->list.count > 1 && head_is_index(head, i)) {
            layout->indexed = true;
            layout->index_column = i;
        } else if (head->used[i]) {
            layout->column = i;
            candidates++;
        }
    }
    return candidates == 1 ||
           refuse_columns(head,
                          candidates > 0 ? "it has several columns"
                                         : "only its column of row numbers is filled",
                          err);
}

static void survey_add(digit_survey *survey, text_span span)
{
    span = span_trim(span);
    const size_t length = span_length(span);
    size_t digits = 0;
    bool beyond_bits = false;
    for (; digits < length && digits < VALUE_LONG && text_is_digit(span.start[digits]); digits++)
        beyond_bits |= span.start[digits] > '1';
    /* Damage far into a run must not hide that it is one. */
    const bool long_run = digits > NUMBER_DIGITS_MAX;
    survey->beyond_bits |= beyond_bits && !long_run;
    if (digits < 2 || (digits < length && !long_run)) {
        survey->narrow += value_is_number(span);
        return;
    }
    survey->wide++;
    survey->wide_digits += length;
    survey->widest = digits > survey->widest ? digits : survey->widest;
    survey->leading_ones |= memchr(span.start, '1', digits - 1) != NULL;
    survey->leading_zeros |= *span.start == '0';
    survey->closing_ones |= span.start[digits - 1] == '1';
}

/* Decides whether "10" is two bits or ten, or fails if the file does not tell. */
static bool survey_decide(const digit_survey *survey, uint32_t alphabet, value_rules *rules,
                          error_msg *err)
{
    *rules = (value_rules){alphabet, .padded = survey->narrow == 0};
    const bool padded_bits =
        survey->wide >= SURVEY_EVIDENCE && survey->closing_ones && !survey->leading_ones;
    if (survey->wide == 0 || padded_bits)
        return true;
    const bool mostly_wide = survey->wide_digits > survey->narrow;
    if (alphabet == 2) {
        rules->bit_runs = mostly_wide;
        return true;
    }
    if (survey->beyond_bits)
        return true;
    if (alphabet == 0) {
        rules->bit_runs = mostly_wide && survey->widest >= 4;
        return rules->bit_runs || FAIL(err, "it does not show whether 10 means two bits or the "
                                            "symbol ten; give --alphabet");
    }
    if (survey->widest > NUMBER_DIGITS_MAX ||
        (survey->leading_zeros && survey->wide >= SURVEY_EVIDENCE))
        return FAIL(err,
                    "it holds runs of digits, which are read only as bits, but the alphabet "
                    "is %u; set it to 2, or write decimal symbols one a line",
                    alphabet);
    return true;
}

static digit_survey survey_column(const table_head *head, size_t column)
{
    digit_survey survey = {0};
    text_row row;
    const char *at = head->data;
    for (size_t seen = 0; seen < HEAD_ROWS_MAX && head_next_row(head, &at, &row); seen++)
        survey_add(&survey, row_cell(&row, column));
    return survey;
}

static digit_survey survey_series(text_span data)
{
    digit_survey survey = {0};
    data.end = data.start + format_fewer(SURVEY_BYTES, span_length(data));
    for (const char *at = data.start; at < data.end;) {
        const char *end = text_is_comment(at)         ? at + strcspn(at, "\r\n")
                          : series_opening(at) > 0    ? at + series_opening(at)
                          : *at == '"' || *at == '\'' ? at
                                                      : series_value_end(at, data.end);
        /* A short value that the limit cuts off would mislead. */
        if (end > at &&
            (end < data.end || span_length(data) < SURVEY_BYTES || end - at > SHORT_VALUE))
            survey_add(&survey, (text_span){at, end});
        at = end > at ? end : at + 1;
    }
    return survey;
}

static bool is_series(const table_head *head)
{
    if (head->header.count > 0 && head->header.count + head->shift >= head->columns &&
        (head->delimiter != ' ' || head->columns < WRAPPED_WITH_SPACES))
        return false;
    if (head->columns == 1 || head->data_rows == 1)
        return head->columns > 1;
    if (head->delimiter != ' ')
        return head->columns >= WRAPPED;
    /* Bits are often set in groups, as in "0110 1001". */
    const digit_survey first = survey_column(head, 0);
    return head->columns >= WRAPPED_WITH_SPACES ||
           (first.widest >= 4 && first.widest <= 16 && first.leading_ones && !first.beyond_bits);
}

static void set_table(text_layout *layout, const table_head *head)
{
    layout->kind = LAYOUT_TABLE;
    layout->delimiter = head->delimiter;
    layout->most_cells = head->list.count;
    /* Without a delimiter for each empty cell, a gap would shift the columns unseen. */
    for (size_t i = 0; i < head->columns; i++)
        if (head->numeric[i] || head->delimiter == ' ')
            layout->least_cells = i + 1;
    snprintf(layout->description, sizeof layout->description, "a table, column ");
    append_column(layout->description, sizeof layout->description, head, layout->column);
}

/* As numpy.savetxt writes [alice, bob]. */
static bool is_sideways(const table_head *head)
{
    if (head->columns > 1)
        return head->columns >= FORMAT_SIDEWAYS_VALUES && head->data_rows <= FORMAT_SIDEWAYS_ROWS &&
               head->header.count < head->columns;
    /* Two runs of bits. More of them, or a shorter last one, are one run that was wrapped. */
    const size_t first = strspn(head->data, "01");
    const char *next = head->data + first + strspn(head->data + first, "\r\n");
    return head->data_rows == 2 && first >= FORMAT_SIDEWAYS_VALUES && strspn(next, "01") == first;
}

static bool choose_row(text_layout *layout, const char *column, error_msg *err)
{
    return (text_to_u64(column, &layout->only_row) && layout->only_row > 0) ||
           FAIL(err, "its symbols run along rows; give --column the number of one, from 1");
}

static bool choose_kind(text_layout *layout, table_head *head, const char *column, error_msg *err)
{
    /* Without any number, the reader of lines says best what is wrong. */
    if (!head->has_numbers)
        return true;
    if (layout->joins_rows || (column == NULL && is_series(head))) {
        layout->kind = LAYOUT_SERIES;
        return true;
    }
    if (column != NULL && is_sideways(head)) {
        layout->kind = LAYOUT_SERIES;
        return choose_row(layout, column, err);
    }
    if (column != NULL ? !find_named(head, column, &layout->column, err)
                       : head->delimited && !find_only_column(layout, head, err))
        return false;
    if (head->delimited)
        set_table(layout, head);
    return true;
}

bool layout_find(text_layout *layout, text_input *text, const source_options *options,
                 error_msg *err)
{
    if (!text_input_need(text, TEXT_LOOKAHEAD, err))
        return false;
    *layout = (text_layout){.joins_rows = source_wants_all_columns(options)};
    const char *data = find_list((text_span){text->next, text->end});
    table_head head;
    if (data != NULL) {
        layout->kind = LAYOUT_LIST;
        if (options->column != NULL && !layout->joins_rows)
            return FAIL(err, "it holds a list, which has no columns; name none, or save a table");
    } else {
        head_find(&head, text, NULL);
        data = head.data;
        if (!choose_kind(layout, &head, options->column, err))
            return false;
    }
    text_input_skip_to(text, data);
    const digit_survey survey = layout->kind == LAYOUT_TABLE
                                    ? survey_column(&head, layout->column)
                                    : survey_series((text_span){data, text->end});
    return survey_decide(&survey, options->alphabet, &layout->rules, err);
}
