#include "lib/bounds/bound.h"

#include <math.h>

#include "lib/base/maths.h"
#include "lib/bounds/tails.h"
#include "lib/bounds/version1.h"

/* Rounding moves a length of 10^9 bits by less than this, which the margin takes in. */
static const double ROUNDING_BITS = 1e-4;

bool bound_has_parts(const security_model *model, size_t granule)
{
    /* A fixed code could not fill its frames from parts of any length. */
    return model->kind == SECURITY_BB84 && granule == 1 && model->protocol->cuts_parts;
}

bool bound_drops_remainder(const security_model *model)
{
    return (model->kind == SECURITY_EXTERNAL && model->protocol->limits_sample) ||
           (model->kind == SECURITY_BB84 && model->sifts);
}

static double hashing_margin(double eps)
{
    return -2 * portable_log2(eps) + ROUNDING_BITS;
}

static double bb84_bits(uint32_t alphabet, uint64_t symbols, double phase_error_rate)
{
    return (double)symbols *
           (portable_log2(alphabet) - portable_entropy(phase_error_rate, alphabet));
}

static entropy_bound tested_bound(uint32_t alphabet, uint64_t kept, uint64_t tested,
                                  uint64_t errors, double eps)
{
    const uint64_t worst =
        hypergeometric_worst_errors(errors, tested, kept, 2 * portable_log(eps / 4));
    const double rate = kept > 0 ? (double)worst / (double)kept : 1;
    return (entropy_bound){.bits = fmax(bb84_bits(alphabet, kept, rate), 0),
                           .margin_bits = hashing_margin(eps),
                           .phase_error_rate = rate};
}

entropy_bound bound_of_part(const security_model *model, uint64_t symbols, uint64_t other_symbols,
                            uint64_t other_errors)
{
    return tested_bound(model->alphabet, symbols, other_symbols, other_errors, model->eps_sec / 2);
}

/* Min-entropies do not simply add: each seam takes smoothing, of eps / 4 in all, and bits. */
static double chain_rule_bits(uint64_t seams, double eps)
{
    return seams > 0 ? (double)seams * (1 + 2 * portable_log2(4 * (double)seams / eps)) : 0;
}

entropy_bound bound_of_block(const security_model *model, const block_evidence *evidence)
{
    if (!model->protocol->exact_bounds)
        return version1_bound(model, evidence);
    const uint64_t sample = evidence->sample_symbols, kept = evidence->symbols - sample;
    const double symbol_bits = portable_log2(model->alphabet);
    if (model->kind == SECURITY_BB84) {
        entropy_bound tested =
            tested_bound(model->alphabet, kept, sample, evidence->sample_errors, model->eps_sec);
        tested.bits = fmax(tested.bits - (double)evidence->dropped_symbols * symbol_bits, 0);
        return tested;
    }

    entropy_bound bound = {.bits = evidence->stated_bits,
                           .margin_bits = hashing_margin(model->eps_sec)};
    if (model->kind == SECURITY_SAMPLING) {
        bound.bits = (double)kept * symbol_bits;
        return bound;
    }
    if (model->kind == SECURITY_EXTERNAL)
        bound.bits -= chain_rule_bits(evidence->seams, model->eps_sec);
    if (model->kind == SECURITY_DECOY) {
        const decoy_bound decoy = decoy_estimate(&model->decoy, &evidence->counts,
                                                 evidence->weak_key_errors, model->eps_sec);
        bound.bits = decoy.bits;
        bound.phase_error_rate = decoy.phase_error_rate;
        bound.vacuum_bits = decoy.vacuum_bits;
        bound.single_bits = decoy.single_bits;
    }
    /* The statement covers the sample too, and Bob's half of it may also tell of kept symbols. */
    bound.bits =
        fmax(bound.bits - (double)(2 * sample + evidence->dropped_symbols) * symbol_bits, 0);
    return bound;
}

uint64_t bound_key_bytes(const entropy_bound *bound, uint64_t lost_bits)
{
    const double bits = bound->bits - (double)lost_bits - bound->margin_bits;
    return bits > 0 ? (uint64_t)bits / 8 : 0;
}

double bound_asymptotic_bits(const security_model *model, const block_evidence *evidence,
                             double error_rate)
{
    if (model->kind == SECURITY_DECOY && model->protocol->exact_bounds) {
        const double bits = decoy_asymptotic_bits(&model->decoy, &evidence->counts,
                                                  evidence->weak_key_errors, model->eps_sec);
        return fmax(bits - (double)(2 * evidence->sample_symbols + evidence->dropped_symbols), 0);
    }
    return model->kind == SECURITY_BB84
               ? bb84_bits(model->alphabet, evidence->symbols - evidence->sample_symbols,
                           error_rate)
               : bound_of_block(model, evidence).bits;
}
