#include "lib/formats/keys/text_value.h"

#include <math.h>
#include <string.h>
#include <strings.h>

#include "lib/formats/keys/format.h"
#include "lib/formats/keys/text_input.h"

enum {
    /* Numbers stop growing here, far above any symbol or row number. */
    DIGITS_MAX = 15,
    /* A run of digits longer than this is not worth parsing. */
    VALUE_LONG = 128,
    /* So many values do not share a trait by chance. */
    SURVEY_EVIDENCE = 32
};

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

static bool refuse_word(text_span span, error_msg *err)
{
    for (const char *at = span.start; at < span.end; at++)
        if ((uint8_t)*at < ' ' && !text_is_plain((uint8_t)*at))
            return FAIL(err, "binary data stands where a symbol should; check the format, or copy "
                             "the file again");
    return FAIL(err, "text stands where a symbol should; write symbols as decimal integers, and "
                     "start a remark with #");
}

bool value_to_symbol(text_span span, const value_rules *rules, uint16_t *symbol, error_msg *err)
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

void survey_add(digit_survey *survey, text_span span)
{
    span = span_trim(span);
    const size_t length = span_length(span);
    size_t digits = 0;
    bool beyond_bits = false;
    for (; digits < length && digits < VALUE_LONG && text_is_digit(span.start[digits]); digits++)
        beyond_bits |= span.start[digits] > '1';
    /* Damage far into a run must not hide that it is one. */
    const bool long_run = digits > DIGITS_MAX;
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

bool survey_decide(const digit_survey *survey, uint32_t alphabet, value_rules *rules,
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
    if (survey->widest > DIGITS_MAX || (survey->leading_zeros && survey->wide >= SURVEY_EVIDENCE))
        return FAIL(err,
                    "it holds runs of digits, which are read only as bits, but the alphabet "
                    "is %u; set it to 2, or write decimal symbols one a line",
                    alphabet);
    return true;
}
