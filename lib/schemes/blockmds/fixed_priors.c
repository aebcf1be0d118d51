#include "lib/schemes/blockmds/fixed_priors.h"

#include <math.h>
#include <stdlib.h>

#include "lib/base/maths.h"
#include "lib/base/memory.h"

static const double LEAST_PRIOR = 1e-20;
/* About where codes without an optimised degree profile stop decoding. */
static const double TYPICAL_EFFICIENCY = 1.4;

static double symmetric(uint32_t alphabet, double error_rate, size_t x, size_t y)
{
    return x == y ? 1 - error_rate : error_rate / (alphabet - 1);
}

/* The raw symbols in a field element err independently. Frees the table of the raw channel. */
static float *extend_to_field(const fixed_framing *framing, double *raw)
{
    const size_t q = framing->code->field->order, d = framing->alphabet;
    float *priors = xcalloc(q * q, sizeof *priors);
    for (size_t x = 0; x < q; x++) {
        for (size_t y = 0; y < q; y++) {
            double product = 1;
            for (uint32_t digit = 0; digit < framing->digits; digit++) {
                const uint32_t shift = digit * framing->digit_bits;
                product *= raw[(x >> shift & (d - 1)) * d + (y >> shift & (d - 1))];
            }
            priors[x * q + y] = (float)fmax(product, LEAST_PRIOR);
        }
    }
    free(raw);
    return priors;
}

float *fixed_priors_symmetric(const fixed_framing *framing, double error_rate)
{
    const size_t d = framing->alphabet;
    double *raw = xcalloc(d * d, sizeof *raw);
    for (size_t x = 0; x < d; x++)
        for (size_t y = 0; y < d; y++)
            raw[x * d + y] = symmetric(framing->alphabet, error_rate, x, y);
    return extend_to_field(framing, raw);
}

/* The best guess without a sample: the error rate at which the guess matters most. */
static double design_error_rate(const fixed_framing *framing)
{
    const double entropy = framing->digit_bits * (1 - qc_rate(framing->code)) / TYPICAL_EFFICIENCY;
    double low = 0, high = 1;
    for (int step = 0; step < 30; step++) {
        const double middle = (low + high) / 2;
        *(entropy_symmetric(middle, framing->alphabet) < entropy ? &low : &high) = middle;
    }
    return high;
}

typedef struct {
    uint32_t alphabet, shift;
    double error_rate;
    double *pairs; /* counts, at [x * alphabet + y] */
    double received[GF_MAX_ORDER];
} sample_counts;

/* P(x | y) as if `weight` more pairs with each y had crossed a symmetric channel. */
static double smoothed(const sample_counts *counts, size_t x, size_t y, double weight,
                       double left_out)
{
    const size_t shifted = (x + counts->shift) % counts->alphabet;
    const double expected = weight * symmetric(counts->alphabet, counts->error_rate, shifted, y);
    return (counts->pairs[x * counts->alphabet + y] - left_out + expected) /
           (counts->received[y] - left_out + weight);
}

/* The weight under which the other pairs best predict each pair of the sample. */
static double choose_weight(const sample_counts *counts)
{
    const size_t d = counts->alphabet;
    double best_weight = 0, best_score = -INFINITY;
    for (int exponent = 24; exponent >= 2; exponent -= 2) {
        const double weight = ldexp(1, exponent);
        double score = 0;
        for (size_t x = 0; x < d; x++)
            for (size_t y = 0; y < d; y++)
                if (counts->pairs[x * d + y] > 0)
                    score += counts->pairs[x * d + y] * log(smoothed(counts, x, y, weight, 1));
        /* The margin keeps chance from pulling the table away from symmetry. */
        if (score > best_score + 1) {
            best_score = score;
            best_weight = weight;
        }
    }
    return best_weight;
}

float *fixed_priors_from_sample(const fixed_framing *framing, const reconcile_input *input)
{
    const size_t d = framing->alphabet;
    const double imagined = 16; /* symbols at the design rate, which steady a small sample */
    const fixed_agreement sample = fixed_sample_agreement(input, framing->alphabet);
    sample_counts counts = {
        .alphabet = framing->alphabet,
        .shift = sample.shift,
        .error_rate = ((double)sample.errors + imagined * design_error_rate(framing)) /
                      ((double)input->sample_count + imagined),
        .pairs = xcalloc(d * d, sizeof(double)),
    };
    for (size_t i = 0; i < input->sample_count; i++) {
        const size_t x = input->alice_sample[i] & (d - 1), y = input->bob_sample[i] & (d - 1);
        counts.pairs[x * d + y]++;
        counts.received[y]++;
    }
    const double weight = choose_weight(&counts);
    for (size_t x = 0; x < d; x++)
        for (size_t y = 0; y < d; y++)
            counts.pairs[x * d + y] = smoothed(&counts, x, y, weight, 0);
    return extend_to_field(framing, counts.pairs);
}
