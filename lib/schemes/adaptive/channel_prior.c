#include "lib/schemes/adaptive/channel_prior.h"

#include <math.h>
#include <stdlib.h>

#include "lib/base/memory.h"

enum {
    /* So many symbols are taken for time bins even before any error says so. */
    TIME_BIN_ALPHABET = 64
};

/* Errors are taken to fall evenly on zeros and ones until about this many say otherwise. */
static const double even_errors = 50;
/* What a peak must gain in log-likelihood, beyond the cost of naming it. */
static const double guessed_peak_evidence = 7, jitter_evidence = 1.5;
/* The share of the errors that land on a neighbour, if time bins jitter. */
static const double jitter_share = 0.97;
static const double unseen_errors = 0.5;

static channel_prior prior_from(const error_report *report)
{
    return (channel_prior){.alphabet = report->alphabet,
                           .symbols = report->symbols,
                           .errors = report->errors,
                           .ones = report->ones,
                           .wrong_ones = report->wrong_ones,
                           .peaks = report->peaks};
}

static channel_prior prior_fitted_to(const error_tally *tally)
{
    const error_report counted = error_report_of(tally);
    return prior_from(&counted);
}

static bool suggests_jitter(const error_tally *tally, size_t errors)
{
    const uint32_t q = tally->alphabet;
    if (q <= 3 || tally->symbols == 0)
        return false;
    const size_t near = tally->differences[1] + tally->differences[q - 1];
    const double even_share = 2.0 / (q - 1);
    const double evidence = (double)near * log(jitter_share / even_share) +
                            (double)(errors - near) * log((1 - jitter_share) / (1 - even_share));
    return evidence >= (q < TIME_BIN_ALPHABET ? jitter_evidence : 0);
}

static void ensure_peak(channel_prior *prior, uint32_t difference, size_t seen)
{
    for (uint32_t i = 0; i < prior->peaks.count; i++) {
        if (prior->peaks.at[i].difference == difference)
            return;
    }
    if (prior->peaks.count + 2 >= prior->alphabet) /* the floor needs a place */
        return;
    prior->symbols += seen == 0;
    prior->errors += seen == 0;
    error_peaks_offer(&prior->peaks, (error_peak){difference, seen + (seen == 0)});
}

channel_prior channel_prior_guess(const error_tally *tally)
{
    channel_prior prior = prior_fitted_to(tally);
    prior.peaks = error_peaks_of(tally, guessed_peak_evidence);
    if (suggests_jitter(tally, prior.errors)) {
        ensure_peak(&prior, 1, tally->differences[1]);
        ensure_peak(&prior, tally->alphabet - 1, tally->differences[tally->alphabet - 1]);
    }
    return prior;
}

static double smoothed(const channel_prior *prior, size_t count, double unseen)
{
    return ((double)count + unseen) / ((double)prior->symbols + 2 * unseen_errors);
}

double channel_prior_floor(const channel_prior *prior)
{
    return smoothed(prior, error_peaks_rest(&prior->peaks, prior->errors), unseen_errors) /
           (prior->alphabet - 1 - prior->peaks.count);
}

double *channel_prior_chances(const channel_prior *prior)
{
    double *chances = xcalloc(prior->alphabet, sizeof *chances);
    const double floor = channel_prior_floor(prior);
    chances[0] = smoothed(prior, prior->symbols - prior->errors, unseen_errors);
    for (uint32_t d = 1; d < prior->alphabet; d++)
        chances[d] = floor;
    for (uint32_t i = 0; i < prior->peaks.count; i++)
        chances[prior->peaks.at[i].difference] = smoothed(prior, prior->peaks.at[i].count, 0);
    return chances;
}

double channel_prior_joint(const channel_prior *prior, unsigned bit, bool wrong)
{
    const double ones =
        ((double)prior->ones + even_errors / 2) / ((double)prior->symbols + even_errors);
    const double on_ones =
        ((double)prior->wrong_ones + even_errors * ones) / ((double)prior->errors + even_errors);
    const double held = bit == 1 ? ones : 1 - ones;
    const double errors = channel_prior_floor(prior) * (bit == 1 ? on_ones : 1 - on_ones);
    return wrong ? errors : fmax(held - errors, held * smoothed(prior, 0, unseen_errors));
}

