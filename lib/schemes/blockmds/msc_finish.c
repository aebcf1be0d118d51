#include "lib/schemes/blockmds/msc_finish.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"
#include "lib/schemes/blockmds/qc_code.h"

enum {
    MAX_SETS = 256,
    /* Without stored inverses, each set that is tried costs an inversion. */
    MAX_SETS_PER_FRAME = 16
};
/* Sets times the square of the lift; it keeps the start quick. */
static const double MAX_INVERSION_WORK = 0x1p34;
/* The evidence for the true word falls this low with a probability of at most 2^-30. */
static const double HOPELESS_EVIDENCE = -30;

typedef struct {
    uint16_t columns[QC_MINOR_MAX_ROWS];
    const uint8_t *inverse_minor; /* NULL if it is not stored */
    double reliability;
} column_set;

struct msc_finisher {
    const qc_code *code;
    /* With stored inverses, all invertible sets. Without, sets of places in a frame's ranking. */
    column_set sets[MAX_SETS];
    size_t set_count;
    uint8_t *inverses;
};

typedef struct {
    uint16_t row, column;
} peel_step;

/* One frame's columns and sets, each starting with the least reliable. */
typedef struct {
    uint16_t columns[QC_MAX_COLUMNS];
    column_set sets[MAX_SETS];
    peel_step steps[QC_MAX_ROWS];
    uint8_t *inverse, *residual, *word, *minors;
    uint8_t memory[];
} attempt;

static void list_sets(msc_finisher *finisher, size_t columns)
{
    column_set set = {0};
    qc_column_set_first(set.columns, finisher->code->rows);
    do
        finisher->sets[finisher->set_count++] = set;
    while (qc_column_set_next(set.columns, finisher->code->rows, columns));
}

static void keep_invertible_sets(msc_finisher *finisher)
{
    const qc_code *code = finisher->code;
    uint8_t *scratch = xcalloc(qc_minor_scratch_bytes(code), 1);
    finisher->inverses = xcalloc(finisher->set_count, code->lift);
    size_t kept = 0;
    for (size_t i = 0; i < finisher->set_count; i++) {
        uint8_t *inverse = finisher->inverses + kept * code->lift;
        if (ring_invert(qc_ring(code), inverse,
                        qc_minor(code, finisher->sets[i].columns, scratch))) {
            finisher->sets[kept] = finisher->sets[i];
            finisher->sets[kept++].inverse_minor = inverse;
        }
    }
    finisher->set_count = kept;
    free(scratch);
}

msc_finisher *msc_finisher_new(const qc_code *code)
{
    msc_finisher *finisher = xcalloc(1, sizeof *finisher);
    finisher->code = code;
    if (code->rows > QC_MINOR_MAX_ROWS)
        return finisher;
    size_t columns = code->columns;
    const double all = qc_column_set_count(code->rows, columns);
    const bool stored =
        all <= (double)MAX_SETS && all * code->lift * code->lift <= MAX_INVERSION_WORK;
    while (!stored && qc_column_set_count(code->rows, columns) > (double)MAX_SETS_PER_FRAME)
        columns--;
    list_sets(finisher, columns);
    if (stored)
        keep_invertible_sets(finisher);
    return finisher;
}

void msc_finisher_free(msc_finisher *finisher)
{
    if (finisher != NULL)
        free(finisher->inverses);
    free(finisher);
}

/* Both rankings sort by insertion, in place, so that nothing secret is copied elsewhere. */
static void rank_columns(uint16_t *columns, size_t count, const double *reliability)
{
    for (size_t j = 0; j < count; j++) {
        size_t place = j;
        for (; place > 0 && reliability[columns[place - 1]] > reliability[j]; place--)
            columns[place] = columns[place - 1];
        columns[place] = (uint16_t)j;
    }
}

static void rank_sets(attempt *frame, const msc_finisher *finisher, const double *reliability)
{
    for (size_t i = 0; i < finisher->set_count; i++) {
        column_set set = finisher->sets[i];
        for (size_t k = 0; k < finisher->code->rows; k++) {
            if (set.inverse_minor == NULL)
                set.columns[k] = frame->columns[set.columns[k]];
            set.reliability += reliability[set.columns[k]];
        }
        size_t place = i;
        for (; place > 0 && frame->sets[place - 1].reliability > set.reliability; place--)
            frame->sets[place] = frame->sets[place - 1];
        frame->sets[place] = set;
    }
}

