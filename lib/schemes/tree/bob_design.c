#include "lib/schemes/tree/bob_design.h"

#include <math.h>
#include <stdlib.h>

#include "lib/base/memory.h"
#include "lib/schemes/tree/tree_block.h"

static const struct {
    double work_price;
    double stall_share; /* of the frame's entropy */
} efforts[] = {
    [EFFORT_FAST] = {4.5e-4, 0.005},
    [EFFORT_BALANCED] = {1.2e-4, 0.002},
    [EFFORT_THOROUGH] = {8e-6, 0.001},
};

/*
 * A single plane has the longest leaves. Where several share the entropy, work is bought more
 * freely, in proportion as a plane's entropy is below this; but not beyond the limit.
 */
static const double rich_plane = 0.3, deepest_discount = 0.3;
/*
 * A higher plane with little entropy would be cut into many tiny codes, each with its own margin.
 * So below this entropy its work gets cheaper, with the square, down to the limit.
 */
static const double thin_plane = 0.06, thin_discount = 0.1;
/* Requests, in bits: for a leaf, and for more checks. */
static const double raw_talk = 10, dense_talk = 9, code_talk = 31, stall_talk = 32;
/* A waste of this share of a round trip's price is not worth a deeper search. */
static const double negligible_share = 0.25, least_negligible = 100;

/* Work in edge updates, as measured: for each bit of a branch, and for each circulant of a code. */
static const double split_work = 2, dense_work = 1, dense_row_work = 1, code_work = 8;
static const double resuming_work = 3, circulant_work = 900;
/* The layered decoder's share of the flooding iterations. */
static const double layered_share = 0.45;
/* A sweep spends the time of so many lanes on each circulant, beside its lift. */
static const double lane_overhead = 40;

/*
 * What a leaf needs beyond the table's threshold, as measured on the leaves of real trees: so many
 * times the root of its entropy at each grade, and a share of it that peaks in the middle.
 */
static const double short_code_penalty[FAMILY_EFFORTS] = {1.2, 1.7, 2.0}, middling_penalty = 0.06;
/* The need scatters so much more than the information does, and by so many roots besides. */
static const double need_scatter = 1.45, root_scatter = 0.9;
/* In bits: a very short code is now and then trapped, whatever its information. */
static const double rare_scatter = 10;
/* A code for too many erasures suffers less than one for too few. */
static const double mix_stretch = 1.06;
/* Even a leaf with hardly an error needs the checks for a few. */
static const double least_entropy_bits = 32;
/* The table's thresholds are for a limited number of iterations; the true ones are this lower. */
static const double least_gap = 0.006;
static const double highest_rate = 0.95;

enum {
    /* A long leaf gets a lift of up to this, while that leaves it enough block rows. */
    SWIFT_LIFT = 256,
    FEW_COLUMNS = 256,
    LEAST_SWIFT_ROWS = 20,
    SMALLEST_SPLIT = 256
};

design_prices design_prices_for(const evolver *tables, adaptive_effort effort, double planes,
                                size_t symbols, double entropy_bits)
{
    const double bits = (double)symbols * planes,
                 share = fmin(entropy_bits / DESIGN_FULL_PRICE_BITS, 1);
    const double discount =
        planes > 1 ? fmax(fmin(entropy_bits / bits / rich_plane, 1), deepest_discount) : 1;
    const double work_price = efforts[effort].work_price * share * discount;
    const double stall_price = efforts[effort].stall_share * entropy_bits + stall_talk +
                               work_price * resuming_work * (double)symbols;
    return (design_prices){.tables = tables,
                           .work_price = work_price,
                           .stall_price = stall_price,
                           .negligible =
                               fmax(negligible_share * stall_price / planes, least_negligible)};
}

design_prices design_prices_for_higher_plane(design_prices prices, const density *beliefs)
{
    const double share = density_entropy(prices.tables, beliefs) / thin_plane;
    prices.work_price *= fmax(fmin(share * share, 1), thin_discount);
    return prices;
}

/* The table between its entries. Near its threshold, a code's work falls with the gap's root. */
typedef struct {
    double threshold;
    double work_at_unit_gap;
} code_figures;

