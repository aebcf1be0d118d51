#include "lib/bounds/forecast.h"

#include <math.h>

#include "lib/base/maths.h"
#include "lib/bounds/record.h"
#include "lib/bounds/sample.h"

enum {
    /* Rounding down to whole bytes costs this much on average. */
    ROUNDING_BITS = 4,
    /* The best size of a sample is a flat optimum, so steps of 6% lose nothing that matters. */
    SAMPLE_STEP = 16,
};

static model_rules rules_of(const forecast_setup *setup)
{
    return model_rules_for(setup->model, setup->scheme->granule > 1);
}

static uint64_t share_of(uint64_t count, double share)
{
    return (uint64_t)llround(share * (double)count);
}

static uint64_t test_share_of(const forecast_setup *setup, uint64_t symbols)
{
    return share_of(symbols, setup->second_part_share > 0 ? setup->second_part_share : 0.5);
}

/* Adds the figures of one part, or of a block in one piece, and returns its key. */
static double add_part(key_forecast *sum, const forecast_setup *setup, uint64_t symbols,
                       const entropy_bound *bound, double error_rate)
{
    const double leak = setup->scheme->expected_leak(setup->scheme, symbols, error_rate);
    const double tags = VERIFY_TAG_BITS + 1, margin = bound->margin_bits + (double)ROUNDING_BITS;
    sum->finite_bits -= bound->bits;
    sum->leak_bits += leak;
    sum->tag_bits += tags;
    sum->margin_bits += margin;
    return bound->bits - leak - tags - margin;
}

static key_forecast before_parts(const forecast_setup *setup, const block_evidence *evidence,
                                 double error_rate)
{
    const double symbol_bits = log2(setup->model->alphabet);
    const double asymptotic = bound_asymptotic_bits(setup->model, evidence, error_rate);
    key_forecast sum = {
        .raw_bits = (double)evidence->symbols * symbol_bits,
        .sample_bits = (double)(evidence->sample_symbols + evidence->dropped_symbols) * symbol_bits,
        .finite_bits = asymptotic,
        .auth_bits = 8 * (double)setup->reserve_bytes,
        .sample_symbols = evidence->sample_symbols};
    sum.privacy_bits = sum.raw_bits - sum.sample_bits - asymptotic;
    sum.key_bits = -sum.auth_bits;
    return sum;
}

static key_forecast in_two_parts(const forecast_setup *setup, const block_evidence *evidence,
                                 double error_rate)
{
    const uint64_t second = test_share_of(setup, evidence->symbols);
    const uint64_t symbols[2] = {evidence->symbols - second, second};
    key_forecast sum = before_parts(setup, evidence, error_rate);
    double keys[2];
    for (size_t i = 0; i < 2; i++) {
        const entropy_bound bound =
            bound_of_part(setup->model, symbols[i], symbols[!i], share_of(symbols[!i], error_rate));
        keys[i] = add_part(&sum, setup, symbols[i], &bound, error_rate);
    }
    /* A part that cannot pay for itself leaves no debt to one that can. */
    const double forgiven = fmax(keys[0], keys[1]) > 0 ? fmax(-fmin(keys[0], keys[1]), 0) : 0;
    sum.finite_bits -= forgiven;
    sum.key_bits += keys[0] + keys[1] + forgiven;
    return sum;
}

static key_forecast with_sample(const forecast_setup *setup, block_evidence evidence,
                                double error_rate, uint64_t least_sample)
{
    const uint64_t room = evidence.symbols > least_sample ? evidence.symbols - least_sample : 0;
    const uint64_t kept = room - room % setup->scheme->granule;
    evidence.dropped_symbols = kept > 0 && rules_of(setup).drops_remainder ? room - kept : 0;
    evidence.sample_symbols = evidence.symbols - kept - evidence.dropped_symbols;
    evidence.sample_errors = share_of(evidence.sample_symbols, error_rate);
    if (evidence.weak_key_errors == 0)
        evidence.weak_key_errors = share_of(evidence.symbols, error_rate);
    key_forecast sum = before_parts(setup, &evidence, error_rate);
    const entropy_bound bound = bound_of_block(setup->model, &evidence);
    sum.key_bits += add_part(&sum, setup, kept, &bound, error_rate);
    return sum;
}

key_forecast forecast_block(const forecast_setup *setup, const block_evidence *evidence,
                            double error_rate)
{
    const security_model *model = setup->model;
    reconciler *scheme = setup->scheme;
    const model_rules rules = rules_of(setup);
    if (rules.has_parts)
        return in_two_parts(setup, evidence, error_rate);
    if (rules.test_basis == TEST_BASIS_SAMPLED)
        return with_sample(setup, *evidence, error_rate, test_share_of(setup, evidence->symbols));
    const uint64_t most = sample_limit(model, evidence->symbols, 1);
    const uint64_t asked = scheme->wanted_sample(scheme, evidence->symbols),
                   wanted = asked < most ? asked : most;
    key_forecast best = with_sample(setup, *evidence, error_rate, wanted);
    for (uint64_t size = wanted + 1; rules.sample_tests_secrecy && size <= evidence->symbols / 2;
         size += 1 + size / SAMPLE_STEP) {
        const key_forecast next = with_sample(setup, *evidence, error_rate, size);
        if (next.sample_symbols < evidence->symbols && next.key_bits > best.key_bits)
            best = next;
    }
    return best;
}

static void scale_counts(uint64_t counts[DECOY_LEVELS], double factor)
{
    for (size_t i = 0; i < DECOY_LEVELS; i++)
        counts[i] = share_of(counts[i], factor);
}

double forecast_error_rate(const block_record *record, uint32_t alphabet)
{
    enum {
        HALVINGS = 30
    };
    double low = 0, high = record_error_rate(record);
    if (alphabet == 2 || record->security == SECURITY_BB84 || record->channel_bits == 0)
        return high;
    const double entropy =
        record->channel_bits / (double)(record->symbols - record->sample_symbols);
    for (int step = 0; step < HALVINGS; step++) {
        const double middle = (low + high) / 2;
        *(entropy_symmetric(middle, alphabet) < entropy ? &low : &high) = middle;
    }
    return high;
}

block_evidence forecast_scale(const block_evidence *like, uint64_t symbols)
{
    const double factor = like->symbols > 0 ? (double)symbols / (double)like->symbols : 0;
    block_evidence scaled = {.symbols = symbols,
                             .stated_bits = like->stated_bits * factor,
                             .seams = share_of(like->seams, factor),
                             .counts = like->counts,
                             .weak_key_errors = share_of(like->weak_key_errors, factor)};
    scale_counts(scaled.counts.key_detections, factor);
    scale_counts(scaled.counts.test_detections, factor);
    scale_counts(scaled.counts.test_errors, factor);
    return scaled;
}

static bool gives_key(const forecast_setup *setup, const block_evidence *like, double error_rate,
                      uint64_t symbols)
{
    const block_evidence scaled = forecast_scale(like, symbols);
    return forecast_block(setup, &scaled, error_rate).key_bits >= 8;
}

uint64_t forecast_smallest_block(const forecast_setup *setup, const block_evidence *like,
                                 double error_rate, uint64_t limit)
{
    uint64_t too_few = 0, enough = 1;
    for (; !gives_key(setup, like, error_rate, enough);
         enough = 2 * enough < limit ? 2 * enough : limit) {
        if (enough >= limit)
            return 0;
        too_few = enough;
    }
    while (enough - too_few > 1) {
        const uint64_t middle = too_few + (enough - too_few) / 2;
        *(gives_key(setup, like, error_rate, middle) ? &enough : &too_few) = middle;
    }
    return enough;
}
