/* qkdrecon plan: the key to expect, before there is any input. */
#include <inttypes.h>
#include <math.h>

#include "cli/command.h"
#include "cli/options/input_options.h"
#include "cli/options/link_options.h"
#include "cli/output/output.h"
#include "cli/output/plot.h"
#include "common/log.h"
#include "lib/analysis/plan.h"
#include "lib/block/inputs.h"
#include "lib/formats/keys/claim_json.h"

enum {
    LOSSES = 7,
    POINTS = 160,
    /* Enough halvings to find where a curve ends to within a pixel. */
    HALVINGS = 16,
    LABEL_MAX = 160,
};

static const double LONGEST_FIBRE_KM = 1000;

enum {
    AGAINST_BLOCK,
    AGAINST_QBER,
    AGAINST_DISTANCE
};
static const char *const axis_names[] = {"block", "qber", "distance", NULL};

typedef struct {
    link_options link;
    fibre_options fibre;
    double error_rate;
    uint64_t symbols;
    const char *claim_path, *plot_path;
    int axis;
    bool has_error_rate, has_axis, json;
} request;

typedef struct {
    const plan_link *link;
    const plan_input *input;
    uint64_t pulses, smallest_block;
    plan_result result;
} report;

typedef struct {
    const char *name, *meaning;
    double bits;
} loss;

static void list_losses(const key_forecast *sum, loss losses[LOSSES])
{
    losses[0] = (loss){"sample", "symbols disclosed and dropped", sum->sample_bits};
    losses[1] =
        (loss){"eavesdropper", "what the model grants her at any length", sum->privacy_bits};
    losses[2] = (loss){"statistics", "what it grants her as blocks are finite", sum->finite_bits};
    losses[3] = (loss){"reconciliation", "syndromes and replies", sum->leak_bits};
    losses[4] = (loss){"verification", "tags that show the keys equal", sum->tag_bits};
    losses[5] = (loss){"hashing", "the margin for eps_sec", sum->margin_bits};
    losses[6] = (loss){"authentication", "returned to the pool", sum->auth_bits};
}

static void print_json(const report *self)
{
    const plan_result *result = &self->result;
    loss losses[LOSSES];
    list_losses(&result->sum, losses);
    json_t *lost = json_object();
    for (size_t i = 0; i < LOSSES; i++)
        json_object_set_new(lost, losses[i].name, json_integer(llround(losses[i].bits)));
    json_t *all = json_pack(
        "{sI so sI sf sI sI sI so sI}", "key_bits", (json_int_t)result->sum.key_bits,
        "smallest_block",
        self->smallest_block > 0 ? json_integer((json_int_t)self->smallest_block) : json_null(),
        "symbols", (json_int_t)result->symbols, "qber", self->input->error_rate, "blocks",
        (json_int_t)result->blocks, "block_symbols", (json_int_t)self->link->block_symbols,
        "raw_bits", (json_int_t)llround(result->sum.raw_bits), "lost_bits", lost, "lacking_bits",
        (json_int_t)llround(result->lacking_bits));
    if (self->pulses > 0) {
        json_object_set_new(all, "events", json_integer((json_int_t)self->input->units));
        json_object_set_new(all, "key_bits_per_pulse",
                            json_real(result->sum.key_bits / (double)self->pulses));
    }
    if (self->link->blocks.settings.model.kind == SECURITY_DECOY) {
        const entropy_bound bound = plan_first_bound(self->link, self->input, result);
        json_object_set_new(all, "first_block",
                            json_pack("{sI sI sf}", "s_0", (json_int_t)bound.vacuum_bits, "s_1",
                                      (json_int_t)bound.single_bits, "phase_error_rate",
                                      bound.phase_error_rate));
    }
    output_json_line(all);
}

static void print_row(const report *self, char sign, const loss *row)
{
    printf("%c %-15s %14.0f %9.4f  %s\n", sign, row->name, row->bits,
           row->bits / fmax((double)self->result.symbols, 1), row->meaning);
}

static void print_table(const report *self)
{
    const plan_result *result = &self->result;
    if (self->pulses > 0)
        printf("%" PRIu64 " pulses give %" PRIu64 " clicks, and after sifting\n", self->pulses,
               self->input->units);
    printf("%" PRIu64 " symbols with %.3g%% errors, in %" PRIu64 " block%s\n", result->symbols,
           100 * self->input->error_rate, result->blocks, result->blocks == 1 ? "" : "s");
    if (self->link->blocks.settings.model.kind == SECURITY_DECOY) {
        const entropy_bound bound = plan_first_bound(self->link, self->input, result);
        printf("The first has s_0 = %.0f, s_1 = %.0f and a phase error rate of %.3g%%\n",
               bound.vacuum_bits, bound.single_bits, 100 * bound.phase_error_rate);
    }
    printf("\n%32s %9s\n", "bits", "a symbol");
    print_row(self, ' ', &(loss){"raw", "before any of this", result->sum.raw_bits});
    loss losses[LOSSES];
    list_losses(&result->sum, losses);
    for (size_t i = 0; i < LOSSES; i++)
        print_row(self, '-', &losses[i]);
    if (result->lacking_bits > 0)
        print_row(self, '+',
                  &(loss){"lacking", "in blocks that give no key", result->lacking_bits});
    print_row(self, '=', &(loss){"key", "on average", floor(result->sum.key_bits)});
    putchar('\n');
    if (self->pulses > 0)
        printf("That is %.3g key bits a pulse.\n", result->sum.key_bits / (double)self->pulses);
    if (self->smallest_block > 0)
        printf("The smallest block that gives key has %" PRIu64 " %s.\n", self->smallest_block,
               self->input->from_events ? "clicks" : "symbols");
}

