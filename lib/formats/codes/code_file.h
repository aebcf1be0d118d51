/* Code files: qkdrecon's own libconfig text, alist, .qc exponent tables and CSC JSON. */
#ifndef QKDRECON_LIB_FORMATS_CODES_CODE_FILE_H
#define QKDRECON_LIB_FORMATS_CODES_CODE_FILE_H

#include <stdio.h>

#include "lib/schemes/blockmds/qc_code.h"

enum {
    CODE_FILE_MAX_BYTES = 16 << 20
};

/* C1, C2 and C3, the codes of Tauz et al., are built in. Any other name is a path. */
qc_code *code_load(const char *name_or_path, error_msg *err);
bool code_is_builtin(const char *name);

/* Tells the format by the contents; the name is for messages. The data needs no final NUL. */
qc_code *code_parse(const char *name, const void *data, size_t bytes, error_msg *err);

/* Writes libconfig text to a new file, and never replaces one. */
bool code_save(const qc_code *code, const char *path, error_msg *err);
/* Writes that text to a file that is open. */
void code_config_write(FILE *out, const qc_code *code);

typedef enum {
    ALIST_PATTERN,   /* MacKay's format: where the entries are */
    ALIST_ELEMENTS,  /* each with its field element */
    ALIST_EXPONENTS, /* each with that element's logarithm to the base x */
} alist_style;

void code_alist_write(FILE *out, const qc_code *code, alist_style style);

#endif
