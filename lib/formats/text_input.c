#include "lib/formats/text_input.h"

#include <math.h>
#include <string.h>
#include <strings.h>

#include "lib/base/memory.h"

enum {
    UTF8_MAX = 4,
    REPLACEMENT = 0xfffd,
    BYTE_ORDER_MARK = 0xfeff,
    /* Numbers stop growing here, far above any symbol or row number. */
    DIGITS_MAX = 15,
    /* From here on, a call to the library beats a loop. */
    LONG_CELL = 32
};

static uint32_t unit_at(const uint8_t *at, text_encoding encoding)
{
    uint32_t code = 0;
    for (unsigned i = 0; i < encoding.unit_bytes; i++)
        code = code << 8 | at[encoding.big_endian ? i : encoding.unit_bytes - 1 - i];
    return code;
}

/* 16-bit symbols, however biased, are not all printable characters with digits among them. */
static bool reads_as_text(const byte_window *in, text_encoding encoding)
{
    const size_t units = format_fewer(256, byte_window_available(in) / encoding.unit_bytes);
    size_t digits = 0, others = 0;
    for (size_t i = 0; i < units; i++) {
        const uint32_t code = unit_at(in->next + i * encoding.unit_bytes, encoding);
        digits += code >= '0' && code <= '9';
        others += !text_is_plain(code);
    }
    return units >= 16 && digits > 0 && others <= units / 32;
}

text_encoding text_encoding_of(const byte_window *in)
{
    static const text_encoding wide[] = {{4, 4, false}, {4, 4, true}, {2, 2, false}, {2, 2, true}};
    const size_t available = byte_window_available(in);
    for (size_t i = 0; i < ARRAY_LENGTH(wide); i++)
        if (available >= wide[i].unit_bytes && unit_at(in->next, wide[i]) == BYTE_ORDER_MARK)
            return wide[i];
    for (size_t i = 0; i < ARRAY_LENGTH(wide); i++)
        if (reads_as_text(in, wide[i]))
            return (text_encoding){wide[i].unit_bytes, 0, wide[i].big_endian};
    const bool marked = available >= 3 && memcmp(in->next, "\xef\xbb\xbf", 3) == 0;
    return (text_encoding){1, marked ? 3 : 0, false};
}

void text_input_start(text_input *text, byte_window *in)
{
    *text = (text_input){.line = 1, .in = in, .encoding = text_encoding_of(in)};
    in->next += text->encoding.mark_bytes;
    text->window_bytes = format_fewer(2 * in->size + UTF8_MAX, 2 * TEXT_LOOKAHEAD);
    text->window = secret_alloc(text->window_bytes + TEXT_PADDING, 1);
    text->next = text->end = text->window;
}

void text_input_free(text_input *text)
{
    secret_free(text->window);
}

/* Not iconv, which would leave copies of the symbols in buffers that are never wiped. */
static uint32_t take_character(byte_window *in, text_encoding encoding)
{
    const uint32_t code = unit_at(in->next, encoding);
    in->next += encoding.unit_bytes;
    if (code >> 10 == 0xd800 >> 10 && byte_window_available(in) >= encoding.unit_bytes) {
        const uint32_t low = unit_at(in->next, encoding);
        if (low >> 10 == 0xdc00 >> 10) {
            in->next += encoding.unit_bytes;
            return 0x10000 + ((code & 0x3ff) << 10 | (low & 0x3ff));
        }
    }
    return code <= 0x10ffff ? code : REPLACEMENT;
}

bool text_input_refill(text_input *text, error_msg *err)
{
    byte_window *in = text->in;
    const size_t kept = (size_t)(text->end - text->next);
    char *out = (char *)memmove(text->window, text->next, kept) + kept;
    const char *limit = text->window + text->window_bytes;
    while (limit - out >= UTF8_MAX && byte_window_left(in) > 0) {
        if (!byte_window_need(in, 2 * text->encoding.unit_bytes, err))
            return false;
        if (byte_window_available(in) < text->encoding.unit_bytes)
            return FAIL(err, "it ends in the middle of a UTF-%u character; copy it again",
                        8 * text->encoding.unit_bytes);
        if (text->encoding.unit_bytes > 1) {
            out = text_put_utf8(out, take_character(in, text->encoding));
        } else {
            const size_t bytes = format_fewer((size_t)(limit - out), byte_window_available(in));
            out = mempcpy(out, in->next, bytes);
            in->next += bytes;
        }
    }
    memset(out, 0, TEXT_PADDING);
    text->next = text->window;
    text->end = out;
    return true;
}

void text_input_skip_to(text_input *text, const char *place)
{
    for (; text->next < place; text->next++)
        text->line += text_line_end(text->next) == 1;
}

size_t text_blank(const char *at)
{
    if (*at == ' ' || *at == '\t' || *at == '\f' || *at == '\x1a')
        return 1;
    if ((uint8_t)*at < 0x80)
        return 0;
    if (memcmp(at, "\xc2\xa0", 2) == 0)
        return 2;
    const bool wide = memcmp(at, "\xef\xbb\xbf", 3) == 0 || memcmp(at, "\xe2\x80\x8b", 3) == 0 ||
                      memcmp(at, "\xe2\x80\xaf", 3) == 0;
    return wide ? 3 : 0;
}

