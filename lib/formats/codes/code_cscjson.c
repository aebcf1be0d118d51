#include <jansson.h>
#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"
#include "lib/formats/codes/code_formats.h"

static bool whole_number(const json_t *value, uint64_t min, uint64_t max, uint64_t *number)
{
    const double real = json_number_value(value);
    if (!json_is_number(value) || real < (double)min || real > (double)max)
        return false;
    *number = (uint64_t)real;
    return (double)*number == real;
}

static bool read_size(const json_t *root, const char *key, unsigned max, uint64_t *size,
                      error_msg *err)
{
    return whole_number(json_object_get(root, key), 1, max, size) ||
           FAIL(err, "\"%s\" must be there, as a whole number from 1 to the limit of %u", key, max);
}

static bool check_length(const json_t *root, const char *key, size_t length, error_msg *err)
{
    return json_array_size(json_object_get(root, key)) == length ||
           FAIL(err, "\"%s\" must be a list of %zu numbers, to fit the sizes given", key, length);
}

static bool read_item(const json_t *root, const char *key, size_t index, size_t min, size_t max,
                      uint64_t *item, error_msg *err)
{
    return whole_number(json_array_get(json_object_get(root, key), index), min, max, item) ||
           FAIL(err, "%s[%zu] must be a whole number from %zu to %zu", key, index, min, max);
}

/* A .bincsc.json file lists the ones of the whole matrix, not its blocks. */
static bool check_format(const json_t *root, bool *is_whole, error_msg *err)
{
    const char *format = json_string_value(json_object_get(root, "format"));
    const char *version = json_string_value(json_object_get(root, "CSCJSON_FORMAT_VERSION"));
    *is_whole = format != NULL && strcmp(format, "BINCSCJSON") == 0;
    if (format == NULL || !(*is_whole || strcmp(format, "COMPRESSED_SPARSE_COLUMN") == 0))
        return FAIL(err, "not a .qccsc.json file: \"format\" must be \"COMPRESSED_SPARSE_COLUMN\"");
    return version == NULL || strncmp(version, "0.", 2) == 0 ||
           FAIL(err, "only files with a CSCJSON_FORMAT_VERSION below 1.0 can be read");
}

static bool read_column(const json_t *root, qc_code *code, size_t column, size_t start, size_t end,
                        error_msg *err)
{
    for (size_t k = start; k < end; k++) {
        uint64_t row = 0, shift = 0;
        if (!read_item(root, "rowval", k, 0, code->rows - 1, &row, err))
            return false;
        /* Writers disagree on whether a 0 is the identity or no block at all. */
        if (!read_item(root, "nzval", k, 1, code->lift, &shift, err))
            return false;
        if (qc_block_at(code, row, column)->scale != 0)
            return FAIL(err, "rowval[%zu] repeats a row of its column; a block takes one shift", k);
        *qc_block_at(code, row, column) = code_block_of_shift(code, shift);
    }
    return true;
}

static bool read_blocks(const json_t *root, qc_code *code, error_msg *err)
{
    uint64_t entries = 0, start = 0, end = 0;
    if (!read_size(root, "n_stored_entries", QC_MAX_CIRCULANTS, &entries, err) ||
        !check_length(root, "colptr", code->columns + 1, err) ||
        !check_length(root, "rowval", entries, err) || !check_length(root, "nzval", entries, err) ||
        !read_item(root, "colptr", 0, 0, 0, &start, err))
        return false;
    for (size_t j = 0; j < code->columns; j++, start = end)
        if (!read_item(root, "colptr", j + 1, j + 1 < code->columns ? start : entries, entries,
                       &end, err) ||
            !read_column(root, code, j, start, end, err))
            return false;
    return true;
}

static bool read_ones(const json_t *root, sparse_matrix *matrix, size_t entries, error_msg *err)
{
    uint64_t end = 0, row = 0;
    if (!read_item(root, "colptr", 0, 0, 0, &end, err))
        return false;
    for (uint32_t j = 0; j < matrix->columns; j++) {
        if (!read_item(root, "colptr", j + 1, j + 1 < matrix->columns ? end : entries, entries,
                       &end, err))
            return false;
        while (matrix->count < end) {
            if (!read_item(root, "rowval", matrix->count, 0, matrix->rows - 1, &row, err))
                return false;
            matrix->entries[matrix->count++] = (matrix_entry){(uint32_t)row, j, 1};
        }
    }
    return sparse_matrix_sort(matrix, err);
}

static qc_code *read_whole_matrix(const json_t *root, error_msg *err)
{
    const size_t entries = json_array_size(json_object_get(root, "rowval"));
    uint64_t rows = 0, columns = 0;
    if (!read_size(root, "n_rows", QC_MAX_LENGTH, &rows, err) ||
        !read_size(root, "n_columns", QC_MAX_LENGTH, &columns, err) ||
        !check_length(root, "colptr", columns + 1, err))
        return NULL;
    sparse_matrix matrix = {2, (uint32_t)rows, (uint32_t)columns,
                            xcalloc(entries + 1, sizeof(matrix_entry)), 0};
    qc_code *code =
        read_ones(root, &matrix, entries, err) ? code_of_sparse_matrix(&matrix, err) : NULL;
    free(matrix.entries);
    return code;
}

static qc_code *read_code(const json_t *root, error_msg *err)
{
    uint64_t rows = 0, columns = 0, lift = 0;
    bool is_whole = false;
    if (!check_format(root, &is_whole, err))
        return NULL;
    if (is_whole)
        return read_whole_matrix(root, err);
    if (!read_size(root, "n_rows", QC_MAX_ROWS, &rows, err) ||
        !read_size(root, "n_columns", QC_MAX_COLUMNS, &columns, err) ||
        !read_size(root, "qc_expansion_factor", QC_MAX_LIFT, &lift, err))
        return NULL;
    qc_code *code = qc_code_new(2, lift, rows, columns, err);
    if (code == NULL || read_blocks(root, code, err))
        return code;
    qc_code_free(code);
    return NULL;
}

qc_code *code_cscjson_parse(const char *name, const char *text, error_msg *err)
{
    json_error_t problem;
    json_t *root = json_loads(
        text, JSON_REJECT_DUPLICATES | JSON_ALLOW_NUL | JSON_DECODE_INT_AS_REAL, &problem);
    if (root == NULL) {
        error_set(err, "%s:%d: not valid JSON: %s", name, problem.line, problem.text);
        return NULL;
    }
    qc_code *code = read_code(root, err);
    if (code == NULL)
        error_prefix(err, "%s", name);
    json_decref(root);
    return code;
}
