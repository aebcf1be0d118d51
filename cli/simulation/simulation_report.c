#include "cli/simulation/simulation_report.h"

#include <inttypes.h>
#include <math.h>
#include <stdlib.h>

#include "cli/output/output.h"
#include "lib/base/maths.h"
#include "lib/base/memory.h"
#include "lib/base/text.h"

const char *const report_measure_names[] = {"fer", "skr", NULL};
static const char *const decoder_keys[DECODER_COUNT] = {"fc", "sc", "msc", "msc_any"};
static const char *const decoder_labels[DECODER_COUNT] = {"full word", "one subset",
                                                          "likeliest subset", "any subset"};

plot_point report_estimate(const simulation_settings *settings, const simulation_point *point,
                           report_measure measure, decoder_kind decoder)
{
    const double z = 1.959963984540054;
    const double n = (double)point->frames, k = (double)point->failures[decoder];
    const double centre = (k + z * z / 2) / (n + z * z);
    const double reach = z * sqrt(k * (n - k) / n + z * z / 4) / (n + z * z);
    const plot_point fer = {point->error_rate, k / n, k > 0 ? centre - reach : 0,
                            k < n ? centre + reach : 1};
    const double ceiling = qc_rate(settings->code) * log2(settings->alphabet);
    if (measure == MEASURE_FER)
        return fer;
    return (plot_point){fer.x, (1 - fer.y) * ceiling, (1 - fer.high) * ceiling,
                        (1 - fer.low) * ceiling};
}

/* Syndrome bits over H(X|Y); infinite on a channel without errors. */
static double efficiency(const simulation_settings *settings, const simulation_point *point)
{
    return (1 - qc_rate(settings->code)) * log2(settings->alphabet) /
           entropy_symmetric(point->error_rate, settings->alphabet);
}

static double mean_iterations(const simulation_point *point)
{
    return (double)point->iterations / (double)point->frames;
}

static char *describe(const simulation_settings *settings)
{
    return xasprintf("alphabet %u, at most %u %s iterations, seed %" PRIu64 ", 95%% intervals",
                     settings->alphabet, settings->iterations,
                     settings->flooding ? "flooding" : "layered", settings->seed);
}

static char *title(const char *code_name, const qc_code *code)
{
    char *name = text_printable(code_name);
    char *text = xasprintf("%s: GF(%u), length %zu, rate %.4g", name, code->field->order,
                           qc_length(code), qc_rate(code));
    free(name);
    return text;
}

void report_heading(report_style style, const char *code_name, const simulation_settings *settings)
{
    if (style == REPORT_TABLE) {
        char *first = title(code_name, settings->code), *second = describe(settings);
        printf("%s\n%s\n", first, second);
        free(first);
        free(second);
    } else if (style == REPORT_CSV) {
        fputs("qber,efficiency,frames,mean_iterations,undetected", stdout);
        for (size_t measure = 0; measure < MEASURE_COUNT; measure++) {
            for (size_t decoder = 0; decoder < DECODER_COUNT; decoder++) {
                const char *name = report_measure_names[measure], *key = decoder_keys[decoder];
                printf(",%s_%s,%s_%s_low,%s_%s_high", name, key, name, key, name, key);
            }
        }
        putchar('\n');
    }
}

static void print_table(const simulation_settings *settings, const simulation_point *point)
{
    printf("\nerror rate %g: efficiency %.3f, %" PRIu64 " frames, %.1f iterations a frame, %" PRIu64
           " undetected\n",
           point->error_rate, efficiency(settings, point), point->frames, mean_iterations(point),
           point->undetected);
    printf("  %-16s %9s  %-33s  %s\n", "decoder", "failures", "failure rate", "key bits a symbol");
    for (decoder_kind decoder = 0; decoder < DECODER_COUNT; decoder++) {
        const plot_point fer = report_estimate(settings, point, MEASURE_FER, decoder);
        const plot_point skr = report_estimate(settings, point, MEASURE_SKR, decoder);
        printf("  %-16s %9" PRIu64 "  %.3e  (%.2e to %.2e)  %.4f  (%.4f to %.4f)\n",
               decoder_labels[decoder], point->failures[decoder], fer.y, fer.low, fer.high, skr.y,
               skr.low, skr.high);
    }
}

