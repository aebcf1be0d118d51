/*
 * Row reduction over the ring of circulants. Euclid's algorithm on the rows leaves one entry in a
 * block column, and that entry's rank d is what the column adds to the rank of those taken before.
 * The column is a cyclic module, so its first d symbols account for all of that.
 */
#include "lib/schemes/blockmds/qc_sampling.h"

#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"

/* Bytes held, and bytes combined. The work is counted, not timed, so that both nodes agree. */
static const uint64_t MEMORY_LIMIT = UINT64_C(1) << 27;
static const uint64_t WORK_LIMIT = UINT64_C(1) << 39;

typedef struct {
    gf_ring ring;
    size_t rows, columns; /* a finished row is swapped out of the first `rows` */
    /* A row is its coefficients of 1, then those of x, and so on: x^k rotates it as a whole. */
    uint8_t **row;
    uint8_t **may_hold;               /* for each row and column, 0 if the entry is surely zero */
    uint16_t weights[QC_MAX_COLUMNS]; /* the sums of may_hold over the unfinished rows */
    uint8_t *spare_row, *entry, *factor;
    size_t *length; /* of each row's entry in the current column */
    uint8_t *memory;
    uint64_t work;
} reduction;

static size_t row_bytes(const reduction *r)
{
    return r->ring.size * r->columns;
}

static void reduction_start(reduction *r, const qc_code *code, gf_ring ring)
{
    *r = (reduction){.ring = ring, .rows = code->rows, .columns = code->columns};
    const size_t stride = row_bytes(r) + r->columns;
    r->memory = xcalloc((r->rows + 1) * stride + 2 * ring.size, 1);
    r->spare_row = r->memory + r->rows * stride;
    r->entry = r->spare_row + stride;
    r->factor = r->entry + ring.size;
    r->row = xcalloc(r->rows, sizeof *r->row);
    r->may_hold = xcalloc(r->rows, sizeof *r->may_hold);
    r->length = xcalloc(r->rows, sizeof *r->length);
    for (size_t i = 0; i < r->rows; i++) {
        r->row[i] = r->memory + i * stride;
        r->may_hold[i] = r->row[i] + row_bytes(r);
        for (size_t j = 0; j < r->columns; j++) {
            const qc_block *block = qc_block_at(code, i, j);
            r->row[i][block->power % ring.size * r->columns + j] = block->scale;
            r->may_hold[i][j] = block->scale != 0;
            r->weights[j] = (uint16_t)(r->weights[j] + r->may_hold[i][j]);
        }
    }
}

static void reduction_end(reduction *r)
{
    free(r->length);
    free(r->may_hold);
    free(r->row);
    free(r->memory);
}

static void add_shifted_row(reduction *r, uint8_t *out, const uint8_t *in, uint8_t scale,
                            size_t shift)
{
    ring_add_shifted((gf_ring){r->ring.field, row_bytes(r)}, out, in, scale, shift * r->columns);
    r->work += row_bytes(r) + 256;
}

static void multiply_row_by_factor(reduction *r, size_t i)
{
    uint8_t *product = memset(r->spare_row, 0, row_bytes(r));
    for (size_t k = 0; k < r->ring.size && r->work <= WORK_LIMIT; k++)
        if (r->factor[k] != 0)
            add_shifted_row(r, product, r->row[i], r->factor[k], k);
    r->spare_row = r->row[i];
    r->row[i] = product;
}

static size_t entry_length(const reduction *r, size_t i, size_t column, size_t at_most)
{
    while (at_most > 0 && r->row[i][(at_most - 1) * r->columns + column] == 0)
        at_most--;
    return at_most;
}

/* Rotates a row until x does not divide its entry. A monomial then divides everything. */
static void lower_entry(reduction *r, size_t i, size_t column)
{
    size_t lowest = 0;
    while (r->row[i][lowest * r->columns + column] == 0)
        lowest++;
    if (lowest == 0)
        return;
    memset(r->factor, 0, r->ring.size);
    r->factor[r->ring.size - lowest] = 1;
    multiply_row_by_factor(r, i);
    r->length[i] -= lowest;
}

static void divide_row(reduction *r, size_t i, size_t pivot, size_t column)
{
    const uint8_t lead = r->row[pivot][(r->length[pivot] - 1) * r->columns + column];
    while (r->length[i] >= r->length[pivot] && r->work <= WORK_LIMIT) {
        const uint8_t top = r->row[i][(r->length[i] - 1) * r->columns + column];
        add_shifted_row(r, r->row[i], r->row[pivot], gf_divide(r->ring.field, top, lead),
                        r->length[i] - r->length[pivot]);
        r->length[i] = entry_length(r, i, column, r->length[i] - 1);
    }
    uint8_t *ours = r->may_hold[i];
    const uint8_t *theirs = r->may_hold[pivot], *end = theirs + r->columns;
    for (const uint8_t *at = theirs; at < end && (at = memchr(at, 1, (size_t)(end - at))) != NULL;
         at++) {
        r->weights[at - theirs] = (uint16_t)(r->weights[at - theirs] + !ours[at - theirs]);
        ours[at - theirs] = 1;
        r->work += 64;
    }
}

