#include <math.h>
#include <string.h>

#include "lib/base/maths.h"
#include "lib/base/prng.h"
#include "lib/bounds/decoy.h"
#include "tests/unit/unit.h"

typedef struct {
    decoy_settings settings;
    decoy_counts counts;
    uint64_t weak_key_errors;
    double reference, bits;
} example;

/*
 * `reference` is a separate evaluation of the same formulas, with w* / s_1 itself as the phase
 * error rate. `bits` pins ours, which must be the same on every CPU.
 */
static const example EXAMPLES[] = {
    {{{0.5, 0.1, 0.0002}, {0.7, 0.2, 0.1}, 3},
     {{9400000, 590000, 10000}, {940000, 59000, 1000}, {9800, 800, 450}},
     0,
     5782863,
     5782212},
    {{{0.5, 0.1, 0.0002}, {0.7, 0.2, 0.1}, 3},
     {{940000, 59000, 1000}, {94000, 5900, 100}, {980, 80, 45}},
     0,
     420123,
     419857},
    {{{0.5, 0.1}, {7.0 / 9, 2.0 / 9}, 2},
     {{9400000, 590000}, {940000, 59000}, {9800, 800}},
     8000,
     5472890,
     5471635},
    {{{0.5, 0.1}, {7.0 / 9, 2.0 / 9}, 2},
     {{940000, 59000}, {94000, 5900}, {980, 80}},
     800,
     472217,
     471762},
};

static double bits_of(const decoy_settings *settings, const decoy_counts *counts, double eps_sec)
{
    return decoy_estimate(settings, counts, UINT64_MAX, eps_sec).bits;
}

START_TEST(worked_examples_hold)
{
    const example *given = &EXAMPLES[_i];
    const double bits =
        decoy_estimate(&given->settings, &given->counts, given->weak_key_errors, 1e-10).bits;
    ck_assert_double_eq_tol(bits, given->reference, given->reference / 100);
    ck_assert_double_eq(bits, given->bits);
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
    uint64_t weak_key_errors;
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
            result.weak_key_errors += level == 1 && wrong;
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
        double single_yield, single_error, dark, least_share[2];
    } LINKS[] = {
        {0.5, 0.01, 1e-4, {0.75, 0.6}}, /* an honest fibre */
        {0.5, 0.01, 0.1, {0.65, 0}},    /* bright background */
        {0.1,
         0.01,
         1e-4,
         {0.1, 0.05}}, /* Eve blocks most single photons, and splits the other pulses */
        {0.5, 0.25, 1e-4, {0.2, 0}}, /* she measures and resends the single photons */
        {0, 0, 0, {0, 0}},           /* she blocks them all, and causes no error on them */
    };
    channel link = {.yield = {LINKS[_i / 2].dark, LINKS[_i / 2].single_yield},
                    .error = {0.5, LINKS[_i / 2].single_error}};
    for (int n = 2; n < MAX_PHOTONS; n++) {
        link.yield[n] = 1 - pow(0.5, n);
        link.error[n] = 0.01;
    }
    static const decoy_settings SETTINGS[] = {{{0.6, 0.15, 0.001}, {0.4, 0.35, 0.25}, 3},
                                              {{0.6, 0.15}, {0.5, 0.5}, 2}};
    const decoy_settings *settings = &SETTINGS[_i % 2];
    const trial seen = transmit(settings, &link, (uint64_t)_i);
    const double phase_error = seen.phase_errors / fmax(seen.single, 1);
    const double truth = seen.vacuum + seen.single * (1 - entropy_symmetric(phase_error, 2));
    const decoy_bound bound = decoy_estimate(settings, &seen.counts, seen.weak_key_errors, 1e-6);
    ck_assert_double_le(bound.vacuum_bits, seen.vacuum);
    ck_assert_double_le(bound.single_bits, seen.single);
    ck_assert_double_ge(bound.phase_error_rate, phase_error);
    ck_assert_double_le(bound.bits, truth);
    ck_assert_double_ge(bound.bits, LINKS[_i / 2].least_share[_i % 2] * truth);
}
END_TEST

/* Smoothing costs the square root of the chance that errors hide from the test. */
START_TEST(the_tail_is_bounded_at_the_square_of_epsilon)
{
    const double eps = 1e-10;
    example clean = EXAMPLES[_i];
    memset(clean.counts.test_errors, 0, sizeof clean.counts.test_errors);
    const decoy_bound bound = decoy_estimate(&clean.settings, &clean.counts, 0, eps);
    const uint64_t allowed = (uint64_t)(bound.phase_error_rate * bound.single_bits);
    double chance = 1; /* that one error more than allowed for misses the test altogether */
    for (uint64_t i = 0; i <= allowed; i++)
        chance *=
            (bound.single_bits - (double)i) / (bound.single_bits + bound.test_singles - (double)i);
    ck_assert_double_le(2 * sqrt(chance), eps / 2);
    ck_assert_double_gt(2 * sqrt(chance), eps / 100);
}
END_TEST

START_TEST(without_a_clean_test_only_empty_pulses_count)
{
    static const decoy_counts COUNTS[] = {
        {{9400000, 590000, 10000}, {0}, {0}},
        {{9400000, 590000, 10000}, {940000, 59000, 1000}, {940000, 59000, 1000}},
    };
    const decoy_bound bound = decoy_estimate(&EXAMPLES[0].settings, &COUNTS[_i], 0, 1e-10);
    ck_assert(bound.phase_error_rate == 0.5 && bound.vacuum_bits > 0);
    ck_assert_double_eq(bound.bits, bound.vacuum_bits);
}
END_TEST

