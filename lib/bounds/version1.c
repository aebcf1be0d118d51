#include "lib/bounds/version1.h"

#include <math.h>

#include "lib/base/maths.h"

enum {
    SIGNAL,
    DECOY,
    WEAKEST
};

/* The proof has this many ways to fail, and gives each an equal share of eps_sec. */
static const double WAYS_TO_FAIL = 21;

static uint64_t total(const uint64_t counts[DECOY_LEVELS])
{
    return counts[SIGNAL] + counts[DECOY] + counts[WEAKEST];
}

/* tau_0 or tau_1: the probability that a pulse holds that many photons. */
static double emission_probability(const decoy_settings *settings, int photons)
{
    double sum = 0;
    for (int k = 0; k < DECOY_LEVELS; k++)
        sum += settings->probability[k] * exp(-settings->intensity[k]) *
               (photons == 0 ? 1 : settings->intensity[k]);
    return sum;
}

/* The paper's n^- and n^+, or m^- and m^+: Hoeffding's interval, scaled by e^k / p_k. */
typedef struct {
    double low[DECOY_LEVELS], high[DECOY_LEVELS];
} intervals;

static intervals scaled_intervals(const decoy_settings *settings,
                                  const uint64_t counts[DECOY_LEVELS], double log_eps)
{
    const double deviation = sqrt((double)total(counts) / 2 * -log_eps);
    intervals scaled;
    for (int k = 0; k < DECOY_LEVELS; k++) {
        const double scale = exp(settings->intensity[k]) / settings->probability[k];
        scaled.low[k] = scale * ((double)counts[k] - deviation);
        scaled.high[k] = scale * ((double)counts[k] + deviation);
    }
    return scaled;
}

/* Lower bounds on one basis's detections of pulses with no photon, and with one. */
typedef struct {
    double vacuum, single;
} photon_events;

/* Equations 2 and 3. False if they give more events than were seen, which no channel explains. */
static bool bound_events(photon_events *events, const decoy_settings *settings,
                         const uint64_t detections[DECOY_LEVELS], double log_eps)
{
    const double mu1 = settings->intensity[SIGNAL], mu2 = settings->intensity[DECOY],
                 mu3 = settings->intensity[WEAKEST];
    const intervals n = scaled_intervals(settings, detections, log_eps);
    const double vacuum_yield = fmax(0, (mu2 * n.low[WEAKEST] - mu3 * n.high[DECOY]) / (mu2 - mu3));
    const double multiphoton =
        (mu2 * mu2 - mu3 * mu3) / (mu1 * mu1) * (n.high[SIGNAL] - vacuum_yield);
    const double single_yield =
        mu1 * (n.low[DECOY] - n.high[WEAKEST] - multiphoton) / ((mu2 - mu3) * (mu1 - (mu2 + mu3)));
    events->vacuum = emission_probability(settings, 0) * vacuum_yield;
    events->single = emission_probability(settings, 1) * fmax(0, single_yield);
    return events->vacuum + events->single <= (double)total(detections);
}

/* Equation 4. */
static double bound_single_errors(const decoy_settings *settings,
                                  const uint64_t errors[DECOY_LEVELS], double log_eps)
{
    const intervals m = scaled_intervals(settings, errors, log_eps);
    return emission_probability(settings, 1) * (m.high[DECOY] - m.low[WEAKEST]) /
           (settings->intensity[DECOY] - settings->intensity[WEAKEST]);
}

/* The single-photon events of both bases, of which the tested ones are a random sample. */
typedef struct {
    double tested, errors, kept;
} sample;

/* Equation 5. */
static double approximate_phase_error(sample events, double log_eps)
{
    const double rate = events.errors / events.tested, variance = rate * (1 - rate);
    if (variance == 0)
        return rate;
    const double spread = 1 / events.tested + 1 / events.kept;
    const double bits = (log(spread / variance) - 2 * log_eps) / M_LN2;
    return rate + sqrt(spread * variance / M_LN2 * fmax(0, bits));
}

static double log_choose(double n, double k)
{
    int sign = 0;
    return lgamma_r(n + 1, &sign) - lgamma_r(k + 1, &sign) - lgamma_r(n - k + 1, &sign);
}

