/* Hexadecimal text: the bits of its digits, top bit first. */
#include <ctype.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "lib/base/bitvec.h"
#include "lib/base/memory.h"
#include "lib/formats/keys/format.h"
#include "lib/formats/text_input.h"

enum {
    DIGIT_BITS = 4,
    LONGEST_MARK = 4, /* in bytes: a prefix, a line end or a wide space */
    SURVEY_BYTES = 4096,
    /* Of fair digits, five in 16 are letters other than the e of an exponent. */
    EVIDENCE_DIGITS = 16,
    LETTER_SHARE = 8
};

/* A group is a run of digits. */
typedef struct {
    format_reader base;
    text_input text;
    unsigned symbol_bits, held_bits;
    uint32_t held;
    uint64_t digits, first_width, width, groups_on_line;
    uint64_t short_group_line; /* of a group that only the end of the file may follow; or 0 */
    bool in_comment, prefixed;
} hex_reader;

static bool is_digit(char character)
{
    return isxdigit((unsigned char)character);
}

static size_t prefix_length(const char *at)
{
    return (at[0] == '0' || at[0] == '\\') && (at[1] | 0x20) == 'x' && is_digit(at[2]) ? 2 : 0;
}

static size_t separator_length(const char *at)
{
    return *at != '\0' && strchr(",;:-\"'[]{}", *at) != NULL ? 1 : text_blank(at);
}

static bool refuse_width(uint64_t line, error_msg *err)
{
    return FAIL(err,
                "line %" PRIu64 ": the groups of hex digits differ in length, as if leading zeros "
                "were dropped or addresses printed; write the digits alone, two for each byte",
                line);
}

/* Whole bytes that are alone on their line may be any number; other groups must be alike. */
static bool end_group(hex_reader *reader, error_msg *err)
{
    const uint64_t width = reader->width;
    if (width == 0)
        return true;
    if (reader->first_width == 0)
        reader->first_width = width;
    const bool alone = reader->groups_on_line++ == 0 && !reader->prefixed;
    const bool unlike =
        width != reader->first_width && !(alone && width % 2 == 0 && reader->first_width % 2 == 0);
    if (unlike && (reader->prefixed || width > reader->first_width))
        return refuse_width(reader->text.line, err);
    reader->short_group_line = unlike ? reader->text.line : 0;
    reader->width = 0;
    reader->prefixed = false;
    return true;
}

static void take_digit(hex_reader *reader, uint16_t *out, size_t *count)
{
    const unsigned character = (uint8_t)*reader->text.next++;
    reader->held = reader->held << DIGIT_BITS | ((character & 15) + 9 * (character >> 6));
    reader->digits++;
    reader->width++;
    for (reader->held_bits += DIGIT_BITS; reader->held_bits >= reader->symbol_bits;) {
        reader->held_bits -= reader->symbol_bits;
        out[(*count)++] =
            (uint16_t)(reader->held >> reader->held_bits & ((1U << reader->symbol_bits) - 1));
    }
}

/* Takes the next thing in the text, which is not at its end. */
static bool step(hex_reader *reader, uint16_t *out, size_t *count, error_msg *err)
{
    text_input *text = &reader->text;
    const char *at = text->next;
    if (!reader->in_comment && is_digit(*at) && prefix_length(at) == 0) {
        take_digit(reader, out, count);
        return reader->short_group_line == 0 || refuse_width(reader->short_group_line, err);
    }
    if (!end_group(reader, err))
        return false;
    if (text_line_end(at) > 0) {
        text->next += text_line_end(at);
        text->line++;
        reader->groups_on_line = 0;
        reader->in_comment = false;
    } else if (reader->in_comment || text_is_comment(at)) {
        reader->in_comment = true;
        text->next++;
    } else if (prefix_length(at) + separator_length(at) > 0) {
        reader->prefixed = prefix_length(at) > 0;
        text->next += prefix_length(at) + separator_length(at);
    } else {
        return FAIL(err,
                    "line %" PRIu64 ": a character is not a hex digit; remove it, or start a "
                    "remark with #",
                    text->line);
    }
    return true;
}

static bool check_end(hex_reader *reader, error_msg *err)
{
    if (reader->digits == 0)
        return FAIL(err, "it holds no symbols; check what wrote it");
    return end_group(reader, err) &&
           (reader->held_bits == 0 ||
            FAIL(err, "it ends within a symbol of %u bits; check the alphabet, or copy it again",
                 reader->symbol_bits));
}

static bool read_hex(format_reader *self, uint16_t *out, size_t capacity, size_t *count,
                     error_msg *err)
{
    hex_reader *reader = (hex_reader *)self;
    while (*count + DIGIT_BITS <= capacity) {
        if (!text_input_need(&reader->text, LONGEST_MARK, err))
            return false;
        if (reader->text.next == reader->text.end)
            return check_end(reader, err);
        if (!step(reader, out, count, err))
            return false;
    }
    return true;
}

static void release(format_reader *self)
{
    text_input_free(&((hex_reader *)self)->text);
}

format_reader *format_open_hex(byte_window *in, const source_options *options, error_msg *err)
{
    const uint32_t alphabet = options->alphabet > 0 ? options->alphabet : 2;
    const unsigned bits = bit_width(alphabet - 1);
    /* Any other symbol might be padded to whole digits or not, and the file does not tell. */
    if (alphabet != 1U << bits || (bits % DIGIT_BITS != 0 && DIGIT_BITS % bits != 0)) {
        error_set(err, "hex digits hold an alphabet of 2, 4, 16, 256 or 4096, not %u; check it",
                  alphabet);
        return NULL;
    }
    hex_reader *reader = secret_alloc(1, sizeof *reader);
    *reader = (hex_reader){{.read = read_hex, .release = release}, .symbol_bits = bits};
    text_input_start(&reader->text, in);
    snprintf(reader->base.layout, sizeof reader->base.layout, "%u bit%s a symbol, top bit first",
             bits, bits == 1 ? "" : "s");
    return &reader->base;
}

bool format_looks_like_hex(const byte_window *in)
{
    const text_encoding encoding = text_encoding_of(in);
    char *head = secret_alloc(SURVEY_BYTES + LONGEST_MARK, 1);
    size_t length = 0, digits = 0, letters = 0, others = 0;
    for (size_t at = encoding.mark_bytes;
         at < format_fewer(SURVEY_BYTES, byte_window_available(in)); at++)
        if (in->next[at] != 0 || encoding.unit_bytes == 1)
            head[length++] = (char)in->next[at];
    /* The last few bytes may be a prefix that the survey cuts off. */
    for (const char *at = head; others == 0 && at + LONGEST_MARK / 2 < head + length;) {
        const size_t passed = text_is_comment(at)
                                  ? strcspn(at, "\r\n")
                                  : prefix_length(at) + separator_length(at) + text_line_end(at);
        digits += passed == 0 && is_digit(*at);
        letters += passed == 0 && is_digit(*at) && text_is_letter(*at) && (*at | 0x20) != 'e';
        others += passed == 0 && !is_digit(*at);
        at += passed > 0 ? passed : 1;
    }
    secret_free(head);
    return others == 0 && digits >= EVIDENCE_DIGITS && letters * LETTER_SHARE >= digits;
}
