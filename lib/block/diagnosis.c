/* Why a block gives no key, as far as Alice can tell. */
#include <math.h>
#include <stdlib.h>

#include "lib/base/maths.h"
#include "lib/base/memory.h"
#include "lib/block/internal.h"
#include "lib/bounds/advice.h"

enum {
    LEAST_TO_JUDGE = 64,
};

/* About what the adaptive schemes reach, over the Slepian-Wolf limit. */
static const double LONG_BLOCK_EFFICIENCY = 1.07;

/* Time bins that are all late by the same amount still agree, unless errors count as Eve's work. */
static uint64_t errors_around_commonest_shift(const block_engine *self)
{
    const uint32_t alphabet = self->model->alphabet;
    uint32_t *counts = xcalloc(alphabet, sizeof *counts), most = 0;
    for (size_t i = 0; i < self->sample.count; i++) {
        const uint32_t count =
            ++counts[(self->sample.values[i] + alphabet - self->bob_sample[i]) % alphabet];
        most = count > most ? count : most;
    }
    free(counts);
    return self->sample.count - most;
}

bool diagnosis_unrelated(const block_engine *self)
{
    const security_model *model = self->model;
    const block_record *record = &self->record;
    const bool may_be_shifted = model->alphabet > 2 && !self->rules->sample_tests_secrecy &&
                                model->protocol->explains_aborts && self->sample.count > 0;
    const double k = (double)(may_be_shifted ? self->sample.count
                                             : record->sample_symbols + record->decoded_symbols);
    const double errors = (double)(may_be_shifted ? errors_around_commonest_shift(self)
                                                  : record->sample_errors + record->symbol_errors);
    /* For bits this is 44%, or less where a small sample could stray that far. */
    const double chance = 1 - 1.0 / model->alphabet, variance = chance * (1 - chance);
    const double scatter =
        fmin(4 * sqrt(k * variance) + (may_be_shifted ? log2(model->alphabet) : 0), k / 8);
    return k >= (double)LEAST_TO_JUDGE && errors >= k * chance - fmax(scatter, k * variance / 4);
}

static double expected_leak(const block_engine *self, double error_rate)
{
    reconciler *scheme = self->setup->scheme;
    return scheme->expected_leak(
        scheme, self->evidence.symbols - self->sample.count - self->evidence.dropped_symbols,
        error_rate);
}

static block_outcome likely_cause(const block_engine *self)
{
    if (diagnosis_unrelated(self))
        return OUTCOME_UNRELATED_INPUT;
    const security_model *model = self->model;
    const block_record *record = &self->record;
    const double error_rate = fmax(record_error_rate(record), 0);
    /* A short block discloses more than its share, which is no fault of the errors. */
    const bool adapts = self->setup->scheme->granule == 1;
    const double symbols = (double)(self->evidence.symbols - self->sample.count);
    const double least_leak = adapts ? 0 : expected_leak(self, 0);
    const bool measured = record->frames > 0 && record->failed_frames == 0;
    const double channel_bits =
        measured ? record->channel_bits : symbols * entropy_symmetric(error_rate, model->alphabet);
    const double leak = adapts ? LONG_BLOCK_EFFICIENCY * channel_bits : least_leak;
    if (bound_asymptotic_bits(model, &self->evidence, error_rate) > leak)
        return record->forfeited_bits > 0 ? OUTCOME_DECODING_FAILED : OUTCOME_TOO_SHORT;
    return bound_asymptotic_bits(model, &self->evidence, 0) <= least_leak ? OUTCOME_LOW_ENTROPY
                                                                          : OUTCOME_ERROR_RATE;
}

/* 0 if no block is long enough. */
static uint64_t smallest_block(const block_engine *self)
{
    const uint64_t symbols = self->evidence.symbols;
    const uint64_t second =
        self->model->sifts ? bitvec_ones(&self->sifting.bases) : self->record.parts[1].symbols;
    forecast_setup outlook = block_forecast_setup(self->setup);
    if (!advice_ignores_errors(&self->record))
        outlook.second_part_share = (double)second / (double)symbols;
    const double error_rate = advice_ignores_errors(&self->record)
                                  ? 0
                                  : forecast_error_rate(&self->record, self->model->alphabet);
    const uint64_t least =
        forecast_smallest_block(&outlook, &self->evidence, error_rate, BLOCK_SYMBOLS_MAX);
    if (!self->model->sifts || symbols == 0)
        return least;
    /* In clicks, as block_symbols is. The peer decides how few are kept, and an abort has 32 bits.
     */
    const uint64_t clicks = (least * self->record.events + symbols - 1) / symbols;
    return clicks < UINT32_MAX ? clicks : UINT32_MAX;
}

block_outcome diagnose(block_engine *self)
{
    const block_outcome cause = likely_cause(self);
    if (cause == OUTCOME_UNRELATED_INPUT || cause == OUTCOME_DECODING_FAILED)
        return cause;
    if (cause != OUTCOME_TOO_SHORT && !self->model->protocol->explains_aborts)
        return cause;
    self->record.smallest_block = smallest_block(self);
    if (self->record.smallest_block > 0 || !self->model->protocol->explains_aborts)
        return OUTCOME_TOO_SHORT;
    return cause == OUTCOME_TOO_SHORT ? OUTCOME_ERROR_RATE : cause;
}

block_outcome diagnose_too_short(block_engine *self)
{
    self->record.smallest_block = smallest_block(self);
    return self->record.smallest_block > 0 || !self->model->protocol->explains_aborts
               ? OUTCOME_TOO_SHORT
               : OUTCOME_LOW_ENTROPY;
}