/* To release with secret_free. */
static attempt *attempt_new(const msc_finisher *finisher, const double *reliability)
{
    const qc_code *code = finisher->code;
    const size_t minors = finisher->set_count > 0 ? qc_minor_scratch_bytes(code) : 0;
    attempt *frame =
        secret_alloc(1, sizeof *frame + code->lift + qc_checks(code) + qc_length(code) + minors);
    frame->inverse = frame->memory;
    frame->residual = frame->inverse + code->lift;
    frame->word = frame->residual + qc_checks(code);
    frame->minors = frame->word + qc_length(code);
    rank_columns(frame->columns, code->columns, reliability);
    rank_sets(frame, finisher, reliability);
    return frame;
}

/* NULL if the set is singular. */
static const uint8_t *inverse_minor(const qc_code *code, attempt *frame, const column_set *set)
{
    if (set->inverse_minor != NULL)
        return set->inverse_minor;
    const uint8_t *minor = qc_minor(code, set->columns, frame->minors);
    return ring_invert(qc_ring(code), frame->inverse, minor) ? frame->inverse : NULL;
}

/* In bits, how much better the channel explains a column than noise independent of y would. */
static double evidence_for(const qc_code *code, const gf_frame *known, const uint8_t *word,
                           size_t column)
{
    const size_t q = code->field->order, end = (column + 1) * code->lift;
    double evidence = 0;
    for (size_t start = column * code->lift; start < end; start += 8) {
        double odds = 1;
        for (size_t i = start; i < end && i < start + 8; i++)
            odds *= (double)q * known->priors[word[i] * q + known->received[i]];
        evidence += log2(odds);
    }
    return evidence;
}

/* Solves for the set's columns by Cramer's rule, and gives up once they are clearly noise. */
static bool complete(const qc_code *code, attempt *frame, const column_set *set,
                     const gf_frame *known)
{
    const uint8_t *inverse = inverse_minor(code, frame, set);
    double evidence = 0;
    for (size_t k = 0; inverse != NULL && k < code->rows && evidence > HOPELESS_EVIDENCE; k++) {
        const size_t column = set->columns[k];
        const uint8_t *numerator =
            qc_minor_replacing(code, set->columns, k, frame->residual, frame->minors);
        ring_add_product(qc_ring(code), frame->word + column * code->lift, numerator, inverse);
        evidence += evidence_for(code, known, frame->word, column);
    }
    return evidence > 0;
}

static void find_residual(const qc_code *code, attempt *frame, const gf_frame *known)
{
    qc_syndrome(code, frame->residual, frame->word);
    gf_add_scaled(code->field, frame->residual, known->syndrome, 1, qc_checks(code));
}

/* For each row, how many of its columns are unknown, and their XOR, which names the last one. */
typedef struct {
    uint16_t count[QC_MAX_ROWS], columns[QC_MAX_ROWS];
} unknowns;

/* The rows of each column, so that a trial costs the circulants and not the blocks. */
typedef struct {
    size_t start[QC_MAX_COLUMNS + 1];
    uint16_t rows[];
} column_lists;

static column_lists *list_columns(const qc_code *code)
{
    column_lists *lists = xcalloc(1, sizeof *lists + qc_circulants(code) * sizeof lists->rows[0]);
    size_t count = 0;
    for (size_t j = 0; j < code->columns; j++) {
        for (size_t i = 0; i < code->rows; i++)
            if (qc_block_at(code, i, j)->scale != 0)
                lists->rows[count++] = (uint16_t)i;
        lists->start[j + 1] = count;
    }
    return lists;
}

static void change_column(unknowns *state, const column_lists *lists, uint16_t column, int change)
{
    for (size_t k = lists->start[column]; k < lists->start[column + 1]; k++) {
        state->count[lists->rows[k]] = (uint16_t)(state->count[lists->rows[k]] + change);
        state->columns[lists->rows[k]] ^= column;
    }
}

