#include "common/source/code_file.h"

#include <stdlib.h>
#include <string.h>

#include "common/runtime/files.h"
#include "common/runtime/memory.h"
#include "common/runtime/text.h"
#include "common/source/code_formats.h"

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

qc_code *code_parse(const char *name, const void *data, size_t bytes, error_msg *err)
{
    char *text = memcpy(xcalloc(bytes + 1, 1), data, bytes);
    qc_code *code = code_config_parse(name, text, err);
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
    qc_code *code = data != NULL ? code_parse(name_or_path, data, bytes, err) : NULL;
    secret_free(data);
    return code;
}

bool code_save(const qc_code *code, const char *path, error_msg *err)
{
    char *text = code_config_text(code);
    const bool saved = file_create(path, 0644, text, strlen(text), err);
    free(text);
    return saved;
}