static void explain_no_key(const report *self)
{
    const plan_input *input = self->input;
    const bool too_few = input->units < self->smallest_block;
    const bool too_small = !input->stays_whole && self->link->block_symbols < self->smallest_block;
    if (self->smallest_block == 0)
        log_line(
            LOG_ERR, "no key: at these error rates and counts, no block of up to 10^8 gives any%s",
            self->link->blocks.settings.code != NULL ? " with this code; try --code auto" : "");
    else
        log_line(LOG_ERR,
                 "no key: the blocks are too short, for key needs %" PRIu64 " %s; raise %s%s%s",
                 self->smallest_block, input->from_events ? "clicks" : "symbols",
                 too_small && !too_few ? ""
                 : input->from_events  ? "--pulses"
                                       : "--symbols",
                 too_small && too_few ? " and " : "", too_small ? "--block-symbols" : "");
}

/* `pulses` is 0 unless the input comes from a fibre. Returns whether there is key. */
static bool print_plan(const plan_link *link, const plan_input *input, uint64_t pulses, bool json)
{
    const report self = {link, input, pulses, plan_smallest_block(link, input),
                         plan_run(link, input)};
    if (json)
        print_json(&self);
    else
        print_table(&self);
    fflush(stdout);
    if (self.result.sum.key_bits < 1)
        explain_no_key(&self);
    return self.result.sum.key_bits >= 1;
}

/* What a curve holds fixed while one figure changes. */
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
    const plan_input input = plan_input_with_errors(&given->input, percent / 100);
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

static bool save_plot(const char *path, plot figure, const scenario *given, const char *detail,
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
    return save_plot(path, figure, given, detail, err);
}

