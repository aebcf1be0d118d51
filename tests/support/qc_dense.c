#include "tests/support/qc_dense.h"

#include <stdlib.h>

#include "lib/base/memory.h"

uint8_t dense_multiply(const gf_field *field, uint8_t a, uint8_t b)
{
    uint32_t product = 0;
    for (uint32_t shifted = a; b != 0; b >>= 1) {
        product ^= b & 1 ? shifted : 0;
        shifted <<= 1;
        shifted ^= shifted & field->order ? field->polynomial : 0;
    }
    return (uint8_t)product;
}

uint8_t dense_entry(const qc_code *code, size_t check, size_t symbol)
{
    const size_t z = code->lift;
    const qc_block *block = qc_block_at(code, check / z, symbol / z);
    return (check % z + z - block->power) % z == symbol % z ? block->scale : 0;
}

size_t dense_rank(const qc_code *code, const uint32_t *taken)
{
    const size_t m = qc_checks(code);
    uint8_t *basis = xcalloc(m + 1, m); /* vector i leads at i, or is zero */
    uint8_t *column = basis + m * m;
    size_t rank = 0;
    for (size_t symbol = 0; symbol < qc_length(code); symbol++) {
        if (symbol % code->lift >= taken[symbol / code->lift])
            continue;
        for (size_t i = 0; i < m; i++)
            column[i] = dense_entry(code, i, symbol);
        for (size_t lead = 0; lead < m; lead++) {
            uint8_t *pivot = basis + lead * m;
            const uint8_t ours = column[lead], theirs = pivot[lead];
            for (size_t i = lead; ours != 0 && i < m; i++) {
                const uint8_t reduced = dense_multiply(code->field, column[i], theirs) ^
                                        dense_multiply(code->field, pivot[i], ours);
                pivot[i] = theirs == 0 ? column[i] : pivot[i];
                column[i] = reduced;
            }
            rank += ours != 0 && theirs == 0;
        }
    }
    free(basis);
    return rank;
}

qc_code *random_qc_code(prng *random, uint32_t field, uint32_t lift, uint32_t rows,
                        uint32_t columns, double empty)
{
    error_msg err;
    qc_code *code = qc_code_new(field, lift, rows, columns, &err);
    REQUIRE(code != NULL);
    for (size_t i = 0; i < (size_t)rows * columns; i++) {
        if (prng_unit(random) >= empty) {
            code->blocks[i].power = (uint16_t)prng_below(random, lift);
            code->blocks[i].scale = (uint8_t)(1 + prng_below(random, field - 1));
        }
    }
    return code;
}
