#include "lib/bounds/health.h"

#include <math.h>
#include <string.h>

#include "lib/base/bitvec.h"
#include "lib/base/memory.h"

static const double SURPRISE = 20.7; /* ln 10^9 */
static const double STUCK_SHARE = 0.85;

/* To free with secret_free. */
static uint64_t *count_symbols(uint32_t alphabet, const symbol_array *symbols)
{
    uint64_t *counts = secret_alloc(alphabet, sizeof *counts);
    if (symbols->wide == NULL) {
        counts[1] = bitvec_ones(&symbols->bits);
        counts[0] = symbols->count - counts[1];
    }
    for (size_t i = 0; symbols->wide != NULL && i < symbols->count; i++)
        counts[symbols->wide[i]]++;
    return counts;
}

static bool is_constant(const symbol_array *symbols, size_t first, size_t count)
{
    if (symbols->wide != NULL)
        return memcmp(symbols->wide + first, symbols->wide + first + 1,
                      (count - 1) * sizeof *symbols->wide) == 0;
    for (size_t at = first, last = first + count - 1; at < last; at += 64) {
        const unsigned width = (unsigned)(last - at < 64 ? last - at : 64);
        if (bits_at(symbols->bits.words, at, width) != bits_at(symbols->bits.words, at + 1, width))
            return false;
    }
    return true;
}

/* Looks at aligned windows only, so a run of twice their length is always found. */
static bool has_constant_window(const symbol_array *symbols, size_t window)
{
    for (size_t i = 0; i + window <= symbols->count; i += window)
        if (is_constant(symbols, i, window))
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

typedef struct {
    double commonest, entropy, spread;
    uint32_t seen;
    bool uniform;
} frequencies;

static frequencies frequencies_of(uint32_t alphabet, const symbol_array *symbols)
{
    uint64_t *counts = count_symbols(alphabet, symbols);
    const double m = (double)symbols->count, freedom = alphabet - 1, even_share = m / alphabet;
    frequencies found = {0};
    double chi_squared = 0, second_moment = 0;
    for (uint32_t i = 0; i < alphabet; i++) {
        const double count = (double)counts[i], share = count / m;
        chi_squared += (count - even_share) * (count - even_share) / even_share;
        found.commonest = fmax(found.commonest, share);
        if (count > 0) {
            found.seen++;
            found.entropy -= share * log2(share);
            second_moment += share * log2(share) * log2(share);
        }
    }
    secret_free(counts);
    found.spread = sqrt(fmax(second_moment - found.entropy * found.entropy, 0));
    /* Laurent and Massart's bound on the tail of chi-squared. */
    found.uniform = chi_squared <= freedom + 2 * sqrt(freedom * SURPRISE) + 2 * SURPRISE;
    return found;
}

source_health health_measure(const security_model *model, const block_evidence *evidence,
                             const symbol_array *symbols)
{
    const frequencies found = frequencies_of(model->alphabet, symbols);
    const double m = (double)symbols->count, least = least_entropy(model, evidence);
    return (source_health){
        .stuck = found.commonest > fmax(exp2(-least), STUCK_SHARE) + sqrt(SURPRISE / (2 * m)) ||
                 has_constant_window(symbols, 2 + (size_t)(64 / least)),
        .uniform = found.uniform,
        /* The estimate, its bias on few symbols, and its scatter. */
        .entropy_ceiling = found.entropy + log2(1 + (model->alphabet - 1) / m) +
                           found.spread * sqrt(2 * SURPRISE / m) + 2 * SURPRISE / m,
    };
}

bool health_supports(const source_health *health, uint32_t alphabet, double bits_a_symbol)
{
    return bits_a_symbol > log2(alphabet) - 1e-6 ? health->uniform
                                                 : bits_a_symbol <= health->entropy_ceiling;
}

bool health_lacks_states(uint32_t alphabet, const symbol_array *symbols)
{
    if (symbols->count == 0)
        return false;
    const frequencies found = frequencies_of(alphabet, symbols);
    const double m = (double)symbols->count, d = alphabet, seen = found.seen;
    /* There are at most d^min(seen, d - seen) sets of so many symbols to which all could keep. */
    const double log_chance = fmin(seen, d - seen) * log(d) + m * log(seen / d);
    return log_chance < -SURPRISE || found.commonest > STUCK_SHARE + sqrt(SURPRISE / (2 * m));
}

uint64_t health_bias_bits(uint32_t alphabet, const symbol_array *symbols)
{
    const frequencies found = frequencies_of(alphabet, symbols);
    return found.uniform
               ? 0
               : (uint64_t)ceil((double)symbols->count * (log2(alphabet) - found.entropy));
}
