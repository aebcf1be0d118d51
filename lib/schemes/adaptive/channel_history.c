#include "lib/schemes/adaptive/channel_history.h"

#include <math.h>
#include <stdlib.h>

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

void channel_history_record(channel_history *history, const channel_model *report)
{
    if (report->symbols == 0)
        return;
    const double rate = fmax(channel_model_odd_rate(report), 0.1 / (double)report->symbols);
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
    history->latest = *report;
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
static double shape_score(const channel_model *model, const channel_tally *sample)
{
    double *chances = channel_model_chances(model), score = 0;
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
    channel_tally tally = channel_tally_of(alphabet, alice_sample, bob_sample, count);
    channel_forecast forecast = {.model = channel_model_fit(&tally), .sample = count};
    for (size_t i = 0; i < count; i++)
        forecast.odd += (alice_sample[i] ^ bob_sample[i]) & 1U;

    pthread_mutex_lock(&history->lock);
    const bool any = history->reports > 0;
    const channel_model latest = history->latest;
    forecast.odd_rate = history->odd_rate;
    pthread_mutex_unlock(&history->lock);

    forecast.from_history = any && latest.symbols > count &&
                            shape_score(&forecast.model, &tally) - shape_score(&latest, &tally) <
                                new_shape_evidence + forecast.model.peak_count;
    if (forecast.from_history)
        forecast.model = latest;
    channel_tally_free(&tally);
    return forecast;
}
