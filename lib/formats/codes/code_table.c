#include <stdlib.h>
#include <string.h>

#include "lib/formats/codes/code_formats.h"

#define HEADER_ADVICE "a .qc table starts with a line of block columns, block rows and the lift"

enum {
    EMPTY_BLOCK = -1,
    MAX_DIGITS = 9
};

typedef struct {
    const char *next;
    unsigned line;
    int32_t values[QC_MAX_COLUMNS];
    size_t count; /* on the last line read; 0 at the end of the text */
    error_msg *err;
} table_reader;

bool code_parse_entry(const char *word, size_t length, int32_t *value)
{
    char *end = NULL;
    const double number = strtod(word, &end);
    const bool dash = length == 1 && *word == '-';
    const bool decimal = strspn(word, "+-0123456789.eE") == length && end == word + length;
    if (!dash && !(decimal && number >= (double)EMPTY_BLOCK && number < 1e9))
        return false;
    *value = dash ? EMPTY_BLOCK : (int32_t)number;
    /* 1.000 may mean a thousand. */
    return dash || (*value == number && !(length > 4 && word[length - 4] == '.' &&
                                          memchr(word, 'e', length) == NULL && *value > 0));
}

/* Reads the next line that holds anything but separators and a comment. */
static bool read_line(table_reader *reader)
{
    for (reader->count = 0; reader->count == 0 && *reader->next != '\0';) {
        reader->line++;
        const char *word = reader->next + strspn(reader->next, CODE_SEPARATORS);
        for (size_t length; (length = strcspn(word, CODE_SEPARATORS "#\n")) > 0;) {
            if (reader->count == QC_MAX_COLUMNS)
                return FAIL(reader->err, "the line passes the limit of %d entries", QC_MAX_COLUMNS);
            if (!code_parse_entry(word, length, &reader->values[reader->count++]))
                return FAIL(reader->err,
                            "entry %zu is neither a whole number of up to %d digits nor -1; start "
                            "a comment with #",
                            reader->count, MAX_DIGITS);
            word += length + strspn(word + length, CODE_SEPARATORS);
        }
        word += strcspn(word, "\n");
        reader->next = word + (*word == '\n');
    }
    return true;
}

static qc_code *read_header(table_reader *reader)
{
    const int32_t *header = reader->values;
    if (!read_line(reader))
        return NULL;
    if (reader->count == 3 && header[0] > 0 && header[1] > 0 && header[2] > 0)
        return qc_code_new(2, (uint64_t)header[2], (uint64_t)header[1], (uint64_t)header[0],
                           reader->err);
    error_set(reader->err, HEADER_ADVICE "%s",
              reader->count == 2 ? "; an alist file goes on with its largest weights, and then all"
                                 : "");
    return NULL;
}

static bool read_rows(table_reader *reader, qc_code *code)
{
    for (size_t i = 0; i < code->rows; i++) {
        if (!read_line(reader))
            return false;
        if (reader->count == 0)
            return FAIL(reader->err,
                        "the table ends after %zu of the %u rows that its header gives", i,
                        code->rows);
        if (reader->count != code->columns)
            return FAIL(reader->err, "%zu entries, but the header gives %u columns; " HEADER_ADVICE,
                        reader->count, code->columns);
        for (size_t j = 0; j < code->columns; j++)
            if (reader->values[j] != EMPTY_BLOCK)
                *qc_block_at(code, i, j) = code_block_of_shift(code, (uint64_t)reader->values[j]);
    }
    return true;
}

/* A puncturing pattern may follow. It does not change H, and Bob has a value for every symbol. */
static bool read_end(table_reader *reader, const qc_code *code)
{
    if (!read_line(reader))
        return false;
    bool pattern = reader->count == code->columns;
    for (size_t j = 0; j < reader->count; j++)
        pattern = pattern && (reader->values[j] == 0 || reader->values[j] == 1);
    if (pattern && !read_line(reader))
        return false;
    return reader->count == 0 ||
           FAIL(reader->err, "more rows than the %u that the header gives", code->rows);
}

qc_code *code_table_parse(const char *name, const char *text, error_msg *err)
{
    table_reader reader = {.next = text, .err = err};
    qc_code *code = read_header(&reader);
    if (code != NULL && read_rows(&reader, code) && read_end(&reader, code))
        return code;
    error_prefix(err, "%s:%u", name, reader.line > 0 ? reader.line : 1);
    qc_code_free(code);
    return NULL;
}
