#include "lib/schemes/adaptive/density.h"

#include <math.h>
#include <stdlib.h>

#include "lib/base/memory.h"
#include "lib/schemes/adaptive/channel_prior.h"

static const double negligible = 1e-30;

/* Some mass, shared between a grid point and the next. */
typedef struct {
    int point;
    double here, next;
} landing;

struct evolver {
    double flips[DENSITY_GRID], entropy[DENSITY_GRID];
    double scatter[DENSITY_GRID]; /* the variance of a bit's information */
    /* Two measures of a channel's noise: 4 p (1 - p), and its root. */
    double blur[DENSITY_GRID], overlap[DENSITY_GRID];
    landing parity[DENSITY_GRID][DENSITY_GRID], agreement[DENSITY_GRID][DENSITY_GRID],
        conflict[DENSITY_GRID][DENSITY_GRID];
};

static landing land(const evolver *tables, double flips, double mass)
{
    const double entropy = channel_bit_entropy(flips);
    int point = 0;
    while (point < DENSITY_GRID - 2 && tables->entropy[point + 1] > entropy)
        point++;
    const double share =
        (tables->entropy[point] - entropy) / (tables->entropy[point] - tables->entropy[point + 1]);
    return (landing){point, mass * (1 - share), mass * share};
}

static void deposit(density *into, const landing *where, double mass)
{
    into->mass[where->point] += mass * where->here;
    into->mass[where->point + 1] += mass * where->next;
}

evolver *evolver_new(void)
{
    evolver *tables = xcalloc(1, sizeof *tables);
    for (int i = 0; i < DENSITY_GRID - 1; i++) {
        tables->flips[i] = 1 / (1 + exp(0.15 * i + 0.002 * i * i + 0.0004 * i * i * i));
        tables->entropy[i] = channel_bit_entropy(tables->flips[i]);
        const double odds = log2((1 - tables->flips[i]) / tables->flips[i]);
        tables->blur[i] = 4 * tables->flips[i] * (1 - tables->flips[i]);
        tables->overlap[i] = sqrt(tables->blur[i]);
        tables->scatter[i] = tables->blur[i] / 4 * odds * odds;
    }
    for (int i = 0; i < DENSITY_GRID; i++) {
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

void density_add(const evolver *tables, density *into, double flips, double mass)
{
    const landing where = land(tables, flips, 1);
    deposit(into, &where, mass);
}

density density_combine(const evolver *tables, density_vertex at, const density *a,
                        const density *b)
{
    density result = {{0}};
    for (int i = 0; i < DENSITY_GRID; i++) {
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

double density_entropy(const evolver *tables, const density *messages)
{
    double entropy = 0;
    for (int i = 0; i < DENSITY_GRID; i++)
        entropy += messages->mass[i] * tables->entropy[i];
    return entropy;
}

/* The erased share of the channel of erasures and flips that has this entropy and this measure. */
static double erased_by(const evolver *tables, const density *beliefs, double entropy,
                        const double *measure)
{
    double wanted = 0;
    for (int i = 0; i < DENSITY_GRID; i++)
        wanted += beliefs->mass[i] * measure[i];
    /* From erasures alone, through ever more flips, until the erasures would be negative. */
    double share = 1, gap = entropy - wanted;
    for (int i = DENSITY_GRID - 2; i > 0 && share > 0 && gap != 0; i--) {
        const double erasures = (entropy - tables->entropy[i]) / (1 - tables->entropy[i]);
        const double next_gap = erasures + (1 - erasures) * measure[i] - wanted;
        if ((next_gap < 0) != (gap < 0))
            return fmax(share + (erasures / entropy - share) * gap / (gap - next_gap), 0);
        share = erasures / entropy;
        gap = next_gap;
    }
    return fmax(share, 0);
}

density_outlook density_describe(const evolver *tables, const density *beliefs)
{
    const double entropy = fmax(density_entropy(tables, beliefs), negligible);
    double squares = 0;
    for (int i = 0; i < DENSITY_GRID; i++)
        squares +=
            beliefs->mass[i] * (tables->scatter[i] + tables->entropy[i] * tables->entropy[i]);
    /* The first measure rules how decoding begins, and the second how it ends. */
    return (density_outlook){.entropy = entropy,
                             .variance = fmax(squares - entropy * entropy, 0),
                             .erased = (erased_by(tables, beliefs, entropy, tables->blur) +
                                        erased_by(tables, beliefs, entropy, tables->overlap)) /
                                       2};
}

double density_errors_beyond(const evolver *tables, const density *beliefs, double weakest)
{
    double errors = 0;
    for (int i = 0; i < DENSITY_GRID; i++) {
        errors += fmax(beliefs->mass[i] - weakest, 0) * tables->flips[i];
        weakest = fmax(weakest - beliefs->mass[i], 0);
    }
    return errors;
}
