/* An axis of a plot: its range, its ticks, and where values fall on it. */
#ifndef QKDRECON_CLI_OUTPUT_PLOT_SCALE_H
#define QKDRECON_CLI_OUTPUT_PLOT_SCALE_H

#include "cli/output/plot.h"

enum {
    PLOT_MAX_TICKS = 128
};

typedef struct {
    double value;
    char label[32]; /* empty for a minor tick */
} plot_tick;

typedef struct {
    bool log;
    double min, max;
    plot_tick ticks[PLOT_MAX_TICKS];
    size_t tick_count;
} plot_scale;

bool plot_axis_shows(const plot_axis *axis, double value);

/* For data from least to most; least > most means that there is none. */
void plot_scale_fit(plot_scale *scale, const plot_axis *axis, double least, double most);

/* 0 at the scale's minimum and 1 at its maximum; far values are held near that range. */
double plot_scale_position(const plot_scale *scale, double value);

#endif
