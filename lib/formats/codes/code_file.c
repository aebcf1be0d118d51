#include "lib/formats/codes/code_file.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "lib/base/memory.h"
#include "lib/base/text.h"
#include "lib/formats/codes/code_formats.h"
#include "lib/formats/files.h"
#include "lib/formats/text_file.h"

enum {
    MAX_VALUES = 1000000,
    MAX_SETTINGS = 4096
};

static const char *const builtin_names[] = {"C1", "C2", "C3", NULL};
static const char *const builtin_texts[] = {
    "field = 8; lift = 491;"
    "powers = ([0,0,0,0], [0,1,11,26], [0,18,4,6]);"
    "scales = ([1,1,1,1], [1,2,3,4], [1,4,5,6]);",

    "field = 8; lift = 389;"
    "powers = ([0,0,0,0,0], [0,1,13,3,24], [0,37,75,22,8]);"
    "scales = ([1,1,1,1,1], [1,2,3,4,5], [1,4,5,6,7]);",

    "field = 8; lift = 389;"
    "powers = ([0,0,0,0,0], [0,9,2,29,76], [0,120,19,6,161], [0,43,109,158,12]);"
    "scales = ([1,1,1,1,1], [1,2,3,4,5], [1,4,5,6,7], [1,3,4,5,6]);",
};

bool code_is_builtin(const char *name)
{
    return text_find(name, builtin_names) >= 0;
}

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

/*
 * Makes plain text, to free, of what editors and PDF viewers leave. It decodes UTF-16, drops a
 * byte-order mark, ends lines with \n, and turns typographic minus signs and spaces into ASCII. Any
 * other character can only be in a comment, whatever its code page, and becomes a question mark.
 */
static char *plain_text(const char *name, const void *data, size_t bytes, error_msg *err)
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

static size_t count_of(const char *text, const char *characters)
{
    size_t count = 0;
    for (; (text = strpbrk(text, characters)) != NULL; text++)
        count++;
    return count;
}

/* libconfig and Jansson build a whole tree first, and libconfig is quadratic in a group's names. */
static bool tree_is_small(const char *name, const char *text, error_msg *err)
{
    if (count_of(text, ",([{") > MAX_VALUES)
        return FAIL(err, "%s: the file passes the limit of %d values", name, MAX_VALUES);
    return count_of(text, "=:") <= MAX_SETTINGS ||
           FAIL(err, "%s: the file passes the limit of %d settings", name, MAX_SETTINGS);
}

static char first_character(const char *text)
{
    for (text += strspn(text, " \t\n"); *text == '#'; text += strspn(text, " \t\n"))
        text += strcspn(text, "\n");
    return *text;
}

static qc_code *parse_text(const char *name, const char *text, error_msg *err)
{
    const char first = first_character(text);
    if (first == '\0') {
        error_set(err, "%s:1: the file holds no code", name);
        return NULL;
    }
    const bool json = first == '{' || strstr(text, "\"colptr\"") != NULL;
    if (!json && (isdigit((unsigned char)first) || count_of(text, "=:") == 0))
        return (code_looks_like_alist(text) ? code_alist_parse : code_table_parse)(name, text, err);
    if (!tree_is_small(name, text, err))
        return NULL;
    return (json ? code_cscjson_parse : code_config_parse)(name, text, err);
}

qc_code *code_parse(const char *name, const void *data, size_t bytes, error_msg *err)
{
    char *text = plain_text(name, data, bytes, err);
    qc_code *code = text != NULL ? parse_text(name, text, err) : NULL;
    free(text);
    if (code == NULL || qc_code_validate(code, err))
        return code;
    error_prefix(err, "%s", name);
    qc_code_free(code);
    return NULL;
}

qc_code *code_load(const char *name_or_path, error_msg *err)
{
    const int builtin = text_find(name_or_path, builtin_names);
    if (builtin >= 0)
        return code_config_parse(name_or_path, builtin_texts[builtin], err);
    size_t bytes = 0;
    char *data = file_load(name_or_path, CODE_FILE_MAX_BYTES, &bytes, err);
    if (data == NULL && access(name_or_path, F_OK) != 0)
        error_prefix(err, "a code is C1, C2, C3 or a file");
    qc_code *code = data != NULL ? code_parse(name_or_path, data, bytes, err) : NULL;
    secret_free(data);
    return code;
}

bool code_save(const qc_code *code, const char *path, error_msg *err)
{
    char *text = NULL;
    size_t bytes = 0;
    FILE *out = open_memstream(&text, &bytes);
    REQUIRE(out != NULL);
    code_config_write(out, code);
    REQUIRE(fclose(out) == 0);
    const bool saved = file_create(path, 0644, text, bytes, err);
    free(text);
    return saved;
}