double channel_prior_odd_rate(const channel_prior *prior)
{
    const double q = prior->alphabet;
    double *chances = channel_prior_chances(prior), odd = 0;
    for (uint32_t d = 1; d < prior->alphabet; d++) {
        /* As whole numbers, x - y is d for q - d of Bob's symbols, and d - q for the others. */
        odd += chances[d] * ((q - d) * (d % 2) + d * ((prior->alphabet - d) % 2)) / q;
    }
    free(chances);
    return odd;
}

double channel_bit_entropy(double chance)
{
    if (chance <= 0 || chance >= 1)
        return 0;
    return -chance * log2(chance) - (1 - chance) * log2(1 - chance);
}

/* From block to block. */

/* The drift between blocks, as a relative deviation: assumed at first, and counted at most. */
static const double first_drift = 0.02, largest_drift = 0.2;
/* The weight of the newest report in the mean and in the variance. */
static const double mean_weight = 0.6, variance_weight = 0.3;
/* The log-likelihood by which a sample must prefer its own shape to the remembered one. */
static const double new_shape_evidence = 6;

void channel_history_init(channel_history *history)
{
    *history = (channel_history){.reports = 0};
    pthread_mutex_init(&history->lock, NULL);
}

void channel_history_destroy(channel_history *history)
{
    pthread_mutex_destroy(&history->lock);
}

void channel_history_copy(channel_history *copy, channel_history *history)
{
    channel_history_init(copy);
    pthread_mutex_lock(&history->lock);
    copy->reports = history->reports;
    copy->latest = history->latest;
    copy->odd_rate = history->odd_rate;
    pthread_mutex_unlock(&history->lock);
}

void channel_history_forget(channel_history *history)
{
    pthread_mutex_lock(&history->lock);
    history->reports = 0;
    pthread_mutex_unlock(&history->lock);
}

void channel_history_record(channel_history *history, const error_report *report)
{
    if (report->symbols == 0)
        return;
    const channel_prior latest = prior_from(report);
    const double rate = fmax(channel_prior_odd_rate(&latest), 0.1 / (double)report->symbols);
    const double counting_variance = 1 / (rate * (double)report->symbols);

    pthread_mutex_lock(&history->lock);
    channel_belief *belief = &history->odd_rate;
    const double step = log(rate) - belief->mean;
    if (history->reports++ == 0) {
        *belief = (channel_belief){log(rate), first_drift * first_drift + 2 * counting_variance};
    } else {
        const double limit = largest_drift * largest_drift + 4 * counting_variance;
        belief->mean += fabs(step) > largest_drift ? step : mean_weight * step;
        belief->variance += variance_weight * (fmin(step * step, limit) - belief->variance);
        belief->variance = fmax(belief->variance, counting_variance);
    }
    history->latest = latest;
    pthread_mutex_unlock(&history->lock);
}

bool channel_history_empty(channel_history *history)
{
    pthread_mutex_lock(&history->lock);
    const bool empty = history->reports == 0;
    pthread_mutex_unlock(&history->lock);
    return empty;
}

/* The log-likelihood of the sample's differences, given that they are errors. */
static double shape_score(const channel_prior *prior, const error_tally *sample)
{
    double *chances = channel_prior_chances(prior), score = 0;
    for (uint32_t d = 1; d < sample->alphabet; d++) {
        if (sample->differences[d] > 0)
            score += (double)sample->differences[d] * log(chances[d] / (1 - chances[0]));
    }
    free(chances);
    return score;
}

channel_forecast channel_history_forecast(channel_history *history, uint32_t alphabet,
                                          const uint16_t *alice_sample, const uint16_t *bob_sample,
                                          size_t count)
{
    error_tally tally = error_tally_of_symbols(alphabet, alice_sample, bob_sample, count);
    channel_forecast forecast = {.prior = prior_fitted_to(&tally), .sample = count};
    for (size_t i = 0; i < count; i++)
        forecast.odd += (alice_sample[i] ^ bob_sample[i]) & 1U;

    pthread_mutex_lock(&history->lock);
    const bool any = history->reports > 0;
    const channel_prior latest = history->latest;
    forecast.odd_rate = history->odd_rate;
    pthread_mutex_unlock(&history->lock);

    forecast.from_history = any && latest.symbols > count &&
                            shape_score(&forecast.prior, &tally) - shape_score(&latest, &tally) <
                                new_shape_evidence + forecast.prior.peaks.count;
    if (forecast.from_history)
        forecast.prior = latest;
    error_tally_free(&tally);
    return forecast;
}
