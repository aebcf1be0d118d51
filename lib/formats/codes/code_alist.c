/* MacKay's alist and its non-binary form. They are read padded or not, and either way round. */
#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"
#include "lib/formats/codes/code_formats.h"

typedef struct {
    const char *next;
    unsigned line;
    error_msg *err;
} alist_reader;

/* The file lists every entry twice: by columns and by rows, the larger number usually first. */
typedef struct {
    uint32_t field; /* 0 if there are no coefficients */
    uint32_t lines[2], *weights[2];
    sparse_matrix listed[2];
} alist;

/* Stops at a number, at the end of the text, or if asked, at the end of the line. */
static void skip_to_number(alist_reader *reader, bool within_line)
{
    for (;; reader->next++, reader->line++) {
        reader->next += strspn(reader->next, CODE_SEPARATORS);
        if (*reader->next == '#')
            reader->next += strcspn(reader->next, "\n");
        if (*reader->next != '\n' || within_line)
            return;
    }
}

/* How many values the next line that has any holds. */
static size_t take_line(alist_reader *reader)
{
    size_t count = 0;
    for (skip_to_number(reader, false); *reader->next != '\n' && *reader->next != '\0'; count++) {
        reader->next += strcspn(reader->next, CODE_SEPARATORS "#\n");
        skip_to_number(reader, true);
    }
    return count;
}

bool code_looks_like_alist(const char *text)
{
    alist_reader reader = {.next = text};
    skip_to_number(&reader, false);
    /* A .qc table of two block columns starts with the same number of values. */
    const bool two_columns = strtol(reader.next, NULL, 10) == 2;
    const size_t first = take_line(&reader), second = take_line(&reader);
    return second == 2 && (first == 2 || (first == 3 && !two_columns)) && take_line(&reader) > 2;
}

static bool read_number(alist_reader *reader, const char *what, uint32_t least, uint32_t most,
                        uint32_t *number)
{
    skip_to_number(reader, false);
    if (*reader->next == '\0')
        return FAIL(reader->err, "the alist ends where %s should be; copy it again", what);
    const size_t length = strcspn(reader->next, CODE_SEPARATORS "#\n");
    int32_t value = 0;
    if (!code_parse_entry(reader->next, length, &value) || value < (int32_t)least ||
        value > (int32_t)most)
        return FAIL(reader->err, "in an alist, %s must be a whole number from %u to %u", what,
                    least, most);
    reader->next += length;
    *number = (uint32_t)value;
    return true;
}

static bool read_sizes(alist_reader *reader, alist *file)
{
    alist_reader ahead = *reader;
    uint32_t heaviest = 0;
    if (!read_number(reader, "a size", 1, QC_MAX_LENGTH, &file->lines[0]) ||
        !read_number(reader, "a size", 1, QC_MAX_LENGTH, &file->lines[1]) ||
        (take_line(&ahead) == 3 &&
         !read_number(reader, "the field's order", 2, GF_MAX_ORDER, &file->field)))
        return false;
    if (file->field != 0 && gf_get(file->field) == NULL)
        return FAIL(reader->err, "the field has order %u; use a power of two", file->field);
    return read_number(reader, "the first largest weight", 0, QC_MAX_LENGTH, &heaviest) &&
           read_number(reader, "the second largest weight", 0, QC_MAX_LENGTH, &heaviest);
}

static bool read_weights(alist_reader *reader, alist *file, size_t half)
{
    file->weights[half] = xcalloc(file->lines[half], sizeof(uint32_t));
    size_t sum = 0;
    for (size_t i = 0; i < file->lines[half]; sum += file->weights[half][i++])
        if (!read_number(reader, "a weight", 0, file->lines[!half], &file->weights[half][i]))
            return false;
    if (sum > strlen(reader->next) / 2)
        return FAIL(reader->err, "the weights promise more entries than follow; copy it again");
    const bool by_rows = file->lines[0] < file->lines[1];
    file->listed[half] = (sparse_matrix){.field = file->field > 0 ? file->field : 2,
                                         .rows = file->lines[!by_rows],
                                         .columns = file->lines[by_rows],
                                         .entries = xcalloc(sum + 1, sizeof(matrix_entry))};
    return true;
}

/* An index of 0 is padding. */
static bool read_pair(alist_reader *reader, const alist *file, size_t half, uint32_t *index,
                      uint32_t *value)
{
    *value = 1;
    return read_number(reader, "an index", 0, file->lines[!half], index) &&
           (file->field == 0 || read_number(reader, "a coefficient", 0, file->field - 1, value));
}

static bool read_lists(alist_reader *reader, alist *file, size_t half)
{
    sparse_matrix *matrix = &file->listed[half];
    const bool by_rows = (file->lines[0] < file->lines[1]) == (half == 0);
    for (uint32_t line = 0; line < file->lines[half]; line++) {
        for (uint32_t taken = 0; taken < file->weights[half][line];) {
            uint32_t index = 0, value = 0;
            if (!read_pair(reader, file, half, &index, &value))
                return false;
            if (index == 0)
                continue;
            taken++;
            matrix->entries[matrix->count++] = by_rows ? (matrix_entry){line, index - 1, value}
                                                       : (matrix_entry){index - 1, line, value};
        }
    }
    return true;
}

static bool read_end(alist_reader *reader)
{
    uint32_t padding = 0;
    for (skip_to_number(reader, false); *reader->next != '\0'; skip_to_number(reader, false))
        if (!read_number(reader, "padding", 0, 0, &padding))
            return FAIL(reader->err, "more entries follow than the alist's weights promise");
    return true;
}

