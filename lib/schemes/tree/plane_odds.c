#include "lib/schemes/tree/plane_odds.h"

#include <math.h>

#include "lib/base/memory.h"

plane_odds plane_odds_new(const plane_channel *channel, unsigned level)
{
    plane_odds odds = {
        .level = level, .classes = channel->classes, .contexts = (size_t)channel->classes << level};
    odds.chance = secret_alloc(2 * odds.contexts, sizeof *odds.chance);
    odds.one = odds.chance + odds.contexts;
    double total = 0;
    for (size_t c = 0; c < odds.contexts; c++) {
        odds.chance[c] = plane_channel_context(channel, level, c, &odds.one[c]);
        total += odds.chance[c];
    }
    for (size_t c = 0; c < odds.contexts; c++)
        odds.chance[c] /= total;
    return odds;
}

void plane_odds_free(plane_odds *odds)
{
    secret_free(odds->chance);
    *odds = (plane_odds){0};
}

double plane_odds_clean_rate(const plane_odds *odds)
{
    double clean = 0, wrong = 0;
    for (size_t c = 0; c < odds->contexts; c += (size_t)1 << odds->level) {
        clean += odds->chance[c];
        wrong += odds->chance[c] * odds->one[c];
    }
    return clean > 0 ? wrong / clean : 0.5;
}

void plane_odds_correct(plane_odds *odds, double clean_rate, double doubt)
{
    const double before = plane_odds_clean_rate(odds);
    for (size_t c = 0; c < odds->contexts; c++) {
        double *one = &odds->one[c];
        if (c % ((size_t)1 << odds->level) != 0)
            *one += doubt * (1 - 2 * *one);
        else
            *one = before > 0 ? fmin(*one * clean_rate / before, fmax(*one, 0.5)) : clean_rate;
    }
}

density plane_odds_density(const plane_odds *odds, const evolver *tables)
{
    density beliefs = {{0}};
    /* Neighbouring contexts are mostly alike, and are entered together. */
    double mass = 0;
    for (size_t c = 0; c < odds->contexts; c++) {
        mass += odds->chance[c];
        if (c + 1 < odds->contexts && odds->one[c + 1] == odds->one[c])
            continue;
        density_add(tables, &beliefs, fmin(odds->one[c], 1 - odds->one[c]), mass);
        mass = 0;
    }
    return beliefs;
}
