#include "cli/plan/plan_plot.h"

#include <inttypes.h>
#include <math.h>

#include "cli/output/plot.h"

enum {
    POINTS = 160,
    /* Enough halvings to find where a curve ends to within a pixel. */
    HALVINGS = 16,
    LABEL_MAX = 160,
};

static const double LONGEST_FIBRE_KM = 1000;

typedef struct {
    const plan_link *link;
    plan_input input;
    const fibre_model *channel;
    double pulses;
} scenario;

typedef double key_rate(const scenario *given, double x);

static double rate_of_run(const plan_link *link, const plan_input *input)
{
    return plan_run(link, input).sum.key_bits / fmax((double)input->units, 1);
}

static double rate_at_block(const scenario *given, double units)
{
    return fmax(plan_block(given->link, &given->input, (uint64_t)units).key_bits, 0) / units;
}

static double rate_at_errors(const scenario *given, double percent)
{
    plan_input input = given->input;
    decoy_counts *counts = &input.like.counts;
    for (size_t level = 0; level < DECOY_LEVELS; level++) {
        /* As if every bit were flipped with one further chance, which may be negative. */
        const double tests = (double)counts->test_detections[level],
                     kept = (0.5 - percent / 100) / fmax(0.5 - input.error_rate, 1e-9);
        const double errors = tests / 2 - (tests / 2 - (double)counts->test_errors[level]) * kept;
        counts->test_errors[level] = (uint64_t)fmin(fmax(errors, 0), tests);
    }
    input.error_rate = percent / 100;
    input.like.weak_key_errors = (uint64_t)(input.error_rate * (double)input.like.symbols);
    return rate_of_run(given->link, &input);
}

static double rate_at_distance(const scenario *given, double kilometres)
{
    fibre_model channel = *given->channel;
    channel.kilometres = kilometres;
    const plan_input input =
        plan_input_from_fibre(&given->link->blocks.settings.model, &channel, given->pulses);
    return plan_run(given->link, &input).sum.key_bits / given->pulses;
}

/* The least x, up to `limit`, from which there is no key. */
static double end_of_key(key_rate *rate, const scenario *given, double limit)
{
    double some = 0, none = limit;
    for (int step = 0; step < HALVINGS; step++)
        *(rate(given, (some + none) / 2) > 0 ? &some : &none) = (some + none) / 2;
    return none;
}

/* The largest blocks that the daemons allow, and input without end. */
static scenario at_best(const scenario *given, plan_link *roomy)
{
    *roomy = *given->link;
    roomy->block_symbols = BLOCK_SYMBOLS_MAX;
    scenario best = *given;
    best.link = roomy;
    best.input.units = BLOCK_SYMBOLS_MAX;
    best.pulses = 0x1p60;
    return best;
}

static bool save(const char *path, plot figure, const scenario *given, const char *detail,
                 error_msg *err)
{
    const security_model *model = &given->link->blocks.settings.model;
    char subtitle[2 * LABEL_MAX];
    snprintf(subtitle, sizeof subtitle, "%s, alphabet %u, eps_sec %g, %s",
             security_names[model->kind], model->alphabet, model->eps_sec, detail);
    figure.subtitle = subtitle;
    return plot_save(&figure, path, err);
}

/* Draws the plan's own curve and the best one from 0 to where their key ends, and marks `here`. */
static bool save_falling(const char *path, plot figure, key_rate *rate, const scenario *given,
                         double here, double limit, const char *detail, error_msg *err)
{
    plan_link roomy;
    const scenario cases[2] = {*given, at_best(given, &roomy)};
    plot_point points[2][POINTS];
    for (size_t i = 0; i < 2; i++) {
        const double end = end_of_key(rate, &cases[i], limit);
        for (size_t at = 0; at < POINTS; at++) {
            const double x = end * (double)at / (POINTS - 1);
            points[i][at] = (plot_point){.x = x, .y = rate(&cases[i], x)};
        }
    }
    const plot_series series[] = {
        {"this input and block size", points[0], POINTS, .colour = 1, .no_markers = true},
        {"blocks of 10^8", points[1], POINTS, .colour = 2, .line = PLOT_DASHED, .no_markers = true},
        {"this plan", &(plot_point){.x = here, .y = rate(given, here)}, 1, .colour = 1,
         .line = PLOT_NO_LINE}};
    figure.series = series;
    figure.series_count = sizeof series / sizeof *series;
    return save(path, figure, given, detail, err);
}

bool plan_plot_by_error_rate(const char *path, const plan_link *link, const plan_input *input,
                             error_msg *err)
{
    char detail[LABEL_MAX];
    snprintf(detail, sizeof detail, "%" PRIu64 " symbols, block_symbols %" PRIu64, input->units,
             link->block_symbols);
    const plot figure = {.title = "Expected key against the error rate",
                         .x.label = "symbol errors (%)",
                         .y.label = "key bits a symbol"};
    return save_falling(path, figure, rate_at_errors, &(scenario){.link = link, .input = *input},
                        100 * input->error_rate, 100 - 100.0 / link->blocks.settings.model.alphabet,
                        detail, err);
}

bool plan_plot_by_distance(const char *path, const plan_link *link, const fibre_model *channel,
                           uint64_t pulses, error_msg *err)
{
    char detail[LABEL_MAX];
    snprintf(detail, sizeof detail, "%.3g pulses, %g dB/km, blocks of %" PRIu64 " clicks",
             (double)pulses, channel->db_per_km, link->block_symbols);
    const plot figure = {.title = "Expected key against distance",
                         .x.label = "fibre (km)",
                         .y = {.label = "key bits a pulse", .log = true}};
    return save_falling(path, figure, rate_at_distance,
                        &(scenario){.link = link, .channel = channel, .pulses = (double)pulses},
                        channel->kilometres, LONGEST_FIBRE_KM, detail, err);
}

bool plan_plot_by_block(const char *path, const plan_link *link, const plan_input *input,
                        error_msg *err)
{
    const scenario given = {.link = link, .input = *input};
    const double own = (double)input->units / (double)plan_run(link, input).blocks;
    const double least = fmax(fmin((double)plan_smallest_block(link, input), own) / 2, 1);
    plot_point points[POINTS];
    for (size_t at = 0; at < POINTS; at++) {
        const double units =
            round(least * pow((double)BLOCK_SYMBOLS_MAX / least, (double)at / (POINTS - 1)));
        points[at] = (plot_point){.x = units, .y = rate_at_block(&given, units)};
    }
    const plot_series series[] = {{"one block", points, POINTS, .colour = 1, .no_markers = true},
                                  {"this plan",
                                   &(plot_point){.x = own, .y = rate_of_run(link, input)}, 1,
                                   .colour = 1, .line = PLOT_NO_LINE}};
    char detail[LABEL_MAX];
    snprintf(detail, sizeof detail, "%.3g%% errors", 100 * input->error_rate);
    const bool clicks = input->from_events;
    const plot figure = {
        .title = "Expected key against the block size",
        .x = {.label = clicks ? "clicks in a block" : "symbols in a block", .log = true},
        .y.label = clicks ? "key bits a click" : "key bits a symbol",
        .series = series,
        .series_count = sizeof series / sizeof *series};
    return save(path, figure, &given, detail, err);
}
