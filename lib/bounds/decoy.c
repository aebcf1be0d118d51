#include "lib/bounds/decoy.h"

#include <inttypes.h>
#include <math.h>

#include "lib/base/maths.h"
#include "lib/bounds/tails.h"

enum {
    SIGNAL,
    DECOY,
    WEAKEST
};
static const char *const LEVEL_NAMES[DECOY_LEVELS] = {"signal", "decoy", "weakest"};

/* The estimates that can fail, as docs/decoy.md lists them. They share (eps_sec / 4)^2 equally. */
static const double ESTIMATES_WITH_ONE_DECOY = 11, ESTIMATES_WITH_TWO_DECOYS = 13;
/* Covers the rounding of the binary entropy. */
static const double ENTROPY_SLACK = 1e-14;
static const double MAX_INTENSITY = 10;
static const double PROBABILITY_TOLERANCE = 1e-6;
/* Keeps sums exact in a double. */
static const uint64_t MAX_COUNT = UINT64_C(100000000000);

static bool check_order(const decoy_settings *settings, error_msg *err)
{
    const double *mu = settings->intensity;
    if (settings->levels == DECOY_LEAST_LEVELS)
        return (mu[SIGNAL] > mu[DECOY] && mu[DECOY] > 0) ||
               FAIL(err,
                    "the intensities are %g and %g; list them as signal, decoy, with "
                    "signal > decoy > 0",
                    mu[SIGNAL], mu[DECOY]);
    return (mu[DECOY] > mu[WEAKEST] && mu[SIGNAL] > mu[DECOY] + mu[WEAKEST]) ||
           FAIL(err,
                "the intensities are %g, %g and %g; list them as signal, decoy, weakest, "
                "with decoy > weakest and signal > decoy + weakest",
                mu[SIGNAL], mu[DECOY], mu[WEAKEST]);
}

bool decoy_settings_check(const decoy_settings *settings, error_msg *err)
{
    if (settings->levels < DECOY_LEAST_LEVELS || settings->levels > DECOY_LEVELS)
        return FAIL(err, "give two intensities or three: signal, decoy and perhaps weakest");
    const double *mu = settings->intensity;
    double sum = 0;
    for (uint32_t k = 0; k < settings->levels; k++) {
        if (!(mu[k] >= 0 && mu[k] <= MAX_INTENSITY))
            return FAIL(err, "the %s intensity is %g; give a mean photon number from 0 to %g",
                        LEVEL_NAMES[k], mu[k], MAX_INTENSITY);
        if (!(settings->probability[k] > 0 && settings->probability[k] < 1))
            return FAIL(err,
                        "the probability of the %s intensity is %g; give one above 0 and below 1, "
                        "and list only the two or three intensities that are sent",
                        LEVEL_NAMES[k], settings->probability[k]);
        sum += settings->probability[k];
    }
    if (!check_order(settings, err))
        return false;
    if (fabs(sum - 1) > PROBABILITY_TOLERANCE)
        return FAIL(err,
                    "the probabilities of the intensities add up to %.9g; they must add up "
                    "to 1, to within %g",
                    sum, PROBABILITY_TOLERANCE);
    return true;
}

static uint64_t total(const uint64_t counts[DECOY_LEVELS])
{
    return counts[SIGNAL] + counts[DECOY] + counts[WEAKEST];
}

bool decoy_counts_check(const decoy_settings *settings, const decoy_counts *counts,
                        uint64_t symbols, error_msg *err)
{
    for (uint32_t k = 0; k < DECOY_LEVELS; k++) {
        if (counts->key_detections[k] > MAX_COUNT || counts->test_detections[k] > MAX_COUNT)
            return FAIL(err,
                        "the detections at the %s intensity exceed the limit of %" PRIu64
                        "; give the counts of this block alone",
                        LEVEL_NAMES[k], MAX_COUNT);
        if (counts->test_errors[k] > counts->test_detections[k])
            return FAIL(err,
                        "the %s intensity has %" PRIu64 " test errors in only %" PRIu64
                        " test detections; check the order of the counts",
                        LEVEL_NAMES[k], counts->test_errors[k], counts->test_detections[k]);
        if (k >= settings->levels && counts->key_detections[k] + counts->test_detections[k] > 0)
            return FAIL(err, "it has counts for three intensities, but the link is set up for two");
    }
    if (total(counts->key_detections) != symbols)
        return FAIL(err,
                    "the key detections add up to %" PRIu64 " but there are %" PRIu64
                    " symbols; give the key-basis bits of every intensity, and their counts",
                    total(counts->key_detections), symbols);
    return true;
}