static text_span trim_blanks(text_span span)
{
    while (span.start < span.end && text_blank(span.start) > 0 &&
           text_blank(span.start) <= span_length(span))
        span.start += text_blank(span.start);
    for (size_t bytes = 1; bytes <= 3 && bytes <= span_length(span); bytes++) {
        if (text_blank(span.end - bytes) == bytes) {
            span.end -= bytes;
            bytes = 0;
        }
    }
    return span;
}

text_span span_trim(text_span span)
{
    if (span.start < span.end && text_is_digit(*span.start) && text_is_digit(span.end[-1]))
        return span;
    span = trim_blanks(span);
    if (span_length(span) >= 2 && (*span.start == '"' || *span.start == '\'') &&
        span.end[-1] == *span.start)
        return trim_blanks((text_span){span.start + 1, span.end - 1});
    return span;
}

bool span_is(text_span span, const char *word)
{
    return span_length(span) == strlen(word) && strncasecmp(span.start, word, strlen(word)) == 0;
}

static bool is_spreadsheet_error(const char *at)
{
    static const char *const errors[] = {"#N/A",  "#NV",    "#VALUE!", "#DIV/0!", "#REF!",
                                         "#NUM!", "#NAME?", "#NULL!",  NULL};
    for (const char *const *error = errors; *error != NULL; error++)
        if (strncmp(at, *error, strlen(*error)) == 0)
            return true;
    return false;
}

bool text_is_comment(const char *at)
{
    return *at == '#' && !is_spreadsheet_error(at);
}

/* np.int64(1) and np.True_ lose their dress. */
static text_span unwrap_numpy(text_span span)
{
    if (span_length(span) < 4 || memcmp(span.start, "np.", 3) != 0)
        return span;
    const char *open = memchr(span.start, '(', span_length(span));
    if (open != NULL && span.end[-1] == ')')
        return span_trim((text_span){open + 1, span.end - 1});
    return (text_span){span.start + 3, span.end - (span.end[-1] == '_')};
}

static bool take_sign(text_span *span)
{
    const bool negative = span->start < span->end && *span->start == '-';
    span->start += negative || (span->start < span->end && *span->start == '+');
    return negative;
}

static bool parse_exponent(text_span span, long *exponent)
{
    const bool negative = take_sign(&span);
    if (span_length(span) == 0 || span_length(span) > 4)
        return false;
    long size = 0;
    for (; span.start < span.end && text_is_digit(*span.start); span.start++)
        size = size * 10 + (*span.start - '0');
    *exponent += negative ? -size : size;
    return span.start == span.end;
}

/* Not strtod, which would round 0.99999999999999999999 to a symbol and take hex and infinity. */
static bool parse_decimal(text_span span, double *number)
{
    const bool negative = take_sign(&span);
    double digits = 0;
    long exponent = 0, zeros = 0;
    bool point = false, any = false;
    for (; span.start < span.end && (*span.start | 0x20) != 'e'; span.start++) {
        if ((*span.start == '.' || *span.start == ',') && !point) {
            point = true;
            continue;
        }
        if (!text_is_digit(*span.start))
            return false;
        any = true;
        exponent -= point;
        zeros++;
        if (*span.start == '0')
            continue;
        for (; zeros > 0; zeros--)
            digits = digits < 1e15 ? digits * 10 : digits;
        digits += *span.start - '0';
    }
    if (!any || (span.start < span.end &&
                 !parse_exponent((text_span){span.start + 1, span.end}, &exponent)))
        return false;
    exponent += zeros;
    if (digits > 0 && exponent < 0)
        digits = 0.5;
    for (long i = 0; i < exponent && i < DIGITS_MAX; i++)
        digits *= 10;
    *number = negative ? -digits : digits;
    return true;
}

value_kind value_parse(text_span span, double *number)
{
    static const char *const absent[] = {"",         "nan",       "na", "n/a", "none",
                                         "null",     "<na>",      "-",  "inf", "-inf",
                                         "infinity", "-infinity", NULL};
    if (span_length(span) > VALUE_LONG && strspn(span.start, "0123456789") >= span_length(span)) {
        *number = HUGE_VAL;
        return VALUE_NUMBER;
    }
    span = unwrap_numpy(span_trim(span));
    if (parse_decimal(span, number))
        return VALUE_NUMBER;
    *number = span_is(span, "true");
    if (*number != 0 || span_is(span, "false"))
        return VALUE_NUMBER;
    if (span_is(span, "...") || span_is(span, "..") || span_is(span, "\xe2\x80\xa6"))
        return VALUE_ELLIPSIS;
    for (const char *const *word = absent; *word != NULL; word++)
        if (span_is(span, *word))
            return VALUE_MISSING;
    return is_spreadsheet_error(span.start) ? VALUE_MISSING : VALUE_WORD;
}

bool value_is_number(text_span span)
{
    double number = 0;
    return value_parse(span, &number) == VALUE_NUMBER;
}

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
