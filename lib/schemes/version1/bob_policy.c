/* Bob's estimate of the error rate, and his rules for requests. Only he needs to know them. */
#include <math.h>
#include <stdlib.h>

#include "lib/base/memory.h"
#include "lib/schemes/version1/bob.h"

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
    const double step = (high - low) / (double)GRID_POINTS;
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

typedef struct {
    double step;  /* as a share of the syndrome */
    double haste; /* added for two symbols, where there are the most bits to decode for the key */
    binary_patience patience;
} effort_rules;

static const effort_rules rules[] = {
    [EFFORT_FAST] = {0.025, 0.004, {3, 0.06}},
    [EFFORT_BALANCED] = {0.012, 0.009, {6, 0.03}},
    [EFFORT_THOROUGH] = {0.008, 0, {20, 0.01}},
};

/* Even a plane with hardly an error needs the entropy of a few. */
static const double least_entropy_bits = 48;
/* As a share of the frame's entropy. */
static const double round_trip_worth = 0.003;
static const double sure_deviations = 5;
/* The share of its syndrome that a large plane can lack, and still be decoded with patience. */
static const double usual_tolerance = 0.02;
static const double least_base_share = 0.85;
static const double highest_rate = 0.95;
/* The share of unsatisfied checks below which the heavy columns are taken to be right. */
static const double nearly_through = 0.15;
static const double step_growth = 1.6;
static const double suspicious_excess = 1.25;

plane_demand policy_demand(adaptive_effort effort, const plane_channel *channel, unsigned level,
                           size_t bits)
{
    const plane_outlook outlook = plane_channel_outlook(channel, level);
    const double length = (double)bits, deviation = sqrt(outlook.variance * length);
    const double entropy = fmax(outlook.entropy, fmin(least_entropy_bits / length, 0.1));
    double checks = family_syndrome_bits(effort, entropy, outlook.erased, length);
    if (channel->size == 2)
        checks *= 1 + rules[effort].haste * fmax(1 - 2 * entropy, 0);

    /* A plane with a small share of the entropy is spared its round trips for next to nothing. */
    const double spare = fmin(round_trip_worth * plane_channel_entropy(channel) * length,
                              sure_deviations * fmax(deviation, least_entropy_bits));
    return (plane_demand){.checks = checks + fmax(spare - usual_tolerance * checks, 0),
                          .step = fmax(hypot(rules[effort].step * checks, deviation), spare),
                          .errors = outlook.errors * length,
                          .profile = family_choose(&plane_family, effort, entropy, outlook.erased)};
}

binary_patience policy_patience(adaptive_effort effort)
{
    return rules[effort].patience;
}

double policy_after_stall(const plane_plan *plane, const plane_demand *demand, unsigned stalls)
{
    const double have = (double)plane->checks;
    const double step = fmax(demand->step, plane->lift) * pow(step_growth, stalls - 1);
    return fmax(have + fmin(step, have / 2), demand->checks);
}

binary_aim policy_aim(const plane_plan *plane, size_t unsatisfied)
{
    const bool late = (double)unsatisfied < nearly_through * (double)plane->checks;
    return late ? AIM_EVEN : AIM_HEAVY;
}

double policy_doubt(const plane_plan *plane, const plane_demand *demand)
{
    const double excess =
        ((double)plane->checks / suspicious_excess - demand->checks) / (double)plane->bits;
    /* Roughly the chance of a flip whose entropy is the excess. */
    return excess > 0 ? excess / (2 - 1.3 * log2(fmin(excess, 1))) : 0;
}

bool policy_request(plane_plan *plane, const plane_demand *demand, double checks, binary_aim aim)
{
    if (checks > highest_rate * (double)plane->bits)
        return false;
    if (plane->set_count == 0)
        plane->lift = family_lift(checks);
    const double rows = round((checks - (double)plane->checks) / plane->lift);
    if (plane->pivot_bits > 0)
        return plane_plan_add(plane,
                              (check_set){.kind = SET_EXTRA,
                                          .rows = (uint32_t)fmax(rows, 1),
                                          .shape = plane_plan_extra_degree(plane, checks, aim),
                                          .aim = aim});
    /* Extra checks are no substitute for a base code, however many the probe has brought. */
    const double least = fmax(round(least_base_share * checks / plane->lift), BINARY_MIN_BASE_ROWS);
    return plane_plan_add(plane, (check_set){.kind = SET_BASE,
                                             .rows = (uint32_t)fmax(rows, least),
                                             .shape = demand->profile});
}