typedef struct {
    uint32_t levels;
    double mu1, mu2, mu3;
    double scale[DECOY_LEVELS]; /* e^mu / p */
    double tau0, tau1;          /* the chances that a pulse holds no photon, and one */
    double log_delta;
} source;

static source describe(const decoy_settings *settings, double eps_sec)
{
    const double *mu = settings->intensity;
    const double estimates =
        settings->levels == DECOY_LEVELS ? ESTIMATES_WITH_TWO_DECOYS : ESTIMATES_WITH_ONE_DECOY;
    source light = {.levels = settings->levels,
                    .mu1 = mu[SIGNAL],
                    .mu2 = mu[DECOY],
                    .mu3 = mu[WEAKEST],
                    .log_delta = 2 * portable_log(eps_sec) - portable_log(16 * estimates)};
    for (uint32_t k = 0; k < settings->levels; k++) {
        light.scale[k] = portable_exp(mu[k]) / settings->probability[k];
        light.tau0 += 1 / light.scale[k];
        light.tau1 += mu[k] / light.scale[k];
    }
    return light;
}

static chernoff_interval scaled_interval(const source *light, int level, uint64_t seen,
                                         uint64_t trials)
{
    const chernoff_interval mean = chernoff_mean(seen, trials, light->log_delta);
    return (chernoff_interval){light->scale[level] * mean.low, light->scale[level] * mean.high};
}

static chernoff_interval at_level(const source *light, int level,
                                  const uint64_t counts[DECOY_LEVELS])
{
    return scaled_interval(light, level, counts[level], total(counts));
}

/* Lower bounds on one basis's detections of pulses with no photon, and with one. */
typedef struct {
    double vacuum, single;
} photon_events;

static photon_events whole_events(const source *light, double vacuum_yield, double single_yield)
{
    return (photon_events){floor(light->tau0 * fmax(0, vacuum_yield)),
                           floor(light->tau1 * fmax(0, single_yield))};
}

static photon_events events_with_two_decoys(const source *light,
                                            const uint64_t detections[DECOY_LEVELS])
{
    const double mu1 = light->mu1, mu2 = light->mu2, mu3 = light->mu3;
    const chernoff_interval n1 = at_level(light, SIGNAL, detections),
                            n2 = at_level(light, DECOY, detections),
                            n3 = at_level(light, WEAKEST, detections);
    const double vacuum = fmax(0, (mu2 * n3.low - mu3 * n2.high) / (mu2 - mu3));
    const double multiphoton = (mu2 - mu3) * (mu2 + mu3) / (mu1 * mu1) * (n1.high - vacuum);
    return whole_events(light, vacuum,
                        mu1 * (n2.low - n3.high - multiphoton) / ((mu2 - mu3) * (mu1 - mu2 - mu3)));
}

/* Half of the empty pulses' detections are errors, so the errors bound them from above. */
static photon_events events_with_one_decoy(const source *light,
                                           const uint64_t detections[DECOY_LEVELS],
                                           chernoff_interval weak_errors)
{
    const double mu1 = light->mu1, mu2 = light->mu2, half_log = -light->log_delta / 2;
    const chernoff_interval n1 = at_level(light, SIGNAL, detections),
                            n2 = at_level(light, DECOY, detections);
    const double root = sqrt(half_log) + sqrt(half_log + 2 * light->tau0 * weak_errors.high);
    const double most_vacuum = root * root / light->tau0;
    const double rest = n2.low - mu2 * mu2 / (mu1 * mu1) * n1.high -
                        (mu1 - mu2) * (mu1 + mu2) / (mu1 * mu1) * most_vacuum;
    return whole_events(light, (mu1 * n2.low - mu2 * n1.high) / (mu1 - mu2),
                        mu1 * rest / (mu2 * (mu1 - mu2)));
}

