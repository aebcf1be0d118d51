/* Code files in every format, and the certification of those that are small enough to be quick. */
#include "lib/formats/codes/code_file.h"
#include "lib/schemes/blockmds/fixed.h"
#include "tests/fuzz/fuzz.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    error_msg err = {0};
    qc_code *code = code_parse("input", data, size, &err);
    REQUIRE(code != NULL || err.text[0] != '\0');
    if (code == NULL)
        return 0;
    for (size_t i = 0; i < (size_t)code->rows * code->columns; i++)
        REQUIRE(code->blocks[i].power < code->lift &&
                code->blocks[i].scale >> code->field->bits == 0);
    reconciler *scheme = qc_length(code) <= 512 ? fixed_encoder_new(code, 2, &err) : NULL;
    if (scheme != NULL)
        scheme->free(scheme);
    qc_code_free(code);
    return 0;
}
