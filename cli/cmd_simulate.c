/* qkdrecon simulate: rates with confidence intervals, in a table, CSV, JSON or a plot. */
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "cli/command.h"
#include "cli/output/output.h"
#include "cli/output/plot.h"
#include "common/clock.h"
#include "lib/analysis/simulate.h"
#include "lib/base/memory.h"
#include "lib/base/text.h"
#include "lib/formats/codes/code_file.h"

enum {
    MAX_POINTS = 256
};

typedef enum {
    REPORT_TABLE,
    REPORT_CSV,
    REPORT_JSON
} report_style;

static const char *const measure_names[] = {[MEASURE_FER] = "fer", [MEASURE_SKR] = "skr", NULL};
static const char *const decoder_keys[DECODER_COUNT] = {"fc", "sc", "msc", "msc_any"};
static const char *const decoder_labels[DECODER_COUNT] = {"full word", "one subset",
                                                          "likeliest subset", "any subset"};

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

static void print_heading(report_style style, const char *code_name,
                          const simulation_settings *settings)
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
                const char *name = measure_names[measure], *key = decoder_keys[decoder];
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
           point->error_rate, simulation_efficiency(settings, point), point->frames,
           mean_iterations(point), point->undetected);
    printf("  %-16s %9s  %-33s  %s\n", "decoder", "failures", "failure rate", "key bits a symbol");
    for (decoder_kind decoder = 0; decoder < DECODER_COUNT; decoder++) {
        const rate_estimate fer = simulation_estimate(settings, point, MEASURE_FER, decoder);
        const rate_estimate skr = simulation_estimate(settings, point, MEASURE_SKR, decoder);
        printf("  %-16s %9" PRIu64 "  %.3e  (%.2e to %.2e)  %.4f  (%.4f to %.4f)\n",
               decoder_labels[decoder], point->failures[decoder], fer.value, fer.low, fer.high,
               skr.value, skr.low, skr.high);
    }
}

