#include "lib/bounds/model.h"

#include <math.h>
#include <string.h>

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
