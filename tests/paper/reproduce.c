/*
 * Tests the claims of Tauz et al. Writes Markdown tables and two figures into a folder, and exits
 * with 1 if a claim is not reproduced. Everything follows from the seed.
 */
#include <math.h>
#include <stdlib.h>

#include "cli/output/output.h"
#include "cli/output/plot.h"
#include "common/clock.h"
#include "common/options.h"
#include "lib/analysis/simulate.h"
#include "lib/base/memory.h"
#include "lib/formats/codes/code_file.h"
#include "lib/formats/files.h"

enum {
    CODES = 3,
    PAPER_ITERATIONS = 10,
    TABLE_FRAMES = 20000,
    CURVE_POINTS = 8,
    CURVE_FRAMES = 60000,
    CURVE_FAILURES = 150,
    CAP_FRAMES = 4000,
    CAP_POINTS = 7
};
static const double TOLERANCE = 0.04;

/* From the paper's two tables. The curves end near its operating points. */
static const struct {
    const char *name;
    size_t length;
    double rate, error_rate, full_word, likeliest;
    double curve_start, curve_step;
} published[CODES] = {
    {"C1", 1964, 0.25, 0.275, 0.3913, 0.4832, 0.22, 0.01},
    {"C2", 1945, 0.4, 0.2, 0.8883, 0.9679, 0.165, 0.007},
    {"C3", 1945, 0.2, 0.28, 0.4114, 0.45, 0.247, 0.007},
};

static const decoder_kind drawn[] = {DECODER_FC, DECODER_MSC, DECODER_MSC_ANY};
static const char *const drawn_labels[] = {"full word", "likeliest subset", "any subset"};
static const plot_line drawn_lines[] = {PLOT_SOLID, PLOT_DOTTED, PLOT_DASHED};

typedef struct {
    const char *folder;
    FILE *tables;
    qc_code *codes[CODES];
    bool all_hold;
} study;

typedef struct {
    simulation_settings settings;
    simulation_point point;
} result;

typedef struct {
    result at[CODES][CURVE_POINTS];
    double x[CODES][CURVE_POINTS];
    size_t count;
} curves;

static const char *verdict(study *s, bool holds)
{
    s->all_hold = s->all_hold && holds;
    return holds ? "yes" : "**no**";
}

static bool show_progress(void *label, double fraction)
{
    progress_show(label, fraction);
    return true;
}

static result measure(const study *s, size_t code, double error_rate, simulation_settings settings)
{
    settings.code = s->codes[code];
    settings.alphabet = 8;
    settings.seed = 1;
    settings.threads = workers_default_count();
    settings.clock = clock_monotonic;
    error_msg err;
    simulation *run = simulation_new(&settings, &err);
    REQUIRE(run != NULL);
    char label[48];
    snprintf(label, sizeof label, "%s, error rate %g", published[code].name, error_rate);
    const result measured = {
        settings, simulation_measure(run, error_rate, &(qc_watcher){show_progress, label})};
    progress_clear();
    simulation_free(run);
    return measured;
}

static simulation_settings flooding(uint32_t iterations, uint64_t frames, uint64_t failures)
{
    return (simulation_settings){
        .flooding = true, .iterations = iterations, .frames = frames, .enough_failures = failures};
}

static double key_rate(const result *r, decoder_kind decoder)
{
    return simulation_estimate(&r->settings, &r->point, MEASURE_SKR, decoder).value;
}

static void tabulate_codes(study *s)
{
    fputs("### The codes\n\n| Code | (γ, κ) | Lift | Length | Rate | Girth | Irreducible lift | "
          "Block-MDS | As published |\n|---|---|---|---|---|---|---|---|---|\n",
          s->tables);
    for (size_t i = 0; i < CODES; i++) {
        const qc_code *code = s->codes[i];
        qc_report report;
        qc_report_make(&report, code, NULL);
        const bool matches = qc_length(code) == published[i].length &&
                             qc_rate(code) == published[i].rate && report.girth == 10;
        fprintf(s->tables, "| %s | (%u, %u) | %u | %zu | %g | %u | %s | %s | %s |\n",
                published[i].name, code->rows, code->columns, code->lift, qc_length(code),
                qc_rate(code), report.girth,
                verdict(s, qc_lift_irreducible(code->field->order, code->lift)),
                verdict(s, qc_report_block_mds(&report)), verdict(s, matches));
        qc_report_free(&report);
    }
}

