/* The formats behind code_file.h. Readers take UTF-8 text, and their errors start with the name. */
#ifndef QKDRECON_LIB_FORMATS_CODES_CODE_FORMATS_H
#define QKDRECON_LIB_FORMATS_CODES_CODE_FORMATS_H

#include <stdio.h>

#include "lib/schemes/blockmds/qc_code.h"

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

/* .qc and .qccsc.json put the one of row r in column r + shift, where a power puts it in r - power.
 */
static inline qc_block code_block_of_shift(const qc_code *code, uint64_t shift)
{
    return (qc_block){(uint16_t)((code->lift - shift % code->lift) % code->lift), 1};
}

void code_config_write(FILE *out, const qc_code *code);

typedef enum {
    ALIST_PATTERN,   /* MacKay's format: where the entries are */
    ALIST_ELEMENTS,  /* each with its field element */
    ALIST_EXPONENTS, /* each with that element's logarithm to the base x */
} alist_style;

void code_alist_write(FILE *out, const qc_code *code, alist_style style);

#endif
