#include "common/security/health.h"

#include <math.h>
#include <string.h>

#include "common/runtime/memory.h"

static const double SURPRISE = 20.7; /* ln 10^9 */

static void count_symbols(uint64_t *counts, uint32_t alphabet, const uint16_t *symbols,
                          size_t count)
{
    enum {
        STRIDE = 1024
    };
    size_t i = 0;
    /* Bits would wait on two counters, so they are summed instead. */
    for (; alphabet == 2 && i + STRIDE <= count; i += STRIDE) {
        uint16_t ones = 0;
        for (size_t j = 0; j < STRIDE; j++)
            ones = (uint16_t)(ones + symbols[i + j]);
        counts[1] += ones;
        counts[0] += STRIDE - (uint64_t)ones;
    }
    for (; i < count; i++)
        counts[symbols[i]]++;
}

/* Looks at aligned windows only, so a run of twice their length is always found. */
static bool has_constant_window(const uint16_t *symbols, size_t count, size_t window)
{
    for (size_t i = 0; i + window <= count; i += window)
        if (memcmp(symbols + i, symbols + i + 1, (window - 1) * sizeof *symbols) == 0)
            return true;
    return false;
}

/* The least min-entropy, in bits a symbol, that a working source has under the model. */
static double least_entropy(const security_model *model, const block_evidence *evidence)
{
    if (model->kind == SECURITY_SAMPLING)
        return log2(model->alphabet);
    const double stated =
        model->kind == SECURITY_EXTERNAL ? evidence->stated_bits / (double)evidence->symbols : 1;
    return fmin(fmax(stated, 1e-6), 1) / 4;
}

source_health health_measure(const security_model *model, const block_evidence *evidence,
                             const uint16_t *symbols)
{
    uint64_t *counts = secret_alloc(model->alphabet, sizeof *counts);
    count_symbols(counts, model->alphabet, symbols, evidence->symbols);

    const double m = (double)evidence->symbols, freedom = model->alphabet - 1;
    const double even_share = m / model->alphabet;
    double chi_squared = 0, entropy = 0, second_moment = 0, commonest = 0;
    for (uint32_t i = 0; i < model->alphabet; i++) {
        const double count = (double)counts[i], share = count / m;
        chi_squared += (count - even_share) * (count - even_share) / even_share;
        commonest = fmax(commonest, share);
        if (count > 0) {
            entropy -= share * log2(share);
            second_moment += share * log2(share) * log2(share);
        }
    }
    secret_free(counts);

    const double least = least_entropy(model, evidence);
    const double spread = sqrt(fmax(second_moment - entropy * entropy, 0));
    return (source_health){
        .stuck = commonest > fmax(exp2(-least), 0.85) + sqrt(SURPRISE / (2 * m)) ||
                 has_constant_window(symbols, evidence->symbols, 2 + (size_t)(64 / least)),
        /* Laurent and Massart's bound on the tail of chi-squared. */
        .uniform = chi_squared <= freedom + 2 * sqrt(freedom * SURPRISE) + 2 * SURPRISE,
        /* The estimate, its bias on few symbols, and its scatter. */
        .entropy_ceiling =
            entropy + log2(1 + freedom / m) + spread * sqrt(2 * SURPRISE / m) + 2 * SURPRISE / m,
    };
}

bool health_supports(const source_health *health, const security_model *model,
                     const block_evidence *evidence)
{
    const double symbol_bits = log2(model->alphabet);
    const double claimed = model_entropy_bits(model, evidence) /
                           (double)(evidence->symbols - evidence->sample_symbols);
    return claimed > symbol_bits - 1e-6 ? health->uniform : claimed <= health->entropy_ceiling;
}
