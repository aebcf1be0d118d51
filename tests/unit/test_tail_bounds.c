#include <math.h>
#include <stdbool.h>

#include "lib/base/maths.h"
#include "lib/base/prng.h"
#include "lib/bounds/tails.h"
#include "tests/unit/unit.h"

/* These very bits, on every CPU: a change here changes key lengths, and so the link protocol. */
START_TEST(the_functions_are_pinned)
{
    static const struct {
        double x, log, log2, exp_of_minus, ternary_entropy;
    } PINS[] = {
        {1e-300, -0x1.5963447f87fb5p+9, -0x1.f24a09f1a8b89p+9, 0x1p+0, 0x1.4e84c752d8eafp-987},
        {0.02, -0x1.f4bd2b7ac1bafp+1, -0x1.6934f0979a371p+2, 0x1.f5dc99badec5bp-1,
         0x1.4aa156d3b9951p-3},
        {0.7, -0x1.6d3c324e13f5p-2, -0x1.0776228967d14p-1, 0x1.fc80db9dd5542p-2,
         0x1.95c01a39fbd69p+0},
        {1.3, 0x1.0ca937be1b9ddp-2, 0x1.83988d0c1f60ep-2, 0x1.17129308ce281p-2,
         0x1.95c01a39fbd69p+0},
        {3, 0x1.193ea7aad030bp+0, 0x1.95c01a39fbd69p+0, 0x1.97db0ccceb0afp-5, 0x1.95c01a39fbd69p+0},
        {1e+11, 0x1.95414621954fep+4, 0x1.245465683a05ep+5, 0x0p+0, 0x1.95c01a39fbd69p+0},
    };
    for (size_t i = 0; i < sizeof PINS / sizeof *PINS; i++) {
        ck_assert(portable_log(PINS[i].x) == PINS[i].log);
        ck_assert(portable_log2(PINS[i].x) == PINS[i].log2);
        ck_assert(portable_exp(-PINS[i].x) == PINS[i].exp_of_minus);
        ck_assert(portable_entropy(PINS[i].x, 3) == PINS[i].ternary_entropy);
    }
    ck_assert(portable_log_factorial_excess(7) == 0x1.e75ecd60de918p+0);
    ck_assert(portable_log_factorial_excess(1000) == 0x1.17dd95e3c4f5cp+2);
    ck_assert(portable_deviance(1000, 1100.5) == 0x1.2f106ef3d272ep+2);
    const double log_delta = 2 * portable_log(1e-10 / 8);
    ck_assert_uint_eq(hypergeometric_worst_errors(200, 10000, 10000, log_delta), 439);
    ck_assert_uint_eq(hypergeometric_worst_errors(2000000, 100000000, 100000000, log_delta),
                      2019243);
}
END_TEST

static bool is_near(double ours, long double reference, double tolerance)
{
    return fabsl(ours - reference) <= tolerance * fabsl(reference);
}

START_TEST(the_functions_agree_with_libm)
{
    prng generator = prng_seeded(1, 0);
    for (uint64_t i = 1; i < 3000; i++) {
        const double power = (prng_unit(&generator) - 0.5) * (i % 2 ? 1400 : 2), x = exp(power);
        ck_assert(is_near(portable_exp(power), expl(power), 1e-15));
        ck_assert(is_near(portable_log(x), logl(x), 1e-15));
        ck_assert(is_near(portable_log2(x), log2l(x), 1e-15));
        const double rate = prng_unit(&generator);
        const uint32_t alphabet = 2 + prng_below(&generator, 1U << i % 12);
        ck_assert(
            is_near(portable_entropy(rate, alphabet), entropy_symmetric(rate, alphabet), 1e-12));
        const long double n = (long double)i;
        int sign = 0;
        ck_assert(is_near(portable_log_factorial_excess(i),
                          lgammal_r(n + 1, &sign) - n * logl(n) + n, 1e-14));
    }
    for (int exponent = -1074; exponent < 1024; exponent++)
        ck_assert(portable_log2(ldexp(1, exponent)) == exponent);
    ck_assert(portable_log(0) == -INFINITY && isnan(portable_log(-1)) && isnan(portable_exp(NAN)));
    ck_assert(portable_exp(-1e9) == 0 && portable_exp(1e9) == INFINITY && portable_exp(0) == 1);
}
END_TEST

static const double DELTAS[] = {0.21, 0.013, 1.1e-4};

