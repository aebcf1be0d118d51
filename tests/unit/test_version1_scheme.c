#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "lib/base/cpu.h"
#include "lib/base/memory.h"
#include "lib/schemes/version1/version1_block.h"
#include "tests/support/adaptive_rig.h"
#include "tests/unit/unit.h"

static void expect_all_decoded(const rig_totals *totals)
{
    ck_assert_uint_gt(totals->frames, 0);
    ck_assert_uint_eq(totals->failed_frames, 0);
    ck_assert_uint_eq(totals->wrong_frames, 0);
}

/* Short blocks, to be quick; the benchmark measures those of full size. */
static const struct {
    rig_channel channel;
    size_t symbols;
    double efficiency;
} cases[] = {
    {{2, 0.02, RIG_SYMMETRIC, 0}, 100000, 1.16},
    {{2, 0.11, RIG_SYMMETRIC, 0}, 50000, 1.13},
    {{2, 0.001, RIG_SYMMETRIC, 0}, 100000, 1.9},
    {{2, 0.03, RIG_LOPSIDED, 0}, 60000, 1.18},
    {{2, 0.01, RIG_SYMMETRIC, 0}, 20000, 1.5},
    {{2, 0.03, RIG_SYMMETRIC, 0}, 2000, 1.9},
    {{3, 0.05, RIG_SYMMETRIC, 0}, 40000, 1.18},
    {{5, 0.2, RIG_SYMMETRIC, 0}, 20000, 1.16},
    {{8, 0.3, RIG_SYMMETRIC, 0}, 20000, 1.15},
    {{100, 0.1, RIG_SYMMETRIC, 0}, 10000, 1.3},
    {{4096, 0.2, RIG_SYMMETRIC, 0}, 8000, 1.25},
    {{1024, 0.064, RIG_TIME_BINS, 0}, 40000, 1.25},
    {{1000, 0.064, RIG_TIME_BINS, 0.005}, 30000, 1.35},
};

START_TEST(channels_are_reconciled_near_their_limit)
{
    const rig_channel *channel = &cases[_i].channel;
    rig_link link = rig_link_of_version1(channel->alphabet, EFFORT_BALANCED, 1);
    const rig_totals totals = rig_run(&link, channel, cases[_i].symbols, 3, 1);
    expect_all_decoded(&totals);
    ck_assert_double_gt(rig_efficiency(&totals, channel), 1);
    ck_assert_double_lt(rig_efficiency(&totals, channel), cases[_i].efficiency);
    ck_assert_uint_le(totals.rounds, 8 * totals.blocks);

    if (channel->noise == RIG_SYMMETRIC && channel->error_rate >= 0.02) {
        const double expected = link.alice->expected_leak(
            link.alice, (totals.symbols - totals.sample) / totals.blocks, channel->error_rate);
        ck_assert_double_eq_tol(expected * (double)totals.blocks / (double)totals.disclosed, 1,
                                0.2);
    }
    rig_link_free(&link);
}
END_TEST

START_TEST(more_effort_discloses_less)
{
    const rig_channel channel = {.alphabet = 2, .error_rate = 0.04};
    size_t disclosed[3];
    for (adaptive_effort effort = EFFORT_FAST; effort <= EFFORT_THOROUGH; effort++) {
        rig_link link = rig_link_of_version1(2, effort, 2);
        const rig_totals totals = rig_run(&link, &channel, 100000, 3, 1);
        expect_all_decoded(&totals);
        disclosed[effort] = totals.disclosed;
        rig_link_free(&link);
    }
    ck_assert_uint_gt(disclosed[EFFORT_FAST], disclosed[EFFORT_BALANCED]);
    ck_assert_uint_gt(disclosed[EFFORT_BALANCED], disclosed[EFFORT_THOROUGH]);
}
END_TEST

START_TEST(any_length_works)
{
    static const uint32_t alphabets[] = {2, 6, 256};
    const rig_channel channel = {.alphabet = alphabets[_i], .error_rate = 0.03};
    rig_link link = rig_link_of_version1(channel.alphabet, EFFORT_BALANCED, 3);
    for (size_t symbols = 1; symbols < 1500; symbols += 1 + symbols / 5) {
        const rig_totals totals = rig_run(&link, &channel, symbols, 1, 1);
        ck_assert_uint_eq(totals.wrong_frames, 0);
        ck_assert(totals.failed_frames == 0 || symbols < 400);
    }
    rig_link_free(&link);
}
END_TEST

