/* Minimises efficiency plus the price of decoding work, by Nelder and Mead's simplex method. */
#include "lib/schemes/adaptive/profile_search.h"

#include <math.h>
#include <string.h>

#include "lib/base/error.h"
#include "lib/base/memory.h"
#include "lib/schemes/adaptive/channel_prior.h"
#include "lib/schemes/adaptive/density.h"

/*
 * Density evolution: how sum-product would fare on an endless code of the family. The staircase's
 * edges are followed apart from the others, since each check has exactly two.
 */

/* A degree_profile in real numbers. */
typedef struct {
    double rate; /* checks for each bit */
    uint32_t degree[PROFILE_CLASSES];
    double share[PROFILE_CLASSES];
} evolve_code;

static const double settled_entropy = 1e-4; /* as a share of the channel's */
static const double negligible = 1e-30;

/* Combines `start` with count copies of `term`. */
static density repeat(const evolver *tables, density_vertex at, density start, density term,
                      uint32_t count)
{
    for (; count > 0; count /= 2) {
        if (count % 2 == 1)
            start = density_combine(tables, at, &start, &term);
        if (count > 1)
            term = density_combine(tables, at, &term, &term);
    }
    return start;
}

static void mix_in(density *sum, const density *component, double weight)
{
    for (int i = 0; i < DENSITY_GRID; i++)
        sum->mass[i] += weight * component->mass[i];
}

/* Rounding errors in the total mass would grow with every iteration. */
static density normalised(const density *raw)
{
    double total = 0;
    for (int i = 0; i < DENSITY_GRID; i++)
        total += raw->mass[i];
    density result = {{0}};
    mix_in(&result, raw, 1 / total);
    return result;
}

static double lightest_share(const evolve_code *code)
{
    double share = 1;
    for (int i = 0; i < PROFILE_CLASSES; i++)
        share -= code->share[i];
    return share;
}

static double mean_degree(const evolve_code *code)
{
    double degree = (double)PROFILE_LIGHTEST * lightest_share(code);
    for (int i = 0; i < PROFILE_CLASSES; i++)
        degree += code->degree[i] * code->share[i];
    return degree;
}

static double evolve_edges_per_bit(const evolve_code *code)
{
    return 2 * code->rate + (1 - code->rate) * mean_degree(code);
}

typedef struct {
    density stairs, others;
} edge_densities;

static edge_densities update_checks(const evolver *tables, const evolve_code *code,
                                    const edge_densities *in)
{
    /* Rows have `fewer` or one more edges besides their two on the staircase. */
    const double mean = fmax((1 - code->rate) * mean_degree(code) / code->rate, 1);
    const double fewer = floor(mean), wider = mean - fewer;
    const density one_short = repeat(tables, AT_CHECK, in->stairs, in->others, (uint32_t)fewer - 1);
    const density narrow = density_combine(tables, AT_CHECK, &one_short, &in->others);
    const density wide = density_combine(tables, AT_CHECK, &narrow, &in->others);

    edge_densities out = {{{0}}, {{0}}};
    mix_in(&out.stairs, &narrow, 1 - wider);
    mix_in(&out.stairs, &wide, wider);
    mix_in(&out.others, &one_short, (1 - wider) * fewer / mean);
    mix_in(&out.others, &narrow, wider * (fewer + 1) / mean);
    out.others = density_combine(tables, AT_CHECK, &out.others, &in->stairs);
    return out;
}

static edge_densities update_bits(const evolver *tables, const evolve_code *code,
                                  const density *prior, const edge_densities *in)
{
    density others = {{0}};
    uint32_t degree = PROFILE_LIGHTEST;
    density sum = repeat(tables, AT_BIT, *prior, in->others, degree - 1);
    mix_in(&others, &sum, degree * lightest_share(code));
    for (int i = 0; i < PROFILE_CLASSES; i++) {
        sum = repeat(tables, AT_BIT, sum, in->others, code->degree[i] - degree);
        degree = code->degree[i];
        mix_in(&others, &sum, degree * code->share[i]);
    }
    const density stairs = density_combine(tables, AT_BIT, prior, &in->stairs);
    return (edge_densities){normalised(&stairs), normalised(&others)};
}

/*
 * The flooding iterations until hardly a message is in doubt, with a fraction that makes the count
 * smooth. INFINITY if that takes more than `limit`.
 */
static double evolve_iterations(const evolver *tables, const evolve_code *code,
                                const density *prior, unsigned limit)
{
    edge_densities messages = {*prior, *prior};
    double before = density_entropy(tables, prior);
    const double goal = before * settled_entropy;
    for (unsigned done = 0; done < limit; done++) {
        const edge_densities replies = update_checks(tables, code, &messages);
        messages = update_bits(tables, code, prior, &replies);
        const double now = density_entropy(tables, &messages.others);
        if (now <= goal)
            return done + log(before / goal) / log(before / fmax(now, negligible));
        if (now > before * (1 - 0.05 / limit))
            break;
        before = now;
    }
    return INFINITY;
}

