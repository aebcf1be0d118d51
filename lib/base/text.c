#include "lib/base/text.h"

#include <ctype.h>
#include <errno.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"

/* The length of the printable UTF-8 character at text, or 0. */
static size_t printable_length(const uint8_t *text)
{
    if (text[0] < 0x80)
        return text[0] >= 0x20 && text[0] != 0x7f;
    if (text[0] < 0xc2 || text[0] > 0xf4)
        return 0;
    const size_t length = text[0] < 0xe0 ? 2 : text[0] < 0xf0 ? 3 : 4;
    uint32_t point = text[0] & (0xffU >> (length + 1));
    for (size_t i = 1; i < length; i++) {
        if ((text[i] & 0xc0) != 0x80)
            return 0;
        point = point << 6 | (text[i] & 0x3fU);
    }
    static const uint32_t least[] = {0, 0, 0xa0, 0x800, 0x10000};
    const bool surrogate = point >= 0xd800 && point <= 0xdfff;
    return point >= least[length] && point <= 0x10ffff && !surrogate ? length : 0;
}

char *text_printable(const char *text)
{
    char *copy = xcalloc(4 * strlen(text) + 1, 1);
    char *out = copy;
    for (const uint8_t *in = (const uint8_t *)text; *in != 0;) {
        const size_t length = printable_length(in);
        if (length == 0) {
            out += snprintf(out, 5, "\\x%02x", *in++);
        } else {
            out = mempcpy(out, in, length);
            in += length;
        }
    }
    return copy;
}

bool text_to_double(const char *text, double *value)
{
    char *end = NULL;
    *value = strtod(text, &end);
    return end != text && *end == '\0' && isfinite(*value);
}

bool text_to_u64(const char *text, uint64_t *value)
{
    if (!isdigit((unsigned char)text[0]))
        return false;
    char *end = NULL;
    errno = 0;
    *value = strtoull(text, &end, 10);
    if (*end == '\0')
        return errno == 0;
    /* Counts are often written as 1e6. */
    double real = 0;
    if (!text_to_double(text, &real) || real != floor(real) || real > 0x1p53)
        return false;
    *value = (uint64_t)real;
    return true;
}

number_text real_text(double value)
{
    number_text number;
    snprintf(number.text, sizeof number.text, "%.15g", value);
    if (strtod(number.text, NULL) != value)
        snprintf(number.text, sizeof number.text, "%.17g", value);
    return number;
}

int text_find(const char *word, const char *const *names)
{
    for (int i = 0; names[i] != NULL; i++)
        if (strcmp(word, names[i]) == 0)
            return i;
    return -1;
}

static size_t edit_distance(const char *a, const char *b)
{
    const size_t length = strlen(b);
    size_t *row = xcalloc(length + 1, sizeof *row);
    for (size_t j = 0; j <= length; j++)
        row[j] = j;
    for (; *a != '\0'; a++) {
        size_t diagonal = row[0]++;
        for (size_t j = 1; j <= length; j++) {
            const bool same = tolower((unsigned char)*a) == tolower((unsigned char)b[j - 1]);
            const size_t replaced = diagonal + !same;
            const size_t skipped = 1 + (row[j] < row[j - 1] ? row[j] : row[j - 1]);
            diagonal = row[j];
            row[j] = replaced < skipped ? replaced : skipped;
        }
    }
    const size_t distance = row[length];
    free(row);
    return distance;
}

const char *text_nearest(const char *word, const char *const *names)
{
    const char *nearest = NULL;
    size_t limit = 3 + strlen(word) / 4;
    for (; *names != NULL; names++) {
        const size_t distance = edit_distance(word, *names);
        if (distance < limit) {
            limit = distance;
            nearest = *names;
        }
    }
    return nearest;
}

char *text_choices(const char *const *names)
{
    char *list = xstrdup(names[0]);
    for (size_t i = 1; names[i] != NULL; i++) {
        char *longer = xasprintf("%s%s%s", list, names[i + 1] == NULL ? " or " : ", ", names[i]);
        free(list);
        list = longer;
    }
    return list;
}