/*
 * Bounds the chance that the sample shows so few errors, were `hidden` more among the kept events.
 * The summands of the hypergeometric tail fall at least as fast as a geometric series.
 */
static double log_chance_of_hiding(sample events, double hidden)
{
    const double ratio = events.errors * (events.kept - hidden) /
                         ((events.tested - events.errors + 1) * (hidden + 1));
    return log_choose(events.tested, events.errors) + log_choose(events.kept, hidden) -
           log_choose(events.tested + events.kept, events.errors + hidden) - log1p(-ratio);
}

/* Equation 5 is a normal approximation, and too low with few errors; then the tail raises it. */
static double bound_phase_error(sample events, double log_eps)
{
    if (events.kept < 1 || events.tested < 1 || events.errors >= events.tested / 2)
        return 0.5;
    double low = fmin(approximate_phase_error(events, log_eps), 0.5), high = 0.5;
    for (int step = 0; step < 60; step++) {
        const double middle = (low + high) / 2;
        *(log_chance_of_hiding(events, middle * events.kept) <= log_eps ? &high : &low) = middle;
    }
    return high;
}

double version1_decoy_bits(const decoy_settings *settings, const decoy_counts *counts,
                           double eps_sec)
{
    error_msg ignored;
    if (!(eps_sec > 0 && eps_sec < 1) || settings->levels != DECOY_LEVELS ||
        !decoy_settings_check(settings, &ignored) ||
        !decoy_counts_check(settings, counts, total(counts->key_detections), &ignored))
        return 0;
    const double log_eps = log(eps_sec) - log(WAYS_TO_FAIL);
    const double errors = bound_single_errors(settings, counts->test_errors, log_eps);
    photon_events key, test;
    if (!(errors >= 0) || !bound_events(&key, settings, counts->key_detections, log_eps) ||
        !bound_events(&test, settings, counts->test_detections, log_eps))
        return 0;
    const double phase_error =
        bound_phase_error((sample){test.single, errors, key.single}, log_eps);
    const double entropy = key.vacuum + key.single * (1 - entropy_symmetric(phase_error, 2));
    return fmax(0, entropy + 6 * log_eps / M_LN2);
}

/* Tomamichel and Leverrier (2017), with the d-ary Hamming ball. */
static entropy_bound bb84_bound(const security_model *model, const block_evidence *evidence)
{
    const double m = (double)evidence->symbols, k = (double)evidence->sample_symbols, n = m - k;
    if (k == 0 || n == 0)
        return (entropy_bound){.phase_error_rate = 1};
    const double nu = sqrt(m * (k + 1) / (n * k * k) * log(4 / model->eps_sec));
    const double phase_errors = (double)evidence->sample_errors / k + nu;
    return (entropy_bound){
        .bits = n * (log2(model->alphabet) - entropy_symmetric(phase_errors, model->alphabet)),
        .phase_error_rate = fmin(phase_errors, 1)};
}

static double whole_block_bits(const security_model *model, const block_evidence *evidence)
{
    const double symbols = (double)evidence->symbols;
    if (model->kind == SECURITY_SAMPLING)
        return symbols * log2(model->alphabet);
    if (model->kind == SECURITY_EXTERNAL)
        return evidence->stated_bits;
    /* The proof fixes the length and the leak in advance: a union bound covers every such pair. */
    return version1_decoy_bits(&model->decoy, &evidence->counts,
                               model->eps_sec / (symbols * symbols));
}

entropy_bound version1_bound(const security_model *model, const block_evidence *evidence)
{
    const double sample_bits = (double)evidence->sample_symbols * log2(model->alphabet);
    entropy_bound bound =
        model->kind == SECURITY_BB84
            ? bb84_bound(model, evidence)
            : (entropy_bound){.bits = fmax(whole_block_bits(model, evidence) - sample_bits, 0)};
    /* The decoy bound has its own, larger summand for hashing built in. */
    bound.margin_bits = model->kind == SECURITY_DECOY ? 0 : -2 * log2(model->eps_sec);
    return bound;
}
