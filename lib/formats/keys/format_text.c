/* Reads text: one column of a table, or a series of lines, rows, runs of bits or lists. */
#include <inttypes.h>
#include <math.h>
#include <stdio.h>
#include <string.h>

#include "lib/base/memory.h"
#include "lib/formats/keys/text_layout.h"

enum {
    VALUE_MAX = 128,
    /* Exactly two rows of the same length, and no shorter than this, may be the two sides. */
    SIDE_LEAST = 256
};

typedef struct {
    format_reader base;
    text_input text;
    text_layout layout;

    /* Of a series: */
    uint64_t symbols;
    /* A group is an innermost list, or in text without brackets, a line. */
    uint64_t groups, group_size, first_group_size;
    uint64_t depth;
    unsigned separators; /* since the last value, within its line */
    bool in_run, in_comment;

    /* Of a table: */
    text_row row;
    text_span bits; /* what is left of a cell with a run of them */
} text_reader;

/*
 * The scanners are fast paths for plain text. Each advances *text over what it is sure of, leaves
 * the rest to the general reader, and returns the number of symbols. They read into TEXT_PADDING.
 *
 * Sixteen bytes are a register on every 64-bit machine, so these need no choice at run time.
 */
typedef uint8_t bytes16 __attribute__((vector_size(16)));
typedef uint16_t words8 __attribute__((vector_size(16)));
typedef uint16_t words16 __attribute__((vector_size(32)));
typedef uint64_t halves __attribute__((vector_size(16)));

static bool any(halves lanes)
{
    return (lanes[0] | lanes[1]) != 0;
}

static uint32_t load32(const char *at)
{
    uint32_t word = 0;
    memcpy(&word, at, sizeof word);
    return word;
}

/* The characters 0 and 1, up to the first other one. */
static size_t scan_bits(const char **text, uint16_t *out, size_t capacity)
{
    const char *at = *text;
    size_t count = 0;
    for (; count + 16 <= capacity; count += 16) {
        bytes16 bits;
        memcpy(&bits, at + count, sizeof bits);
        bits ^= '0';
        if (any((halves)(bits & 0xfe)))
            break;
        const words16 wide = __builtin_convertvector(bits, words16);
        memcpy(out + count, &wide, sizeof wide);
    }
    for (; count < capacity && (at[count] | 1) == '1'; count++)
        out[count] = at[count] & 1;
    *text += count;
    return count;
}

/* A digit and its separator, less the expected characters, are the symbol as a 16-bit word. */
static size_t scan_pairs(const char *at, char separator, uint16_t limit, uint16_t *out,
                         size_t capacity)
{
    const uint16_t expected = (uint16_t)('0' | separator << 8);
    size_t count = 0;
    for (; count + 16 <= capacity; count += 16) {
        words8 low, high;
        memcpy(&low, at + 2 * count, sizeof low);
        memcpy(&high, at + 2 * count + sizeof low, sizeof high);
        low ^= expected;
        high ^= expected;
        if (any((halves)((low >= limit) | (high >= limit))))
            break;
        memcpy(out + count, &low, sizeof low);
        memcpy(out + count + 8, &high, sizeof high);
    }
    return count;
}

static size_t scan_triples(const char *at, const char *separator, uint16_t limit, uint16_t *out,
                           size_t capacity)
{
    const uint32_t expected = (uint32_t)('0' | separator[0] << 8 | separator[1] << 16);
    size_t count = 0;
#pragma GCC unroll 4
    for (; count < capacity; count++) {
        const uint32_t symbol = (load32(at + 3 * count) & 0xffffff) ^ expected;
        if (symbol >= limit)
            break;
        out[count] = (uint16_t)symbol;
    }
    return count;
}

/* Bit i tells whether byte i of the next 64 is the character. */
static uint64_t find_all(const char *at, char character)
{
    uint64_t found = 0;
    for (unsigned i = 0; i < 64; i += 16) {
        bytes16 bytes;
        memcpy(&bytes, at + i, sizeof bytes);
        const halves flags = (halves)(bytes == (uint8_t)character) & 0x0101010101010101U;
        const uint64_t gather = 0x0102040810204080U;
        found |= (flags[0] * gather >> 56 | flags[1] * gather >> 56 << 8) << i;
    }
    return found;
}

/* Finds the separators first, so that no number waits for the length of the one before. */
static size_t scan_any_width(const char **text, const char *separator, uint32_t limit,
                             uint16_t *out, size_t capacity)
{
    static const uint32_t smallest[] = {0, 10, 100, 1000};
    static const uint32_t to_top[] = {1 << 24, 1 << 16, 1 << 8, 1};
    const size_t gap = strlen(separator);
    size_t count = 0;
    for (bool regular = true; regular && count + 32 <= capacity;) {
        const char *at = *text;
        uint64_t ends = find_all(at, separator[0]);
        if (gap == 2)
            ends &= find_all(at + 1, separator[1]);
        size_t start = 0;
        for (; ends != 0; ends &= ends - 1) {
            const size_t end = (size_t)__builtin_ctzll(ends);
            const size_t extra = end - start - 1;
            if (extra > 3)
                break;
            const uint32_t digits = (load32(at + start) ^ 0x30303030) * to_top[extra];
            const uint32_t pairs = (digits * (10 << 8 | 1)) >> 8 & 0x00ff00ff;
            const uint32_t symbol = (pairs * (100 << 16 | 1)) >> 16;
            if (((digits + 0x76767676) | digits) & 0x80808080 || symbol >= limit ||
                symbol < smallest[extra])
                break;
            out[count++] = (uint16_t)symbol;
            start = end + gap;
        }
        regular = ends == 0 && start > 0;
        *text += start;
    }
    return count;
}

