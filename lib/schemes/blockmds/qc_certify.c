#include "lib/schemes/blockmds/qc_certify.h"

#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"
#include "lib/schemes/blockmds/qc_minor.h"
#include "lib/schemes/blockmds/qc_sampling.h"

bool qc_set_invertible(const qc_code *code, const uint16_t *set, uint8_t *scratch)
{
    const uint8_t *minor = qc_minor(code, set, scratch);
    const gf_ring reduced = ring_reduced(qc_ring(code));
    uint8_t *image = memset(scratch, 0, reduced.size); /* the minor lies further on */
    for (size_t start = 0; start < code->lift; start += reduced.size)
        gf_add_scaled(code->field, image, minor + start, 1, reduced.size);
    return ring_rank(reduced, image) == reduced.size;
}

/* With too many rows for the determinant, elimination answers the same question. */
static qc_sampling_result eliminate(const qc_code *code, const uint16_t *set)
{
    const size_t rows = code->rows;
    qc_code square = {code->field, code->lift, code->rows, code->rows,
                      xcalloc(rows * rows, sizeof(qc_block))};
    for (size_t i = 0; i < rows; i++)
        for (size_t k = 0; k < rows; k++)
            *qc_block_at(&square, i, k) = *qc_block_at(code, i, set[k]);
    uint32_t dropped[QC_MAX_ROWS];
    error_msg unused;
    const qc_sampling_result result = qc_sampling_find(&square, dropped, &unused);
    free(square.blocks);
    return result;
}

qc_certificate qc_certify(const qc_code *code, const qc_watcher *watcher)
{
    const size_t rows = code->rows;
    const bool small = rows <= QC_MINOR_MAX_ROWS;
    const size_t most_failures = small ? QC_MAX_LISTED_FAILURES : 1;
    const double total = qc_column_set_count(rows, code->columns);
    uint8_t *scratch = xcalloc(small ? qc_minor_scratch_bytes(code) : 0, 1);
    qc_certificate result = {.failing = xcalloc(most_failures * rows, sizeof(uint16_t))};
    uint16_t set[QC_MAX_ROWS];
    qc_column_set_first(set, rows);
    while (!result.complete && result.failures < most_failures &&
           (watcher == NULL || watcher->proceed(watcher->context, (double)result.tested / total))) {
        const qc_sampling_result verdict = !small ? eliminate(code, set)
                                           : qc_set_invertible(code, set, scratch)
                                               ? QC_SAMPLING_FOUND
                                               : QC_SAMPLING_NONE;
        if (verdict == QC_SAMPLING_TOO_HARD)
            break;
        if (verdict == QC_SAMPLING_NONE)
            memcpy(result.failing + rows * result.failures++, set, rows * sizeof *set);
        result.tested++;
        result.complete = !qc_column_set_next(set, rows, code->columns);
    }
    free(scratch);
    return result;
}

/* The factors for a prime p that divides the lift have the order of q modulo p as their degree. */
uint32_t qc_lift_least_degree(uint32_t field, uint32_t lift)
{
    if (lift % 2 == 0)
        return 1;
    uint32_t least = lift - 1;
    for (uint32_t prime = 3; lift > 1; prime += 2) {
        if (lift % prime != 0)
            continue;
        while (lift % prime == 0)
            lift /= prime;
        uint32_t order = 1;
        for (uint32_t power = field % prime; power != 1; power = power * field % prime)
            order++;
        least = order < least ? order : least;
    }
    return least;
}

bool qc_lift_irreducible(uint32_t field, uint32_t lift)
{
    return lift > 2 && qc_lift_least_degree(field, lift) == lift - 1;
}
