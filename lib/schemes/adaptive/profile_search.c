/* Minimises efficiency plus the price of decoding work, by the simplex method of Nelder and Mead.
 */
#include "lib/schemes/adaptive/profile_search.h"

#include <math.h>
#include <string.h>

#include "lib/base/memory.h"
#include "lib/schemes/adaptive/channel_model.h"
#include "lib/schemes/adaptive/profile_evolve.h"

enum {
    /* The efficiency, then the edges of each class for one column of the lightest. */
    DIMENSIONS = 1 + PROFILE_CLASSES,
    SIMPLEX_STEPS = 70,
    RESTARTS = 2,
    THRESHOLD_STEPS = 11,
    ITERATION_LIMIT = 400
};

/* The part of the entropy that erasures cause. A few flips remain even in the last mix. */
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
} vertex;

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

static evolve_code code_at(const problem *task, const vertex *point)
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

static vertex priced(const problem *task, vertex point)
{
    const evolve_code code = code_at(task, &point);
    const double iterations =
        code.rate > task->entropy && code.rate < 1
            ? evolve_iterations(task->tables, &code, &task->channel, ITERATION_LIMIT)
            : INFINITY;
    point.cost = point.at[0] + task->goal->price * iterations * evolve_edges_per_bit(&code);
    return point;
}

static vertex along(const problem *task, const vertex *from, const vertex *to, double part)
{
    vertex point;
    for (int d = 0; d < DIMENSIONS; d++)
        point.at[d] = from->at[d] + part * (to->at[d] - from->at[d]);
    return priced(task, point);
}

static void sort_simplex(vertex *simplex)
{
    for (int i = 1; i <= DIMENSIONS; i++) {
        const vertex moved = simplex[i];
        int j = i;
        for (; j > 0 && simplex[j - 1].cost > moved.cost; j--)
            simplex[j] = simplex[j - 1];
        simplex[j] = moved;
    }
}

static void improve(const problem *task, vertex *simplex)
{
    vertex centre = {{0}, 0}, *worst = &simplex[DIMENSIONS];
    for (int i = 0; i < DIMENSIONS; i++) {
        for (int d = 0; d < DIMENSIONS; d++)
            centre.at[d] += simplex[i].at[d] / DIMENSIONS;
    }
    vertex trial = along(task, &centre, worst, -1);
    if (trial.cost < simplex[0].cost) {
        const vertex further = along(task, &centre, worst, -2);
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

static vertex descend(const problem *task, vertex start)
{
    vertex simplex[DIMENSIONS + 1] = {start};
    for (int d = 0; d < DIMENSIONS; d++) {
        vertex moved = start;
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
    const double entropy = (double)goal->entropy / PROFILE_UNIT;
    return (problem){tables, goal, entropy,
                     channel_with(tables, entropy, erased_entropy[goal->mix])};
}

profile_design profile_optimise(const profile_goal *goal)
{
    evolver *tables = evolver_new();
    const problem task = problem_of(tables, goal);

    /* The noisier the channel, the fewer columns are left for S, and the heavier they must be. */
    const double heavy = 1 + 16 * pow(task.entropy, 4);
    vertex best = {{1.05, heavy, heavy, heavy, heavy}, INFINITY};
    while (isinf(best.cost)) {
        best.at[0] += 0.05;
        REQUIRE(best.at[0] * task.entropy < 1);
        best = priced(&task, best);
    }
    for (int i = 0; i < RESTARTS; i++)
        best = descend(&task, best);

    const evolve_code code = code_at(&task, &best);
    profile_design design = {.profile = {.entropy = goal->entropy,
                                         .efficiency = (uint16_t)lround(best.at[0] * PROFILE_UNIT)},
                             .edges_per_bit = evolve_edges_per_bit(&code),
                             .iterations =
                                 evolve_iterations(tables, &code, &task.channel, ITERATION_LIMIT)};
    for (int i = 0; i < PROFILE_CLASSES; i++) {
        design.profile.degree[i] = (uint16_t)code.degree[i];
        design.profile.share[i] = (uint16_t)lround(code.share[i] * PROFILE_UNIT);
    }
    evolver_free(tables);
    return design;
}

double profile_threshold(const profile_goal *goal, const profile_design *design)
{
    evolver *tables = evolver_new();
    const problem task = problem_of(tables, goal);
    evolve_code code;
    for (int i = 0; i < PROFILE_CLASSES; i++) {
        code.degree[i] = design->profile.degree[i];
        code.share[i] = (double)design->profile.share[i] / PROFILE_UNIT;
    }
    double low = 1, high = (double)design->profile.efficiency / PROFILE_UNIT;
    for (int step = 0; step < THRESHOLD_STEPS; step++) {
        const double middle = (low + high) / 2;
        code.rate = middle * task.entropy;
        *(isinf(evolve_iterations(tables, &code, &task.channel, ITERATION_LIMIT)) ? &low : &high) =
            middle;
    }
    evolver_free(tables);
    return high;
}
