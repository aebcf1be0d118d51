#include "bob/decoder/msc_finish.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "common/code/qc_minor.h"
#include "common/runtime/memory.h"

enum {
    MAX_SETS = 1024
};

typedef struct {
    uint16_t columns[QC_MINOR_MAX_ROWS];
    uint8_t *inverse_minor;
} invertible_set;

struct msc_finisher {
    const qc_code *code;
    invertible_set *sets;
    size_t set_count;
};

msc_finisher *msc_finisher_new(const qc_code *code)
{
    msc_finisher *finisher = xcalloc(1, sizeof *finisher);
    finisher->code = code;
    if (code->rows > QC_MINOR_MAX_ROWS || qc_column_set_count(code) > MAX_SETS)
        return finisher;
    finisher->sets = xcalloc(MAX_SETS, sizeof *finisher->sets);
    uint8_t *scratch = xcalloc(qc_minor_scratch_bytes(code), 1);
    invertible_set set = {0};
    qc_column_set_first(code, set.columns);
    do {
        set.inverse_minor = xcalloc(code->lift, 1);
        if (ring_invert(qc_ring(code), set.inverse_minor, qc_minor(code, set.columns, scratch)))
            finisher->sets[finisher->set_count++] = set;
        else
            free(set.inverse_minor);
    } while (qc_column_set_next(code, set.columns));
    free(scratch);
    return finisher;
}

void msc_finisher_free(msc_finisher *finisher)
{
    if (finisher == NULL)
        return;
    for (size_t i = 0; i < finisher->set_count; i++)
        free(finisher->sets[i].inverse_minor);
    free(finisher->sets);
    free(finisher);
}

/* Whether the channel explains a column better than noise that is independent of y would. */
static bool plausible(const qc_code *code, const gf_frame *frame, size_t column,
                      const uint8_t *symbols)
{
    const uint8_t *received = frame->received + column * code->lift;
    const size_t q = code->field->order;
    double evidence = 0;
    for (size_t start = 0; start < code->lift; start += 8) {
        double odds = 1;
        for (size_t r = start; r < code->lift && r < start + 8; r++)
            odds *= (double)q * frame->priors[symbols[r] * q + received[r]];
        evidence += log2(odds);
    }
    return evidence > 0;
}

/* Solves for the set's columns by Cramer's rule, and gives up at the first that is noise. */
static bool complete(const qc_code *code, const invertible_set *set, const gf_frame *frame,
                     const uint8_t *residual, uint8_t *word, uint8_t *scratch)
{
    uint8_t *solved = scratch + qc_minor_scratch_bytes(code);
    for (size_t k = 0; k < code->rows; k++) {
        uint8_t *symbols = solved + k * code->lift;
        ring_multiply(qc_ring(code), symbols,
                      qc_minor_replacing(code, set->columns, k, residual, scratch),
                      set->inverse_minor);
        gf_add_scaled(code->field, symbols, word + set->columns[k] * code->lift, 1, code->lift);
        if (!plausible(code, frame, set->columns[k], symbols))
            return false;
    }
    for (size_t k = 0; k < code->rows; k++)
        memcpy(word + set->columns[k] * code->lift, solved + k * code->lift, code->lift);
    return true;
}

bool msc_finish(const msc_finisher *finisher, const gf_frame *frame, const double *reliability,
                uint8_t *word)
{
    const qc_code *code = finisher->code;
    if (finisher->set_count == 0)
        return false;
    uint8_t *residual = secret_alloc(2 * qc_checks(code) + qc_minor_scratch_bytes(code), 1);
    qc_syndrome(code, residual, word);
    gf_add_scaled(code->field, residual, frame->syndrome, 1, qc_checks(code));

    /* The likeliest subset is the one that leaves out the least reliable columns. */
    double *erased = secret_alloc(finisher->set_count, sizeof *erased);
    for (size_t i = 0; i < finisher->set_count; i++)
        for (size_t k = 0; k < code->rows; k++)
            erased[i] += reliability[finisher->sets[i].columns[k]];
    bool done = false;
    for (size_t tried = 0; tried < finisher->set_count && !done; tried++) {
        size_t next = 0;
        for (size_t i = 1; i < finisher->set_count; i++)
            next = erased[i] < erased[next] ? i : next;
        erased[next] = INFINITY;
        done = complete(code, &finisher->sets[next], frame, residual, word,
                        residual + qc_checks(code));
    }
    secret_free(erased);
    secret_free(residual);
    return done;
}
