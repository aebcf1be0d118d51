#include "lib/formats/text_file.h"

#include <iconv.h>
#include <stdint.h>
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