static void tabulate_key_rates(study *s)
{
    fprintf(s->tables,
            "\n### Key rates\n\nBits a symbol, at %d flooding iterations, from %d frames each.\n\n"
            "| Code, p | Paper FC | Full word | Paper MSC | Likeliest subset | Within %g | "
            "One subset | Any subset (95%%) | Above paper MSC |\n"
            "|---|---|---|---|---|---|---|---|---|\n",
            PAPER_ITERATIONS, TABLE_FRAMES, TOLERANCE);
    for (size_t i = 0; i < CODES; i++) {
        const result r =
            measure(s, i, published[i].error_rate, flooding(PAPER_ITERATIONS, TABLE_FRAMES, 0));
        const double full = key_rate(&r, DECODER_FC), likeliest = key_rate(&r, DECODER_MSC);
        const rate_estimate any =
            simulation_estimate(&r.settings, &r.point, MEASURE_SKR, DECODER_MSC_ANY);
        const bool close = fabs(full - published[i].full_word) <= TOLERANCE &&
                           fabs(likeliest - published[i].likeliest) <= TOLERANCE;
        fprintf(s->tables,
                "| %s, %g | %g | %.4f | %g | %.4f | %s | %.4f | %.4f (%.3f–%.3f) | %s |\n",
                published[i].name, published[i].error_rate, published[i].full_word, full,
                published[i].likeliest, likeliest, verdict(s, close), key_rate(&r, DECODER_SC),
                any.value, any.low, any.high, verdict(s, any.low > published[i].likeliest));
    }
}

static void draw(const study *s, const char *file, plot figure, const curves *data,
                 measure_kind measured)
{
    plot_point points[CODES * ARRAY_LENGTH(drawn)][CURVE_POINTS];
    plot_series series[CODES * ARRAY_LENGTH(drawn)];
    char labels[ARRAY_LENGTH(series)][32];
    for (size_t k = 0; k < ARRAY_LENGTH(series); k++) {
        const size_t code = k / ARRAY_LENGTH(drawn), style = k % ARRAY_LENGTH(drawn);
        for (size_t i = 0; i < data->count; i++) {
            const result *r = &data->at[code][i];
            const rate_estimate y =
                simulation_estimate(&r->settings, &r->point, measured, drawn[style]);
            points[k][i] = (plot_point){data->x[code][i], y.value, y.low, y.high};
        }
        snprintf(labels[k], sizeof labels[k], "%s, %s", published[code].name, drawn_labels[style]);
        series[k] = (plot_series){labels[k],          points[k],          data->count,
                                  (unsigned)code + 1, drawn_lines[style], false};
    }
    figure.series = series;
    figure.series_count = ARRAY_LENGTH(series);
    error_msg err;
    char *path = path_join(s->folder, file);
    if (!plot_save(&figure, path, &err))
        exit(usage_error("%s", err.text));
    free(path);
}

static double gain(const result *r, decoder_kind decoder)
{
    return log10((double)r->point.failures[DECODER_FC] / (double)r->point.failures[decoder]);
}

/* At each code's lowest error rate with enough failures to compare. */
static void tabulate_gains(const study *s, const curves *data)
{
    fputs("\n### Failure rates\n\n![Failure rate against error rate](paper/failure-rate.svg)\n\n"
          "The paper puts the gain at about 0.25 orders of magnitude.\n\n"
          "| Code, p | Full-word failure rate | Gain, likeliest subset | Gain, any subset |\n"
          "|---|---|---|---|\n",
          s->tables);
    for (size_t code = 0; code < CODES; code++) {
        const result *r = data->at[code];
        while (r->point.failures[DECODER_MSC_ANY] < CURVE_FAILURES / 2)
            r++;
        fprintf(s->tables, "| %s, %g | %.2g | %.2f | %.2f |\n", published[code].name,
                r->point.error_rate,
                (double)r->point.failures[DECODER_FC] / (double)r->point.frames,
                gain(r, DECODER_MSC), gain(r, DECODER_MSC_ANY));
    }
}

