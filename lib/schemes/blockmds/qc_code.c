#include "lib/schemes/blockmds/qc_code.h"

#include <inttypes.h>
#include <openssl/sha.h>
#include <stdlib.h>
#include <string.h>

#include "lib/base/bitvec.h"
#include "lib/base/memory.h"

static bool within(const char *what, uint64_t value, uint64_t limit, error_msg *err)
{
    return (value >= 1 && value <= limit) ||
           FAIL(err, "%s is %" PRIu64 "; it must be from 1 to the limit of %" PRIu64, what, value,
                limit);
}

static bool shape_fits(uint64_t field, uint64_t lift, uint64_t rows, uint64_t columns,
                       error_msg *err)
{
    if (gf_get(field) == NULL)
        return FAIL(err, "the field has order %" PRIu64 "; use a power of two from 2 to %d", field,
                    GF_MAX_ORDER);
    if (!within("the lift", lift, QC_MAX_LIFT, err) ||
        !within("the number of block rows", rows, QC_MAX_ROWS, err) ||
        !within("the number of block columns", columns, QC_MAX_COLUMNS, err) ||
        !within("the length (lift times block columns)", lift * columns, QC_MAX_LENGTH, err))
        return false;
    return columns > rows ||
           FAIL(err,
                "%" PRIu64 " block rows and %" PRIu64 " block columns leave no key; a code needs "
                "more columns than rows",
                rows, columns);
}

qc_code *qc_code_new(uint64_t field, uint64_t lift, uint64_t rows, uint64_t columns, error_msg *err)
{
    if (!shape_fits(field, lift, rows, columns, err))
        return NULL;
    qc_code *code = xcalloc(1, sizeof *code);
    *code = (qc_code){gf_get(field), (uint32_t)lift, (uint32_t)rows, (uint32_t)columns,
                      xcalloc(rows * columns, sizeof(qc_block))};
    return code;
}

void qc_code_free(qc_code *code)
{
    if (code != NULL)
        free(code->blocks);
    free(code);
}

bool qc_code_validate(const qc_code *code, error_msg *err)
{
    if (qc_circulants(code) == 0)
        return FAIL(err, "every block is empty");
    return within("the number of circulants", qc_circulants(code), QC_MAX_CIRCULANTS, err) &&
           within("the decoder's size, (circulants + columns) x (lift + 64) x field,",
                  (qc_circulants(code) + code->columns) * (code->lift + 64) * code->field->order,
                  QC_MAX_DECODER_VALUES, err);
}

double qc_rate(const qc_code *code)
{
    return (double)(code->columns - code->rows) / code->columns;
}

size_t qc_circulants(const qc_code *code)
{
    size_t count = 0;
    for (size_t i = 0; i < (size_t)code->rows * code->columns; i++)
        count += code->blocks[i].scale != 0;
    return count;
}

void qc_code_digest(const qc_code *code, uint8_t digest[QC_DIGEST_BYTES])
{
    bitvec text = {0};
    bitvec_put(&text, code->field->polynomial, 32);
    bitvec_put(&text, code->lift, 32);
    bitvec_put(&text, code->rows, 32);
    bitvec_put(&text, code->columns, 32);
    for (size_t i = 0; i < (size_t)code->rows * code->columns; i++) {
        bitvec_put(&text, code->blocks[i].power, 16);
        bitvec_put(&text, code->blocks[i].scale, 8);
    }
    REQUIRE(SHA256((const uint8_t *)text.words, text.bits / 8, digest) != NULL);
    bitvec_free(&text);
}

void qc_add_row_syndrome(const qc_code *code, size_t row, uint8_t *out, const uint8_t *word)
{
    for (size_t column = 0; column < code->columns; column++) {
        const qc_block *block = qc_block_at(code, row, column);
        if (block->scale != 0)
            ring_add_shifted(qc_ring(code), out, word + column * code->lift, block->scale,
                             block->power);
    }
}

void qc_syndrome(const qc_code *code, uint8_t *syndrome, const uint8_t *word)
{
    memset(syndrome, 0, qc_checks(code));
    for (size_t row = 0; row < code->rows; row++)
        qc_add_row_syndrome(code, row, syndrome + row * code->lift, word);
}

void qc_column_set_first(uint16_t *set, size_t size)
{
    for (size_t i = 0; i < size; i++)
        set[i] = (uint16_t)i;
}

bool qc_column_set_next(uint16_t *set, size_t size, size_t columns)
{
    size_t moved = size;
    while (moved > 0 && set[moved - 1] == columns - size + moved - 1)
        moved--;
    if (moved == 0)
        return false;
    set[moved - 1]++;
    for (size_t i = moved; i < size; i++)
        set[i] = (uint16_t)(set[i - 1] + 1);
    return true;
}

double qc_column_set_count(size_t size, size_t columns)
{
    double count = 1;
    for (size_t i = 1; i <= size; i++)
        count = count * (double)(columns - size + i) / (double)i;
    return count;
}

size_t qc_minor_scratch_bytes(const qc_code *code)
{
    REQUIRE(code->rows <= QC_MINOR_MAX_ROWS);
    return (size_t)code->lift << code->rows;
}

/*
 * Laplace expansion, which has no signs in characteristic 2. Slot m of `minors` becomes the minor
 * of the rows in the bit mask m. The slots of single rows already hold column set[first].
 */
static const uint8_t *expand(const qc_code *code, const uint16_t *set, size_t first,
                             uint8_t *minors)
{
    const size_t all_rows = ((size_t)1 << code->rows) - 1;
    for (size_t mask = 1; mask < all_rows; mask++) {
        const size_t taken = (size_t)__builtin_popcountll(mask);
        const size_t column = set[taken <= first ? taken - 1 : taken];
        for (size_t row = 0; row < code->rows; row++) {
            const qc_block *block = qc_block_at(code, row, column);
            const size_t grown = mask | (size_t)1 << row;
            if (grown != mask && block->scale != 0)
                ring_add_shifted(qc_ring(code), minors + grown * code->lift,
                                 minors + mask * code->lift, block->scale, block->power);
        }
    }
    return minors + all_rows * code->lift;
}

const uint8_t *qc_minor(const qc_code *code, const uint16_t *set, uint8_t *scratch)
{
    memset(scratch, 0, qc_minor_scratch_bytes(code));
    for (size_t row = 0; row < code->rows; row++) {
        const qc_block *block = qc_block_at(code, row, set[0]);
        scratch[((size_t)code->lift << row) + block->power] = block->scale;
    }
    return expand(code, set, 0, scratch);
}

const uint8_t *qc_minor_replacing(const qc_code *code, const uint16_t *set, size_t replaced,
                                  const uint8_t *syndrome, uint8_t *scratch)
{
    memset(scratch, 0, qc_minor_scratch_bytes(code));
    for (size_t row = 0; row < code->rows; row++)
        memcpy(scratch + ((size_t)code->lift << row), syndrome + row * code->lift, code->lift);
    return expand(code, set, replaced, scratch);
}
