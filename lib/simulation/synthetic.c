#include "lib/simulation/synthetic.h"

#include <math.h>
#include <string.h>

#include "lib/base/bitvec.h"

static const double BURST_ERROR_RATE = 0.5;
static const double DRIFT_CORRELATION = 0.76;
static const uint64_t NEVER = UINT64_MAX;

bool synthetic_check(const synthetic_model *model, error_msg *err)
{
    if (model->alphabet < 2 || !(model->error_rate >= 0 && model->error_rate <= 1))
        return FAIL(err, "a channel needs two symbols or more, and an error rate from 0 to 1");
    if (model->time_bins && model->alphabet == 2)
        return FAIL(err, "time bins need an alphabet above 2");
    if (model->floor > 0 && (!model->time_bins || model->floor > model->error_rate))
        return FAIL(err, "a floor needs time bins and, being part of the error rate, "
                         "cannot exceed it");
    if (model->lopsided > 0 && model->alphabet > 2 && !model->time_bins)
        return FAIL(err, "lopsided errors need bits or time bins");
    if (model->ones > 0 && model->alphabet > 2)
        return FAIL(err, "a share of ones needs an alphabet of 2");
    if (model->drift > 0 && model->drift_symbols == 0)
        return FAIL(err, "drift needs a span of at least one symbol");
    if (model->burst_symbols > 0 && model->error_rate >= BURST_ERROR_RATE)
        return FAIL(err, "bursts need an error rate below %g", BURST_ERROR_RATE);
    return true;
}

static double log_uniform(prng *generator)
{
    return log(1 - prng_unit(generator));
}

static double gaussian(prng *generator)
{
    const double radius = sqrt(-2 * log_uniform(generator));
    return radius * cos(2 * M_PI * prng_unit(generator));
}

static uint64_t after(uint64_t position, double gap)
{
    return gap >= 0 && gap < 0x1p62 ? position + (uint64_t)gap : NEVER;
}

static uint64_t earlier(uint64_t a, uint64_t b)
{
    return a < b ? a : b;
}

static void draw_burst_edge(synthetic *source)
{
    const synthetic_model *model = &source->model;
    const double length = model->burst_symbols;
    const double mean = source->in_burst ? length
                                         : length * (BURST_ERROR_RATE - model->error_rate) /
                                               (model->error_rate * model->burst_share);
    source->next_burst_edge = after(source->position, 0.5 - mean * log_uniform(&source->errors));
}

static void draw_drift(synthetic *source)
{
    const double fresh = sqrt(1 - DRIFT_CORRELATION * DRIFT_CORRELATION);
    source->drift_level =
        DRIFT_CORRELATION * source->drift_level + fresh * gaussian(&source->errors);
    source->next_drift = after(source->position, (double)source->model.drift_symbols);
}

/* Gaps between errors are geometric, so only errors cost time and a new rate can start anywhere. */
static void draw_error(synthetic *source, uint64_t first)
{
    source->next_error = after(first, log_uniform(&source->errors) * source->inverse_log_miss);
}

static void change_rate(synthetic *source)
{
    const synthetic_model *model = &source->model;
    const uint64_t now = source->position;
    if (now == source->next_drift)
        draw_drift(source);
    while (now == source->next_burst_edge) {
        source->in_burst = !source->in_burst;
        draw_burst_edge(source);
    }
    source->next_change = earlier(source->next_drift, source->next_burst_edge);

    double rate = model->error_rate * exp(model->drift * (source->drift_level - model->drift / 2));
    if (model->burst_symbols > 0)
        rate *= 1 - model->burst_share;
    if (model->jump_factor > 0) {
        const uint64_t end =
            model->jump_symbols > 0 ? after(model->jump_at, (double)model->jump_symbols) : NEVER;
        if (now >= model->jump_at && now < end)
            rate *= model->jump_factor;
        if (now < end)
            source->next_change =
                earlier(source->next_change, now < model->jump_at ? model->jump_at : end);
    }
    if (source->in_burst)
        rate = BURST_ERROR_RATE;
    /* Candidates come at the likelier bit's rate; corrupt() thins them out for the other. */
    rate /= (1 - model->ones) * source->flip_weight[0] + model->ones * source->flip_weight[1];
    source->inverse_log_miss = 1 / log1p(-fmin(rate, 1));
    draw_error(source, now);
}

synthetic synthetic_start(const synthetic_model *model, uint64_t seed)
{
    error_msg err;
    REQUIRE(synthetic_check(model, &err));
    synthetic source = {.model = *model,
                        .symbols = prng_seeded(seed, 0),
                        .errors = prng_seeded(seed, 1),
                        .next_drift = model->drift > 0 ? 0 : NEVER,
                        .next_burst_edge = NEVER,
                        .flip_weight = {1, 1}};
    source.model.lopsided = model->lopsided > 0 ? model->lopsided : 1;
    source.model.ones = model->ones > 0 ? model->ones : 0.5;
    if (model->alphabet == 2) {
        source.flip_weight[0] = fmin(1, source.model.lopsided);
        source.flip_weight[1] = fmin(1, 1 / source.model.lopsided);
    }
    source.drift_level = gaussian(&source.errors);
    if (model->burst_symbols > 0)
        draw_burst_edge(&source);
    return source;
}

static void draw_symbols(synthetic *source, uint16_t *out, size_t count)
{
    const uint32_t alphabet = source->model.alphabet;
    const double ones = source->model.ones;
    if (ones != 0.5 || (alphabet & (alphabet - 1)) != 0) {
        for (size_t i = 0; i < count; i++)
            out[i] = (uint16_t)(alphabet == 2 ? prng_unit(&source->symbols) < ones
                                              : prng_below(&source->symbols, alphabet));
        return;
    }
    const unsigned width = bit_width(alphabet - 1);
    uint64_t bits = source->spare_bits;
    unsigned left = source->spare_count;
    for (size_t i = 0; i < count; i++, bits >>= width, left -= width) {
        if (left < width) {
            bits = prng_next(&source->symbols);
            left = 64;
        }
        out[i] = (uint16_t)(bits & (alphabet - 1));
    }
    source->spare_bits = bits;
    source->spare_count = left;
}

static uint16_t corrupt(synthetic *source, uint16_t symbol)
{
    const synthetic_model *model = &source->model;
    prng *errors = &source->errors;
    uint32_t step = 0;
    if (model->alphabet == 2)
        step = prng_unit(errors) < source->flip_weight[symbol];
    else if (model->time_bins && prng_unit(errors) * model->error_rate >= model->floor)
        step = prng_unit(errors) * (1 + model->lopsided) < 1 ? model->alphabet - 1 : 1;
    else
        step = 1 + prng_below(errors, model->alphabet - 1);
    return (uint16_t)((symbol + step) % model->alphabet);
}

void synthetic_fill(synthetic *source, uint16_t *alice, uint16_t *bob, size_t count)
{
    draw_symbols(source, alice, count);
    memcpy(bob, alice, count * sizeof *bob);
    const uint64_t first = source->position;
    while (source->position < first + count) {
        if (source->position == source->next_change)
            change_rate(source);
        source->position = earlier(source->next_change, first + count);
        for (; source->next_error < source->position; draw_error(source, source->next_error + 1))
            bob[source->next_error - first] = corrupt(source, alice[source->next_error - first]);
    }
}