static bool plot_by_error_rate(const char *path, const plan_link *link, const plan_input *input,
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

static bool plot_by_distance(const char *path, const plan_link *link, const fibre_model *channel,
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

static bool plot_by_block(const char *path, const plan_link *link, const plan_input *input,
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
    return save_plot(path, figure, &given, detail, err);
}

static void parse(request *asked, int argc, char **argv)
{
    const option_spec options[] = {
        {"qber", 0, "P", "the share of sifted symbols that differ", .real = &asked->error_rate,
         .max = 1, .given = &asked->has_error_rate},
        {"symbols", 0, "N", "how many sifted symbols there are", .count = &asked->symbols, .min = 1,
         .max = 1e15},
        {"claim", 0, "FILE", "with decoy-bb84: counts, which are scaled to --symbols",
         .text = &asked->claim_path},
        {"plot", 0, "FILE.svg", "also draw the key rate", .text = &asked->plot_path},
        {"plot-against", 0, "NAME",
         "block, qber or distance (default: distance for a fibre, else block)",
         .choice = &asked->axis, .choices = axis_names, .given = &asked->has_axis},
        {"json", .help = "print JSON", .flag = &asked->json},
        {0}};
    options_parse(
        &(command_line){
            .usage = "qkdrecon plan --qber P --symbols N --security MODEL [OPTIONS]",
            .description = "Tells, by the daemons' own bounds, the key to expect, where the other "
                           "bits go,\nand the smallest block that gives key. For a fibre, give "
                           "--distance and --pulses\ninstead of --qber and --symbols.",
            .example = "qkdrecon plan --qber 0.02 --symbols 100000 --security bb84 --plot key.svg",
            .options = options,
            .more_options = link_options_table(&asked->link),
            .further_options = fibre_options_table(&asked->fibre)},
        argc, argv);
}

static bool is_fibre(const request *asked)
{
    return asked->fibre.has_distance || asked->fibre.has_pulses;
}

static security_model model_of(const link_options *options)
{
    const uint32_t alphabet = (uint32_t)options->alphabet;
    return (security_model){.protocol = protocol_numbered(PROTOCOL_NEWEST),
                            .kind = (security_kind)options->security,
                            .alphabet = alphabet,
                            .eps_sec = options->eps_sec > 0 ? options->eps_sec : USUAL_EPS_SEC,
                            .min_entropy = model_unround(options->min_entropy, alphabet),
                            .decoy = options->decoy};
}

static bool describe_fibre(request *asked, security_model *model, plan_input *input, error_msg *err)
{
    if (asked->has_error_rate || asked->symbols > 0 || asked->claim_path != NULL)
        return FAIL(err, "a fibre gives its own error rate and counts; leave out --qber, --symbols "
                         "and --claim");
    if (model->alphabet != 2 || (model->kind != SECURITY_BB84 && model->kind != SECURITY_DECOY))
        return FAIL(err, "a fibre carries bits, under --security bb84 for single photons or "
                         "decoy-bb84 for a laser");
    plan_light_fibre(&asked->fibre.model, &model->decoy);
    if (!fibre_options_check(&asked->fibre, err))
        return false;
    model->sifts = true;
    *input = plan_input_from_fibre(model, &asked->fibre.model, (double)asked->fibre.pulses);
    return true;
}

static bool read_counts(const request *asked, const security_model *model, plan_input *input,
                        error_msg *err)
{
    entropy_claim claim;
    if (!claim_load(&claim, asked->claim_path, err))
        return false;
    *input = plan_input_claimed(&claim.counts, asked->error_rate);
    const bool ok = (input->like.symbols > 0 || FAIL(err, "no key detections were found there")) &&
                    claim_check_levels(&claim, model->decoy.levels, err) &&
                    decoy_counts_check(&model->decoy, &claim.counts, input->like.symbols, err);
    if (!ok)
        error_prefix(err, "%s", asked->claim_path);
    return ok;
}

static bool describe_sifted(const request *asked, const security_model *model, plan_input *input,
                            error_msg *err)
{
    const bool decoy = model->kind == SECURITY_DECOY;
    if (asked->fibre.has_details)
        return fibre_options_check(&asked->fibre, err);
    if (asked->claim_path != NULL && !decoy)
        return FAIL(err, "--claim applies only to --security decoy-bb84");
    if (!asked->has_error_rate || (asked->symbols == 0 && asked->claim_path == NULL))
        return FAIL(err, "give --qber and --symbols, or --distance and --pulses for a fibre");
    if (asked->error_rate > 1 - 1.0 / model->alphabet)
        return FAIL(err, "--qber takes a fraction from 0 to %g for an alphabet of %u, such as 0.02",
                    1 - 1.0 / model->alphabet, model->alphabet);
    if (!decoy) {
        *input = plan_input_sifted(model, asked->error_rate);
    } else if (asked->claim_path == NULL) {
        log_line(LOG_NOTICE, "assuming 20 dB of loss, no dark counts, and as many test bits as key "
                             "bits; --claim or --distance gives real counts");
        *input = plan_input_assumed(model, asked->error_rate);
    } else if (!read_counts(asked, model, input, err)) {
        return false;
    }
    input->units = asked->symbols > 0 ? asked->symbols : input->like.symbols;
    return true;
}

static bool open_link(request *asked, plan_link *link, plan_input *input, error_msg *err)
{
    block_settings settings = {.is_alice = true,
                               .model = model_of(&asked->link),
                               .code = asked->link.loaded_code,
                               .effort = (adaptive_effort)asked->link.effort};
    link->block_symbols = link_options_block_symbols(&asked->link);
    return (is_fibre(asked) ? describe_fibre(asked, &settings.model, input, err)
                            : describe_sifted(asked, &settings.model, input, err)) &&
           block_setup_open(&link->blocks, &settings, err);
}

static bool draw(const request *asked, const plan_link *link, const plan_input *input,
                 error_msg *err)
{
    const char *path = asked->plot_path;
    const int axis = asked->has_axis   ? asked->axis
                     : is_fibre(asked) ? AGAINST_DISTANCE
                                       : AGAINST_BLOCK;
    if (path == NULL)
        return !asked->has_axis || FAIL(err, "--plot-against needs --plot");
    if (axis == AGAINST_BLOCK)
        return plot_by_block(path, link, input, err);
    if (axis == AGAINST_QBER)
        return is_fibre(asked) ? FAIL(err, "plot a fibre against distance or block")
                               : plot_by_error_rate(path, link, input, err);
    return is_fibre(asked)
               ? plot_by_distance(path, link, &asked->fibre.model, asked->fibre.pulses, err)
               : FAIL(err, "a plot against distance needs --distance and --pulses");
}

static int run(int argc, char **argv)
{
    request asked = {0};
    parse(&asked, argc, argv);
    plan_link link = {0};
    plan_input input = {0};
    error_msg err;
    const bool ok = link_options_check(&asked.link, &err) &&
                    open_link(&asked, &link, &input, &err) && draw(&asked, &link, &input, &err);
    const int status = !ok ? usage_error("%s", err.text)
                       : print_plan(&link, &input, asked.fibre.pulses, asked.json) ? EXIT_DONE
                                                                                   : EXIT_NEGATIVE;
    block_setup_close(&link.blocks);
    link_options_free(&asked.link);
    return status;
}

const command command_plan = {"plan", "tell the key to expect, and where the other bits go", run};
