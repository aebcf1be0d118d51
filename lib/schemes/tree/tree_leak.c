/* The figures are least-squares fits to first blocks on new links. `make bench` shows the error. */
#include "lib/schemes/tree/tree_leak.h"

#include <math.h>

#include "lib/schemes/tree/tree_block.h"
#include "lib/schemes/tree/tree_design.h"

/* What is disclosed beyond the entropy, as multiples of the terms of excess_of. */
typedef struct {
    double of_entropy; /* the codes' gap to the limit */
    double of_root;    /* margins, requests, and what short codes lose */
    double of_work;    /* what the price on decoding work buys, or a limit on the list */
    double of_plane;
    double of_ladder;
} excess_terms;

static const excess_terms of_short_frames[] = {
    [EFFORT_FAST] = {0.11, 2.34, 0.208, 31, 0.085},
    [EFFORT_BALANCED] = {0.0803, 0, 0.26, 32, 0},
    [EFFORT_THOROUGH] = {0.0705, 0, 0.285, 31, 0},
};
static const excess_terms of_bits[] = {
    [EFFORT_FAST] = {0.0327, 14.5, 0.0411, 0, 1.49},
    [EFFORT_BALANCED] = {0.023, 16.8, 0.02, 0, 1.18},
    [EFFORT_THOROUGH] = {0.0213, 17.2, 0.0049, 0, 1.15},
};
static const excess_terms of_symbols[] = {
    [EFFORT_FAST] = {0.0545, 6.26, 0.0264, 88, 3.52},
    [EFFORT_BALANCED] = {0.0403, 6.87, 0.0157, 80, 3.62},
    [EFFORT_THOROUGH] = {0.0385, 6.71, 0.0076, 79, 3.7},
};

static const double work_exponent = 0.6;

/* For one frame, whose planes have this entropy a bit. */
static double excess_of(const excess_terms *terms, double symbols, double planes, double entropy)
{
    const double bits = symbols * planes, least = entropy * bits, room = fmax(1 - entropy, 0);
    const double work = sqrt(fmin(least / DESIGN_FULL_PRICE_BITS, 1)) * bits *
                        pow(entropy, work_exponent) * room * room;
    return terms->of_entropy * least + terms->of_root * sqrt(planes * least) * room +
           terms->of_work * work + planes * terms->of_plane + terms->of_ladder * sqrt(symbols);
}

double tree_leak(uint32_t alphabet, adaptive_effort effort, size_t symbols, double error_rate)
{
    if (symbols == 0)
        return 0;
    const double count = (double)symbols, planes = bit_width(alphabet - 1);
    const double frames = (double)tree_frame_count(alphabet, symbols);
    const double entropy = channel_bit_entropy(error_rate) + error_rate * log2(alphabet - 1);
    const bool is_short = tree_may_be_short(alphabet, symbols);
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
