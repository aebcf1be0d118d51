/* The figures are least-squares fits to first blocks on new links; `make bench` shows their error.
 */
#include "common/tree/tree_leak.h"

#include <math.h>

#include "common/tree/tree_block.h"
#include "common/tree/tree_design.h"

/* What is disclosed beyond the entropy, as multiples of the terms of excess_of. */
typedef struct {
    double of_entropy; /* the codes' gap to the limit */
    double of_root;    /* margins, and what short codes lose */
    double of_work;    /* what the price on decoding work buys */
    double of_depth;   /* requests and digests along the spine */
    double of_plane;
    double of_ladder;
} excess_terms;

static const excess_terms of_short_frames[] = {
    [EFFORT_FAST] = {0.17, 2.8, 0, 0, 40, 0},
    [EFFORT_BALANCED] = {0.11, 2.8, 0, 0, 40, 0},
    [EFFORT_THOROUGH] = {0.1, 2.8, 0, 0, 40, 0},
};
static const excess_terms of_bits[] = {
    [EFFORT_FAST] = {0.0431, 6.5, 0.0487, 47.8, 0, 0.96},
    [EFFORT_BALANCED] = {0.0273, 9.6, 0.0239, 34.3, 0, 0.83},
    [EFFORT_THOROUGH] = {0.0326, 7.62, 0.0098, 43.6, 74, 0.48},
};
static const excess_terms of_symbols[] = {
    [EFFORT_FAST] = {0.0313, 6.37, 0.0341, 5.4, 66, 1.87},
    [EFFORT_BALANCED] = {0.0328, 6.38, 0.0203, 4.9, 72, 1.42},
    [EFFORT_THOROUGH] = {0.0563, 5.24, 0.0033, 5.6, 74, 1.37},
};

/* The entropy, in bits, from which a plane has a spine at all. */
static const double spine_entropy = 30;
static const double work_exponent = 0.6;

/* For one frame, whose planes have this entropy a bit. */
static double excess_of(const excess_terms *terms, double symbols, double planes, double entropy,
                        bool is_short)
{
    const double bits = symbols * planes, least = entropy * bits, room = fmax(1 - entropy, 0);
    const double work = sqrt(fmin(bits / DESIGN_FULL_PRICE_BITS, 1)) * bits *
                        pow(entropy, work_exponent) * room * room;
    const double depth = -expm1(-least / planes / spine_entropy) * log2(symbols);
    return terms->of_entropy * least * (is_short ? 1 : sqrt(room)) +
           terms->of_root * sqrt(planes * least) + terms->of_work * work +
           planes * (terms->of_depth * depth + terms->of_plane) + terms->of_ladder * sqrt(symbols);
}

double tree_leak(uint32_t alphabet, adaptive_effort effort, size_t symbols, double error_rate)
{
    if (symbols == 0)
        return 0;
    const double count = (double)symbols, planes = bit_width(alphabet - 1);
    const double frames = (double)tree_frame_count(alphabet, symbols);
    const double entropy = channel_bit_entropy(error_rate) + error_rate * log2(alphabet - 1);
    const bool is_short = alphabet == 2 && symbols <= POLAR_MAX_BITS;
    const excess_terms *terms = &(is_short        ? of_short_frames
                                  : alphabet == 2 ? of_bits
                                                  : of_symbols)[effort];

    double leak = count * entropy +
                  (double)tree_preface(alphabet, symbols, true) * (planes - entropy) +
                  frames * excess_of(terms, count / frames, planes, entropy / planes, is_short);
    if (is_short)
        leak = fmax(leak, (double)polar_opening_bits(symbols) + terms->of_plane);
    /* At worst all is disclosed, with next to no talk. */
    return fmin(leak, planes * (count + frames * terms->of_plane));
}
