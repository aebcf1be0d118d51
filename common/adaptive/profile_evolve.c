/*
 * A density of messages is a mixture of binary symmetric channels, held on a fixed grid of
 * strengths. A strength between two grid points is shared between them so as to keep its entropy.
 * The staircase's edges are followed apart from the others, since each check has exactly two.
 */
#include "common/adaptive/profile_evolve.h"

#include <math.h>
#include <stdlib.h>

#include "common/adaptive/channel_model.h"
#include "common/runtime/memory.h"

enum {
    GRID = 32
};

static const double settled_entropy = 1e-4; /* as a share of the channel's */
static const double negligible = 1e-30;

typedef struct {
    double mass[GRID];
} density;

/* Some mass, shared between a grid point and the next. */
typedef struct {
    int point;
    double here, next;
} landing;

struct evolver {
    double flips[GRID], entropy[GRID];
    landing parity[GRID][GRID], agreement[GRID][GRID], conflict[GRID][GRID];
};

static landing land(const evolver *tables, double flips, double mass)
{
    const double entropy = channel_bit_entropy(flips);
    int point = 0;
    while (point < GRID - 2 && tables->entropy[point + 1] > entropy)
        point++;
    const double part =
        (tables->entropy[point] - entropy) / (tables->entropy[point] - tables->entropy[point + 1]);
    return (landing){point, mass * (1 - part), mass * part};
}

static void deposit(density *into, const landing *where, double mass)
{
    into->mass[where->point] += mass * where->here;
    into->mass[where->point + 1] += mass * where->next;
}

evolver *evolver_new(void)
{
    evolver *tables = xcalloc(1, sizeof *tables);
    for (int i = 0; i < GRID - 1; i++) {
        tables->flips[i] = 1 / (1 + exp(0.15 * i + 0.002 * i * i + 0.0004 * i * i * i));
        tables->entropy[i] = channel_bit_entropy(tables->flips[i]);
    }
    for (int i = 0; i < GRID; i++) {
        for (int j = 0; j <= i; j++) {
            const double a = tables->flips[i], b = tables->flips[j];
            const double differ = a * (1 - b) + b * (1 - a);
            tables->parity[i][j] = land(tables, differ, 1);
            tables->agreement[i][j] = land(tables, a * b / (1 - differ), 1 - differ);
            tables->conflict[i][j] = land(tables, differ > 0 ? a * (1 - b) / differ : 0, differ);
        }
    }
    return tables;
}

void evolver_free(evolver *tables)
{
    free(tables);
}

typedef enum {
    AT_CHECK,
    AT_BIT
} node;

static density combine(const evolver *tables, node at, const density *a, const density *b)
{
    density result = {{0}};
    for (int i = 0; i < GRID; i++) {
        for (int j = 0; j <= i; j++) {
            const double mass = a->mass[i] * b->mass[j] + (i == j ? 0 : a->mass[j] * b->mass[i]);
            if (mass < negligible)
                continue;
            if (at == AT_CHECK) {
                deposit(&result, &tables->parity[i][j], mass);
            } else {
                deposit(&result, &tables->agreement[i][j], mass);
                deposit(&result, &tables->conflict[i][j], mass);
            }
        }
    }
    return result;
}

/* Combines `start` with count copies of `term`. */
static density repeat(const evolver *tables, node at, density start, density term, uint32_t count)
{
    for (; count > 0; count /= 2) {
        if (count % 2 == 1)
            start = combine(tables, at, &start, &term);
        if (count > 1)
            term = combine(tables, at, &term, &term);
    }
    return start;
}

static void mix_in(density *sum, const density *part, double weight)
{
    for (int i = 0; i < GRID; i++)
        sum->mass[i] += weight * part->mass[i];
}

/* Rounding errors in the total mass would grow with every iteration. */
static density normalised(const density *raw)
{
    double total = 0;
    for (int i = 0; i < GRID; i++)
        total += raw->mass[i];
    density result = {{0}};
    mix_in(&result, raw, 1 / total);
    return result;
}

static double entropy_of(const evolver *tables, const density *messages)
{
    double entropy = 0;
    for (int i = 0; i < GRID; i++)
        entropy += messages->mass[i] * tables->entropy[i];
    return entropy;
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
    const density narrow = combine(tables, AT_CHECK, &one_short, &in->others);
    const density wide = combine(tables, AT_CHECK, &narrow, &in->others);

    edge_densities out = {{{0}}, {{0}}};
    mix_in(&out.stairs, &narrow, 1 - wider);
    mix_in(&out.stairs, &wide, wider);
    mix_in(&out.others, &one_short, (1 - wider) * fewer / mean);
    mix_in(&out.others, &narrow, wider * (fewer + 1) / mean);
    out.others = combine(tables, AT_CHECK, &out.others, &in->stairs);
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
    const density stairs = combine(tables, AT_BIT, prior, &in->stairs);
    return (edge_densities){normalised(&stairs), normalised(&others)};
}

double evolve_iterations(const evolver *tables, const evolve_code *code, evolve_channel channel,
                         unsigned limit)
{
    density prior = {{channel.erasures}};
    const landing flipped = land(tables, channel.flips, 1);
    deposit(&prior, &flipped, 1 - channel.erasures);

    edge_densities messages = {prior, prior};
    double before = entropy_of(tables, &prior);
    const double goal = before * settled_entropy;
    for (unsigned done = 0; done < limit; done++) {
        const edge_densities replies = update_checks(tables, code, &messages);
        messages = update_bits(tables, code, &prior, &replies);
        const double now = entropy_of(tables, &messages.others);
        if (now <= goal)
            return done + log(before / goal) / log(before / fmax(now, negligible));
        if (now > before * (1 - 0.05 / limit))
            break;
        before = now;
    }
    return INFINITY;
}