static size_t peel(const qc_code *code, const column_lists *lists, const unknowns *erased,
                   peel_step *steps)
{
    unknowns left = *erased;
    size_t count = 0;
    for (size_t before = SIZE_MAX; count != before;) {
        before = count;
        for (size_t i = 0; i < code->rows; i++) {
            if (left.count[i] == 1) {
                steps[count++] = (peel_step){(uint16_t)i, left.columns[i]};
                change_column(&left, lists, left.columns[i], -1);
            }
        }
    }
    return count;
}

/*
 * Erases columns in the order given, passing over any that could not be solved. Writes at most
 * code->rows steps, in the order in which to take them, and returns their number.
 */
static size_t plan_peeling(const qc_code *code, const uint16_t *candidates, peel_step *steps)
{
    column_lists *lists = list_columns(code);
    unknowns erased = {0};
    /* The rows that are left over test the result. */
    const size_t most = code->rows - (code->rows + 3) / 4;
    for (size_t k = 0, count = 0; k < code->columns && count < most; k++) {
        change_column(&erased, lists, candidates[k], 1);
        if (peel(code, lists, &erased, steps) > count)
            count++;
        else
            change_column(&erased, lists, candidates[k], -1);
    }
    const size_t count = peel(code, lists, &erased, steps);
    free(lists);
    return count;
}

/* Rewrites the steps' columns so that their rows fit the syndrome. */
static void solve_steps(const qc_code *code, const peel_step *steps, size_t count,
                        const uint8_t *syndrome, uint8_t *word)
{
    const size_t lift = code->lift;
    uint8_t *residual = secret_alloc(lift, 1);
    for (const peel_step *step = steps; step < steps + count; step++) {
        const qc_block *block = qc_block_at(code, step->row, step->column);
        memcpy(residual, syndrome + step->row * lift, lift);
        qc_add_row_syndrome(code, step->row, residual, word);
        ring_add_shifted(qc_ring(code), word + step->column * lift, residual,
                         code->field->inverse[block->scale], (lift - block->power) % lift);
    }
    secret_free(residual);
}

static bool complete_by_peeling(const qc_code *code, attempt *frame, const gf_frame *known)
{
    const size_t count = plan_peeling(code, frame->columns, frame->steps);
    solve_steps(code, frame->steps, count, known->syndrome, frame->word);
    find_residual(code, frame, known);
    double evidence = 0;
    for (size_t k = 0; k < count; k++)
        evidence += evidence_for(code, known, frame->word, frame->steps[k].column);
    return evidence > 0 && poly_length(frame->residual, qc_checks(code)) == 0;
}

bool msc_finish(const msc_finisher *finisher, const gf_frame *frame, const double *reliability,
                uint8_t *word)
{
    const qc_code *code = finisher->code;
    attempt *trial = attempt_new(finisher, reliability);
    memcpy(trial->word, word, qc_length(code));
    find_residual(code, trial, frame);
    bool done = false;
    for (size_t i = 0; i < finisher->set_count && !done; i++) {
        done = complete(code, trial, &trial->sets[i], frame);
        if (!done)
            memcpy(trial->word, word, qc_length(code));
    }
    if (!done && finisher->inverses == NULL)
        done = complete_by_peeling(code, trial, frame);
    if (done)
        memcpy(word, trial->word, qc_length(code));
    secret_free(trial);
    return done;
}

void msc_likeliest(const msc_finisher *finisher, const double *reliability, bool *erased)
{
    const qc_code *code = finisher->code;
    attempt *trial = attempt_new(finisher, reliability);
    memset(erased, 0, code->columns * sizeof *erased);
    size_t first = 0;
    while (first < finisher->set_count && inverse_minor(code, trial, &trial->sets[first]) == NULL)
        first++;
    if (first < finisher->set_count) {
        for (size_t k = 0; k < code->rows; k++)
            erased[trial->sets[first].columns[k]] = true;
    } else if (finisher->inverses == NULL) {
        for (size_t k = plan_peeling(code, trial->columns, trial->steps); k-- > 0;)
            erased[trial->steps[k].column] = true;
    }
    secret_free(trial);
}
