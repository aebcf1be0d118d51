/* Reads text in which every value is a symbol: lines, rows, runs of bits and lists. */
#include "lib/formats/keys/text_series.h"

#include <inttypes.h>
#include <math.h>
#include <string.h>

#include "lib/base/memory.h"
#include "lib/formats/keys/text_layout.h"
#include "lib/formats/keys/text_scan.h"

enum {
    VALUE_MAX = 128,
    /* Exactly two rows of the same length, and no shorter than this, may be the two sides. */
    SIDE_LEAST = 256
};

typedef struct {
    format_reader base;
    text_input text;
    text_layout layout;
    uint64_t symbols;
    /* A group is an innermost list, or in text without brackets, a line. */
    uint64_t groups, group_size, first_group_size;
    uint64_t depth;
    unsigned separators; /* since the last value, within its line */
    bool in_run, in_comment;
} series_reader;

size_t series_opening(const char *at)
{
    static const char *const openings[] = {
        "[", "(", "{", "array(", "np.array(", "numpy.array(", "tensor(", NULL};
    for (const char *const *opening = openings; *opening != NULL; opening++)
        if (*at == **opening && strncmp(at, *opening, strlen(*opening)) == 0)
            return strlen(*opening);
    return 0;
}

static bool is_separator(char character)
{
    return character == ',' || character == ';' || character == '|';
}

static bool is_closing(char character)
{
    return character == ']' || character == ')' || character == '}';
}

static bool is_quote(char character)
{
    return character == '"' || character == '\'';
}

static bool ends_value(const char *at)
{
    return is_separator(*at) || is_closing(*at) || text_line_end(at) > 0 || text_blank(at) > 0;
}

const char *series_value_end(const char *at, const char *end)
{
    for (char closer = '\0'; at < end; at++) {
        if (*at >= '-' && *at <= '9')
            continue;
        if (closer != '\0' ? text_line_end(at) > 0 : ends_value(at))
            break;
        if (*at == closer)
            closer = '\0';
        else if (closer == '\0' && *at == '(')
            closer = ')';
        else if (closer == '\0' && is_quote(*at))
            closer = *at;
    }
    return at;
}

static void end_group(series_reader *reader)
{
    if (reader->group_size > 0 && reader->groups++ == 0)
        reader->first_group_size = reader->group_size;
    reader->group_size = 0;
}

static bool refuse_sides(const char *what, error_msg *err)
{
    return FAIL(err,
                "it holds %s, which may be the two sides' keys; save one side alone, or "
                "give --column all to join them",
                what);
}

static bool may_take_value(const series_reader *reader, error_msg *err)
{
    const text_layout *layout = &reader->layout;
    if (layout->kind == LAYOUT_LIST && reader->depth == 0)
        return FAIL(err, "something follows the end of the list; remove it");
    if (layout->kind == LAYOUT_LINES && reader->group_size > 0 && !layout->rules.bit_runs)
        return FAIL(err, "unlike the others, the line holds more than one value; put each on a "
                         "line of its own, or give --column all");
    if (reader->separators > (reader->group_size > 0 || layout->kind == LAYOUT_LIST)) {
        format_refuse_value(NAN, layout->rules.alphabet, err);
        return false;
    }
    return true;
}

static void count_symbols(series_reader *reader, size_t added, size_t *count)
{
    *count += added;
    reader->symbols += added;
    reader->group_size += added;
    reader->separators = 0;
}

static bool take_run(series_reader *reader, uint16_t *out, size_t room, size_t *count,
                     error_msg *err)
{
    text_input *text = &reader->text;
    const size_t added = scan_bits(&text->next, out, room);
    count_symbols(reader, added, count);
    /* The next call sees the character that ends the run with all that follows it. */
    reader->in_run = added > 0;
    return reader->in_run || ends_value(text->next) || is_quote(*text->next) ||
           scan_refuse_in_run(*text->next, err);
}

/* The separator after the plain number here, if the fast path may go on with it. */
static const char *plain_separator(const series_reader *reader)
{
    const char *after = reader->text.next;
    while (text_is_digit(*after))
        after++;
    const layout_kind kind = reader->layout.kind;
    if (kind != LAYOUT_LIST && reader->group_size == 0 && reader->groups > 1) {
        if (*after == '\n')
            return "\n";
        if (memcmp(after, "\r\n", 2) == 0)
            return "\r\n";
    }
    static const char *const within_line[] = {", ", ",", " ", "\t", ";", NULL};
    for (const char *const *known = within_line; kind != LAYOUT_LINES && *known != NULL; known++)
        if (*after == **known && memcmp(after, *known, strlen(*known)) == 0)
            return *known;
    return NULL;
}

static bool take_plain_values(series_reader *reader, uint16_t *out, size_t room, size_t *count)
{
    const char *separator = plain_separator(reader);
    if (separator == NULL)
        return false;
    const size_t added =
        scan_numbers(&reader->text.next, separator,
                     format_symbol_limit(reader->layout.rules.alphabet), out, room);
    if (added == 0)
        return false;
    count_symbols(reader, added, count);
    reader->separators = is_separator(*separator);
    if (text_line_end(separator) > 0) {
        reader->text.line += added;
        reader->groups += added;
        reader->group_size = 0;
    }
    return true;
}

