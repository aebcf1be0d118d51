#include "lib/analysis/plan.h"

#include <math.h>
#include <string.h>

#include "lib/block/inputs.h"

/* The length at which a source is described: enough for rounding not to show in any block. */
static const double MANY_SYMBOLS = 1e13;

/* Where decoy counts must be assumed: a lossy channel, on which they hardly depend on the loss. */
static const double ASSUMED_TRANSMISSION = 0.01;

static uint64_t rounded(double count)
{
    return (uint64_t)llround(count);
}

plan_input plan_input_sifted(const security_model *model, double error_rate)
{
    return (plan_input){.symbols_a_unit = 1,
                        .error_rate = error_rate,
                        .like = {.symbols = rounded(MANY_SYMBOLS),
                                 .stated_bits = model->min_entropy * MANY_SYMBOLS}};
}

plan_input plan_input_claimed(const decoy_counts *counts, double error_rate)
{
    plan_input input = {
        .stays_whole = true, .symbols_a_unit = 1, .error_rate = error_rate, .like.counts = *counts};
    for (size_t level = 0; level < DECOY_LEVELS; level++)
        input.like.symbols += counts->key_detections[level];
    /* A claim does not tell which bits are of which intensity. */
    input.like.weak_key_errors = rounded(error_rate * (double)input.like.symbols);
    return input;
}

static double over_levels(const double counts[EVENT_LEVELS_MAX])
{
    return counts[0] + counts[1] + counts[2];
}

plan_input plan_input_from_fibre(const security_model *model, const fibre_model *channel,
                                 double pulses)
{
    const fibre_counts each = fibre_expect(channel, 1);
    const double key = over_levels(each.detections[BASIS_KEY]),
                 test = over_levels(each.detections[BASIS_TEST]);
    if (!(key > 0))
        return plan_input_sifted(model, 0);
    /* The channel treats both bases alike, so the key basis's error rate is that of both. */
    plan_input input = plan_input_sifted(model, over_levels(each.errors[BASIS_KEY]) / key);
    input.units = rounded(each.clicks * pulses);
    input.from_events = true;
    if (model->kind != SECURITY_DECOY) {
        input.symbols_a_unit = (key + test) / each.clicks;
        input.second_part_share = test / (key + test);
        return input;
    }
    input.symbols_a_unit = key / each.clicks;
    const double scale = MANY_SYMBOLS / (key + test);
    decoy_counts *counts = &input.like.counts;
    for (size_t level = 0; level < DECOY_LEVELS; level++) {
        counts->key_detections[level] = rounded(scale * each.detections[BASIS_KEY][level]);
        counts->test_detections[level] = rounded(scale * each.detections[BASIS_TEST][level]);
        counts->test_errors[level] = rounded(scale * each.errors[BASIS_TEST][level]);
    }
    input.like.symbols = rounded(scale * key);
    input.like.weak_key_errors = rounded(scale * each.errors[BASIS_KEY][1]);
    return input;
}

void plan_light_fibre(fibre_model *channel, const decoy_settings *decoy)
{
    channel->levels = decoy->levels;
    memcpy(channel->intensity, decoy->intensity, sizeof channel->intensity);
    memcpy(channel->probability, decoy->probability, sizeof channel->probability);
}

plan_input plan_input_assumed(const security_model *model, double error_rate)
{
    fibre_model channel = fibre_usual();
    plan_light_fibre(&channel, &model->decoy);
    channel.efficiency = ASSUMED_TRANSMISSION;
    channel.dark_counts = 0;
    channel.misalignment = error_rate;
    const plan_input events = plan_input_from_fibre(model, &channel, 1);
    return plan_input_claimed(&events.like.counts, error_rate);
}

plan_input plan_input_with_errors(const plan_input *like, double error_rate)
{
    plan_input input = *like;
    decoy_counts *counts = &input.like.counts;
    /* As if every bit were flipped with one further chance, which may be negative. */
    const double kept = (0.5 - error_rate) / fmax(0.5 - like->error_rate, 1e-9);
    for (size_t level = 0; level < DECOY_LEVELS; level++) {
        const double tests = (double)counts->test_detections[level];
        const double errors = tests / 2 - (tests / 2 - (double)counts->test_errors[level]) * kept;
        counts->test_errors[level] = (uint64_t)fmin(fmax(errors, 0), tests);
    }
    input.error_rate = error_rate;
    input.like.weak_key_errors = (uint64_t)(error_rate * (double)input.like.symbols);
    return input;
}

static forecast_setup setup_for(const plan_link *link, const plan_input *input)
{
    forecast_setup setup = block_forecast_setup(&link->blocks);
    setup.second_part_share = input->second_part_share;
    return setup;
}

static uint64_t symbols_in(const plan_input *input, uint64_t units)
{
    return rounded(input->symbols_a_unit * (double)units);
}

key_forecast plan_block(const plan_link *link, const plan_input *input, uint64_t units)
{
    const forecast_setup setup = setup_for(link, input);
    block_evidence evidence = forecast_scale(&input->like, symbols_in(input, units));
    /* A fixed code does not tell where the errors were, so all count as the decoy's. */
    if (!link->blocks.scheme->packed)
        evidence.weak_key_errors = 0;
    return forecast_block(&setup, &evidence, input->error_rate);
}

static void add_blocks(plan_result *result, const plan_link *link, const plan_input *input,
                       uint64_t units, uint64_t count)
{
    const key_forecast one = plan_block(link, input, units);
    const double times = (double)count;
    key_forecast *sum = &result->sum;
    result->blocks += count;
    result->symbols += count * symbols_in(input, units);
    sum->sample_symbols += count * one.sample_symbols;
    sum->raw_bits += times * one.raw_bits;
    sum->sample_bits += times * one.sample_bits;
    sum->privacy_bits += times * one.privacy_bits;
    sum->finite_bits += times * one.finite_bits;
    sum->leak_bits += times * one.leak_bits;
    sum->tag_bits += times * one.tag_bits;
    sum->margin_bits += times * one.margin_bits;
    sum->auth_bits += times * one.auth_bits;
    sum->key_bits += times * fmax(one.key_bits, 0);
    result->lacking_bits += times * fmax(-one.key_bits, 0);
}

plan_result plan_run(const plan_link *link, const plan_input *input)
{
    const uint64_t longest =
        input->stays_whole ? BLOCK_SYMBOLS_MAX : block_size_with_tail(link->block_symbols);
    const uint64_t full = block_size_full(&link->blocks, link->block_symbols);
    const uint64_t count = input->units > longest ? (input->units - longest + full - 1) / full : 0;
    plan_result result = {0};
    add_blocks(&result, link, input, full, count);
    add_blocks(&result, link, input, input->units - count * full, 1);
    return result;
}

entropy_bound plan_first_bound(const plan_link *link, const plan_input *input,
                               const plan_result *result)
{
    const uint64_t symbols = result->blocks == 1
                                 ? result->symbols
                                 : (uint64_t)(input->symbols_a_unit * (double)link->block_symbols);
    const block_evidence evidence = forecast_scale(&input->like, symbols);
    return bound_of_block(&link->blocks.settings.model, &evidence);
}

uint64_t plan_smallest_block(const plan_link *link, const plan_input *input)
{
    const forecast_setup setup = setup_for(link, input);
    const uint64_t symbols = forecast_smallest_block(&setup, &input->like, input->error_rate,
                                                     symbols_in(input, BLOCK_SYMBOLS_MAX));
    return (uint64_t)ceil((double)symbols / input->symbols_a_unit);
}
