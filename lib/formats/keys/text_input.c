#include "lib/formats/keys/text_input.h"

#include <string.h>

#include "lib/base/memory.h"
#include "lib/formats/keys/format.h"

enum {
    UTF8_MAX = 4,
    REPLACEMENT = 0xfffd,
    BYTE_ORDER_MARK = 0xfeff
};

static uint32_t unit_at(const uint8_t *at, text_encoding encoding)
{
    uint32_t code = 0;
    for (unsigned i = 0; i < encoding.unit_bytes; i++)
        code = code << 8 | at[encoding.big_endian ? i : encoding.unit_bytes - 1 - i];
    return code;
}

/* 16-bit symbols, however biased, are not all printable characters with digits among them. */
static bool reads_as_text(const byte_stream *in, text_encoding encoding)
{
    const size_t units = format_fewer(256, byte_stream_available(in) / encoding.unit_bytes);
    size_t digits = 0, others = 0;
    for (size_t i = 0; i < units; i++) {
        const uint32_t code = unit_at(in->next + i * encoding.unit_bytes, encoding);
        digits += code >= '0' && code <= '9';
        others += !text_is_plain(code);
    }
    return units >= 16 && digits > 0 && others <= units / 32;
}

text_encoding text_encoding_of(const byte_stream *in)
{
    static const text_encoding wide[] = {{4, 4, false}, {4, 4, true}, {2, 2, false}, {2, 2, true}};
    const size_t available = byte_stream_available(in);
    for (size_t i = 0; i < ARRAY_LENGTH(wide); i++)
        if (available >= wide[i].unit_bytes && unit_at(in->next, wide[i]) == BYTE_ORDER_MARK)
            return wide[i];
    for (size_t i = 0; i < ARRAY_LENGTH(wide); i++)
        if (reads_as_text(in, wide[i]))
            return (text_encoding){wide[i].unit_bytes, 0, wide[i].big_endian};
    const bool marked = available >= 3 && memcmp(in->next, "\xef\xbb\xbf", 3) == 0;
    return (text_encoding){1, marked ? 3 : 0, false};
}

void text_input_start(text_input *text, byte_stream *in)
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

static char *put_utf8(char *out, uint32_t code)
{
    static const uint8_t leads[] = {0, 0xc0, 0xe0, 0xf0};
    unsigned more = (unsigned)((code >= 0x80) + (code >= 0x800) + (code >= 0x10000));
    *out++ = (char)(leads[more] | code >> 6 * more);
    while (more-- > 0)
        *out++ = (char)(0x80 | (code >> 6 * more & 0x3f));
    return out;
}

/* Not iconv, which would leave copies of the symbols in buffers that are never wiped. */
static uint32_t take_character(byte_stream *in, text_encoding encoding)
{
    const uint32_t code = unit_at(in->next, encoding);
    in->next += encoding.unit_bytes;
    if (code >> 10 == 0xd800 >> 10 && byte_stream_available(in) >= encoding.unit_bytes) {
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
    byte_stream *in = text->in;
    const size_t kept = (size_t)(text->end - text->next);
    char *out = (char *)memmove(text->window, text->next, kept) + kept;
    const char *limit = text->window + text->window_bytes;
    while (limit - out >= UTF8_MAX && byte_stream_left(in) > 0) {
        if (!byte_stream_need(in, 2 * text->encoding.unit_bytes, err))
            return false;
        if (byte_stream_available(in) < text->encoding.unit_bytes)
            return FAIL(err, "it ends in the middle of a UTF-%u character; copy it again",
                        8 * text->encoding.unit_bytes);
        if (text->encoding.unit_bytes > 1) {
            out = put_utf8(out, take_character(in, text->encoding));
        } else {
            const size_t bytes = format_fewer((size_t)(limit - out), byte_stream_available(in));
            out = mempcpy(out, in->next, bytes);
            in->next += bytes;
        }
    }
    memset(out, 0, TEXT_PADDING);
    text->next = text->window;
    text->end = out;
    return true;
}