/* From the two weakest intensities. */
static double most_single_errors(const source *light, const uint64_t errors[DECOY_LEVELS])
{
    const bool three = light->levels == DECOY_LEVELS;
    const double gap = three ? light->mu2 - light->mu3 : light->mu1 - light->mu2;
    const chernoff_interval stronger = at_level(light, three ? DECOY : SIGNAL, errors),
                            weaker = at_level(light, three ? WEAKEST : DECOY, errors);
    return light->tau1 * (stronger.high - weaker.low) / gap;
}

static bool fit_in(photon_events events, const uint64_t detections[DECOY_LEVELS])
{
    return events.vacuum + events.single <= (double)total(detections);
}

decoy_bound decoy_estimate(const decoy_settings *settings, const decoy_counts *counts,
                           uint64_t weak_key_errors, double eps_sec)
{
    const decoy_bound nothing = {.phase_error_rate = 0.5, .impossible = true};
    const uint64_t key_bits = total(counts->key_detections);
    error_msg ignored;
    if (!(eps_sec > 0 && eps_sec < 1) || !decoy_settings_check(settings, &ignored) ||
        !decoy_counts_check(settings, counts, key_bits, &ignored))
        return nothing;
    const source light = describe(settings, eps_sec);
    photon_events key, test;
    if (light.levels == DECOY_LEVELS) {
        key = events_with_two_decoys(&light, counts->key_detections);
        test = events_with_two_decoys(&light, counts->test_detections);
    } else {
        /* The key's errors are not counted by level, so every key bit counts as a trial. */
        const uint64_t weak_bits = counts->key_detections[DECOY];
        const uint64_t wrong = weak_key_errors < weak_bits ? weak_key_errors : weak_bits;
        key = events_with_one_decoy(&light, counts->key_detections,
                                    scaled_interval(&light, DECOY, wrong, key_bits));
        test = events_with_one_decoy(&light, counts->test_detections,
                                     at_level(&light, DECOY, counts->test_errors));
    }
    const double errors = most_single_errors(&light, counts->test_errors);
    if (!(errors >= 0) || !fit_in(key, counts->key_detections) ||
        !fit_in(test, counts->test_detections))
        return nothing;
    decoy_bound bound = {.vacuum_bits = key.vacuum,
                         .single_bits = key.single,
                         .test_singles = test.single,
                         .test_errors = fmin(ceil(errors), (double)total(counts->test_detections))};
    bound.phase_error_rate =
        fmin(0.5, hypergeometric_worst_rate((uint64_t)bound.test_errors, (uint64_t)test.single,
                                            (uint64_t)key.single, light.log_delta));
    const double secrecy = 1 - portable_entropy(bound.phase_error_rate, 2) - ENTROPY_SLACK;
    bound.bits = floor(key.vacuum + key.single * fmax(0, secrecy));
    return bound;
}

double decoy_asymptotic_bits(const decoy_settings *settings, const decoy_counts *counts,
                             uint64_t weak_key_errors, double eps_sec)
{
    const uint64_t detections = total(counts->key_detections) + total(counts->test_detections);
    /* Chance may have put real counts where no channel puts their means; then fewer copies do. */
    for (uint64_t copies = MAX_COUNT / (detections + 1); copies > 1; copies /= 10) {
        decoy_counts many;
        for (int k = 0; k < DECOY_LEVELS; k++) {
            many.key_detections[k] = copies * counts->key_detections[k];
            many.test_detections[k] = copies * counts->test_detections[k];
            many.test_errors[k] = copies * counts->test_errors[k];
        }
        const uint64_t errors = weak_key_errors < detections ? weak_key_errors : detections;
        const decoy_bound bound = decoy_estimate(settings, &many, copies * errors, eps_sec);
        if (!bound.impossible)
            return bound.bits / (double)copies;
    }
    return decoy_estimate(settings, counts, weak_key_errors, eps_sec).bits;
}