static bool check_halves(alist *file, error_msg *err)
{
    const sparse_matrix *a = &file->listed[0], *b = &file->listed[1];
    return sparse_matrix_sort(&file->listed[0], err) && sparse_matrix_sort(&file->listed[1], err) &&
           ((a->count == b->count &&
             memcmp(a->entries, b->entries, a->count * sizeof *a->entries) == 0) ||
            FAIL(err, "the alist's columns and its rows describe different matrices"));
}

/* As in "N576_K288_GF64_exp.txt", but not in "export". */
static bool is_named_for_exponents(const char *path)
{
    const char *name = basename(path);
    for (const char *at = name; (at = strcasestr(at, "exp")) != NULL; at++)
        if (at > name && !isalpha((unsigned char)at[-1]) && !isalpha((unsigned char)at[3]))
            return true;
    return false;
}

/* A 0 can only be an exponent, and q - 1 only an element. */
static bool settle_coefficients(sparse_matrix *matrix, const char *name, error_msg *err)
{
    bool zero = false, top = false;
    for (size_t i = 0; i < matrix->count; i++) {
        zero |= matrix->entries[i].value == 0;
        top |= matrix->entries[i].value == matrix->field - 1;
    }
    if (zero && top)
        return FAIL(err, "coefficients of both 0 and %u are neither field elements nor exponents",
                    matrix->field - 1);
    if (!zero && (top || !is_named_for_exponents(name)))
        return true;
    uint32_t powers[GF_MAX_ORDER] = {0};
    for (uint32_t element = 1; element < matrix->field; element++)
        powers[gf_get(matrix->field)->log[element]] = element;
    for (size_t i = 0; i < matrix->count; i++)
        matrix->entries[i].value = powers[matrix->entries[i].value];
    return true;
}

qc_code *code_alist_parse(const char *name, const char *text, error_msg *err)
{
    alist_reader reader = {text, 1, err};
    alist file = {0};
    qc_code *code = NULL;
    if (!(read_sizes(&reader, &file) && read_weights(&reader, &file, 0) &&
          read_weights(&reader, &file, 1) && read_lists(&reader, &file, 0) &&
          read_lists(&reader, &file, 1) && read_end(&reader)))
        error_prefix(err, "%s:%u", name, reader.line);
    else if (!check_halves(&file, err) || !settle_coefficients(&file.listed[0], name, err) ||
             (code = code_of_sparse_matrix(&file.listed[0], err)) == NULL)
        error_prefix(err, "%s", name);
    for (size_t half = 0; half < 2; half++) {
        free(file.listed[half].entries);
        free(file.weights[half]);
    }
    return code;
}

/* The matrix by block columns or by block rows. */
typedef struct {
    const qc_code *code;
    bool by_columns;
    size_t lines, across; /* in blocks */
} orientation;

static const qc_block *block_in(const orientation *view, size_t line, size_t k)
{
    return view->by_columns ? qc_block_at(view->code, k, line) : qc_block_at(view->code, line, k);
}

static size_t weight_of(const orientation *view, size_t line)
{
    size_t weight = 0;
    for (size_t k = 0; k < view->across; k++)
        weight += block_in(view, line, k)->scale != 0;
    return weight;
}

static size_t largest_weight(const orientation *view)
{
    size_t largest = 0;
    for (size_t line = 0; line < view->lines; line++)
        largest = weight_of(view, line) > largest ? weight_of(view, line) : largest;
    return largest;
}

static void write_weights(FILE *out, const orientation *view)
{
    for (size_t line = 0; line < view->lines; line++) {
        const size_t weight = weight_of(view, line);
        for (size_t r = 0; r < view->code->lift; r++)
            fprintf(out, "%s%zu", line + r > 0 ? " " : "", weight);
    }
    fputc('\n', out);
}

static void write_entry(FILE *out, alist_style style, size_t place, size_t index, unsigned value)
{
    fprintf(out, "%s%zu", place > 0 ? " " : "", index);
    if (style != ALIST_PATTERN)
        fprintf(out, " %u", value);
}

static void write_lists(FILE *out, const orientation *view, alist_style style)
{
    const size_t lift = view->code->lift, width = largest_weight(view);
    for (size_t i = 0; i < view->lines * lift; i++) {
        size_t written = 0;
        for (size_t k = 0; k < view->across; k++) {
            const qc_block *block = block_in(view, i / lift, k);
            if (block->scale == 0)
                continue;
            const size_t ahead = view->by_columns ? block->power : lift - block->power;
            write_entry(out, style, written++, k * lift + (i + ahead) % lift + 1,
                        style == ALIST_EXPONENTS ? view->code->field->log[block->scale]
                                                 : block->scale);
        }
        while (written < width)
            write_entry(out, style, written++, 0, 0);
        fputc('\n', out);
    }
}

void code_alist_write(FILE *out, const qc_code *code, alist_style style)
{
    const orientation columns = {code, true, code->columns, code->rows};
    const orientation rows = {code, false, code->rows, code->columns};
    fprintf(out, "%zu %zu", qc_length(code), qc_checks(code));
    if (style != ALIST_PATTERN)
        fprintf(out, " %u", code->field->order);
    fprintf(out, "\n%zu %zu\n", largest_weight(&columns), largest_weight(&rows));
    write_weights(out, &columns);
    write_weights(out, &rows);
    write_lists(out, &columns, style);
    write_lists(out, &rows, style);
}