/* Decimal numbers below the limit, each followed by the separator of one or two characters. */
static size_t scan_numbers(const char **text, const char *separator, uint32_t limit, uint16_t *out,
                           size_t capacity)
{
    const uint16_t digit_limit = limit < 10 ? (uint16_t)limit : 10;
    const size_t count = separator[1] == '\0'
                             ? scan_pairs(*text, separator[0], digit_limit, out, capacity)
                             : scan_triples(*text, separator, digit_limit, out, capacity);
    *text += count * (1 + strlen(separator));
    return count + scan_any_width(text, separator, limit, out + count, capacity - count);
}

static bool refuse_in_run(char character, error_msg *err)
{
    if (character >= '2' && character <= '9')
        return FAIL(err, "a digit is outside the alphabet of 2 (0 to 1); check the alphabet, and "
                         "write larger symbols one a line");
    return FAIL(err, "a run of bits holds a character other than 0 and 1; remove it, or copy the "
                     "file again");
}

static bool refuse_word(text_span span, error_msg *err)
{
    for (const char *at = span.start; at < span.end; at++)
        if ((uint8_t)*at < ' ' && !text_is_plain((uint8_t)*at))
            return FAIL(err, "binary data stands where a symbol should; check the format, or copy "
                             "the file again");
    return FAIL(err, "text stands where a symbol should; write symbols as decimal integers, and "
                     "start a remark with #");
}

static bool value_to_symbol(text_span span, const value_rules *rules, uint16_t *symbol,
                            error_msg *err)
{
    if (span_length(span) == 1 && text_is_digit(*span.start) &&
        (uint32_t)(*span.start - '0') < format_symbol_limit(rules->alphabet)) {
        *symbol = (uint16_t)(*span.start - '0');
        return true;
    }
    double number = 0;
    span = span_trim(span);
    const value_kind kind = value_parse(span, &number);
    if (kind == VALUE_WORD)
        return refuse_word(span, err);
    if (kind == VALUE_ELLIPSIS)
        return FAIL(err, "'...' shows that symbols were left out when this was printed; save the "
                         "array itself, with numpy.save or numpy.savetxt");
    if (kind == VALUE_MISSING || number < 0 || number >= format_symbol_limit(rules->alphabet) ||
        number != (uint16_t)number) {
        format_refuse_value(kind == VALUE_MISSING ? NAN : number, rules->alphabet, err);
        return false;
    }
    if (!rules->padded && span_length(span) > 1 && *span.start == '0' &&
        text_is_digit(span.start[1]))
        return FAIL(err, "unlike the others, this value has a leading zero, as if two symbols ran "
                         "together; separate them or drop the zero");
    *symbol = (uint16_t)number;
    return true;
}

static void end_group(text_reader *reader)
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

static bool may_take_value(const text_reader *reader, error_msg *err)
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

static void count_symbols(text_reader *reader, size_t added, size_t *count)
{
    *count += added;
    reader->symbols += added;
    reader->group_size += added;
    reader->separators = 0;
}

static bool take_run(text_reader *reader, uint16_t *out, size_t room, size_t *count, error_msg *err)
{
    text_input *text = &reader->text;
    const size_t added = scan_bits(&text->next, out, room);
    count_symbols(reader, added, count);
    /* The next call sees the character that ends the run with all that follows it. */
    reader->in_run = added > 0;
    return reader->in_run || series_ends_value(text->next) || series_is_quote(*text->next) ||
           refuse_in_run(*text->next, err);
}

/* The separator after the plain number here, if the fast path may go on with it. */
static const char *plain_separator(const text_reader *reader)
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

static bool take_plain_values(text_reader *reader, uint16_t *out, size_t room, size_t *count)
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
    reader->separators = series_is_separator(*separator);
    if (text_line_end(separator) > 0) {
        reader->text.line += added;
        reader->groups += added;
        reader->group_size = 0;
    }
    return true;
}