static code_figures figures_at(adaptive_effort grade, double position, double erased)
{
    const double mix = erased * (FAMILY_MIXES - 1);
    const size_t point = (size_t)fmin(position, FAMILY_POINTS - 2);
    const size_t series = (size_t)fmin(mix, FAMILY_MIXES - 2);
    code_figures sum = {0, 0};
    for (size_t corner = 0; corner < 4; corner++) {
        const size_t m = series + corner / 2, p = point + corner % 2;
        const size_t entry = ((size_t)grade * FAMILY_MIXES + m) * FAMILY_POINTS + p;
        const double weight = (1 - fabs(mix - (double)m)) * (1 - fabs(position - (double)p));
        const double threshold = (double)leaf_costs[entry].threshold / (double)PROFILE_UNIT;
        const double gap =
            (double)leaf_profiles[entry].efficiency / (double)PROFILE_UNIT - threshold;
        sum.threshold += weight * threshold;
        sum.work_at_unit_gap += weight * leaf_costs[entry].work * sqrt(gap + least_gap);
    }
    return sum;
}

static uint32_t choose_lift(double checks, size_t bits)
{
    uint32_t lift = family_lift(checks);
    while (lift < SWIFT_LIFT && bits / lift > FEW_COLUMNS &&
           checks >= 2.0 * lift * (double)LEAST_SWIFT_ROWS)
        lift *= 2;
    return lift;
}

/* The deviation of the information in a leaf from what is expected. */
static double deviation_of(const design_prices *prices, const density_outlook *outlook,
                           double length)
{
    /* The cleaner a leaf, the more errors must meet to trouble it, so the rate matters more. */
    const double sensitivity = fmin(0.3 - 0.3 * log(outlook->entropy), 2.5);
    return hypot(sqrt(outlook->variance * length),
                 prices->uncertainty * sensitivity * outlook->entropy * length);
}

static double stall_risk(const leaf_design *code, double checks)
{
    return erfc((checks - code->needed) / code->deviation / M_SQRT2) / 2;
}

static leaf_design coded_leaf(const design_prices *prices, density_outlook outlook, size_t bits,
                              adaptive_effort grade)
{
    const double length = (double)bits;
    if (outlook.entropy * length < least_entropy_bits)
        outlook = (density_outlook){.entropy = fmin(least_entropy_bits / length, 1),
                                    .variance = least_entropy_bits * log2(length + 1) / length};
    outlook.erased = fmin(outlook.erased * mix_stretch, 1);
    const double entropy = outlook.entropy * length;
    const code_figures code =
        figures_at(grade, family_position(&leaf_family, outlook.entropy), outlook.erased);
    const double excess = short_code_penalty[grade] * sqrt(entropy) +
                          middling_penalty * outlook.entropy * (1 - outlook.entropy) * entropy;
    const double needed = entropy * code.threshold + excess;
    const double deviation =
        hypot(need_scatter * deviation_of(prices, &outlook, length), root_scatter * sqrt(entropy)) +
        rare_scatter;

    /* The margin is the larger of what saves enough work, and what saves enough stalls. */
    const double unit_work = layered_share * code.work_at_unit_gap;
    const double gap = excess / entropy + least_gap;
    const double best_gap = pow(prices->work_price * unit_work / (2 * outlook.entropy), 2.0 / 3);
    const double odds = prices->stall_price / (deviation * sqrt(2 * M_PI));
    const double margin = fmax((best_gap - gap) * entropy, deviation * sqrt(2 * log(1 + odds)));

    leaf_design leaf = {.kind = LEAF_CODED,
                        .bits = bits,
                        .entropy = outlook.entropy,
                        .member =
                            family_choose(&leaf_family, grade, outlook.entropy, outlook.erased),
                        .checks = needed + margin,
                        .needed = needed,
                        .deviation = deviation,
                        .step = hypot(deviation, sqrt(deviation * prices->stall_price))};
    leaf.risk = stall_risk(&leaf, leaf.checks);
    leaf.lift = choose_lift(leaf.checks, bits);
    leaf.rows = (uint32_t)fmax(round(leaf.checks / leaf.lift), BINARY_MIN_BASE_ROWS);
    const double sweeps = unit_work / sqrt(gap + margin / entropy);
    leaf.work = length * (code_work + sweeps * (1 + lane_overhead / leaf.lift) +
                          4 * circulant_work / leaf.lift);
    const double checks = fmax(leaf.checks, BINARY_MIN_BASE_ROWS * leaf.lift);
    leaf.cost = checks + plane_digest_bits(bits) + code_talk + prices->work_price * leaf.work +
                leaf.risk * (prices->stall_price + leaf.step / 2);
    if (fmax(checks, leaf.rows * leaf.lift) > highest_rate * length)
        leaf.cost = INFINITY;
    return leaf;
}

