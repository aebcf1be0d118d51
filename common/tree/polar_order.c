/*
 * Each bit's channel is followed as erasures and flips. Splitting to the left keeps that form. To
 * the right it is fitted anew, to keep the Bhattacharyya parameter and the mean squared bias.
 */
#include "common/tree/polar_order.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "common/runtime/memory.h"
#include "common/tree/transform.h"

/* Disclosed bits over the entropy, as list decoding needs them: a factor and a constant. */
static const double usual_efficiency = 1.19, usual_excess = 16;
/* With a list, the bits that matter are those that a somewhat cleaner channel would leave in doubt.
 */
static const double design_share = 0.8;
static const double highest_rate = 0.42;
/* The spine is disclosed while its parities hold this many errors: its entropy is then over 0.9. */
static const double spine_errors = 0.55;
/* Below this parameter a bit is never in doubt, and nor is any that is made of it. */
static const double certain = 1e-9;

enum {
    SERIES_TERMS = 12,
    HALVINGS = 40
};

/* By halving the logarithm with square roots, and then a series. */
static double exact_log2(double x)
{
    for (int i = 0; i < 4; i++)
        x = sqrt(x);
    const double ratio = (x - 1) / (x + 1);
    double sum = 0, power = ratio;
    for (int i = 0; i < SERIES_TERMS; i++) {
        sum += power / (2 * i + 1);
        power *= ratio * ratio;
    }
    return 32 * sum / M_LN2;
}

double polar_rate_for(size_t bits, size_t disclosed)
{
    const double entropy =
        fmax((double)disclosed - usual_excess, 1) / usual_efficiency / (double)bits;
    double low = 0, high = highest_rate;
    for (int i = 0; i < HALVINGS; i++) {
        const double p = (low + high) / 2;
        *(-p * exact_log2(p) - (1 - p) * exact_log2(1 - p) < entropy ? &low : &high) = p;
    }
    return high;
}

size_t polar_spine_for(size_t bits, size_t disclosed)
{
    const double errors = polar_rate_for(bits, disclosed) * (double)bits;
    size_t spine = bits;
    while (errors < spine_errors * (double)spine || spine > disclosed) {
        if (!transform_can_split(spine))
            return 0;
        spine = transform_left_bits(spine);
    }
    return spine;
}

/* The library's fmax and fmin mind NaNs, and are calls. */
static double larger(double a, double b)
{
    return a > b ? a : b;
}

static double smaller(double a, double b)
{
    return a < b ? a : b;
}

typedef struct {
    double erased;
    double doubt; /* the Bhattacharyya parameter of the flips alone */
} channel;

static double parameter_of(channel c)
{
    return c.erased + (1 - c.erased) * c.doubt;
}

static double either(double a, double b)
{
    return a + b - a * b;
}

static channel left_of(channel a, channel b)
{
    return (channel){either(a.erased, b.erased),
                     sqrt(either(a.doubt * a.doubt, b.doubt * b.doubt))};
}

static channel right_of(channel a, channel b)
{
    const double x = a.doubt * a.doubt, y = b.doubt * b.doubt;
    const double parameter = parameter_of(a) * parameter_of(b);
    /* One less the mean squared bias. It is the parameter itself where there are only erasures. */
    const double blur =
        a.erased * b.erased + a.erased * (1 - b.erased) * y + b.erased * (1 - a.erased) * x +
        (1 - a.erased) * (1 - b.erased) * x * y / larger(either(x, y), certain * certain);
    const double doubt =
        smaller(larger(parameter - blur, 0) / larger(1 - parameter, certain), parameter);
    return (channel){(parameter - doubt) / larger(1 - doubt, certain), doubt};
}

static void split_words(channel *words, size_t count)
{
    if (count < 2)
        return;
    const size_t left = (count + 1) / 2;
    for (size_t w = left; w < count; w++) {
        const channel a = words[w - left], b = words[w];
        words[w - left] = left_of(a, b);
        words[w] = right_of(a, b);
    }
    split_words(words, left);
    split_words(words + left, count - left);
}

/* A score is positive, and rises with the parameter, as the bits of a float do. */
static void score_node(uint32_t *scores, size_t bits, channel node)
{
    const float parameter = (float)larger(parameter_of(node), certain);
    if (bits > 1 && parameter_of(node) > certain) {
        score_node(scores, bits / 2, left_of(node, node));
        score_node(scores + bits / 2, bits / 2, right_of(node, node));
        return;
    }
    for (size_t i = 0; i < bits; i++)
        memcpy(&scores[i], &parameter, sizeof parameter);
}

static uint32_t *score_bits(size_t bits, double rate)
{
    const size_t words = words_for_bits(bits);
    channel *channels = xcalloc(words, sizeof *channels);
    for (size_t w = 0; w < words; w++)
        channels[w] = (channel){0, 2 * sqrt(rate * (1 - rate))};
    split_words(channels, words);
    uint32_t *scores = xcalloc(64 * words, sizeof *scores);
    for (size_t w = 0; w < words; w++)
        score_node(scores + 64 * w, 64, channels[w]);
    free(channels);
    return scores;
}

/* The score of the rank-th highest, a byte at a time. `rank` becomes its place among its equals. */
static uint32_t select_score(const uint32_t *scores, size_t count, size_t *rank)
{
    uint32_t found = 0, mask = 0;
    for (int shift = 24; shift >= 0; shift -= 8) {
        size_t with_byte[256] = {0};
        for (size_t i = 0; i < count; i++) {
            if ((scores[i] & mask) == found)
                with_byte[scores[i] >> shift & 255]++;
        }
        uint32_t byte = 255;
        for (; with_byte[byte] < *rank; byte--)
            *rank -= with_byte[byte];
        found |= byte << shift;
        mask |= UINT32_C(255) << shift;
    }
    return found;
}

void polar_choose(uint64_t *fresh, const uint64_t *known, size_t bits, size_t count, size_t more)
{
    REQUIRE(more > 0 && count + more <= bits);
    uint32_t *scores = score_bits(bits, design_share * polar_rate_for(bits, count + more));
    const size_t spine = polar_spine_for(bits, count + more);
    for (size_t i = 0; i < bits; i++)
        scores[i] = bit_at(known, i) ? 0 : i < spine ? UINT32_MAX : scores[i];
    size_t ties = more;
    const uint32_t lowest = select_score(scores, bits, &ties);
    for (size_t i = 0; i < bits; i++) {
        const bool tied = scores[i] == lowest && ties > 0;
        ties -= tied;
        fresh[i / 64] |= (uint64_t)(tied || scores[i] > lowest) << i % 64;
    }
    free(scores);
}