/* The row with the shortest entry that is not zero, or r->rows. */
static size_t shortest_row(const reduction *r)
{
    size_t best = r->rows;
    for (size_t i = 0; i < r->rows; i++)
        if (r->length[i] > 0 && (best == r->rows || r->length[i] < r->length[best]))
            best = i;
    return best;
}

/* Leaves at most one entry in the column, and returns its row or r->rows. */
static size_t clear_column(reduction *r, size_t column)
{
    for (size_t i = 0; i < r->rows; i++) {
        r->length[i] = r->may_hold[i][column] ? entry_length(r, i, column, r->ring.size) : 0;
        if (r->length[i] > 0)
            lower_entry(r, i, column);
    }
    while (r->work <= WORK_LIMIT) {
        const size_t pivot = shortest_row(r);
        bool alone = true;
        for (size_t i = 0; i < r->rows; i++) {
            if (i != pivot && r->length[i] > 0) {
                divide_row(r, i, pivot, column);
                alone = false;
            }
        }
        if (alone)
            return pivot;
    }
    return r->rows;
}

/* Returns the rank that the column adds, or 0 if it is left for later. */
static size_t take_column(reduction *r, size_t column, bool whole_only)
{
    const size_t pivot = clear_column(r, column);
    if (pivot == r->rows)
        return 0;
    for (size_t k = 0; k < r->ring.size; k++)
        r->entry[k] = r->row[pivot][k * r->columns + column];
    const size_t rank = ring_annihilator(r->ring, r->factor, r->entry);
    r->work += 3 * r->length[pivot] * r->ring.size;
    if (rank == r->ring.size) {
        for (size_t j = 0; j < r->columns; j++)
            r->weights[j] = (uint16_t)(r->weights[j] - r->may_hold[pivot][j]);
        r->rows--;
        r->row[pivot] = r->row[r->rows];
        r->may_hold[pivot] = r->may_hold[r->rows];
        return rank;
    }
    if (whole_only)
        return 0;
    multiply_row_by_factor(r, pivot); /* what is left of the row vanishes in this column */
    return rank;
}

/* The sparsest column not yet tried, which fills in least; the last among equals. */
static size_t next_column(const reduction *r, const bool *tried)
{
    const uint16_t *weights = r->weights;
    size_t best = r->columns;
    for (size_t j = 0; j < r->columns; j++)
        if (!tried[j] && weights[j] > 0 && (best == r->columns || weights[j] <= weights[best]))
            best = j;
    return best;
}

static size_t sweep(reduction *r, uint32_t *dropped, bool whole_only)
{
    bool tried[QC_MAX_COLUMNS] = {false};
    for (size_t j = 0; j < r->columns; j++)
        tried[j] = dropped[j] > 0;
    size_t rank = 0;
    for (size_t j; r->work <= WORK_LIMIT && (j = next_column(r, tried)) < r->columns;) {
        tried[j] = true;
        dropped[j] = (uint32_t)take_column(r, j, whole_only);
        rank += dropped[j];
    }
    return rank;
}

static qc_sampling_result find_in(gf_ring ring, const qc_code *code, uint32_t *dropped,
                                  bool *whole_columns)
{
    if ((uint64_t)code->rows * code->columns * ring.size > MEMORY_LIMIT)
        return QC_SAMPLING_TOO_HARD;
    memset(dropped, 0, code->columns * sizeof *dropped);
    reduction r;
    reduction_start(&r, code, ring);
    size_t rank = sweep(&r, dropped, true);
    *whole_columns = r.rows == 0;
    rank += sweep(&r, dropped, false);
    reduction_end(&r);
    if (r.work > WORK_LIMIT)
        return QC_SAMPLING_TOO_HARD;
    return rank == code->rows * ring.size ? QC_SAMPLING_FOUND : QC_SAMPLING_NONE;
}

qc_sampling_result qc_sampling_find(const qc_code *code, uint32_t *dropped, error_msg *err)
{
    /* The reduced ring decides whether there is a set, and finds those of whole block columns. */
    const gf_ring reduced = ring_reduced(qc_ring(code));
    bool whole_columns = false;
    qc_sampling_result result = find_in(reduced, code, dropped, &whole_columns);
    if (result == QC_SAMPLING_FOUND && whole_columns) {
        for (size_t j = 0; j < code->columns; j++)
            dropped[j] = dropped[j] > 0 ? code->lift : 0;
    } else if (result == QC_SAMPLING_FOUND && reduced.size < code->lift) {
        result = find_in(qc_ring(code), code, dropped, &whole_columns);
    }

    if (result == QC_SAMPLING_NONE)
        error_set(err, "the code has no sampling set, because its checks are linearly dependent; "
                       "use a code of full rank, such as one from qkdrecon code build");
    if (result == QC_SAMPLING_TOO_HARD)
        error_set(err, "certifying a sampling set would pass the limit of 128 MiB or 2^39 steps; "
                       "use fewer block rows, or a lift with a smaller odd part");
    return result;
}
