/* Line plots as self-contained SVG. The same data gives the same bytes. */
#ifndef QKDRECON_CLI_OUTPUT_PLOT_H
#define QKDRECON_CLI_OUTPUT_PLOT_H

#include <stddef.h>
#include <stdio.h>

#include "lib/base/error.h"

/* A point that its axes cannot show, such as zero on a log axis, leaves a gap in the line. */
typedef struct {
    double x, y;
    double low, high; /* an error bar, drawn if high > low */
} plot_point;

typedef enum {
    PLOT_SOLID,
    PLOT_DASHED,
    PLOT_DOTTED,
    PLOT_NO_LINE
} plot_line;

typedef struct {
    const char *label; /* NULL keeps it out of the legend */
    const plot_point *points;
    size_t count;
    unsigned colour; /* 1 to 8 picks one, so that series can share it; 0 goes by position */
    plot_line line;
    bool no_markers;
} plot_series;

typedef struct {
    const char *label;
    bool log;
    double min, max; /* fitted to the data unless max > min */
} plot_axis;

/* Any text may be NULL. It is escaped. */
typedef struct {
    const char *title, *subtitle;
    plot_axis x, y;
    const plot_series *series;
    size_t series_count;
} plot;

void plot_write(FILE *out, const plot *figure);
/* Replaces the file if there is one. */
bool plot_save(const plot *figure, const char *path, error_msg *err);

#endif