START_TEST(a_ninefold_jump_costs_little_either_way)
{
    static const double rates[] = {0.01, 0.01, 0.09, 0.09, 0.01};
    rig_link link = rig_link_of_version1(2, EFFORT_BALANCED, 4);
    for (size_t i = 0; i < ARRAY_LENGTH(rates); i++) {
        const rig_channel channel = {.alphabet = 2, .error_rate = rates[i]};
        const rig_totals totals = rig_run(&link, &channel, 100000, 1, 1);
        expect_all_decoded(&totals);
        ck_assert_double_lt(rig_efficiency(&totals, &channel), rates[i] > 0.05 ? 1.13 : 1.25);
    }
    rig_link_free(&link);
}
END_TEST

/* The sample is clean, and the lowest plane too: only failing to decode can reveal these. */
START_TEST(errors_that_nothing_foretold_are_still_corrected)
{
    rig_link link = rig_link_of_version1(16, EFFORT_BALANCED, 5);
    rig_block block = rig_block_open(&link, &(rig_channel){.alphabet = 16}, 20000);
    for (size_t i = block.sample; i < block.symbols; i += 20 + prng_below(&link.random, 60))
        block.y[i] ^= 4;
    rig_totals totals = {0};
    rig_block_run(&block, &totals);
    expect_all_decoded(&totals);
    ck_assert_uint_lt(totals.disclosed, block.symbols / 2);
    rig_block_close(&block);
    rig_link_free(&link);
}
END_TEST

START_TEST(clean_and_hopeless_blocks_take_one_round)
{
    const uint32_t q = _i < 2 ? 2 : 8;
    const bool hopeless = _i % 2 == 1;
    const rig_channel channel = {.alphabet = q, .error_rate = hopeless ? 1 - 1.0 / q : 0};
    rig_link link = rig_link_of_version1(q, EFFORT_BALANCED, 6);
    const rig_totals totals = rig_run(&link, &channel, 200000, 1, 1);
    ck_assert_uint_eq(totals.rounds, 1);
    ck_assert_uint_eq(totals.failed_frames, hopeless);
    ck_assert_uint_eq(totals.wrong_frames, 0);
    ck_assert_uint_lt(totals.disclosed, 1000);
    rig_link_free(&link);
}
END_TEST

START_TEST(both_sides_report_the_true_errors)
{
    const rig_channel *channel = &cases[_i == 0 ? 3 : ARRAY_LENGTH(cases) - 1].channel;
    rig_link link = rig_link_of_version1(channel->alphabet, EFFORT_FAST, 7);
    rig_block block = rig_block_open(&link, channel, 50000);
    rig_totals totals = {0};
    rig_block_run(&block, &totals);
    size_t errors = 0;
    for (size_t i = block.sample; i < block.symbols; i++)
        errors += block.x[i] != block.y[i];
    const reconcile_summary hers = block.alice->summary(block.alice);
    const reconcile_summary his = block.bob->summary(block.bob);
    ck_assert_uint_eq(hers.symbol_errors, errors);
    ck_assert_uint_eq(his.symbol_errors, errors);
    ck_assert_uint_eq(hers.decoded_symbols, block.symbols - block.sample);
    ck_assert_double_eq(hers.channel_entropy, his.channel_entropy);
    ck_assert_double_eq_tol(hers.channel_entropy / rig_entropy(channel), 1, 0.06);

    /* x_S is each plane without its pivots, and those are as many as the base code's checks. */
    const version1_block *state = (const version1_block *)block.bob;
    bitvec sample = {0};
    block.bob->append_subset(block.bob, 0, &sample);
    size_t position = 0, wrong = 0, pivots = 0;
    for (unsigned p = 0; p < state->plane_count; p++) {
        pivots += state->frames[0].planes[p].pivot_bits;
        for (size_t i = block.sample + state->frames[0].planes[p].pivot_bits; i < block.symbols;
             i++)
            wrong += bit_at(sample.words, position++) != (block.x[i] >> p & 1);
    }
    ck_assert_uint_eq(position, sample.bits);
    ck_assert_uint_eq(wrong, 0);
    ck_assert_uint_lt(pivots, totals.disclosed);
    bitvec_free(&sample);
    rig_block_close(&block);
    rig_link_free(&link);
}
END_TEST

static rig_totals two_frames(uint32_t cpu, uint32_t threads)
{
    cpu_allow(cpu);
    rig_link link = rig_link_of_version1(2, EFFORT_FAST, 8);
    link.pool = threads > 0 ? workers_start(threads) : NULL;
    const rig_channel channel = {.alphabet = 2, .error_rate = 0.03};
    const rig_totals totals = rig_run(&link, &channel, VERSION1_MAX_FRAME + 1001, 1, 1);
    if (link.pool != NULL)
        workers_stop(link.pool);
    rig_link_free(&link);
    cpu_allow(CPU_ALL);
    return totals;
}

