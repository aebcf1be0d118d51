#include "lib/formats/text_file.h"

#include <ctype.h>
#include <iconv.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"
#include "lib/formats/files.h"

static const char UTF8_MARK[] = "\xef\xbb\xbf";

/* These files start with a mark or an ASCII character, so the first bytes tell. NULL for UTF-8. */
static const char *wide_encoding(const uint8_t *data, size_t bytes)
{
    if (bytes >= 4 && data[2] == 0 && data[3] == 0)
        return "UTF-32LE";
    if (bytes >= 4 && data[0] == 0 && data[1] == 0)
        return "UTF-32BE";
    if (bytes >= 2 && (data[1] == 0 || (data[0] == 0xff && data[1] == 0xfe)))
        return "UTF-16LE";
    if (bytes >= 2 && (data[0] == 0 || (data[0] == 0xfe && data[1] == 0xff)))
        return "UTF-16BE";
    return NULL;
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

char *text_file_decode(const void *data, size_t *bytes)
{
    const char *encoding = wide_encoding(data, *bytes);
    const size_t room = encoding != NULL ? 2 * *bytes : *bytes, mark = strlen(UTF8_MARK);
    char *text = secret_alloc(room + 1, 1);
    if (encoding == NULL && *bytes > 0)
        memcpy(text, data, *bytes);
    if ((encoding != NULL && !convert(encoding, data, bytes, text, room)) ||
        strlen(text) != *bytes) {
        secret_free(text);
        return NULL;
    }
    if (strncmp(text, UTF8_MARK, mark) == 0) {
        *bytes -= mark;
        memmove(text, text + mark, *bytes + 1);
    }
    return text;
}

char *text_file_load(const char *path, size_t limit, size_t *bytes, error_msg *err)
{
    char *data = file_load(path, limit, bytes, err);
    char *text = data != NULL ? text_file_decode(data, bytes) : NULL;
    if (data != NULL && text == NULL)
        error_set(err, "%s:1: not a text file in UTF-8 or UTF-16", path);
    secret_free(data);
    return text;
}

enum {
    NESTING_MAX = 16,
    SETTINGS_MAX = 4096 /* the library compares each name with all before it */
};

static bool in_word(char c)
{
    return isalnum((unsigned char)c) || c == '_' || c == '.' || c == '*';
}

/* The length of the comment, string, word or single character at the start of text. */
static size_t token_length(const char *text)
{
    size_t length = 1;
    if (text[0] == '#' || strncmp(text, "//", 2) == 0)
        return strcspn(text, "\n");
    if (strncmp(text, "/*", 2) == 0) {
        const char *end = strstr(text + 2, "*/");
        return end != NULL ? (size_t)(end - text) + 2 : strlen(text);
    }
    if (text[0] == '"') {
        while (text[length] != '\0' && text[length] != '"')
            length += text[length] == '\\' && text[length + 1] != '\0' ? 2 : 1;
        return length + (text[length] == '"');
    }
    while (in_word(text[0]) && in_word(text[length]))
        length++;
    return length;
}

static bool would_wrap(const char *token, size_t length)
{
    if (!isdigit((unsigned char)token[0]))
        return false;
    char *end = NULL;
    const bool hex = tolower((unsigned char)token[1]) == 'x';
    return strtoull(token, &end, hex ? 16 : 10) > INT32_MAX && end == token + length;
}

/* Copies the text, marking large integers as 64 bits wide. Returns what is wrong, or NULL. */
static const char *screen(char *out, const char *text, unsigned *line)
{
    int depth = 0, settings = 0;
    while (*text != '\0') {
        if (*text == '@')
            return "@include is not supported; put the settings in this file";
        depth += (strchr("({[", *text) != NULL) - (strchr(")}]", *text) != NULL);
        if (depth > NESTING_MAX)
            return "brackets are nested more than 16 deep";
        settings += *text == '=' || *text == ':';
        if (settings > SETTINGS_MAX)
            return "a file has at most 4096 settings";
        const size_t length = token_length(text);
        out = mempcpy(out, text, length);
        if (would_wrap(text, length))
            *out++ = 'L';
        for (const char *end = text + length; text < end; text++)
            *line += *text == '\n';
    }
    *out = '\n'; /* the library rejects a last comment without one */
    return NULL;
}

bool config_text_parse(config_t *config, const char *name, const char *text, size_t bytes,
                       error_msg *err)
{
    if (memchr(text, '\0', bytes) != NULL)
        return FAIL(err, "%s:1: not a UTF-8 text file", name);
    const size_t mark = bytes >= 3 && memcmp(text, "\xef\xbb\xbf", 3) == 0 ? 3 : 0;
    char *terminated = xcalloc(bytes + 1, 1);
    memcpy(terminated, text + mark, bytes - mark);
    char *screened = xcalloc(bytes + bytes / 8 + 3, 1);
    unsigned line = 1;
    const char *problem = screen(screened, terminated, &line);
    if (problem == NULL && config_read_string(config, screened) != CONFIG_TRUE) {
        problem = config_error_text(config);
        line = (unsigned)config_error_line(config);
    }
    free(screened);
    free(terminated);
    return problem == NULL || FAIL(err, "%s:%u: %s", name, line, problem);
}
