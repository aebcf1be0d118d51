#include <math.h>
#include <string.h>

#include "lib/base/maths.h"
#include "lib/bounds/version1.h"
#include "tests/unit/unit.h"

typedef struct {
    decoy_settings settings;
    decoy_counts counts;
    double eps_sec, bits;
} example;

/* Equations 1 to 5 of the paper, evaluated as printed in 50-digit decimal arithmetic. */
static const example EXAMPLES[] = {
    {{{0.5, 0.1, 0.0002}, {0.7, 0.2, 0.1}, 3},
     {{9400000, 590000, 10000}, {940000, 59000, 1000}, {9800, 800, 450}},
     1e-10,
     4892704.811562},
    {{{0.6, 0.2, 0}, {0.5, 0.3, 0.2}, 3},
     {{800000, 175000, 25000}, {400000, 87500, 12500}, {20000, 10000, 6200}},
     1e-9,
     285785.544763},
    {{{0.45, 0.15, 0.05}, {0.6, 0.25, 0.15}, 3},
     {{85000000, 12400000, 2600000}, {8500000, 1240000, 260000}, {170000, 27000, 6500}},
     1e-15,
     49805918.100121},
};

static double bits_of(const example *given)
{
    return version1_decoy_bits(&given->settings, &given->counts, given->eps_sec);
}

START_TEST(worked_examples_hold)
{
    ck_assert_double_eq_tol(bits_of(&EXAMPLES[_i]), EXAMPLES[_i].bits, 1e-3);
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
        ck_assert_msg(version1_decoy_bits(&EXAMPLES[0].settings, &COUNTS[i], 1e-10) == 0,
                      "case %zu", i);
    static const double EPSILONS[] = {0, -1, 1, NAN};
    for (size_t i = 0; i < sizeof EPSILONS / sizeof *EPSILONS; i++)
        ck_assert(version1_decoy_bits(&EXAMPLES[0].settings, &EXAMPLES[0].counts, EPSILONS[i]) ==
                  0);
}
END_TEST

void unit_tests(TCase *tests)
{
    tcase_add_loop_test(tests, worked_examples_hold, 0, 3);
    tcase_add_test(tests, an_error_free_sample_still_costs_key);
    tcase_add_test(tests, degenerate_counts_give_no_key);
}
