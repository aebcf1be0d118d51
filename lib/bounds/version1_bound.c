#include "lib/bounds/version1_bound.h"

#include <math.h>

#include "lib/base/entropy.h"
#include "lib/bounds/version1_decoy.h"

/* Tomamichel and Leverrier (2017), with the d-ary Hamming ball. */
static entropy_bound bb84_bound(const security_model *model, const block_evidence *evidence)
{
    const double m = (double)evidence->symbols, k = (double)evidence->sample_symbols, n = m - k;
    if (k == 0 || n == 0)
        return (entropy_bound){.phase_error_rate = 1};
    const double nu = sqrt(m * (k + 1) / (n * k * k) * log(4 / model->eps_sec));
    const double phase_errors = (double)evidence->sample_errors / k + nu;
    return (entropy_bound){
        .bits = n * (log2(model->alphabet) - entropy_symmetric(phase_errors, model->alphabet)),
        .phase_error_rate = fmin(phase_errors, 1)};
}

static double whole_block_bits(const security_model *model, const block_evidence *evidence)
{
    const double symbols = (double)evidence->symbols;
    if (model->kind == SECURITY_SAMPLING)
        return symbols * log2(model->alphabet);
    if (model->kind == SECURITY_EXTERNAL)
        return evidence->stated_bits;
    /* The proof fixes the length and the leak in advance: a union bound covers every such pair. */
    return version1_decoy_bits(&model->decoy, &evidence->counts,
                               model->eps_sec / (symbols * symbols));
}

entropy_bound version1_bound(const security_model *model, const block_evidence *evidence)
{
    const double sample_bits = (double)evidence->sample_symbols * log2(model->alphabet);
    entropy_bound bound =
        model->kind == SECURITY_BB84
            ? bb84_bound(model, evidence)
            : (entropy_bound){.bits = fmax(whole_block_bits(model, evidence) - sample_bits, 0)};
    /* The decoy bound has its own, larger term for hashing built in. */
    bound.margin_bits = model->kind == SECURITY_DECOY ? 0 : -2 * log2(model->eps_sec);
    return bound;
}
