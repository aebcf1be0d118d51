/* Counts over pairs of symbols, and what follows from the counts alone. */
#include <math.h>
#include <stdlib.h>

#include "lib/analysis/compare/steps.h"
#include "lib/base/memory.h"

enum {
    /* Shorter stretches would show only noise. */
    STRETCH_LEAST = 100
};

/* Of a jump, as a logarithm of odds: 16, as for a lock, and 10 for the places that are tried. */
static const double CONVINCING = 26;
/* The rate must rise by this factor, and by this much. */
static const double LEAST_FACTOR = 1.8, LEAST_RISE = 0.02;

/* The first of 100, 200, 500, 1000, ... that cuts the length into few enough stretches. */
static uint64_t round_stretch(uint64_t length)
{
    static const uint64_t steps[] = {1, 2, 5};
    for (uint64_t decade = STRETCH_LEAST;; decade *= 10)
        for (size_t i = 0; i < ARRAY_LENGTH(steps); i++)
            if (steps[i] * decade * TALLY_STRETCHES_MAX >= length)
                return steps[i] * decade;
}

void tally_start(tally *counts, uint32_t alphabet, uint64_t length)
{
    const uint64_t stretch = round_stretch(length);
    *counts = (tally){.alphabet = alphabet,
                      .confusions = secret_alloc((size_t)alphabet * alphabet, sizeof(uint64_t)),
                      .differences = xcalloc(alphabet, sizeof(uint64_t)),
                      .stretch_symbols = stretch,
                      .stretch_count = (length + stretch - 1) / stretch};
}

void tally_add(tally *counts, uint64_t place, const uint16_t *alice, const uint16_t *bob,
               size_t count)
{
    const size_t alphabet = counts->alphabet;
    uint64_t *confusions = counts->confusions;
    for (size_t i = 0; i < count;) {
        const uint64_t index = (place + i) / counts->stretch_symbols;
        const uint64_t room = (index + 1) * counts->stretch_symbols - place;
        const size_t first = i, end = room < count ? room : count;
        REQUIRE(index < counts->stretch_count);
        uint64_t errors = 0;
        for (; i < end; i++) {
            confusions[bob[i] * alphabet + alice[i]]++;
            if (alice[i] != bob[i]) {
                counts->differences[(bob[i] + alphabet - alice[i]) % alphabet]++;
                errors++;
            }
        }
        counts->differences[0] += end - first - errors;
        counts->course[index].symbols += end - first;
        counts->course[index].errors += errors;
        counts->total.errors += errors;
    }
    counts->total.symbols += count;
}

void tally_free(tally *counts)
{
    secret_free(counts->confusions);
    free(counts->differences);
    *counts = (tally){0};
}

double error_rate_of(error_count count)
{
    return count.symbols > 0 ? (double)count.errors / (double)count.symbols : NAN;
}

/* The entropy of a histogram, times its sum. */
static double total_bits(const uint64_t *histogram, size_t size)
{
    double sum = 0, bits = 0;
    for (size_t i = 0; i < size; i++)
        sum += (double)histogram[i];
    for (size_t i = 0; i < size; i++)
        if (histogram[i] > 0)
            bits += (double)histogram[i] * log2(sum / (double)histogram[i]);
    return bits;
}

double tally_conditional_entropy(const tally *counts)
{
    double bits = 0;
    for (size_t y = 0; y < counts->alphabet; y++)
        bits += total_bits(counts->confusions + y * counts->alphabet, counts->alphabet);
    return bits / (double)counts->total.symbols;
}

double tally_difference_entropy(const tally *counts)
{
    return total_bits(counts->differences, counts->alphabet) / (double)counts->total.symbols;
}

double tally_commonest_share(const tally *counts)
{
    uint64_t *sums = secret_alloc(counts->alphabet, sizeof *sums), most = 0;
    for (size_t y = 0; y < counts->alphabet; y++)
        for (size_t x = 0; x < counts->alphabet; x++)
            sums[x] += counts->confusions[y * counts->alphabet + x];
    for (size_t x = 0; x < counts->alphabet; x++)
        most = sums[x] > most ? sums[x] : most;
    secret_free(sums);
    return (double)most / (double)counts->total.symbols;
}

int tally_best_guess(const tally *counts, uint32_t bob)
{
    const uint64_t *row = counts->confusions + (size_t)bob * counts->alphabet;
    uint32_t best = bob;
    for (uint32_t x = 0; x < counts->alphabet; x++)
        best = row[x] > row[best] ? x : best;
    return row[best] > 0 ? (int)best : -1;
}

int signed_difference(uint32_t difference, uint32_t alphabet)
{
    return 2 * difference > alphabet ? (int)difference - (int)alphabet : (int)difference;
}

/* Of the counts, at their own error rate. */
static double log_likelihood(error_count count)
{
    const double p = error_rate_of(count);
    return p > 0 && p < 1 ? (double)count.symbols * (p * log(p) + (1 - p) * log(1 - p)) : 0;
}

bool jump_find(const tally *counts, error_jump *jump)
{
    double most = log_likelihood(counts->total) + CONVINCING;
    bool found = false;
    for (size_t first = 0; first < counts->stretch_count; first++) {
        error_count inside = {0};
        for (size_t last = first; last < counts->stretch_count; last++) {
            inside.symbols += counts->course[last].symbols;
            inside.errors += counts->course[last].errors;
            const error_count outside = {counts->total.symbols - inside.symbols,
                                         counts->total.errors - inside.errors};
            const double high = error_rate_of(inside), low = error_rate_of(outside);
            if (!(high > LEAST_FACTOR * low && high > low + LEAST_RISE) ||
                counts->course[first].symbols == 0)
                continue;
            const double likelihood = log_likelihood(inside) + log_likelihood(outside);
            if (likelihood < most)
                continue;
            most = likelihood;
            found = true;
            *jump =
                (error_jump){first * counts->stretch_symbols, (last + 1) * counts->stretch_symbols,
                             last + 1 == counts->stretch_count, inside, outside};
        }
    }
    return found;
}
