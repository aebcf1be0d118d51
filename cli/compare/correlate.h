/*
 * Finds where one run of symbols lies within another, by cross-correlation with the FFT. Symbol x
 * is the point x / alphabet of a turn on the unit circle, so a constant shift or an inversion of
 * the symbols changes the peak's phase or sense, and not its place.
 */
#ifndef QKDRECON_CLI_COMPARE_CORRELATE_H
#define QKDRECON_CLI_COMPARE_CORRELATE_H

#include "cli/compare/symbol_view.h"

enum {
    CORRELATE_POINTS_MAX = 1 << 16 /* for both runs together */
};

typedef struct correlator correlator;

correlator *correlator_new(uint32_t alphabet);
void correlator_free(correlator *self);

/* What to add to a place in the probe to get its likeliest place in the span. Neither is empty. */
int64_t correlator_best_offset(correlator *self, const symbol_view *probe_view, place_range probe,
                               const symbol_view *span_view, place_range span);

#endif