static void study_failure_rates(const study *s)
{
    curves data = {.count = CURVE_POINTS};
    for (size_t code = 0; code < CODES; code++) {
        for (size_t i = 0; i < CURVE_POINTS; i++) {
            data.x[code][i] = published[code].curve_start + (double)i * published[code].curve_step;
            data.at[code][i] = measure(s, code, data.x[code][i],
                                       flooding(PAPER_ITERATIONS, CURVE_FRAMES, CURVE_FAILURES));
        }
    }
    const plot figure = {.title = "Reconciliation failures on the 8-ary symmetric channel",
                         .subtitle = "Ten flooding iterations, with 95% intervals",
                         .x = {.label = "Symbol error rate"},
                         .y = {.label = "Frame failure rate", .log = true}};
    draw(s, "failure-rate.svg", figure, &data, MEASURE_FER);
    tabulate_gains(s, &data);
}

static void study_iteration_limit(const study *s)
{
    static const uint32_t limits[CAP_POINTS] = {8, 9, 10, 11, 12, 14, 16};
    curves data = {.count = CAP_POINTS};
    fprintf(s->tables,
            "\n### The iteration limit\n\n![Key rate against the iteration limit]"
            "(paper/iterations.svg)\n\nThe daemons' default is 100 layered iterations. From %d "
            "frames each:\n\n| Code, p | Ceiling | Full word | Any subset | Mean iterations | "
            "Failed frames | Of which undetected |\n|---|---|---|---|---|---|---|\n",
            TABLE_FRAMES);
    for (size_t code = 0; code < CODES; code++) {
        const double p = published[code].error_rate;
        for (size_t i = 0; i < CAP_POINTS; i++) {
            data.x[code][i] = limits[i];
            data.at[code][i] = measure(s, code, p, flooding(limits[i], CAP_FRAMES, 0));
        }
        const result r =
            measure(s, code, p, (simulation_settings){.iterations = 100, .frames = TABLE_FRAMES});
        fprintf(s->tables, "| %s, %g | %g | %.4f | %.4f | %.1f | %lu | %lu |\n",
                published[code].name, p, 3 * published[code].rate, key_rate(&r, DECODER_FC),
                key_rate(&r, DECODER_MSC_ANY), (double)r.point.iterations / (double)TABLE_FRAMES,
                (unsigned long)r.point.failures[DECODER_MSC_ANY],
                (unsigned long)r.point.undetected);
    }
    const plot figure = {.title = "The gain from subsets fades as the decoder runs longer",
                         .subtitle = "At the error rates of the paper's table, with 95% intervals",
                         .x = {.label = "Limit on flooding iterations"},
                         .y = {.label = "Key bits a symbol"}};
    draw(s, "iterations.svg", figure, &data, MEASURE_SKR);
}

int main(int argc, char **argv)
{
    if (argc != 2)
        return usage_error("usage: %s FOLDER", argv[0]);
    error_msg err;
    char *path = path_join(argv[1], "results.md");
    study s = {.folder = argv[1], .tables = output_open(path, &err), .all_hold = true};
    if (s.tables != NULL) {
        for (size_t i = 0; i < CODES; i++)
            s.codes[i] = code_load(published[i].name, &err);
        tabulate_codes(&s);
        tabulate_key_rates(&s);
        study_failure_rates(&s);
        study_iteration_limit(&s);
        for (size_t i = 0; i < CODES; i++)
            qc_code_free(s.codes[i]);
    }
    const bool written = s.tables != NULL && output_close(s.tables, path, &err);
    free(path);
    return !written ? usage_error("%s", err.text) : s.all_hold ? EXIT_DONE : EXIT_NEGATIVE;
}