/* Draws every sample of every size, wherever the errors lie. */
START_TEST(every_sample_of_a_small_block_is_covered)
{
    enum {
        BLOCK = 16
    };
    for (unsigned wrong = 0; wrong <= BLOCK; wrong++) {
        double samples[BLOCK + 1][BLOCK + 1] = {{0}}; /* by size and by errors */
        for (unsigned chosen = 0; chosen < 1U << BLOCK; chosen++)
            samples[__builtin_popcount(chosen)][__builtin_popcount(chosen >> (BLOCK - wrong))]++;
        for (unsigned size = 0; size <= BLOCK; size++) {
            double all = 0, missed = 0;
            for (unsigned errors = 0; errors <= size && errors <= wrong; errors++) {
                all += samples[size][errors];
                if (wrong - errors >
                    hypergeometric_worst_errors(errors, size, BLOCK - size, log(DELTAS[_i])))
                    missed += samples[size][errors];
            }
            ck_assert_double_le(missed, DELTAS[_i] * all);
        }
    }
}
END_TEST

START_TEST(a_useless_sample_allows_every_error)
{
    ck_assert_uint_eq(hypergeometric_worst_errors(0, 0, 1000, -50), 1000);
    ck_assert_uint_eq(hypergeometric_worst_errors(70, 70, 1000, -50), 1000);
    ck_assert_uint_eq(hypergeometric_worst_errors(71, 70, 1000, -50), 1000);
    ck_assert_uint_eq(hypergeometric_worst_errors(0, 1, 1000, -50), 1000);
    ck_assert_uint_eq(hypergeometric_worst_errors(0, 5000, 1000, -INFINITY), 1000);
    ck_assert_uint_eq(hypergeometric_worst_errors(0, 5000, 1000, NAN), 1000);
    ck_assert_uint_eq(hypergeometric_worst_errors(0, 5000, UINT64_MAX, -50), UINT64_MAX);
    ck_assert_uint_eq(hypergeometric_worst_errors(3, 100, 0, -50), 0);
    ck_assert(hypergeometric_worst_rate(3, 100, 0, -50) == 1);
}
END_TEST

START_TEST(the_worst_rate_covers_every_larger_block)
{
    const double log_delta = log(DELTAS[_i]);
    unsigned beyond_plain_rate = 0;
    for (uint64_t sample = 10; sample < 200; sample += 47)
        for (uint64_t errors = 0; errors < sample / 3; errors += 1 + errors)
            for (uint64_t least = 1; least < 100; least += 1 + least / 2) {
                const double rate = hypergeometric_worst_rate(errors, sample, least, log_delta);
                const uint64_t plain =
                    hypergeometric_worst_errors(errors, sample, least, log_delta);
                for (uint64_t kept = least; kept < 100000; kept += 1 + kept / 3) {
                    const uint64_t worst =
                        hypergeometric_worst_errors(errors, sample, kept, log_delta);
                    ck_assert((double)worst <= rate * (double)kept);
                    ck_assert(hypergeometric_worst_errors(errors, sample + 1, kept, log_delta) <=
                              worst);
                    ck_assert(hypergeometric_worst_errors(errors + 1, sample, kept, log_delta) >=
                              worst);
                    beyond_plain_rate += worst * least > plain * kept;
                }
            }
    ck_assert_uint_gt(beyond_plain_rate, 0); /* which is why w* / n will not do */
}
END_TEST

/* Trials of two kinds, as pulses of different photon numbers are; the distribution is exact. */
START_TEST(each_end_of_a_chernoff_interval_is_covered)
{
    enum {
        TRIALS = 40
    };
    const double delta = DELTAS[_i];
    chernoff_interval intervals[TRIALS + 1];
    for (unsigned seen = 0; seen <= TRIALS; seen++)
        intervals[seen] = chernoff_mean(seen, TRIALS, log(delta));
    double worst = 0;
    for (int first = 0; first <= 50; first++)
        for (int second = 0; second <= first; second++) {
            double chance[TRIALS + 1] = {1}, mean = 0, below = 0, above = 0;
            for (int trial = 0; trial < TRIALS; trial++) {
                const double p = (trial % 3 ? first : second) / 50.0;
                for (int seen = trial + 1; seen >= 0; seen--)
                    chance[seen] = chance[seen] * (1 - p) + (seen > 0 ? chance[seen - 1] * p : 0);
                mean += p;
            }
            for (int seen = 0; seen <= TRIALS; seen++) {
                below += mean < intervals[seen].low ? chance[seen] : 0;
                above += mean > intervals[seen].high ? chance[seen] : 0;
            }
            worst = fmax(worst, fmax(below, above));
        }
    ck_assert_double_le(worst, delta);
    ck_assert_double_ge(worst, delta / 2); /* no success at all is the tight case */
}
END_TEST

void unit_tests(TCase *tests)
{
    tcase_add_test(tests, the_functions_are_pinned);
    tcase_add_test(tests, the_functions_agree_with_libm);
    tcase_add_loop_test(tests, every_sample_of_a_small_block_is_covered, 0, 3);
    tcase_add_test(tests, a_useless_sample_allows_every_error);
    tcase_add_loop_test(tests, the_worst_rate_covers_every_larger_block, 0, 3);
    tcase_add_loop_test(tests, each_end_of_a_chernoff_interval_is_covered, 0, 3);
}