static void print_csv(const simulation_settings *settings, const simulation_point *point)
{
    printf("%.12g,%.6g,%" PRIu64 ",%.6g,%" PRIu64, point->error_rate, efficiency(settings, point),
           point->frames, mean_iterations(point), point->undetected);
    for (report_measure measure = 0; measure < MEASURE_COUNT; measure++) {
        for (decoder_kind decoder = 0; decoder < DECODER_COUNT; decoder++) {
            const plot_point estimate = report_estimate(settings, point, measure, decoder);
            printf(",%.6g,%.6g,%.6g", estimate.y, estimate.low, estimate.high);
        }
    }
    putchar('\n');
}

static void print_json(const simulation_settings *settings, const simulation_point *point)
{
    json_t *values[MEASURE_COUNT] = {json_object(), json_object()};
    json_t *intervals[MEASURE_COUNT] = {json_object(), json_object()};
    json_t *failures = json_object();
    for (decoder_kind decoder = 0; decoder < DECODER_COUNT; decoder++) {
        const char *key = decoder_keys[decoder];
        json_object_set_new(failures, key, json_integer((json_int_t)point->failures[decoder]));
        for (report_measure measure = 0; measure < MEASURE_COUNT; measure++) {
            const plot_point estimate = report_estimate(settings, point, measure, decoder);
            json_object_set_new(values[measure], key, json_real(estimate.y));
            json_object_set_new(intervals[measure], key,
                                json_pack("[ff]", estimate.low, estimate.high));
        }
    }
    output_json_line(json_pack("{sf so? sI sf sI so so so so so}", "qber", point->error_rate,
                               "efficiency", json_real(efficiency(settings, point)), "frames",
                               (json_int_t)point->frames, "mean_iterations", mean_iterations(point),
                               "undetected", (json_int_t)point->undetected, "failures", failures,
                               "fer", values[MEASURE_FER], "fer_interval", intervals[MEASURE_FER],
                               "skr", values[MEASURE_SKR], "skr_interval", intervals[MEASURE_SKR]));
}

void report_point(report_style style, const simulation_settings *settings,
                  const simulation_point *point)
{
    (style == REPORT_TABLE ? print_table
     : style == REPORT_CSV ? print_csv
                           : print_json)(settings, point);
    fflush(stdout);
}

static int by_error_rate(const void *a, const void *b)
{
    const plot_point *first = a, *second = b;
    return (first->x > second->x) - (first->x < second->x);
}

bool report_plot(const char *path, report_measure measure, const char *code_name,
                 const simulation_settings *settings, const simulation_point *points, size_t count,
                 error_msg *err)
{
    plot_point *estimates = xcalloc(DECODER_COUNT * count, sizeof *estimates);
    plot_series series[DECODER_COUNT];
    bool any_failure = false;
    for (decoder_kind decoder = 0; decoder < DECODER_COUNT; decoder++) {
        plot_point *curve = estimates + decoder * count;
        for (size_t i = 0; i < count; i++) {
            curve[i] = report_estimate(settings, &points[i], measure, decoder);
            any_failure |= points[i].failures[decoder] > 0;
        }
        qsort(curve, count, sizeof *curve, by_error_rate);
        series[decoder] = (plot_series){.label = decoder_labels[decoder],
                                        .points = curve,
                                        .count = count,
                                        .line = decoder % 2 == 0 ? PLOT_SOLID : PLOT_DASHED};
    }
    char *heading = title(code_name, settings->code), *subtitle = describe(settings);
    const plot figure = {
        .title = heading,
        .subtitle = subtitle,
        .x = {.label = "Symbol error rate"},
        /* A log axis cannot show a run without failures. */
        .y = {.label = measure == MEASURE_FER ? "Frame failure rate" : "Key bits a raw symbol",
              .log = measure == MEASURE_FER && any_failure},
        .series = series,
        .series_count = DECODER_COUNT,
    };
    const bool saved = plot_save(&figure, path, err);
    free(subtitle);
    free(heading);
    free(estimates);
    return saved;
}
