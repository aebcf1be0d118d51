/* One value of a text file, in any of the ways that programs spell a small integer. */
#ifndef QKDRECON_LIB_FORMATS_KEYS_TEXT_VALUE_H
#define QKDRECON_LIB_FORMATS_KEYS_TEXT_VALUE_H

#include <stddef.h>
#include <stdint.h>

#include "lib/base/error.h"

typedef struct {
    const char *start, *end;
} text_span;

typedef enum {
    VALUE_NUMBER,
    VALUE_MISSING, /* empty, NaN, None, #N/A and the like */
    VALUE_ELLIPSIS,
    VALUE_WORD,
} value_kind;

/* What the values at the head of a file look like. Start from {0}. */
typedef struct {
    size_t narrow, wide;            /* values of one digit or not plain digits; the others */
    size_t wide_digits, widest;     /* over the wide ones */
    bool beyond_bits, leading_ones; /* any digit above 1; any 1 before a value's last digit */
    bool leading_zeros, closing_ones;
} digit_survey;

typedef struct {
    uint32_t alphabet;
    bool bit_runs; /* "0110" is four symbols */
    bool padded;   /* "007" is one */
} value_rules;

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
bool value_to_symbol(text_span span, const value_rules *rules, uint16_t *symbol, error_msg *err);

void survey_add(digit_survey *survey, text_span span);
/* Decides whether "10" is two bits or ten, or fails if the file does not tell. */
bool survey_decide(const digit_survey *survey, uint32_t alphabet, value_rules *rules,
                   error_msg *err);

#endif
