#include <stdlib.h>
#include <string.h>

#include "cli/command.h"
#include "cli/output/output.h"
#include "cli/simulation/simulation_report.h"
#include "lib/base/memory.h"
#include "lib/base/text.h"
#include "lib/formats/codes/code_file.h"

enum {
    MAX_POINTS = 256
};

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
         .choice = &asked.plot_measure, .choices = report_measure_names},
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
    report_heading(style, asked->code_name, &settings);
    for (size_t i = 0; i < count; i++) {
        points[i] = simulation_measure(run, points[i].error_rate);
        report_point(style, &settings, &points[i]);
    }
    simulation_free(run);
    return output_close(stdout, NULL, err) &&
           (asked->plot_path == NULL ||
            report_plot(asked->plot_path, (report_measure)asked->plot_measure, asked->code_name,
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