static void print_csv(const simulation_settings *settings, const simulation_point *point)
{
    printf("%.12g,%.6g,%" PRIu64 ",%.6g,%" PRIu64, point->error_rate,
           simulation_efficiency(settings, point), point->frames, mean_iterations(point),
           point->undetected);
    for (measure_kind measure = 0; measure < MEASURE_COUNT; measure++) {
        for (decoder_kind decoder = 0; decoder < DECODER_COUNT; decoder++) {
            const rate_estimate estimate = simulation_estimate(settings, point, measure, decoder);
            printf(",%.6g,%.6g,%.6g", estimate.value, estimate.low, estimate.high);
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
        for (measure_kind measure = 0; measure < MEASURE_COUNT; measure++) {
            const rate_estimate estimate = simulation_estimate(settings, point, measure, decoder);
            json_object_set_new(values[measure], key, json_real(estimate.value));
            json_object_set_new(intervals[measure], key,
                                json_pack("[ff]", estimate.low, estimate.high));
        }
    }
    output_json_line(json_pack(
        "{sf so? sI sf sI so so so so so}", "qber", point->error_rate, "efficiency",
        json_real(simulation_efficiency(settings, point)), "frames", (json_int_t)point->frames,
        "mean_iterations", mean_iterations(point), "undetected", (json_int_t)point->undetected,
        "failures", failures, "fer", values[MEASURE_FER], "fer_interval", intervals[MEASURE_FER],
        "skr", values[MEASURE_SKR], "skr_interval", intervals[MEASURE_SKR]));
}

static void print_point(report_style style, const simulation_settings *settings,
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

static bool save_plot(const char *path, measure_kind measure, const char *code_name,
                      const simulation_settings *settings, const simulation_point *points,
                      size_t count, error_msg *err)
{
    plot_point *estimates = xcalloc(DECODER_COUNT * count, sizeof *estimates);
    plot_series series[DECODER_COUNT];
    bool any_failure = false;
    for (decoder_kind decoder = 0; decoder < DECODER_COUNT; decoder++) {
        plot_point *curve = estimates + decoder * count;
        for (size_t i = 0; i < count; i++) {
            const rate_estimate y = simulation_estimate(settings, &points[i], measure, decoder);
            curve[i] = (plot_point){points[i].error_rate, y.value, y.low, y.high};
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

typedef struct {
    const char *code_name, *error_rates, *plot_path;
    uint64_t frames, failures, alphabet, iterations, seed, threads;
    int schedule, plot_measure;
    bool json, csv;
} request;

static const char *const schedules[] = {"layered", "flooding", NULL};

static request parse_request(int argc, char **argv)
{
    request asked = {.iterations = 100, .seed = 1, .threads = workers_default_count()};
    const option_spec *options = (const option_spec[]){
        {"code", 0, "CODE", "C1, C2, C3 or a code file", true, .text = &asked.code_name},
        {"qber", 0, "P[,P...]", "symbol error rates", true, .text = &asked.error_rates},
        {"frames", 0, "N", "frames for each error rate", true, .count = &asked.frames, .min = 1,
         .max = 1e15},
        {"failures", 0, "N", "stop early once every decoder has failed N times",
         .count = &asked.failures, .min = 1, .max = 1e15},
        {"alphabet", 0, "Q", "raw symbol values (default: the code's field)",
         .count = &asked.alphabet, .min = 2, .max = GF_MAX_ORDER},
        {"iterations", 0, "N", "the decoder's limit (default 100)", .count = &asked.iterations,
         .min = 1, .max = 100000},
        {"schedule", 0, "NAME", "layered (default) or flooding", .choice = &asked.schedule,
         .choices = schedules},
        {"seed", 0, "S", "fixes the frames (default 1)", .count = &asked.seed},
        {"threads", 0, "N", "changes no result (default: one for each processor)",
         .count = &asked.threads, .min = 1, .max = WORKERS_MAX},
        {"plot", 0, "FILE.svg", "also draw the results", .text = &asked.plot_path},
        {"plot-measure", 0, "NAME", "fer, the failure rate (default), or skr, the key rate",
         .choice = &asked.plot_measure, .choices = measure_names},
        {"csv", 0, NULL, "print CSV", .flag = &asked.csv},
        {"json", 0, NULL, "print one JSON object a line", .flag = &asked.json},
        {0},
    };
    const command_line line = {
        .usage = "qkdrecon simulate --code CODE --qber P[,P...] --frames N",
        .description =
            "Decodes random frames from a symmetric channel with the daemons' decoder, and judges\n"
            "each in four ways: the full word, one fixed subset, the likeliest subset, and any\n"
            "subset, which is how the daemons finish.",
        .example = "qkdrecon simulate --code C1 --qber 0.25,0.275 --frames 10000 --schedule "
                   "flooding --iterations 10",
        .options = options,
    };
    options_parse(&line, argc, argv);
    return asked;
}

/* Returns their number, or 0 after a mistake. */
static size_t parse_error_rates(const char *list, uint32_t alphabet, simulation_point *points,
                                error_msg *err)
{
    const double pure_noise = 1 - 1.0 / alphabet;
    char *copy = xstrdup(list), *rest = copy;
    size_t count = 0;
    bool valid = true;
    for (char *word; valid && (word = strsep(&rest, ",")) != NULL;) {
        double rate = 0;
        if (count == MAX_POINTS)
            valid = FAIL(err, "--qber takes at most %d error rates", MAX_POINTS);
        else if (!text_to_double(word + strspn(word, " "), &rate) || rate < 0 || rate > pure_noise)
            valid = FAIL(err,
                         "--qber takes fractions from 0 to %g for an alphabet of %u, such as "
                         "0.05,0.1, not '%.40s'",
                         pure_noise, alphabet, word);
        else
            points[count++].error_rate = rate;
    }
    free(copy);
    return valid ? count : 0;
}

static bool show_progress(void *label, double fraction)
{
    progress_show(label, fraction);
    return true;
}

static bool simulate(const request *asked, const qc_code *code, error_msg *err)
{
    const simulation_settings settings = {
        .code = code,
        .alphabet = asked->alphabet > 0 ? (uint32_t)asked->alphabet : code->field->order,
        .iterations = (uint32_t)asked->iterations,
        .flooding = asked->schedule == text_find("flooding", schedules),
        .seed = asked->seed,
        .frames = asked->frames,
        .enough_failures = asked->failures,
        .threads = (uint32_t)asked->threads,
        .clock = clock_monotonic,
    };
    simulation_point points[MAX_POINTS];
    const size_t count = parse_error_rates(asked->error_rates, settings.alphabet, points, err);
    if (count == 0 || !output_possible(asked->plot_path, err))
        return false;
    simulation *run = simulation_new(&settings, err);
    if (run == NULL) {
        error_prefix(err, "%s", asked->code_name);
        return false;
    }
    const report_style style = asked->json ? REPORT_JSON : asked->csv ? REPORT_CSV : REPORT_TABLE;
    print_heading(style, asked->code_name, &settings);
    for (size_t i = 0; i < count; i++) {
        char label[48];
        snprintf(label, sizeof label, "error rate %g", points[i].error_rate);
        points[i] =
            simulation_measure(run, points[i].error_rate, &(qc_watcher){show_progress, label});
        progress_clear();
        print_point(style, &settings, &points[i]);
    }
    simulation_free(run);
    return output_close(stdout, NULL, err) &&
           (asked->plot_path == NULL ||
            save_plot(asked->plot_path, (measure_kind)asked->plot_measure, asked->code_name,
                      &settings, points, count, err));
}

static int run_simulate(int argc, char **argv)
{
    const request asked = parse_request(argc, argv);
    if (asked.json && asked.csv)
        return usage_error("choose one of --json and --csv");
    if (strcmp(asked.code_name, "auto") == 0)
        return usage_error("simulate takes a fixed code; to measure the rate-adaptive scheme, run "
                           "qkdrecon pair on files from qkdrecon generate");
    error_msg err;
    qc_code *code = code_load(asked.code_name, &err);
    const bool done = code != NULL && simulate(&asked, code, &err);
    qc_code_free(code);
    return done ? EXIT_DONE : usage_error("%s", err.text);
}

const command command_simulate = {"simulate", "measure a code's failure rate and key rate",
                                  run_simulate};