static bool take_value(text_reader *reader, uint16_t *out, size_t room, size_t *count,
                       error_msg *err)
{
    text_input *text = &reader->text;
    if (!may_take_value(reader, err))
        return false;
    if (reader->layout.rules.bit_runs)
        return (*text->next | 1) == '1' ? take_run(reader, out, room, count, err)
                                        : refuse_in_run(*text->next, err);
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

static bool close_list(text_reader *reader, error_msg *err)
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
static bool step(text_reader *reader, uint16_t *out, size_t room, size_t *count, error_msg *err)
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
    } else if (series_is_separator(*at) ||
               (series_is_quote(*at) && reader->layout.rules.bit_runs)) {
        reader->separators += series_is_separator(*at) && reader->separators < 2;
        text->next++;
    } else if (in_list && series_opening(at) > 0) {
        text->next += series_opening(at);
        reader->depth++;
        reader->separators = 0;
    } else if (in_list && series_is_closing(*at)) {
        return close_list(reader, err);
    } else if (in_list && reader->group_size == 0 && strncmp(at, "dtype=", 6) == 0) {
        text->next = series_value_end(at, text->end);
    } else {
        return take_value(reader, out, room, count, err);
    }
    return true;
}

static bool check_end(text_reader *reader, error_msg *err)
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
static bool step_in_rows(text_reader *reader, uint16_t *out, size_t room, size_t *count,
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
    text_reader *reader = (text_reader *)self;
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

static bool check_row(const text_reader *reader, error_msg *err)
{
    const text_row *row = &reader->row;
    const text_layout *layout = &reader->layout;
    if (!row_check_end(row, "or save the column alone", err))
        return false;
    const size_t cells = row_width(row, layout->delimiter);
    if (cells < layout->least_cells || row_stored(row) > layout->most_cells)
        return FAIL(err,
                    "the row has %zu %s, unlike the others; mend it, or remove it on both sides",
                    cells, cells == 1 ? "cell" : "cells");
    if (layout->indexed && !value_is_number(row_cell(row, layout->index_column)))
        return FAIL(err, "the row has no row number; remove it if it is a total or a remark");
    return true;
}

static bool take_row(text_reader *reader, uint16_t *out, size_t *count, error_msg *err)
{
    const text_span cell = row_cell(&reader->row, reader->layout.column);
    if (!check_row(reader, err))
        return false;
    if (!reader->layout.rules.bit_runs || span_length(cell) == 0)
        return value_to_symbol(cell, &reader->layout.rules, &out[(*count)++], err);
    for (const char *at = cell.start; at < cell.end; at++)
        if (*at != '0' && *at != '1')
            return refuse_in_run(*at, err);
    reader->bits = cell;
    return true;
}

static bool read_table(format_reader *self, uint16_t *out, size_t capacity, size_t *count,
                       error_msg *err)
{
    text_reader *reader = (text_reader *)self;
    text_input *text = &reader->text;
    while (*count < capacity) {
        if (reader->bits.start != reader->bits.end) {
            const size_t room = format_fewer(span_length(reader->bits), capacity - *count);
            *count += scan_bits(&reader->bits.start, out + *count, room);
            continue;
        }
        if (!text_input_need(text, TEXT_LOOKAHEAD, err))
            return false;
        if (text->next == text->end)
            break;
        row_split(&reader->row, (text_span){text->next, text->end}, reader->layout.delimiter);
        const bool blank =
            reader->row.count == 0 && span_length(reader->row.whole) < TEXT_LOOKAHEAD;
        if (!blank && !take_row(reader, out, count, err)) {
            error_prefix(err, "line %" PRIu64 ", column %zu", text->line,
                         reader->layout.column + 1);
            return false;
        }
        text->next = reader->row.whole.end;
        text->line += reader->row.lines;
    }
    return true;
}

static void release(format_reader *self)
{
    text_input_free(&((text_reader *)self)->text);
}

static void describe(format_reader *reader, const text_input *text, const text_layout *layout)
{
    static const char *const kinds[] = {[LAYOUT_LINES] = "one value a line",
                                        [LAYOUT_SERIES] = "rows of values",
                                        [LAYOUT_LIST] = "a list"};
    char row[32];
    snprintf(row, sizeof row, "row %" PRIu64, layout->only_row);
    const bool plain_runs = layout->kind == LAYOUT_LINES && layout->rules.bit_runs;
    const unsigned unit_bytes = text->encoding.unit_bytes;
    snprintf(reader->layout, sizeof reader->layout, "%s%s, from line %" PRIu64 "%s",
             layout->kind == LAYOUT_TABLE ? layout->description
             : layout->only_row > 0       ? row
             : plain_runs                 ? "runs of digits"
                                          : kinds[layout->kind],
             layout->rules.bit_runs ? ", each digit a bit" : "", text->line,
             unit_bytes == 1   ? ""
             : unit_bytes == 2 ? ", in UTF-16"
                               : ", in UTF-32");
}

format_reader *format_open_text(byte_window *in, const source_options *options, error_msg *err)
{
    text_reader *reader = secret_alloc(1, sizeof *reader);
    const text_layout *layout = &reader->layout;
    reader->base.release = release;
    text_input_start(&reader->text, in);
    if (!layout_find(&reader->layout, &reader->text, options, err)) {
        format_close(&reader->base);
        return NULL;
    }
    reader->base.read = layout->kind == LAYOUT_TABLE ? read_table : read_series;
    reader->base.column = layout->kind == LAYOUT_TABLE ? layout->column + 1 : layout->only_row;
    describe(&reader->base, &reader->text, layout);
    return &reader->base;
}
