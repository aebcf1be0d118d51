/* The formats behind code_file.h. Readers take UTF-8 text, and their errors start with the name. */
#ifndef QKDRECON_SOURCE_CODE_FORMATS_H
#define QKDRECON_SOURCE_CODE_FORMATS_H

#include "common/code/qc_code.h"

qc_code *code_config_parse(const char *name, const char *text, error_msg *err);
/* To free. */
char *code_config_text(const qc_code *code);

#endif
