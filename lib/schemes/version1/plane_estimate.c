#include "lib/schemes/version1/plane_estimate.h"

#include <math.h>
#include <stdlib.h>

#include "lib/base/memory.h"

enum {
    GRID_POINTS = 200,
    ZOOMS = 3
};

/* The chance that the rate has jumped, to anywhere, since the blocks that it is predicted from. */
static const double jump_chance = 0.01;

/* Parities of `degree` bits each. A sampled symbol is one of degree 1. */
typedef struct {
    double degree, checks, unsatisfied;
    /* They see some bits more than others, so they measure the frame's rate only this well: */
    double unevenness; /* the relative variance, times the errors in the frame */
} observation;

typedef struct {
    const channel_forecast *forecast;
    observation *seen;
    size_t count;
    double bits;
} evidence;

static observation observe(const binary_decoder *decoder, size_t set, double bits)
{
    const binary_code *code = &decoder->sets[set].code;
    const double edges = code->row_start[code->rows];
    uint32_t *degrees = xcalloc(code->columns, sizeof *degrees);
    double squares = 0;
    for (uint32_t e = 0; e < code->row_start[code->rows]; e++)
        squares += 2 * degrees[code->edges[e].column]++ + 1;
    free(degrees);
    return (observation){.degree = edges / code->rows * bits / code->columns / code->lift,
                         .checks = (double)binary_code_checks(code),
                         .unsatisfied = (double)binary_decoder_unsatisfied(decoder, set),
                         .unevenness = squares * code->columns / (edges * edges) - 1};
}

static double surprise(double count, double expected)
{
    return count > 0 ? count * log(count / expected) : 0;
}

static double log_likelihood(const observation *seen, double rate, double bits)
{
    if (seen->checks == 0)
        return 0;
    const double bias = pow(1 - 2 * rate, seen->degree), odd = (1 - bias) / 2;
    const double slope = seen->degree * rate * bias / (1 - 2 * rate);
    const double information = seen->checks * slope * slope / (odd * (1 - odd));
    const double misfit = surprise(seen->unsatisfied, seen->checks * odd) +
                          surprise(seen->checks - seen->unsatisfied, seen->checks * (1 - odd));
    return -misfit / (1 + information * seen->unevenness / (rate * bits));
}

static double log_posterior(const evidence *all, double log_rate)
{
    const double rate = exp(log_rate);
    double prior = sqrt(rate);
    if (all->forecast->from_history) {
        const channel_belief predicted = all->forecast->odd_rate;
        const double variance = predicted.variance + 0.5 / (exp(predicted.mean) * all->bits);
        const double off = log_rate - predicted.mean;
        prior = jump_chance * prior + exp(-off * off / (2 * variance)) / sqrt(2 * M_PI * variance);
    }
    double sum = log(prior);
    for (size_t i = 0; i < all->count; i++)
        sum += log_likelihood(&all->seen[i], rate, all->bits);
    return sum;
}

static channel_belief integrate(const evidence *all, double low, double high)
{
    const double step = (high - low) / GRID_POINTS;
    double scores[GRID_POINTS], best = -INFINITY;
    for (int i = 0; i < GRID_POINTS; i++) {
        scores[i] = log_posterior(all, low + (i + 0.5) * step);
        best = fmax(best, scores[i]);
    }
    double total = 0, first = 0, second = 0;
    for (int i = 0; i < GRID_POINTS; i++) {
        const double weight = exp(scores[i] - best), at = (i + 0.5) * step;
        total += weight;
        first += weight * at;
        second += weight * at * at;
    }
    const double mean = first / total;
    return (channel_belief){low + mean, second / total - mean * mean + step * step / 4};
}

channel_belief plane_estimate(const channel_forecast *forecast, const binary_decoder *decoder,
                              size_t bits)
{
    evidence all = {.forecast = forecast, .count = decoder->set_count + 1, .bits = (double)bits};
    all.seen = secret_alloc(all.count, sizeof *all.seen);
    for (size_t i = 0; i < decoder->set_count; i++)
        all.seen[i] = observe(decoder, i, all.bits);
    const double sample = (double)forecast->sample;
    all.seen[decoder->set_count] =
        (observation){1, sample, (double)forecast->odd, sample > 0 ? 1 : 0};

    const double lowest = log(0.05 / all.bits), highest = log(0.5);
    channel_belief belief = integrate(&all, lowest, highest);
    for (int zoom = 1; zoom < ZOOMS; zoom++) {
        const double reach = 8 * sqrt(belief.variance);
        belief =
            integrate(&all, fmax(belief.mean - reach, lowest), fmin(belief.mean + reach, highest));
    }
    secret_free(all.seen);
    return belief;
}
