/* The formats behind code_file.h. Readers take UTF-8 text, and their errors start with the name. */
#ifndef QKDRECON_LIB_FORMATS_CODES_CODE_FORMATS_H
#define QKDRECON_LIB_FORMATS_CODES_CODE_FORMATS_H

#include "lib/formats/codes/code_file.h"

qc_code *code_config_parse(const char *name, const char *text, error_msg *err);
/* AFF3CT's .qc table. */
qc_code *code_table_parse(const char *name, const char *text, error_msg *err);
/* An alist, binary or not, of a quasi-cyclic or a small matrix. */
qc_code *code_alist_parse(const char *name, const char *text, error_msg *err);
bool code_looks_like_alist(const char *text);
/* LDPCStorage's .qccsc.json and .bincsc.json. */
qc_code *code_cscjson_parse(const char *name, const char *text, error_msg *err);

/* Between the numbers of a table or an alist. */
#define CODE_SEPARATORS " \t,;\""
/* A dash alone is -1. Numbers may end in .0, as spreadsheets and NumPy write them. */
bool code_parse_entry(const char *word, size_t length, int32_t *value);

/* A shift puts the one of row r in column r + shift, where a power puts it in r - power. */
static inline qc_block code_block_of_shift(const qc_code *code, uint64_t shift)
{
    return (qc_block){(uint16_t)((code->lift - shift % code->lift) % code->lift), 1};
}

typedef struct {
    uint32_t row, column, value;
} matrix_entry;

/* As a file lists it, entry by entry. */
typedef struct {
    uint32_t field, rows, columns;
    matrix_entry *entries;
    size_t count;
} sparse_matrix;

/* By row and then by column. Fails if two are in one place. */
bool sparse_matrix_sort(sparse_matrix *matrix, error_msg *err);

/*
 * The sorted matrix as a code, with the largest lift that fits it. The columns stay as they are;
 * the rows, whose order means nothing, may come in any. A small matrix always fits the lift 1.
 */
qc_code *code_of_sparse_matrix(const sparse_matrix *matrix, error_msg *err);

#endif
