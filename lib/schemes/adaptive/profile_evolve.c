/* The staircase's edges are followed apart from the others, since each check has exactly two. */
#include "lib/schemes/adaptive/profile_evolve.h"

#include <math.h>

static const double settled_entropy = 1e-4; /* as a share of the channel's */
static const double negligible = 1e-30;

/* Combines `start` with count copies of `term`. */
static density repeat(const evolver *tables, density_node at, density start, density term,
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

static void mix_in(density *sum, const density *part, double weight)
{
    for (int i = 0; i < DENSITY_GRID; i++)
        sum->mass[i] += weight * part->mass[i];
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
    double degree = PROFILE_LIGHTEST * lightest_share(code);
    for (int i = 0; i < PROFILE_CLASSES; i++)
        degree += code->degree[i] * code->share[i];
    return degree;
}

double evolve_edges_per_bit(const evolve_code *code)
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

double evolve_iterations(const evolver *tables, const evolve_code *code, const density *prior,
                         unsigned limit)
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
