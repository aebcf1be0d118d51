#include "lib/schemes/adaptive/binary_code.h"

#include <stdlib.h>
#include <string.h>

#include "lib/base/bitvec.h"
#include "lib/base/memory.h"

void binary_code_free(binary_code *code)
{
    free(code->row_start);
    free(code->edges);
    *code = (binary_code){0};
}

/*
 * Adds up all block rows. If a single circulant is left among the pivot columns, its column is
 * determined, and is returned. Otherwise the result is code->rows.
 */
static uint32_t column_left_by_row_sum(const binary_code *code)
{
    const size_t words = words_for_bits(binary_code_checks(code));
    uint64_t *sum = xcalloc(words, sizeof *sum);
    for (uint32_t e = 0; e < code->row_start[code->rows]; e++) {
        const binary_edge edge = code->edges[e];
        const size_t term = (size_t)edge.column * code->lift + edge.shift;
        if (edge.column < code->rows)
            sum[term / 64] ^= UINT64_C(1) << term % 64;
    }
    size_t terms = 0, last = 0;
    for (size_t w = 0; w < words; w++) {
        if (sum[w] == 0)
            continue;
        terms += (size_t)__builtin_popcountll(sum[w]);
        last = w * 64 + (size_t)__builtin_ctzll(sum[w]);
    }
    free(sum);
    return terms == 1 ? (uint32_t)(last / code->lift) : code->rows;
}

/* A row with one circulant on undetermined pivot columns determines that column. */
static bool peel_row(const binary_code *code, uint32_t row, bool *determined)
{
    uint32_t open = 0, column = 0;
    for (uint32_t e = code->row_start[row]; e < code->row_start[row + 1]; e++) {
        if (code->edges[e].column < code->rows && !determined[code->edges[e].column]) {
            open++;
            column = code->edges[e].column;
        }
    }
    if (open == 1)
        determined[column] = true;
    return open == 1;
}

bool binary_code_certify(const binary_code *code)
{
    const uint32_t first = column_left_by_row_sum(code);
    if (first == code->rows)
        return false;
    bool *determined = xcalloc(code->rows, sizeof *determined);
    determined[first] = true;
    uint32_t count = 1;
    for (uint32_t row = 0; row < code->rows; row++)
        count += peel_row(code, row, determined);
    free(determined);
    return count == code->rows;
}

/* Inlined for each lift, so that the loop over a circulant has a fixed length and is vectorised. */
static inline __attribute__((always_inline)) void
add_rows(const binary_code *code, size_t words, const uint32_t *doubled, uint64_t *syndrome)
{
    uint32_t sum[BINARY_MAX_LIFT / 32];
    for (uint32_t row = 0; row < code->rows; row++) {
        char *out = (char *)syndrome + row * words * sizeof *sum;
        memcpy(sum, out, words * sizeof *sum);
        for (uint32_t e = code->row_start[row]; e < code->row_start[row + 1]; e++) {
            const binary_edge edge = code->edges[e];
            const uint32_t *from = doubled + 2 * words * edge.column + edge.shift / 32;
            const uint32_t offset = edge.shift % 32;
            for (size_t w = 0; w < words; w++)
                sum[w] ^= from[w] >> offset | from[w + 1] << 1 << (31 - offset);
        }
        memcpy(out, sum, words * sizeof *sum);
    }
    secret_wipe(sum, sizeof sum);
}

void binary_code_add_syndrome(const binary_code *code, const uint64_t *word, uint64_t *syndrome)
{
    /* With each column written twice in a row, any rotation of it is one run of bits. */
    const size_t words = code->lift / 32, bytes = code->lift / 8;
    uint32_t *doubled = secret_alloc(code->columns, 2 * bytes);
    for (size_t copy = 0; copy < 2 * (size_t)code->columns; copy++)
        memcpy(doubled + copy * words, (const char *)word + copy / 2 * bytes, bytes);

    if (code->lift == BINARY_MAX_LIFT)
        add_rows(code, BINARY_MAX_LIFT / 32, doubled, syndrome);
    else
        add_rows(code, words, doubled, syndrome);
    secret_free(doubled);
}
