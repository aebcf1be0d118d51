#include <math.h>

#include "lib/simulation/synthetic.h"
#include "tests/unit/unit.h"

enum {
    COUNT = 1 << 20
};

static uint16_t alice[COUNT], bob[COUNT];

static void draw(synthetic_model model)
{
    synthetic source = synthetic_start(&model, 1);
    synthetic_fill(&source, alice, bob, COUNT);
}

static double error_rate(size_t first, size_t count)
{
    size_t errors = 0;
    for (size_t i = first; i < first + count; i++)
        errors += alice[i] != bob[i];
    return (double)errors / (double)count;
}

static double share_moved_by(unsigned step, unsigned alphabet)
{
    size_t moved = 0;
    for (size_t i = 0; i < COUNT; i++)
        moved += (alice[i] + step) % alphabet == bob[i];
    return (double)moved / (double)COUNT;
}

START_TEST(symmetric_errors_are_even)
{
    const uint32_t alphabet = (uint32_t)_i;
    draw((synthetic_model){.alphabet = alphabet, .error_rate = 0.2});
    size_t seen[8] = {0};
    for (size_t i = 0; i < COUNT; i++)
        seen[alice[i]]++;
    for (uint32_t value = 0; value < alphabet; value++) {
        ck_assert_double_eq_tol((double)seen[value] / (double)COUNT, 1.0 / alphabet, 0.002);
        ck_assert_double_eq_tol(share_moved_by(value, alphabet),
                                value == 0 ? 0.8 : 0.2 / (alphabet - 1), 0.002);
    }
}
END_TEST

START_TEST(the_extremes_are_exact)
{
    draw((synthetic_model){.alphabet = 4, .error_rate = _i});
    ck_assert_double_eq(error_rate(0, COUNT), _i);
}
END_TEST

START_TEST(time_bins_are_lopsided_above_a_floor)
{
    draw((synthetic_model){
        .alphabet = 1024, .error_rate = 0.062, .time_bins = true, .floor = 0.01, .lopsided = 1.6});
    ck_assert_double_eq_tol(error_rate(0, COUNT), 0.062, 0.001);
    ck_assert_double_eq_tol(share_moved_by(1, 1024), 0.032, 0.001);
    ck_assert_double_eq_tol(share_moved_by(1023, 1024), 0.02, 0.001);
}
END_TEST

START_TEST(bits_are_biased_and_flip_unevenly)
{
    draw((synthetic_model){.alphabet = 2, .error_rate = 0.05, .ones = 0.57, .lopsided = 2});
    double sent[2] = {0}, flipped[2] = {0};
    for (size_t i = 0; i < COUNT; i++) {
        sent[alice[i]]++;
        flipped[alice[i]] += alice[i] != bob[i];
    }
    ck_assert_double_eq_tol(sent[1] / (double)COUNT, 0.57, 0.002);
    ck_assert_double_eq_tol(error_rate(0, COUNT), 0.05, 0.001);
    ck_assert_double_eq_tol(flipped[0] / sent[0] / (flipped[1] / sent[1]), 2, 0.08);
}
END_TEST

START_TEST(a_jump_comes_and_goes)
{
    draw((synthetic_model){.alphabet = 2,
                           .error_rate = 0.01,
                           .jump_factor = 9,
                           .jump_at = 300000,
                           .jump_symbols = 200000});
    ck_assert_double_eq_tol(error_rate(0, 300000), 0.01, 0.001);
    ck_assert_double_eq_tol(error_rate(300000, 200000), 0.09, 0.003);
    ck_assert_double_eq_tol(error_rate(500000, 500000), 0.01, 0.001);
}
END_TEST

START_TEST(bursts_cluster_the_same_errors)
{
    draw((synthetic_model){
        .alphabet = 2, .error_rate = 0.04, .burst_symbols = 30, .burst_share = 0.5});
    double neighbours = 0;
    for (size_t i = 1; i < COUNT; i++)
        neighbours += alice[i] != bob[i] && alice[i - 1] != bob[i - 1];
    ck_assert_double_eq_tol(error_rate(0, COUNT), 0.04, 0.003);
    ck_assert_double_eq_tol(neighbours / (double)COUNT / 0.04, 0.26, 0.03);
}
END_TEST

START_TEST(drift_spreads_the_rate)
{
    draw((synthetic_model){.alphabet = 2, .error_rate = 0.2, .drift = 0.3, .drift_symbols = 2048});
    double squares = 0;
    for (size_t first = 0; first < COUNT; first += 2048)
        squares += pow(log(error_rate(first, 2048) / 0.2), 2);
    ck_assert_double_eq_tol(error_rate(0, COUNT), 0.2, 0.025);
    ck_assert_double_eq_tol(sqrt(squares * 2048 / (double)COUNT), 0.3, 0.06);
}
END_TEST

START_TEST(batches_do_not_change_the_sequence)
{
    const synthetic_model model = {.alphabet = 8,
                                   .error_rate = 0.1,
                                   .drift = 0.2,
                                   .drift_symbols = 100,
                                   .burst_symbols = 5,
                                   .burst_share = 0.3};
    draw(model);
    synthetic source = synthetic_start(&model, 1);
    for (size_t done = 0, step = 0; step < 200; done += step++) {
        uint16_t sent[200], received[200];
        synthetic_fill(&source, sent, received, step);
        ck_assert_mem_eq(sent, alice + done, step * sizeof *sent);
        ck_assert_mem_eq(received, bob + done, step * sizeof *received);
    }
}
END_TEST

void unit_tests(TCase *tests)
{
    tcase_add_loop_test(tests, symmetric_errors_are_even, 2, 6);
    tcase_add_loop_test(tests, the_extremes_are_exact, 0, 2);
    tcase_add_test(tests, time_bins_are_lopsided_above_a_floor);
    tcase_add_test(tests, bits_are_biased_and_flip_unevenly);
    tcase_add_test(tests, a_jump_comes_and_goes);
    tcase_add_test(tests, bursts_cluster_the_same_errors);
    tcase_add_test(tests, drift_spreads_the_rate);
    tcase_add_test(tests, batches_do_not_change_the_sequence);
}