static bool take_value(series_reader *reader, uint16_t *out, size_t room, size_t *count,
                       error_msg *err)
{
    text_input *text = &reader->text;
    if (!may_take_value(reader, err))
        return false;
    if (reader->layout.rules.bit_runs)
        return (*text->next | 1) == '1' ? take_run(reader, out, room, count, err)
                                        : scan_refuse_in_run(*text->next, err);
    if (take_plain_values(reader, out, room, count))
        return true;
    const size_t reach = format_fewer((size_t)(text->end - text->next), VALUE_MAX);
    const text_span value = {text->next, series_value_end(text->next, text->next + reach)};
    if (!value_to_symbol(value, &reader->layout.rules, out, err))
        return false;
    if (span_length(value) == VALUE_MAX)
        return FAIL(err, "the value has %d characters or more; separate the symbols", VALUE_MAX);
    text->next = value.end;
    count_symbols(reader, 1, count);
    return true;
}

static bool close_list(series_reader *reader, error_msg *err)
{
    if (reader->depth == 0)
        return FAIL(err, "a bracket closes that never opened; remove it");
    reader->depth--;
    reader->text.next++;
    reader->separators = 0;
    end_group(reader);
    /* Several lists are one vector only if each holds a single symbol. */
    return reader->groups < 2 || reader->symbols == reader->groups || reader->layout.joins_rows ||
           refuse_sides("several lists", err);
}

/* Takes the next thing in the text, which is not at its end. */
static bool step(series_reader *reader, uint16_t *out, size_t room, size_t *count, error_msg *err)
{
    text_input *text = &reader->text;
    const char *at = text->next;
    const bool in_list = reader->layout.kind == LAYOUT_LIST;
    if (reader->in_run)
        return take_run(reader, out, room, count, err);
    if (text_is_digit(*at) && !reader->in_comment)
        return take_value(reader, out, room, count, err);
    if (text_line_end(at) > 0) {
        text->next += text_line_end(at);
        text->line++;
        reader->in_comment = false;
        if (!in_list) {
            reader->separators = 0;
            end_group(reader);
        }
    } else if (reader->in_comment || text_is_comment(at)) {
        reader->in_comment = true;
        text->next++;
    } else if (text_blank(at) > 0) {
        text->next += text_blank(at);
    } else if (is_separator(*at) || (is_quote(*at) && reader->layout.rules.bit_runs)) {
        reader->separators += is_separator(*at) && reader->separators < 2;
        text->next++;
    } else if (in_list && series_opening(at) > 0) {
        text->next += series_opening(at);
        reader->depth++;
        reader->separators = 0;
    } else if (in_list && is_closing(*at)) {
        return close_list(reader, err);
    } else if (in_list && reader->group_size == 0 && strncmp(at, "dtype=", 6) == 0) {
        text->next = series_value_end(at, text->end);
    } else {
        return take_value(reader, out, room, count, err);
    }
    return true;
}

static bool check_end(series_reader *reader, error_msg *err)
{
    end_group(reader);
    if (reader->depth > 0)
        return FAIL(err, "the list is never closed, so the file is cut short; copy it again");
    if (reader->symbols == 0)
        return FAIL(err, "it holds no symbols; check what wrote it");
    if (reader->layout.only_row > 0)
        return reader->groups >= reader->layout.only_row ||
               FAIL(err, "it has only %" PRIu64 " row%s of symbols; check --column", reader->groups,
                    reader->groups == 1 ? "" : "s");
    const bool twins = reader->groups == 2 && reader->symbols == 2 * reader->first_group_size;
    return !twins || reader->first_group_size < SIDE_LEAST || reader->layout.joins_rows ||
           refuse_sides("two rows of the same length", err);
}

/* The same, but drops what is not in the chosen row. */
static bool step_in_rows(series_reader *reader, uint16_t *out, size_t room, size_t *count,
                         error_msg *err)
{
    const uint64_t row = reader->groups + 1, wanted = reader->layout.only_row;
    const size_t before = *count;
    if (!step(reader, out, room, count, err))
        return false;
    if (wanted == 0 || *count == before)
        return true;
    if (row != wanted)
        *count = before;
    return row <= FORMAT_SIDEWAYS_ROWS ||
           FAIL(err, "it has long rows, and more than %d of them; save the symbols alone",
                FORMAT_SIDEWAYS_ROWS);
}

static bool read_series(format_reader *self, uint16_t *out, size_t capacity, size_t *count,
                        error_msg *err)
{
    series_reader *reader = (series_reader *)self;
    text_input *text = &reader->text;
    while (*count < capacity) {
        if (!text_input_need(text, 2 * VALUE_MAX, err))
            return false;
        if (text->next == text->end)
            return check_end(reader, err);
        if (!step_in_rows(reader, out + *count, capacity - *count, count, err)) {
            if (reader->group_size == 0)
                error_prefix(err, "line %" PRIu64, text->line);
            else
                error_prefix(err, "line %" PRIu64 ", symbol %" PRIu64, text->line,
                             reader->symbols + 1);
            return false;
        }
    }
    return true;
}

static void release(format_reader *self)
{
    text_input_free(&((series_reader *)self)->text);
}

format_reader *text_open_series(const text_input *text, const text_layout *layout)
{
    series_reader *reader = secret_alloc(1, sizeof *reader);
    *reader = (series_reader){{.read = read_series, .release = release}, *text, .layout = *layout};
    return &reader->base;
}