leaf_design design_code(const design_prices *prices, const density *beliefs, size_t bits,
                        adaptive_effort grade)
{
    return coded_leaf(prices, density_describe(prices->tables, beliefs), bits, grade);
}

bool design_worth_topping_up(const design_prices *prices, const leaf_design *code, double checks)
{
    const double missing = code->checks - checks;
    const double stall = prices->stall_price + fmax(code->step, missing);
    return missing > 0 && (stall_risk(code, checks) - code->risk) * stall > missing + stall_talk;
}

double design_dense_risk(const design_prices *prices, const density *beliefs, size_t bits,
                         uint32_t rows)
{
    /* The weak beliefs are as many as chance has it, so not all suspects can be counted on. */
    const double suspects = (double)dense_suspects(rows);
    const double sure = (suspects - 2 * sqrt(suspects)) / (1 + 2 * prices->uncertainty);
    const double missed = density_errors_beyond(prices->tables, beliefs, sure / (double)bits);
    return -expm1(-missed * (double)bits);
}

static leaf_design dense_leaf(const design_prices *prices, const density *beliefs, size_t bits,
                              uint32_t rows)
{
    leaf_design leaf = {.kind = LEAF_DENSE,
                        .bits = bits,
                        .rows = rows,
                        .checks = 64.0 * rows,
                        .work = (double)bits * (dense_work + dense_row_work * rows),
                        .risk = design_dense_risk(prices, beliefs, bits, rows)};
    /* After a failure the rows are lost, and a code must be built for the leaf. */
    const double rescue = prices->stall_price + 8 * least_entropy_bits +
                          prices->work_price * (double)bits * circulant_work / 8;
    leaf.cost = leaf.checks + dense_talk + prices->work_price * leaf.work +
                (leaf.risk < 0.5 ? leaf.risk * rescue / (1 - leaf.risk) : INFINITY);
    return leaf;
}

static void prefer(leaf_design *best, leaf_design other)
{
    if (other.cost < best->cost)
        *best = other;
}

static leaf_design best_leaf(const design_prices *prices, const density *beliefs, size_t bits)
{
    const density_outlook outlook = density_describe(prices->tables, beliefs);
    const double length = (double)bits, entropy = outlook.entropy * length;
    leaf_design best = {
        .kind = LEAF_RAW, .bits = bits, .checks = length, .cost = length + raw_talk};
    for (uint32_t rows = (uint32_t)(entropy / 64) + 1;
         rows <= DENSE_MAX_ROWS && 64.0 * rows < best.cost; rows++)
        prefer(&best, dense_leaf(prices, beliefs, bits, rows));
    if (outlook.entropy < highest_rate && best.cost > 64 * BINARY_MIN_BASE_ROWS) {
        for (adaptive_effort grade = EFFORT_FAST; grade <= EFFORT_THOROUGH; grade++)
            prefer(&best, coded_leaf(prices, outlook, bits, grade));
    }
    best.entropy = outlook.entropy;
    return best;
}

/* Appends the branch's leaves, and returns their cost beyond its entropy. */
static double prune(const design_prices *prices, const density *beliefs, size_t bits,
                    double allowed, tree_design *design)
{
    const leaf_design leaf = best_leaf(prices, beliefs, bits);
    const double waste = leaf.cost - leaf.entropy * (double)bits;
    const size_t start = design->count;
    double of_split = prices->work_price * split_work * (double)bits;
    allowed = fmin(allowed, waste);
    if (bits >= SMALLEST_SPLIT && allowed > prices->negligible + of_split) {
        const size_t left = transform_left_bits(bits);
        density child = density_combine(prices->tables, AT_CHECK, beliefs, beliefs);
        of_split += prune(prices, &child, left, allowed - of_split, design);
        if (of_split < allowed) {
            child = density_combine(prices->tables, AT_BIT, beliefs, beliefs);
            of_split += prune(prices, &child, bits - left, allowed - of_split, design);
            if (of_split < waste)
                return of_split;
        }
    }
    if (start == design->capacity) {
        design->capacity = 2 * design->capacity + 16;
        design->leaves = xrealloc(design->leaves, design->capacity, sizeof leaf);
    }
    design->leaves[start] = leaf;
    design->count = start + 1;
    return waste;
}

tree_design design_tree(const design_prices *prices, const density *beliefs, size_t bits)
{
    tree_design design = {0};
    prune(prices, beliefs, bits, INFINITY, &design);
    return design;
}

void tree_design_free(tree_design *design)
{
    free(design->leaves);
    *design = (tree_design){0};
}
