#include "lib/formats/codes/code_text.h"

#include <ctype.h>
#include <string.h>

#include "lib/base/memory.h"
#include "lib/formats/text_file.h"

static const struct {
    const char *from, *to;
} substitutions[] = {
    {"\r\n", "\n"},  {"\r", "\n"},    {"\ufeff", ""},  {"\u2212", "-"},
    {"\u2013", "-"}, {"\u00a0", " "}, {"\u202f", " "}, {"\x1a", ""},
};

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
    char *decoded = text_file_decode(data, &bytes);
    if (decoded == NULL) {
        error_set(err, "%s:1: not a text file in UTF-8 or UTF-16", name);
        return NULL;
    }
    char *text = xstrdup(decoded);
    secret_free(decoded);
    substitute(text);
    return text;
}
