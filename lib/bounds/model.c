#include "lib/bounds/model.h"

#include <math.h>
#include <string.h>

#include "lib/base/maths.h"
#include "lib/base/symbols.h"
#include "lib/bounds/tails.h"
#include "lib/bounds/version1.h"

const char *const security_names[] = {"sampling", "bb84", "external", "decoy-bb84", NULL};

/* Rounding moves a length of 10^9 bits by less than this, which the margin takes in. */
static const double ROUNDING_BITS = 1e-4;

static double hashing_margin(double eps)
{
    return -2 * portable_log2(eps) + ROUNDING_BITS;
}

/*
 * For a bound on all of a block's symbols. It covers Alice's half of the sample, and Bob's half may
 * also tell of kept symbols, so both are charged.
 */
static double less_what_left(double bits, const security_model *model,
                             const block_evidence *evidence)
{
    const uint64_t symbols = 2 * evidence->sample_symbols + evidence->dropped_symbols;
    return fmax(bits - (double)symbols * portable_log2(model->alphabet), 0);
}

/* sampling: the symbols are uniform, and Eve learnt nothing on the quantum channel. */

static entropy_bound sampling_credit(const security_model *model, const block_evidence *evidence)
{
    const uint64_t kept = evidence->symbols - evidence->sample_symbols;
    return (entropy_bound){.bits = (double)kept * portable_log2(model->alphabet),
                           .margin_bits = hashing_margin(model->eps_sec)};
}

static model_rules sampling_rules(void)
{
    return (model_rules){.credit = sampling_credit};
}

/* bb84: the errors of some symbols bound what Eve knows of the others. */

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

static entropy_bound bb84_credit(const security_model *model, const block_evidence *evidence)
{
    const uint64_t sample = evidence->sample_symbols, kept = evidence->symbols - sample;
    entropy_bound bound =
        tested_bound(model->alphabet, kept, sample, evidence->sample_errors, model->eps_sec);
    bound.bits =
        fmax(bound.bits - (double)evidence->dropped_symbols * portable_log2(model->alphabet), 0);
    return bound;
}

static model_rules bb84_rules(const security_model *model, bool fixed_code)
{
    /* A fixed code could not fill its frames from parts of any length. */
    const bool has_parts = model->protocol->cuts_parts && !fixed_code;
    return (model_rules){.rests_on_bases = true,
                         .test_basis =
                             model->sifts && !has_parts ? TEST_BASIS_SAMPLED : TEST_BASIS_KEPT,
                         .has_parts = has_parts,
                         .sample_tests_secrecy = true,
                         .drops_remainder = model->sifts, /* in the sample it would mix the bases */
                         .allows_for_bias = model->protocol->allows_for_bias,
                         .credit = bb84_credit};
}

/* external: the device's own proof states the entropy of each input. */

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

/* Min-entropies do not simply add: each seam takes smoothing, of eps / 4 in all, and bits. */
static double chain_rule_bits(uint64_t seams, double eps)
{
    return seams > 0 ? (double)seams * (1 + 2 * portable_log2(4 * (double)seams / eps)) : 0;
}

static entropy_bound external_credit(const security_model *model, const block_evidence *evidence)
{
    const double joined = evidence->stated_bits - chain_rule_bits(evidence->seams, model->eps_sec);
    return (entropy_bound){.bits = less_what_left(joined, model, evidence),
                           .margin_bits = hashing_margin(model->eps_sec)};
}

static model_rules external_rules(const security_model *model)
{
    /* In the sample, the remainder would cost double. */
    return (model_rules){.claim = CLAIM_MIN_ENTROPY,
                         .drops_remainder = model->protocol->limits_sample,
                         .credit = external_credit};
}

/* decoy-bb84: counts at two or three intensities bound the single photons. decoy.c has the bound.
 */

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

static entropy_bound decoy_credit(const security_model *model, const block_evidence *evidence)
{
    const decoy_bound decoy =
        decoy_estimate(&model->decoy, &evidence->counts, evidence->weak_key_errors, model->eps_sec);
    return (entropy_bound){.bits = less_what_left(decoy.bits, model, evidence),
                           .margin_bits = hashing_margin(model->eps_sec),
                           .phase_error_rate = decoy.phase_error_rate,
                           .vacuum_bits = decoy.vacuum_bits,
                           .single_bits = decoy.single_bits};
}

static model_rules decoy_rules(const security_model *model, bool fixed_code)
{
    /* Only the bound for one decoy needs the tally, and a fixed code does not show where it erred.
     */
    const bool one_decoy = model->decoy.levels == DECOY_LEAST_LEVELS;
    return (model_rules){.claim = CLAIM_DECOY,
                         .rests_on_bases = true,
                         .level_planes = one_decoy ? 1 : 2,
                         .test_basis = model->sifts ? TEST_BASIS_COUNTED : TEST_BASIS_KEPT,
                         .tallies_errors = model->sifts && one_decoy && !fixed_code,
                         .counts_decoys = true,
                         .credit = decoy_credit};
}

/* For any model. */

bool model_check(const security_model *model, error_msg *err)
{
    if (model->protocol == NULL || model->kind > SECURITY_DECOY)
        return FAIL(err, "the protocol version or the security model is unknown");
    if (model->alphabet < 2 || model->alphabet > (model->kind == SECURITY_DECOY ? 2 : ALPHABET_MAX))
        return FAIL(err, "the alphabet must be 2 to %d, and 2 under decoy-bb84", ALPHABET_MAX);
    if (!(model->eps_sec >= LEAST_EPS_SEC && model->eps_sec <= GREATEST_EPS_SEC))
        return FAIL(err, "eps_sec must be %g to %g", LEAST_EPS_SEC, GREATEST_EPS_SEC);
    if (model->kind == SECURITY_EXTERNAL &&
        !(model->min_entropy > 0 && model->min_entropy <= log2(model->alphabet)))
        return FAIL(err, "min_entropy must be above 0, and at most the bits of a symbol");
    if (model->sifts && !model->protocol->sifts_events)
        return FAIL(err, "this protocol version cannot sift events");
    if (model->kind != SECURITY_DECOY)
        return true;
    if (model->decoy.levels == DECOY_LEAST_LEVELS && !model->protocol->exact_bounds)
        return FAIL(err, "this protocol version needs three intensities");
    return decoy_settings_check(&model->decoy, err);
}

model_rules model_rules_for(const security_model *model, bool fixed_code)
{
    switch (model->kind) {
    case SECURITY_BB84:
        return bb84_rules(model, fixed_code);
    case SECURITY_EXTERNAL:
        return external_rules(model);
    case SECURITY_DECOY:
        return decoy_rules(model, fixed_code);
    default:
        return sampling_rules();
    }
}

bool model_agree_claim(const security_model *model, const entropy_claim *alice,
                       const entropy_claim *bob, uint64_t symbols, entropy_claim *agreed,
                       error_msg *err)
{
    const claim_kind wanted = model_rules_for(model, false).claim;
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

entropy_bound bound_of_block(const security_model *model, const block_evidence *evidence)
{
    return model->protocol->exact_bounds ? model_rules_for(model, false).credit(model, evidence)
                                         : version1_bound(model, evidence);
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