/* The search. */

/* A channel, the degrees to choose from, and what decoding work is worth. */
typedef struct {
    uint16_t entropy;       /* in thousandths of a bit */
    uint32_t mix;           /* below FAMILY_MIXES */
    double price;           /* the efficiency that one more edge update for each bit must buy */
    const uint32_t *degree; /* PROFILE_CLASSES of them */
} profile_goal;

enum {
    /* The efficiency, then the edges of each class for one column of the lightest. */
    DIMENSIONS = 1 + PROFILE_CLASSES,
    SIMPLEX_STEPS = 70,
    RESTARTS = 2,
    THRESHOLD_STEPS = 11,
    ITERATION_LIMIT = 400
};

/* The share of the entropy that erasures cause. A few flips remain even in the last mix. */
static const double erased_entropy[FAMILY_MIXES] = {0, 1.0 / 3, 2.0 / 3, 0.97};

typedef struct {
    const evolver *tables;
    const profile_goal *goal;
    double entropy;
    density channel;
} problem;

typedef struct {
    double at[DIMENSIONS];
    double cost;
} corner;

static density channel_with(const evolver *tables, double entropy, double erased)
{
    const double erasures = entropy * erased, left = (entropy - erasures) / (1 - erasures);
    double low = 0, high = 0.5;
    for (int i = 0; i < 50; i++) {
        const double middle = (low + high) / 2;
        *(channel_bit_entropy(middle) < left ? &low : &high) = middle;
    }
    density channel = {{erasures}};
    density_add(tables, &channel, low, 1 - erasures);
    return channel;
}

static evolve_code code_at(const problem *task, const corner *point)
{
    evolve_code code = {.rate = point->at[0] * task->entropy};
    double total = 1;
    for (int i = 0; i < PROFILE_CLASSES; i++) {
        code.degree[i] = task->goal->degree[i];
        code.share[i] = fabs(point->at[1 + i]) / code.degree[i];
        total += code.share[i];
    }
    for (int i = 0; i < PROFILE_CLASSES; i++)
        code.share[i] /= total;
    return code;
}

static corner priced(const problem *task, corner point)
{
    const evolve_code code = code_at(task, &point);
    const double iterations =
        code.rate > task->entropy && code.rate < 1
            ? evolve_iterations(task->tables, &code, &task->channel, ITERATION_LIMIT)
            : INFINITY;
    point.cost = point.at[0] + task->goal->price * iterations * evolve_edges_per_bit(&code);
    return point;
}

static corner along(const problem *task, const corner *from, const corner *to, double reach)
{
    corner point;
    for (int d = 0; d < DIMENSIONS; d++)
        point.at[d] = from->at[d] + reach * (to->at[d] - from->at[d]);
    return priced(task, point);
}

static void sort_simplex(corner *simplex)
{
    for (int i = 1; i <= DIMENSIONS; i++) {
        const corner moved = simplex[i];
        int j = i;
        for (; j > 0 && simplex[j - 1].cost > moved.cost; j--)
            simplex[j] = simplex[j - 1];
        simplex[j] = moved;
    }
}

static void improve(const problem *task, corner *simplex)
{
    corner centre = {{0}, 0}, *worst = &simplex[DIMENSIONS];
    for (int i = 0; i < DIMENSIONS; i++) {
        for (int d = 0; d < DIMENSIONS; d++)
            centre.at[d] += simplex[i].at[d] / (double)DIMENSIONS;
    }
    corner trial = along(task, &centre, worst, -1);
    if (trial.cost < simplex[0].cost) {
        const corner further = along(task, &centre, worst, -2);
        trial = further.cost < trial.cost ? further : trial;
    } else if (trial.cost >= simplex[DIMENSIONS - 1].cost) {
        trial = along(task, &centre, worst, 0.5);
    }
    if (trial.cost < worst->cost) {
        *worst = trial;
        return;
    }
    for (int i = 1; i <= DIMENSIONS; i++)
        simplex[i] = along(task, &simplex[0], &simplex[i], 0.5);
}

static corner descend(const problem *task, corner start)
{
    corner simplex[DIMENSIONS + 1] = {start};
    for (int d = 0; d < DIMENSIONS; d++) {
        corner moved = start;
        moved.at[d] += d == 0 ? 0.02 : 0.5;
        simplex[d + 1] = priced(task, moved);
    }
    sort_simplex(simplex);
    for (int step = 0; step < SIMPLEX_STEPS; step++) {
        improve(task, simplex);
        sort_simplex(simplex);
    }
    return simplex[0];
}