START_TEST(kernels_and_threads_leave_the_parcels_alone)
{
    const rig_totals plain = two_frames(CPU_PORTABLE, 0), quick = two_frames(CPU_ALL, 2);
    expect_all_decoded(&quick);
    ck_assert_uint_eq(quick.frames, 2);
    ck_assert_uint_eq(plain.transcript, quick.transcript);
}
END_TEST

/* The ledger does not charge them, so they must depend on no symbol but those of the sample. */
START_TEST(the_open_bits_ignore_the_kept_symbols)
{
    parcel first[2] = {0};
    for (int variant = 0; variant < 2; variant++) {
        rig_link link = rig_link_of_version1(4, EFFORT_BALANCED, 9);
        rig_block block = rig_block_open(&link, &(rig_channel){4, 0.05, RIG_SYMMETRIC, 0}, 30000);
        if (variant == 1)
            memset(block.x + block.sample, 0, (block.symbols - block.sample) * sizeof *block.x);
        error_msg err;
        ck_assert(block.alice->step(block.alice, NULL, &first[variant], &err) ==
                  RECONCILE_CONTINUE);
        rig_block_close(&block);
        rig_link_free(&link);
    }
    ck_assert_uint_gt(first[0].open.bits, 1);
    ck_assert_uint_eq(first[0].open.bits, first[1].open.bits);
    ck_assert_mem_eq(first[0].open.words, first[1].open.words, (first[0].open.bits + 7) / 8);
    ck_assert_uint_eq(first[0].disclosed.bits, first[1].disclosed.bits);
    parcel_free(&first[0]);
    parcel_free(&first[1]);
}
END_TEST

START_TEST(damaged_parcels_are_refused_or_survived)
{
    static const uint32_t alphabets[] = {2, 5, 64};
    const rig_channel channel = {.alphabet = alphabets[_i], .error_rate = 0.06};
    rig_link link = rig_link_of_version1(channel.alphabet, EFFORT_FAST, 10);
    size_t refused = 0;
    for (uint32_t attempt = 0; attempt < 90; attempt++) {
        rig_block block = rig_block_open(&link, &channel, 1500);
        refused += rig_block_run_damaged(&block, attempt % 6, &link.random);
        rig_block_close(&block);
    }
    ck_assert_uint_gt(refused, 20);
    rig_link_free(&link);
}
END_TEST

START_TEST(requests_beyond_the_limits_are_refused)
{
    const check_set refused[] = {
        {.kind = SET_BASE, .rows = 2},
        {.kind = SET_BASE, .rows = 32}, /* the last pivot column would hold padding */
        {.kind = SET_BASE, .rows = 5, .shape = family_members(&plane_family)},
        {.kind = SET_EXTRA, .rows = 0, .shape = 4},
        {.kind = SET_EXTRA, .rows = 1, .shape = 1},
        {.kind = SET_EXTRA, .rows = 1, .shape = 33},
        {.kind = SET_EXTRA, .rows = 63, .shape = 2},
        {.kind = SET_EXTRA, .rows = 17, .shape = 32},
    };
    plane_plan plane = version1_plan_new(1000);
    plane.lift = 32;
    for (size_t i = 0; i < ARRAY_LENGTH(refused); i++)
        ck_assert_msg(!plane_plan_add(&plane, refused[i]), "set %zu", i);
    const check_set base = {.kind = SET_BASE, .rows = 31};
    ck_assert(plane_plan_add(&plane, base));
    plane.pending = false;
    ck_assert(!plane_plan_add(&plane, base));
    plane_plan_free(&plane);
}
END_TEST

void unit_tests(TCase *tests)
{
    tcase_add_loop_test(tests, channels_are_reconciled_near_their_limit, 0, ARRAY_LENGTH(cases));
    tcase_add_test(tests, more_effort_discloses_less);
    tcase_add_loop_test(tests, any_length_works, 0, 3);
    tcase_add_test(tests, a_ninefold_jump_costs_little_either_way);
    tcase_add_test(tests, errors_that_nothing_foretold_are_still_corrected);
    tcase_add_loop_test(tests, clean_and_hopeless_blocks_take_one_round, 0, 4);
    tcase_add_loop_test(tests, both_sides_report_the_true_errors, 0, 2);
    tcase_add_test(tests, kernels_and_threads_leave_the_parcels_alone);
    tcase_add_test(tests, the_open_bits_ignore_the_kept_symbols);
    tcase_add_loop_test(tests, damaged_parcels_are_refused_or_survived, 0, 3);
    tcase_add_test(tests, requests_beyond_the_limits_are_refused);
}
