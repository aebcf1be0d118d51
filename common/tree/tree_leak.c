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
    [EFFORT_FAST] = {0.0363, 3.71, 0.0565, 55.8, 0, 1},
    [EFFORT_BALANCED] = {0.0286, 7.17, 0.0254, 43.5, 0, 0.89},
    [EFFORT_THOROUGH] = {0.0303, 6.85, 0.0118, 45.3, 104, 0.39},
};
static const excess_terms of_symbols[] = {
    [EFFORT_FAST] = {0.0141, 12.2, 0.0364, 0.6, 71, 3.19},
    [EFFORT_BALANCED] = {0.0204, 11.9, 0.0278, 0, 82, 2.18},
    [EFFORT_THOROUGH] = {0.0302, 11.3, 0.0079, 0.9, 78, 2.62},
};

/* The entropy, in bits, from which a plane has a spine at all. */
static const double spine_entropy = 30;
static const double work_exponent = 0.6;

/* For one frame, whose planes have this entropy a bit. */
static double excess_of(const excess_terms *terms, double symbols, double planes, double entropy)
{
    const double bits = symbols * planes, least = entropy * bits, room = fmax(1 - entropy, 0);
    const double work = sqrt(fmin(bits / DESIGN_FULL_PRICE_BITS, 1)) * bits *
                        pow(entropy, work_exponent) * room * room;
    const double depth = -expm1(-least / planes / spine_entropy) * log2(symbols);
    return terms->of_entropy * least + terms->of_root * sqrt(planes * least) * room +
           terms->of_work * work + planes * (terms->of_depth * depth + terms->of_plane) +
           terms->of_ladder * sqrt(symbols);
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
                  frames * excess_of(terms, count / frames, planes, entropy / planes);
    if (is_short)
        leak = fmax(leak, (double)polar_opening_bits(symbols) + terms->of_plane);
    /* At worst all is disclosed, with next to no talk. */
    return fmin(leak, planes * (count + frames * terms->of_plane));
}
