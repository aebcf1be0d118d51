#include <math.h>
#include <string.h>

#include "common/runtime/prng.h"
#include "common/security/decoy.h"
#include "common/security/entropy.h"
#include "tests/unit/unit.h"

typedef struct {
    decoy_settings settings;
    decoy_counts counts;
    double eps_sec, bits;
} example;

/* Equations 1 to 5 of the paper, evaluated as printed in 50-digit decimal arithmetic. */
static const example EXAMPLES[] = {
    {{{0.5, 0.1, 0.0002}, {0.7, 0.2, 0.1}},
     {{9400000, 590000, 10000}, {940000, 59000, 1000}, {9800, 800, 450}},
     1e-10,
     4892704.811562},
    {{{0.6, 0.2, 0}, {0.5, 0.3, 0.2}},
     {{800000, 175000, 25000}, {400000, 87500, 12500}, {20000, 10000, 6200}},
     1e-9,
     285785.544763},
    {{{0.45, 0.15, 0.05}, {0.6, 0.25, 0.15}},
     {{85000000, 12400000, 2600000}, {8500000, 1240000, 260000}, {170000, 27000, 6500}},
     1e-15,
     49805918.100121},
};

static double bits_of(const example *given)
{
    return decoy_extractable_bits(&given->settings, &given->counts, given->eps_sec);
}

START_TEST(worked_examples_hold)
{
    ck_assert_double_eq_tol(bits_of(&EXAMPLES[_i]), EXAMPLES[_i].bits, 1e-3);
}
END_TEST

enum {
    MAX_PHOTONS = 10,
    PULSES = 3000000
};

/* What a pulse of n photons does: how often it is detected, and how often then wrongly. */
typedef struct {
    double yield[MAX_PHOTONS], error[MAX_PHOTONS];
} channel;

typedef struct {
    decoy_counts counts;
    double vacuum, single, phase_errors; /* the truth about the key basis */
} trial;

static int draw_photons(double intensity, double chance_of_none, prng *generator)
{
    double left = prng_unit(generator), term = chance_of_none;
    int photons = 0;
    while (left >= term && photons < MAX_PHOTONS - 1) {
        left -= term;
        term *= intensity / ++photons;
    }
    return photons;
}

static trial transmit(const decoy_settings *settings, const channel *link, uint64_t seed)
{
    prng generator = prng_seeded(seed, 0);
    const double *mu = settings->intensity, *p = settings->probability;
    const double none[DECOY_LEVELS] = {exp(-mu[0]), exp(-mu[1]), exp(-mu[2])};
    trial result = {0};
    for (int pulse = 0; pulse < PULSES; pulse++) {
        const double choice = prng_unit(&generator);
        const int level = (choice >= p[0]) + (choice >= p[0] + p[1]);
        const int photons = draw_photons(mu[level], none[level], &generator);
        if (prng_unit(&generator) >= link->yield[photons])
            continue;
        const bool wrong = prng_unit(&generator) < link->error[photons];
        if (prng_below(&generator, 3) == 0) {
            result.counts.test_detections[level]++;
            result.counts.test_errors[level] += wrong;
        } else {
            result.counts.key_detections[level]++;
            result.vacuum += photons == 0;
            result.single += photons == 1;
            result.phase_errors += photons == 1 && wrong;
        }
    }
    return result;
}

START_TEST(the_bound_is_below_the_truth_and_near_it)
{
    static const struct {
        double single_yield, single_error, dark, least_share;
    } LINKS[] = {
        {0.5, 0.01, 1e-4, 0.75}, /* an honest fibre */
        {0.5, 0.01, 0.1, 0.7},   /* bright background */
        {0.1, 0.01, 1e-4, 0.1},  /* Eve blocks most single photons, and splits the other pulses */
        {0.5, 0.25, 1e-4, 0.2},  /* she measures and resends the single photons */
        {0, 0, 0, 0},            /* she blocks them all, and causes no error on them */
    };
    channel link = {.yield = {LINKS[_i].dark, LINKS[_i].single_yield},
                    .error = {0.5, LINKS[_i].single_error}};
    for (int n = 2; n < MAX_PHOTONS; n++) {
        link.yield[n] = 1 - pow(0.5, n);
        link.error[n] = 0.01;
    }
    const decoy_settings settings = {{0.6, 0.15, 0.001}, {0.4, 0.35, 0.25}};
    const trial seen = transmit(&settings, &link, (uint64_t)_i);
    const double phase_error = seen.phase_errors / fmax(seen.single, 1);
    const double truth = seen.vacuum + seen.single * (1 - entropy_symmetric(phase_error, 2));
    const double bits = decoy_extractable_bits(&settings, &seen.counts, 1e-6);
    ck_assert_double_le(bits, truth);
    ck_assert_double_ge(bits, LINKS[_i].least_share * truth);
}
END_TEST

