#include "common/codefile/code_text.h"

#include <ctype.h>
#include <iconv.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include "common/runtime/memory.h"

static const struct {
    const char *from, *to;
} substitutions[] = {
    {"\r\n", "\n"},  {"\r", "\n"},    {"\ufeff", ""},  {"\u2212", "-"},
    {"\u2013", "-"}, {"\u00a0", " "}, {"\u202f", " "}, {"\x1a", ""},
};

/* A code file starts with an ASCII character, so UTF-16 shows even without a mark. */
static const char *utf16_kind(const uint8_t *data, size_t bytes)
{
    if (bytes < 2)
        return NULL;
    if ((data[0] == 0xff && data[1] == 0xfe) || (data[0] != 0 && data[1] == 0))
        return "UTF-16LE";
    return (data[0] == 0xfe && data[1] == 0xff) || (data[0] == 0 && data[1] != 0) ? "UTF-16BE"
                                                                                  : NULL;
}

static bool convert(const char *encoding, const void *data, size_t *bytes, char *text, size_t room)
{
    iconv_t converter = iconv_open("UTF-8", encoding);
    if ((intptr_t)converter == -1)
        return false;
    char *in = (char *)data, *out = text;
    const bool whole = iconv(converter, &in, bytes, &out, &room) != (size_t)-1;
    iconv_close(converter);
    *bytes = (size_t)(out - text);
    return whole;
}

static void substitute(char *text)
{
    char *out = text;
    for (const char *in = text; *in != '\0';) {
        size_t k = *in >= ' ' && *in <= '~' ? ARRAY_LENGTH(substitutions) : 0;
        while (k < ARRAY_LENGTH(substitutions) &&
               strncmp(in, substitutions[k].from, strlen(substitutions[k].from)) != 0)
            k++;
        if (k == ARRAY_LENGTH(substitutions)) {
            *out++ = (char)(isascii(*in) ? *in : '?');
            in++;
        } else {
            in += strlen(substitutions[k].from);
            out = mempcpy(out, substitutions[k].to, strlen(substitutions[k].to));
        }
    }
    *out = '\0';
}

char *code_text_decode(const char *name, const void *data, size_t bytes, error_msg *err)
{
    const char *encoding = utf16_kind(data, bytes);
    char *text = xcalloc(2 * bytes + 1, 1);
    if (encoding == NULL)
        memcpy(text, data, bytes);
    if ((encoding != NULL && !convert(encoding, data, &bytes, text, 2 * bytes)) ||
        strlen(text) != bytes) {
        error_set(err, "%s:1: not a text file in UTF-8 or UTF-16", name);
        free(text);
        return NULL;
    }
    substitute(text);
    return text;
}