static problem problem_of(const evolver *tables, const profile_goal *goal)
{
    const double entropy = (double)goal->entropy / (double)PROFILE_UNIT;
    return (problem){tables, goal, entropy,
                     channel_with(tables, entropy, erased_entropy[goal->mix])};
}

static profile_design profile_optimise(const profile_goal *goal)
{
    evolver *tables = evolver_new();
    const problem task = problem_of(tables, goal);

    /* The noisier the channel, the fewer columns are left for S, and the heavier they must be. */
    const double heavy = 1 + 16 * pow(task.entropy, 4);
    corner best = {{1.05, heavy, heavy, heavy, heavy}, INFINITY};
    while (isinf(best.cost)) {
        best.at[0] += 0.05;
        REQUIRE(best.at[0] * task.entropy < 1);
        best = priced(&task, best);
    }
    for (int i = 0; i < RESTARTS; i++)
        best = descend(&task, best);

    const evolve_code code = code_at(&task, &best);
    profile_design design = {
        .profile = {.entropy = goal->entropy,
                    .efficiency = (uint16_t)lround(best.at[0] * (double)PROFILE_UNIT)},
        .edges_per_bit = evolve_edges_per_bit(&code),
        .iterations = evolve_iterations(tables, &code, &task.channel, ITERATION_LIMIT)};
    for (int i = 0; i < PROFILE_CLASSES; i++) {
        design.profile.degree[i] = (uint16_t)code.degree[i];
        design.profile.share[i] = (uint16_t)lround(code.share[i] * (double)PROFILE_UNIT);
    }
    evolver_free(tables);
    return design;
}

static double profile_threshold(const profile_goal *goal, const profile_design *design)
{
    evolver *tables = evolver_new();
    const problem task = problem_of(tables, goal);
    evolve_code code;
    for (int i = 0; i < PROFILE_CLASSES; i++) {
        code.degree[i] = design->profile.degree[i];
        code.share[i] = (double)design->profile.share[i] / (double)PROFILE_UNIT;
    }
    double low = 1, high = (double)design->profile.efficiency / (double)PROFILE_UNIT;
    for (int step = 0; step < THRESHOLD_STEPS; step++) {
        const double middle = (low + high) / 2;
        code.rate = middle * task.entropy;
        *(isinf(evolve_iterations(tables, &code, &task.channel, ITERATION_LIMIT)) ? &low : &high) =
            middle;
    }
    evolver_free(tables);
    return high;
}

/* The goals of the two tables. */

typedef struct {
    double price;
    uint32_t degree[PROFILE_CLASSES];
} grade;

/*
 * An edge update has the same price, in disclosed bits, in every leaf of a tree. So a clean leaf,
 * which has many bits and little entropy, gets a light code, and a noisy one a heavy code.
 */
profile_design profile_search_leaf(uint32_t index)
{
    static const grade grades[FAMILY_EFFORTS] = {
        {3e-4, {4, 6, 10, 16}}, {4e-5, {5, 8, 14, 30}}, {6e-6, {6, 9, 20, 48}}};
    static const uint16_t entropies[FAMILY_POINTS] = {1,   3,   8,   20,  45,  90,
                                                      160, 260, 400, 550, 700, 830};
    /* Beyond this price the efficiency would be spent on saving the last one or two sweeps. */
    static const double highest_price = 0.015;

    REQUIRE(index < FAMILY_TABLE_SIZE);
    const uint32_t series = index / FAMILY_POINTS;
    const grade *chosen = &grades[series / FAMILY_MIXES];
    const uint16_t entropy = entropies[index % FAMILY_POINTS];
    const profile_goal goal = {
        .entropy = entropy,
        .mix = series % FAMILY_MIXES,
        .price = fmin(chosen->price * (double)PROFILE_UNIT / entropy, highest_price),
        .degree = chosen->degree};
    profile_design design = profile_optimise(&goal);
    design.threshold = profile_threshold(&goal, &design);
    return design;
}

profile_design profile_search_version1(uint32_t index)
{
    static const grade grades[FAMILY_EFFORTS] = {
        {1e-3, {4, 7, 12, 20}}, {1e-4, {6, 9, 18, 36}}, {3e-5, {6, 9, 20, 48}}};
    static const uint16_t entropies[FAMILY_POINTS] = {5,   15,  35,  60,  90,  140,
                                                      200, 280, 380, 500, 620, 740};

    REQUIRE(index < FAMILY_TABLE_SIZE);
    const uint32_t series = index / FAMILY_POINTS;
    const grade *chosen = &grades[series / FAMILY_MIXES];
    return profile_optimise(&(profile_goal){.entropy = entropies[index % FAMILY_POINTS],
                                            .mix = series % FAMILY_MIXES,
                                            .price = chosen->price,
                                            .degree = chosen->degree});
}