START_TEST(degenerate_counts_give_no_key)
{
    static const decoy_counts COUNTS[] = {
        {{0}, {0}, {0}},
        {{0}, {940000, 59000, 1000}, {9800, 800, 450}},                 /* no key */
        {{940, 59, 1}, {94, 6, 0}, {0}},                                /* too few */
        {{10000000, 0, 0}, {1000000, 0, 0}, {0}},                       /* no decoys */
        {{0, 10000000, 0}, {0, 1000000, 0}, {0}},                       /* impossible yields */
        {{9400000, 590000, 10000}, {940000, 59000, 1000}, {0, 0, 900}}, /* impossible errors */
        {{9400000, 590000, 10000}, {940000, 59000, 1000}, {9800, 800, 1001}},
        {{UINT64_MAX, UINT64_MAX / 16, 2}, {940000, 59000, 1000}, {9800, 800, 450}},
    };
    for (size_t i = 0; i < sizeof COUNTS / sizeof *COUNTS; i++)
        ck_assert_msg(bits_of(&EXAMPLES[0].settings, &COUNTS[i], 1e-10) == 0, "case %zu", i);
    static const double EPSILONS[] = {0, -1, 1, NAN};
    for (size_t i = 0; i < sizeof EPSILONS / sizeof *EPSILONS; i++)
        ck_assert(bits_of(&EXAMPLES[0].settings, &EXAMPLES[0].counts, EPSILONS[i]) == 0);
}
END_TEST

START_TEST(bad_settings_are_refused_with_the_cause)
{
    static const struct {
        decoy_settings settings;
        const char *cause;
    } BAD[] = {
        {{{0.5, 0.1, -0.1}, {0.7, 0.2, 0.1}, 3}, "weakest intensity"},
        {{{NAN, 0.1, 0}, {0.7, 0.2, 0.1}, 3}, "signal intensity"},
        {{{50, 0.1, 0}, {0.7, 0.2, 0.1}, 3}, "signal intensity"},
        {{{0.5, 0.1, 0.1}, {0.7, 0.2, 0.1}, 3}, "decoy > weakest"},
        {{{0.5, 0.3, 0.25}, {0.7, 0.2, 0.1}, 3}, "signal > decoy + weakest"},
        {{{0.5, 0.1, 0}, {0.8, 0.2, 0}, 3}, "only the two or three"},
        {{{0.5, 0.1, 0}, {0.7, 0.2, 0.2}, 3}, "add up to 1.1"},
        {{{0.5, 0}, {0.7, 0.3}, 2}, "signal > decoy > 0"},
        {{{0.1, 0.5}, {0.7, 0.3}, 2}, "signal > decoy > 0"},
        {{{0.5}, {1}, 1}, "two intensities or three"},
    };
    error_msg err;
    ck_assert(decoy_settings_check(&EXAMPLES[0].settings, &err));
    for (size_t i = 0; i < sizeof BAD / sizeof *BAD; i++) {
        ck_assert(!decoy_settings_check(&BAD[i].settings, &err));
        ck_assert_msg(strstr(err.text, BAD[i].cause) != NULL, "%s", err.text);
        ck_assert(bits_of(&BAD[i].settings, &EXAMPLES[0].counts, 1e-10) == 0);
    }
}
END_TEST

START_TEST(bad_counts_are_refused_with_the_cause)
{
    error_msg err;
    const decoy_settings *settings = &EXAMPLES[0].settings;
    decoy_counts counts = EXAMPLES[0].counts;
    ck_assert(decoy_counts_check(settings, &counts, 10000000, &err));
    ck_assert(!decoy_counts_check(settings, &counts, 9400000, &err));
    ck_assert_ptr_nonnull(strstr(err.text, "add up to 10000000"));
    ck_assert(!decoy_counts_check(&EXAMPLES[2].settings, &counts, 10000000, &err));
    ck_assert_ptr_nonnull(strstr(err.text, "set up for two"));
    counts.test_errors[1] = 59001;
    ck_assert(!decoy_counts_check(settings, &counts, 10000000, &err));
    ck_assert_ptr_nonnull(strstr(err.text, "decoy intensity has 59001"));
    const decoy_counts wrapping = {.key_detections = {UINT64_MAX, 6, 0}};
    ck_assert(!decoy_counts_check(settings, &wrapping, 5, &err));
    ck_assert_ptr_nonnull(strstr(err.text, "limit"));
}
END_TEST

void unit_tests(TCase *tests)
{
    tcase_add_loop_test(tests, worked_examples_hold, 0, 4);
    tcase_add_loop_test(tests, the_bound_is_below_the_truth_and_near_it, 0, 10);
    tcase_add_loop_test(tests, the_tail_is_bounded_at_the_square_of_epsilon, 0, 4);
    tcase_add_loop_test(tests, without_a_clean_test_only_empty_pulses_count, 0, 2);
    tcase_add_test(tests, degenerate_counts_give_no_key);
    tcase_add_test(tests, bad_settings_are_refused_with_the_cause);
    tcase_add_test(tests, bad_counts_are_refused_with_the_cause);
}
