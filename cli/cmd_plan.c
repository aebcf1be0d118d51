/* qkdrecon plan: the key to expect, before there is any input. */
#include <string.h>

#include "cli/command.h"
#include "cli/link/link_options.h"
#include "cli/plan/plan_plot.h"
#include "cli/plan/plan_report.h"
#include "cli/simulation/fibre_options.h"
#include "common/log.h"
#include "lib/formats/keys/claim_json.h"

enum {
    AGAINST_BLOCK,
    AGAINST_QBER,
    AGAINST_DISTANCE
};
static const char *const axis_names[] = {"block", "qber", "distance", NULL};

/* Where decoy counts must be assumed: a lossy channel, on which they hardly depend on the loss. */
static const double ASSUMED_TRANSMISSION = 0.01;

typedef struct {
    link_options link;
    fibre_options fibre;
    double error_rate;
    uint64_t symbols;
    const char *claim_path, *plot_path;
    int axis;
    bool has_error_rate, has_axis, json;
} request;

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

static bool open_link(const link_options *options, plan_link *link, error_msg *err)
{
    const uint32_t alphabet = (uint32_t)options->alphabet;
    const block_settings settings = {
        .is_alice = true,
        .model = {.protocol = protocol_numbered(PROTOCOL_NEWEST),
                  .kind = (security_kind)options->security,
                  .alphabet = alphabet,
                  .eps_sec = options->eps_sec > 0 ? options->eps_sec : USUAL_EPS_SEC,
                  .min_entropy = model_unround(options->min_entropy, alphabet),
                  .decoy = options->decoy},
        .code = options->loaded_code,
        .effort = (adaptive_effort)options->effort,
        .authenticate = true};
    link->block_symbols = link_options_block_symbols(options);
    return block_setup_open(&link->blocks, &settings, err);
}

static bool describe_fibre(request *asked, security_model *model, plan_input *input, error_msg *err)
{
    if (asked->has_error_rate || asked->symbols > 0 || asked->claim_path != NULL)
        return FAIL(err, "a fibre gives its own error rate and counts; leave out --qber, --symbols "
                         "and --claim");
    if (model->alphabet != 2 || (model->kind != SECURITY_BB84 && model->kind != SECURITY_DECOY))
        return FAIL(err, "a fibre carries bits, under --security bb84 for single photons or "
                         "decoy-bb84 for a laser");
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

static plan_input assume_counts(const request *asked, const security_model *model)
{
    fibre_model channel = asked->fibre.model;
    channel.efficiency = ASSUMED_TRANSMISSION;
    channel.dark_counts = 0;
    channel.misalignment = asked->error_rate;
    log_line(LOG_NOTICE, "assuming 20 dB of loss, no dark counts, and as many test bits as key "
                         "bits; --claim or --distance gives real counts");
    const plan_input events = plan_input_from_fibre(model, &channel, 1);
    return plan_input_claimed(&events.like.counts, asked->error_rate);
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
    if (asked->claim_path == NULL)
        *input = decoy ? assume_counts(asked, model) : plan_input_sifted(model, asked->error_rate);
    else if (!read_counts(asked, model, input, err))
        return false;
    input->units = asked->symbols > 0 ? asked->symbols : input->like.symbols;
    return true;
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
        return plan_plot_by_block(path, link, input, err);
    if (axis == AGAINST_QBER)
        return is_fibre(asked) ? FAIL(err, "plot a fibre against distance or block")
                               : plan_plot_by_error_rate(path, link, input, err);
    return is_fibre(asked)
               ? plan_plot_by_distance(path, link, &asked->fibre.model, asked->fibre.pulses, err)
               : FAIL(err, "a plot against distance needs --distance and --pulses");
}

static void light_fibre(fibre_model *channel, const decoy_settings *decoy)
{
    channel->levels = decoy->levels;
    memcpy(channel->intensity, decoy->intensity, sizeof channel->intensity);
    memcpy(channel->probability, decoy->probability, sizeof channel->probability);
}

static int run(int argc, char **argv)
{
    request asked = {0};
    parse(&asked, argc, argv);
    plan_link link = {0};
    plan_input input = {0};
    error_msg err;
    bool ok = link_options_check(&asked.link, &err) && open_link(&asked.link, &link, &err);
    light_fibre(&asked.fibre.model, &asked.link.decoy);
    ok = ok &&
         (is_fibre(&asked) ? describe_fibre(&asked, &link.blocks.settings.model, &input, &err)
                           : describe_sifted(&asked, &link.blocks.settings.model, &input, &err)) &&
         draw(&asked, &link, &input, &err);
    const int status = !ok ? usage_error("%s", err.text)
                       : plan_report(&link, &input, asked.fibre.pulses, asked.json) ? EXIT_DONE
                                                                                    : EXIT_NEGATIVE;
    block_setup_close(&link.blocks);
    link_options_free(&asked.link);
    return status;
}

const command command_plan = {"plan", "tell the key to expect, and where the other bits go", run};
