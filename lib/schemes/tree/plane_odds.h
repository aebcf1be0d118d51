/*
 * How likely the next bit of the offset x - y is a one, in each context of plane_channel.h. A
 * symbol is "clean" while no error has been found in it.
 */
#ifndef QKDRECON_LIB_SCHEMES_TREE_PLANE_ODDS_H
#define QKDRECON_LIB_SCHEMES_TREE_PLANE_ODDS_H

#include "lib/schemes/adaptive/density.h"
#include "lib/schemes/adaptive/plane_channel.h"

typedef struct {
    unsigned level;
    uint32_t classes;
    size_t contexts;
    double *chance, *one; /* secret */
} plane_odds;

plane_odds plane_odds_new(const plane_channel *channel, unsigned level);
void plane_odds_free(plane_odds *odds);

/* The chance that this plane's bit is wrong in a clean symbol. */
double plane_odds_clean_rate(const plane_odds *odds);
/* Sets that chance, and adds `doubt` as a chance of a flip in the other symbols. */
void plane_odds_correct(plane_odds *odds, double clean_rate, double doubt);

density plane_odds_density(const plane_odds *odds, const evolver *tables);

#endif
