/* A simulation's results as rates with confidence intervals: in a table, CSV, JSON or a plot. */
#ifndef QKDRECON_CLI_SIMULATION_SIMULATION_REPORT_H
#define QKDRECON_CLI_SIMULATION_SIMULATION_REPORT_H

#include "cli/output/plot.h"
#include "cli/simulation/simulation.h"

typedef enum {
    REPORT_TABLE,
    REPORT_CSV,
    REPORT_JSON
} report_style;

typedef enum {
    MEASURE_FER, /* the share of frames that fail */
    MEASURE_SKR, /* the paper's key rate: bits of x_S from good frames, for each raw symbol */
    MEASURE_COUNT
} report_measure;

/* "fer" and "skr", then NULL. */
extern const char *const report_measure_names[];

/* The measure against the error rate, with its 95% Wilson interval. */
plot_point report_estimate(const simulation_settings *settings, const simulation_point *point,
                           report_measure measure, decoder_kind decoder);

/* These two print on standard output. */
void report_heading(report_style style, const char *code_name, const simulation_settings *settings);
void report_point(report_style style, const simulation_settings *settings,
                  const simulation_point *point);

bool report_plot(const char *path, report_measure measure, const char *code_name,
                 const simulation_settings *settings, const simulation_point *points, size_t count,
                 error_msg *err);

#endif
