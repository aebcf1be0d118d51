#include "lib/bounds/model.h"

#include <math.h>
#include <string.h>

#include "lib/base/maths.h"
#include "lib/bounds/tails.h"
#include "lib/bounds/version1.h"

const char *const security_names[] = {"sampling", "bb84", "external", "decoy-bb84", NULL};

double model_unround(double min_entropy, uint32_t alphabet)
{
    const double full = log2(alphabet);
    return min_entropy > full && min_entropy <= ceil(100 * full) / 100 ? full : min_entropy;
}

static bool agree_min_entropy(const security_model *model, const entropy_claim *alice,
                              const entropy_claim *bob, entropy_claim *agreed, error_msg *err)
{
    double stated = INFINITY;
    if (alice->kind == CLAIM_MIN_ENTROPY)
        stated = alice->min_entropy;
    if (bob->kind == CLAIM_MIN_ENTROPY && !(bob->min_entropy >= stated))
        stated = bob->min_entropy;
    if (alice->kind == CLAIM_NONE && bob->kind == CLAIM_NONE)
        stated = model->min_entropy;
    stated = model_unround(stated, model->alphabet);
    if (!(stated >= 0 && stated <= log2(model->alphabet)))
        return FAIL(err, "it states a min-entropy of %g bits a symbol, but a symbol has 0 to %g",
                    stated, log2(model->alphabet));
    *agreed = (entropy_claim){.kind = CLAIM_MIN_ENTROPY, .min_entropy = stated};
    return true;
}

static bool agree_counts(const security_model *model, const entropy_claim *alice,
                         const entropy_claim *bob, uint64_t symbols, entropy_claim *agreed,
                         error_msg *err)
{
    if (alice->kind == CLAIM_NONE && bob->kind == CLAIM_NONE)
        return FAIL(err, "decoy-bb84 needs detection and error counts for each input; put them in "
                         "NAME.claim, on either node, before the file NAME");
    if (alice->kind == bob->kind && memcmp(&alice->counts, &bob->counts, sizeof bob->counts) != 0)
        return FAIL(err, "the two nodes were given different decoy counts for it");
    *agreed = alice->kind == CLAIM_DECOY ? *alice : *bob;
    return decoy_counts_check(&model->decoy, &agreed->counts, symbols, err);
}

bool model_agree_claim(const security_model *model, const entropy_claim *alice,
                       const entropy_claim *bob, uint64_t symbols, entropy_claim *agreed,
                       error_msg *err)
{
    const claim_kind wanted = model->kind == SECURITY_EXTERNAL ? CLAIM_MIN_ENTROPY
                              : model->kind == SECURITY_DECOY  ? CLAIM_DECOY
                                                               : CLAIM_NONE;
    const claim_kind odd = alice->kind != CLAIM_NONE && alice->kind != wanted ? alice->kind
                           : bob->kind != wanted                              ? bob->kind
                                                                              : CLAIM_NONE;
    /* Ignoring a statement could give more key than the device vouches for. */
    if (odd != CLAIM_NONE)
        return FAIL(err, "its claim states %s, which the security model %s does not use",
                    odd == CLAIM_DECOY ? "decoy counts" : "a min-entropy",
                    security_names[model->kind]);
    *agreed = (entropy_claim){.kind = CLAIM_NONE};
    if (wanted == CLAIM_MIN_ENTROPY)
        return agree_min_entropy(model, alice, bob, agreed, err);
    return wanted == CLAIM_NONE || agree_counts(model, alice, bob, symbols, agreed, err);
}

void model_add_input(block_evidence *evidence, const entropy_claim *agreed, uint64_t symbols)
{
    evidence->symbols += symbols;
    if (agreed->kind == CLAIM_MIN_ENTROPY)
        evidence->stated_bits += agreed->min_entropy * (double)symbols;
    for (size_t i = 0; agreed->kind == CLAIM_DECOY && i < DECOY_LEVELS; i++) {
        evidence->counts.key_detections[i] += agreed->counts.key_detections[i];
        evidence->counts.test_detections[i] += agreed->counts.test_detections[i];
        evidence->counts.test_errors[i] += agreed->counts.test_errors[i];
    }
}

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