/* Equation 5 alone would give a phase error of zero here, whatever the sample's size. */
START_TEST(an_error_free_sample_still_costs_key)
{
    example clean = EXAMPLES[0];
    memset(clean.counts.test_errors, 0, sizeof clean.counts.test_errors);
    const double single_kept = 6052473.6, single_tested = 493896.8, eps = clean.eps_sec / 21;
    /* Each error escapes the sample with probability kept / (kept + tested), or slightly less. */
    const double hidden = log(eps) / log(single_kept / (single_kept + single_tested));
    const double expected =
        single_kept * (1 - entropy_symmetric(hidden / single_kept, 2)) + 6 * log2(eps);
    ck_assert_double_eq_tol(bits_of(&clean), expected, 1);
}
END_TEST

START_TEST(degenerate_counts_give_no_key)
{
    static const decoy_counts COUNTS[] = {
        {{0}, {0}, {0}},
        {{9400000, 590000, 10000}, {0}, {0}},                           /* no test */
        {{0}, {940000, 59000, 1000}, {9800, 800, 450}},                 /* no key */
        {{940, 59, 1}, {94, 6, 0}, {0}},                                /* too few */
        {{10000000, 0, 0}, {1000000, 0, 0}, {0}},                       /* no decoys */
        {{0, 10000000, 0}, {0, 1000000, 0}, {0}},                       /* impossible yields */
        {{9400000, 590000, 10000}, {940000, 59000, 1000}, {0, 0, 900}}, /* impossible errors */
        {{9400000, 590000, 10000}, {940000, 59000, 1000}, {940000, 59000, 1000}}, /* all wrong */
        {{9400000, 590000, 10000}, {940000, 59000, 1000}, {9800, 800, 1001}},
        {{UINT64_MAX, UINT64_MAX / 16, 2}, {940000, 59000, 1000}, {9800, 800, 450}},
    };
    for (size_t i = 0; i < sizeof COUNTS / sizeof *COUNTS; i++)
        ck_assert_msg(decoy_extractable_bits(&EXAMPLES[0].settings, &COUNTS[i], 1e-10) == 0,
                      "case %zu", i);
    static const double EPSILONS[] = {0, -1, 1, NAN};
    for (size_t i = 0; i < sizeof EPSILONS / sizeof *EPSILONS; i++)
        ck_assert(decoy_extractable_bits(&EXAMPLES[0].settings, &EXAMPLES[0].counts, EPSILONS[i]) ==
                  0);
}
END_TEST

START_TEST(bad_settings_are_refused_with_the_cause)
{
    static const struct {
        decoy_settings settings;
        const char *cause;
    } BAD[] = {
        {{{0.5, 0.1, -0.1}, {0.7, 0.2, 0.1}}, "weakest intensity"},
        {{{NAN, 0.1, 0}, {0.7, 0.2, 0.1}}, "signal intensity"},
        {{{50, 0.1, 0}, {0.7, 0.2, 0.1}}, "signal intensity"},
        {{{0.5, 0.1, 0.1}, {0.7, 0.2, 0.1}}, "decoy > weakest"},
        {{{0.5, 0.3, 0.25}, {0.7, 0.2, 0.1}}, "signal > decoy + weakest"},
        {{{0.5, 0.1, 0}, {0.8, 0.2, 0}}, "all three"},
        {{{0.5, 0.1, 0}, {0.7, 0.2, 0.2}}, "add up to 1.1"},
    };
    error_msg err;
    ck_assert(decoy_settings_check(&EXAMPLES[0].settings, &err));
    for (size_t i = 0; i < sizeof BAD / sizeof *BAD; i++) {
        ck_assert(!decoy_settings_check(&BAD[i].settings, &err));
        ck_assert_msg(strstr(err.text, BAD[i].cause) != NULL, "%s", err.text);
        ck_assert(decoy_extractable_bits(&BAD[i].settings, &EXAMPLES[0].counts, 1e-10) == 0);
    }
}
END_TEST

START_TEST(bad_counts_are_refused_with_the_cause)
{
    error_msg err;
    decoy_counts counts = EXAMPLES[0].counts;
    ck_assert(decoy_counts_check(&counts, 10000000, &err));
    ck_assert(!decoy_counts_check(&counts, 9400000, &err));
    ck_assert_ptr_nonnull(strstr(err.text, "add up to 10000000"));
    counts.test_errors[1] = 59001;
    ck_assert(!decoy_counts_check(&counts, 10000000, &err));
    ck_assert_ptr_nonnull(strstr(err.text, "decoy intensity has 59001"));
    const decoy_counts wrapping = {.key_detections = {UINT64_MAX, 6, 0}};
    ck_assert(!decoy_counts_check(&wrapping, 5, &err));
    ck_assert_ptr_nonnull(strstr(err.text, "limit"));
}
END_TEST

void unit_tests(TCase *tests)
{
    tcase_add_loop_test(tests, worked_examples_hold, 0, 3);
    tcase_add_loop_test(tests, the_bound_is_below_the_truth_and_near_it, 0, 5);
    tcase_add_test(tests, an_error_free_sample_still_costs_key);
    tcase_add_test(tests, degenerate_counts_give_no_key);
    tcase_add_test(tests, bad_settings_are_refused_with_the_cause);
    tcase_add_test(tests, bad_counts_are_refused_with_the_cause);
}
