/* Both halves of the tree scheme together. The rig checks each block's x_S and error count. */
#include <math.h>
#include <sched.h>
#include <stdlib.h>
#include <string.h>

#include "common/clock.h"
#include "lib/base/cpu.h"
#include "lib/base/memory.h"
#include "lib/schemes/tree/tree_block.h"
#include "tests/support/adaptive_rig.h"
#include "tests/unit/unit.h"

static void expect_all_decoded(const rig_totals *totals)
{
    ck_assert_uint_gt(totals->frames, 0);
    ck_assert_uint_eq(totals->failed_frames, 0);
    ck_assert_uint_eq(totals->wrong_frames, 0);
}

static rig_totals run_drawn(rig_link *link, rig_block *block)
{
    rig_totals totals = {0};
    rig_block_start(link, block);
    rig_block_run(block, &totals);
    return totals;
}

/* Each block is the first on its link. The benchmark measures those of full size. */
static const struct {
    rig_channel channel;
    size_t symbols, blocks;
    double efficiency;
} cases[] = {
    {{2, 0.02, RIG_SYMMETRIC, 0}, 1 << 20, 1, 1.13},
    {{2, 0.08, RIG_SYMMETRIC, 0}, 1 << 20, 1, 1.07},
    {{2, 0.02, RIG_SYMMETRIC, 0}, 70000, 8, 1.23},
    {{2, 0.02, RIG_SYMMETRIC, 0}, 5000, 8, 1.25},
    {{2, 0.11, RIG_SYMMETRIC, 0}, 70000, 2, 1.12},
    {{2, 0.25, RIG_SYMMETRIC, 0}, 70000, 8, 1.07},
    {{2, 0.002, RIG_SYMMETRIC, 0}, 500000, 1, 1.5},
    {{2, 0.03, RIG_LOPSIDED, 0}, 100000, 1, 1.22},
    {{3, 0.05, RIG_SYMMETRIC, 0}, 100000, 1, 1.2},
    {{5, 0.2, RIG_SYMMETRIC, 0}, 40000, 1, 1.16},
    {{8, 0.3, RIG_SYMMETRIC, 0}, 40000, 1, 1.13},
    {{100, 0.1, RIG_SYMMETRIC, 0}, 30000, 1, 1.3},
    {{4096, 0.2, RIG_SYMMETRIC, 0}, 20000, 1, 1.3},
    {{1024, 0.064, RIG_TIME_BINS, 0}, 200000, 1, 1.32},
    /* Their prefaces hold too few errors to show both peaks. */
    {{1024, 0.05, RIG_TIME_BINS, 0}, 12000, 8, 1.9},
    {{16, 0.03, RIG_TIME_BINS, 0}, 30000, 8, 1.55},
    {{16, 0.05, RIG_TIME_BINS, 0}, 30000, 8, 1.4},
    {{1000, 0.064, RIG_TIME_BINS, 0.005}, 200000, 1, 1.35},
    /* Its eight highest planes hold only the floor. */
    {{1024, 0.064, RIG_TIME_BINS, 0.01}, 1 << 20, 2, 1.13},
};

START_TEST(channels_are_found_and_reconciled_near_their_limit)
{
    const rig_channel *channel = &cases[_i].channel;
    rig_totals totals = {0};
    double expected = 0;
    for (size_t b = 0; b < cases[_i].blocks; b++) {
        rig_link link = rig_link_new(channel->alphabet, EFFORT_BALANCED, b);
        rig_block block = rig_block_open(&link, channel, cases[_i].symbols);
        rig_block_run(&block, &totals);
        rig_block_close(&block);
        expected += link.bob->expected_leak(link.bob, cases[_i].symbols, channel->error_rate);
        rig_link_free(&link);
    }
    expect_all_decoded(&totals);
    ck_assert_uint_eq(totals.sample, 0);
    ck_assert_double_gt(rig_efficiency(&totals, channel), 1);
    ck_assert_double_lt(rig_efficiency(&totals, channel), cases[_i].efficiency);
    if (cases[_i].symbols > POLAR_MAX_BITS)
        ck_assert_uint_le(totals.rounds, 12 * totals.blocks);
    if (channel->noise == RIG_SYMMETRIC) /* the errors that a block happens to hold matter most */
        ck_assert_double_eq_tol(expected / (double)totals.disclosed, 1, 0.02 + 10 / sqrt(expected));
}
END_TEST

/* Alice knows these links: she takes the list decoder only where it pays, and Bob a single code. */
START_TEST(later_blocks_of_middling_length_take_the_cheaper_way)
{
    static const struct {
        size_t symbols;
        double rate, efficiency;
        bool is_short;
    } kinds[] = {
        {50000, 0.002, 1.3, true}, {50000, 0.05, 1.14, false}, {200000, 0.01, 1.14, false}};
    const rig_channel channel = {.alphabet = 2, .error_rate = kinds[_i].rate};
    rig_link link = rig_link_new(2, EFFORT_BALANCED, 1);
    rig_run(&link, &channel, 200000, 3, 1);
    rig_totals totals = {0};
    for (size_t b = 0; b < 6; b++) {
        rig_block block = rig_block_open(&link, &channel, kinds[_i].symbols);
        rig_block_run(&block, &totals);
        const tree_plan *plan = ((const tree_block *)block.bob)->frames[0].planes;
        ck_assert(tree_plan_is_short(plan) == kinds[_i].is_short);
        rig_block_close(&block);
    }
    expect_all_decoded(&totals);
    ck_assert_double_lt(rig_efficiency(&totals, &channel), kinds[_i].efficiency);
    rig_link_free(&link);
}
END_TEST

START_TEST(more_effort_discloses_less)
{
    const rig_channel channel = {.alphabet = 2, .error_rate = 0.03};
    size_t disclosed[3];
    for (adaptive_effort effort = EFFORT_FAST; effort <= EFFORT_THOROUGH; effort++) {
        rig_link link = rig_link_new(2, effort, 2);
        const rig_totals totals = rig_run(&link, &channel, 1 << 20, 1, 1);
        expect_all_decoded(&totals);
        disclosed[effort] = totals.disclosed;
        rig_link_free(&link);
    }
    ck_assert_uint_gt(disclosed[EFFORT_FAST], disclosed[EFFORT_BALANCED]);
    ck_assert_uint_gt(disclosed[EFFORT_BALANCED], disclosed[EFFORT_THOROUGH]);
}
END_TEST

/* On this link a frame's leaves are all designed for too low a rate. */
START_TEST(a_stall_tops_up_the_later_leaves)
{
    rig_link link = rig_link_new(2, EFFORT_FAST, 0);
    const rig_totals totals = rig_run(&link, &(rig_channel){.alphabet = 2, .error_rate = 0.02},
                                      tree_usual_block(2), 2, 1);
    expect_all_decoded(&totals);
    ck_assert_uint_le(totals.rounds, 14);
    rig_link_free(&link);
}
END_TEST

START_TEST(no_length_or_rate_makes_a_frame_fail)
{
    static const uint32_t alphabets[] = {2, 6, 256};
    static const double rates[] = {0, 0.0005, 0.01, 0.05, 0.15};
    rig_link link = rig_link_new(alphabets[_i], EFFORT_FAST, 3);
    for (size_t symbols = 1; symbols < 70000; symbols += 1 + symbols / 4) {
        const rig_channel channel = {.alphabet = alphabets[_i],
                                     .error_rate =
                                         rates[prng_below(&link.random, ARRAY_LENGTH(rates))]};
        const rig_totals totals = rig_run(&link, &channel, symbols, 1, 1);
        expect_all_decoded(&totals);
    }
    rig_link_free(&link);
}
END_TEST

START_TEST(a_ninefold_jump_costs_little_either_way)
{
    static const double rates[] = {0.01, 0.01, 0.09, 0.09, 0.01};
    rig_link link = rig_link_new(2, EFFORT_BALANCED, 4);
    for (size_t i = 0; i < ARRAY_LENGTH(rates); i++) {
        const rig_channel channel = {.alphabet = 2, .error_rate = rates[i]};
        const rig_totals totals = rig_run(&link, &channel, 300000, 1, 1);
        expect_all_decoded(&totals);
        ck_assert_double_lt(rig_efficiency(&totals, &channel), rates[i] > 0.05 ? 1.09 : 1.25);
    }
    rig_link_free(&link);
}
END_TEST

/* Errors in runs, in one half only, or at every 64th place: as cheap as scattered ones. */
START_TEST(patterns_of_errors_are_spread_and_then_marked)
{
    const size_t symbols = _i == 3 ? 9000 : 300001;
    rig_link link = rig_link_new(2, EFFORT_BALANCED, 5);
    rig_block block = rig_block_draw(&link, &(rig_channel){.alphabet = 2}, symbols);
    size_t errors = 0;
    for (size_t i = 0; i < symbols; i++) {
        const bool wrong = _i == 1   ? i < symbols / 2 && prng_unit(&link.random) < 0.04
                           : _i == 2 ? i % 64 == 7
                                     : i % 8192 < 160;
        block.y[i] ^= wrong;
        errors += wrong;
    }
    const rig_totals totals = run_drawn(&link, &block);
    expect_all_decoded(&totals);
    const rig_channel scattered = {.alphabet = 2, .error_rate = (double)errors / (double)symbols};
    ck_assert_double_lt(rig_efficiency(&totals, &scattered), _i == 3 ? 1.4 : 1.17);

    uint64_t *marks = xcalloc(words_for_bits(symbols), sizeof *marks);
    block.bob->mark_errors(block.bob, marks);
    size_t mismarked = 0;
    for (size_t w = 0; w < words_for_bits(symbols); w++)
        mismarked += marks[w] != (block.bits[0][w] ^ block.bits[1][w]);
    ck_assert_uint_eq(mismarked, 0);
    free(marks);
    rig_block_close(&block);
    rig_link_free(&link);
}
END_TEST

/* The preface is clean, and the lowest plane too: only failing to decode can reveal these. */
START_TEST(errors_that_nothing_foretold_are_still_corrected)
{
    rig_link link = rig_link_new(16, EFFORT_BALANCED, 5);
    rig_block block = rig_block_draw(&link, &(rig_channel){.alphabet = 16}, 50000);
    const uint32_t gap = _i == 0 ? 60 : 30000;
    for (size_t i = TREE_MAX_PREFACE; i < block.symbols; i += 20 + prng_below(&link.random, gap))
        block.y[i] ^= 4;
    const rig_totals totals = run_drawn(&link, &block);
    expect_all_decoded(&totals);
    ck_assert_uint_lt(totals.disclosed, _i == 0 ? block.symbols / 3 : 4000);
    rig_block_close(&block);
    rig_link_free(&link);
}
END_TEST

/* The shift comes and goes, and the second block has a sample as well. */
START_TEST(a_constant_shift_costs_nothing)
{
    static const uint32_t shifts[] = {3, 3, 0, 998};
    const rig_channel channel = {1000, 0.064, RIG_TIME_BINS, 0};
    rig_link link = rig_link_new(channel.alphabet, EFFORT_BALANCED, 6);
    for (size_t b = 0; b < ARRAY_LENGTH(shifts); b++) {
        rig_block block = rig_block_draw(&link, &channel, 200000);
        for (size_t i = 0; i < block.symbols; i++)
            block.y[i] = (uint16_t)((block.y[i] + shifts[b]) % channel.alphabet);
        block.sample = b == 1 ? 500 : 0;
        const rig_totals totals = run_drawn(&link, &block);
        expect_all_decoded(&totals);
        ck_assert_double_lt(rig_efficiency(&totals, &channel), b == 0 ? 1.3 : 1.2);
        rig_block_close(&block);
    }
    rig_link_free(&link);
}
END_TEST

START_TEST(clean_and_hopeless_blocks_end_at_once)
{
    const uint32_t q = _i < 2 ? 2 : 8;
    const bool hopeless = _i % 2 == 1;
    const rig_channel channel = {.alphabet = q, .error_rate = hopeless ? 1 - 1.0 / q : 0};
    rig_link link = rig_link_new(q, EFFORT_BALANCED, 6);
    const rig_totals totals = rig_run(&link, &channel, 400000, 1, 1);
    ck_assert_uint_le(totals.rounds, 2);
    ck_assert_uint_eq(totals.failed_frames, hopeless);
    ck_assert_uint_eq(totals.wrong_frames, 0);
    ck_assert_uint_lt(totals.disclosed, hopeless ? 10000 : 2000);
    rig_link_free(&link);
}
END_TEST

static rig_totals run_with(const rig_channel *channel, size_t symbols, uint32_t cpu,
                           uint32_t threads)
{
    cpu_allow(cpu);
    rig_link link = rig_link_new(channel->alphabet, EFFORT_FAST, 8);
    link.pool = threads > 0 ? workers_start(threads) : NULL;
    const rig_totals totals = rig_run(&link, channel, symbols, 1, 1);
    workers_stop(link.pool);
    rig_link_free(&link);
    cpu_allow(CPU_ALL);
    return totals;
}

START_TEST(kernels_and_threads_leave_the_parcels_alone)
{
    const rig_channel channel = {.alphabet = 2, .error_rate = 0.01};
    const size_t symbols = _i == 0 ? tree_usual_block(2) / 8 * 5 + 1001 : 7001;
    const rig_totals plain = run_with(&channel, symbols, CPU_PORTABLE, 0);
    const rig_totals quick = run_with(&channel, symbols, CPU_ALL, 2);
    expect_all_decoded(&quick);
    ck_assert_uint_eq(quick.frames, _i == 0 ? 2 : 1);
    ck_assert_uint_eq(plain.transcript, quick.transcript);
}
END_TEST

/* The frames take turns on one thread, while another stands idle. */
static rig_totals run_beside(workers *idle, uint64_t seed)
{
    rig_link link = rig_link_new(2, EFFORT_BALANCED, seed);
    link.watched = idle;
    rig_block block = rig_block_open(&link, &(rig_channel){.alphabet = 2, .error_rate = 0.02},
                                     tree_usual_block(2) / 8 * 5 + 1);
    block.timer->round_trip = 1e-12;
    rig_totals totals = {0};
    rig_block_run(&block, &totals);
    rig_block_close(&block);
    rig_link_free(&link);
    return totals;
}

START_TEST(pauses_add_rounds_and_change_nothing_else)
{
    workers *idle = workers_start(1);
    while (!workers_any_idle(idle))
        sched_yield();
    size_t added = 0;
    for (uint64_t seed = 0; seed < 8 && added == 0; seed++) {
        const rig_totals busy = run_beside(NULL, seed), pausing = run_beside(idle, seed);
        expect_all_decoded(&pausing);
        ck_assert_uint_eq(pausing.disclosed, busy.disclosed);
        ck_assert_uint_eq(pausing.subsets, busy.subsets);
        added = pausing.rounds - busy.rounds;
    }
    workers_stop(idle);
    ck_assert_uint_gt(added, 0);
    ck_assert_uint_le(added, TREE_MAX_PAUSES);
}
END_TEST

START_TEST(a_pause_waits_for_a_request_a_round_trip_and_an_idle_worker)
{
    workers *idle = workers_start(1), *none = workers_start(0);
    while (!workers_any_idle(idle))
        sched_yield();
    for (unsigned met = 0; met < 8; met++) {
        turn_timer timer = {.clock = clock_monotonic, .round_trip = met & 1 ? 0.1 : 1000};
        turn_timer_start(&timer, met & 2 ? idle : none);
        if (met & 4) {
            timer.ready_since = clock_monotonic() - 0.2;
            turn_timer_note_request(&timer);
        }
        ck_assert(turn_timer_wants_pause(&timer) == (met == 7));
    }
    workers_stop(idle);
    workers_stop(none);
}
END_TEST

START_TEST(alice_refuses_endless_pauses)
{
    rig_link link = rig_link_new(2, EFFORT_FAST, 1);
    const size_t symbols = _i == 0 ? POLAR_MAX_BITS + 1 : 1000;
    rig_block block = rig_block_open(&link, &(rig_channel){.alphabet = 2}, symbols);
    parcel pause = {0}, answer = {0};
    bitvec_put(&pause.open, 1, 1);
    error_msg err;
    ck_assert(block.alice->step(block.alice, NULL, &answer, &err) == RECONCILE_CONTINUE);
    parcel_free(&answer);
    unsigned borne = 0;
    reconcile_step outcome;
    for (; (outcome = block.alice->step(block.alice, &pause, &answer, &err)) == RECONCILE_CONTINUE;
         borne++)
        ck_assert_uint_eq(answer.disclosed.bits, 0);
    ck_assert(outcome == RECONCILE_MALFORMED);
    ck_assert_uint_eq(borne, _i == 0 ? TREE_MAX_PAUSES : 0);
    parcel_free(&pause);
    rig_block_close(&block);
    rig_link_free(&link);
}
END_TEST

START_TEST(alice_sees_early_whether_the_symbols_are_related)
{
    const uint32_t q = _i < 2 ? 2 : 8;
    const bool related = _i % 2 == 0;
    const rig_channel channel = {.alphabet = q, .error_rate = related ? 0.08 : 1 - 1.0 / q};
    for (uint64_t seed = 0; seed < 3; seed++) {
        rig_link link = rig_link_new(q, EFFORT_FAST, seed);
        rig_block block = rig_block_open(&link, &channel, 1100000);
        parcel sent[5] = {0};
        error_msg err;
        for (size_t turn = 0; turn < (related ? 3 : ARRAY_LENGTH(sent)); turn++) {
            reconcile_session *side = turn % 2 == 0 ? block.alice : block.bob;
            if (side->step(side, turn == 0 ? NULL : &sent[turn - 1], &sent[turn], &err) !=
                    RECONCILE_CONTINUE &&
                side == block.alice)
                break;
        }
        ck_assert(block.alice->looks_related == related);
        for (size_t turn = 0; turn < ARRAY_LENGTH(sent); turn++)
            parcel_free(&sent[turn]);
        rig_block_close(&block);
        rig_link_free(&link);
    }
}
END_TEST

typedef enum {
    OTHER_NEVER_RUNS,
    OTHER_ENDS_AFTER_OPENING,
    OTHER_ENDS_BEFORE_OPENING
} other_block;

static uint64_t transcript_beside(const rig_channel *channel, other_block when)
{
    rig_link link = rig_link_new(channel->alphabet, EFFORT_FAST, 9);
    rig_block other = rig_block_open(&link, channel, 60000);
    if (when == OTHER_ENDS_BEFORE_OPENING)
        rig_block_run(&other, &(rig_totals){0});
    rig_block own = rig_block_open(&link, channel, 60000);
    if (when == OTHER_ENDS_AFTER_OPENING)
        rig_block_run(&other, &(rig_totals){0});
    rig_totals totals = {0};
    rig_block_run(&own, &totals);
    rig_block_close(&other);
    rig_block_close(&own);
    rig_link_free(&link);
    return totals.transcript;
}

/* It does learn from an earlier one, so there is something that it could have learnt. */
START_TEST(a_session_learns_nothing_from_one_beside_it)
{
    const rig_channel channel = {.alphabet = _i == 0 ? 2 : 4, .error_rate = 0.03};
    const uint64_t alone = transcript_beside(&channel, OTHER_NEVER_RUNS);
    ck_assert_uint_eq(transcript_beside(&channel, OTHER_ENDS_AFTER_OPENING), alone);
    ck_assert_uint_ne(transcript_beside(&channel, OTHER_ENDS_BEFORE_OPENING), alone);
}
END_TEST

/* Without errors, only the seed can tell the two runs apart. */
START_TEST(the_seed_decides_how_bits_are_spread)
{
    uint64_t subsets[2];
    for (size_t run = 0; run < 2; run++) {
        rig_link link = rig_link_new(2, EFFORT_FAST, 10);
        rig_block block = rig_block_draw(&link, &(rig_channel){.alphabet = 2}, 70000);
        link.random = prng_seeded(run, 0);
        const rig_totals totals = run_drawn(&link, &block);
        expect_all_decoded(&totals);
        subsets[run] = totals.subsets;
        rig_block_close(&block);
        rig_link_free(&link);
    }
    ck_assert_uint_ne(subsets[0], subsets[1]);
}
END_TEST

/* The ledger does not charge them, so they must not tell one block from another. */
START_TEST(the_open_bits_ignore_the_symbols)
{
    parcel first[2] = {0};
    for (uint64_t variant = 0; variant < 2; variant++) {
        const rig_channel channel = {.alphabet = (uint32_t)_i, .error_rate = variant ? 0.2 : 0};
        rig_link link = rig_link_new(channel.alphabet, EFFORT_BALANCED, variant);
        rig_block block = rig_block_open(&link, &channel, 30000);
        error_msg err;
        ck_assert(block.alice->step(block.alice, NULL, &first[variant], &err) ==
                  RECONCILE_CONTINUE);
        rig_block_close(&block);
        rig_link_free(&link);
    }
    ck_assert_uint_gt(first[0].open.bits, 0);
    ck_assert_uint_eq(first[0].open.bits, first[1].open.bits);
    ck_assert_uint_eq(first[0].open.words[0], first[1].open.words[0]);
    ck_assert_uint_eq(first[0].disclosed.bits, first[1].disclosed.bits);
    parcel_free(&first[0]);
    parcel_free(&first[1]);
}
END_TEST

START_TEST(damaged_parcels_are_refused_or_survived)
{
    static const struct {
        uint32_t alphabet;
        size_t symbols;
    } kinds[] = {{2, 700}, {2, POLAR_MAX_BITS + 1}, {5, 3000}, {64, 1500}};
    const rig_channel channel = {.alphabet = kinds[_i].alphabet, .error_rate = 0.06};
    size_t refused = 0;
    for (uint32_t attempt = 0; attempt < 48; attempt++) {
        rig_link link = rig_link_new(channel.alphabet, EFFORT_FAST, attempt);
        rig_block block = rig_block_open(&link, &channel, kinds[_i].symbols);
        refused += rig_block_run_damaged(&block, attempt % 8, &link.random);
        rig_block_close(&block);
        rig_link_free(&link);
    }
    ck_assert_uint_gt(refused, 8);
}
END_TEST

void unit_tests(TCase *tests)
{
    tcase_add_loop_test(tests, channels_are_found_and_reconciled_near_their_limit, 0,
                        ARRAY_LENGTH(cases));
    tcase_add_loop_test(tests, later_blocks_of_middling_length_take_the_cheaper_way, 0, 3);
    tcase_add_test(tests, more_effort_discloses_less);
    tcase_add_test(tests, a_stall_tops_up_the_later_leaves);
    tcase_add_loop_test(tests, no_length_or_rate_makes_a_frame_fail, 0, 3);
    tcase_add_test(tests, a_ninefold_jump_costs_little_either_way);
    tcase_add_loop_test(tests, patterns_of_errors_are_spread_and_then_marked, 0, 4);
    tcase_add_loop_test(tests, errors_that_nothing_foretold_are_still_corrected, 0, 2);
    tcase_add_test(tests, a_constant_shift_costs_nothing);
    tcase_add_loop_test(tests, clean_and_hopeless_blocks_end_at_once, 0, 4);
    tcase_add_loop_test(tests, kernels_and_threads_leave_the_parcels_alone, 0, 2);
    tcase_add_test(tests, pauses_add_rounds_and_change_nothing_else);
    tcase_add_test(tests, a_pause_waits_for_a_request_a_round_trip_and_an_idle_worker);
    tcase_add_loop_test(tests, alice_refuses_endless_pauses, 0, 2);
    tcase_add_loop_test(tests, alice_sees_early_whether_the_symbols_are_related, 0, 4);
    tcase_add_loop_test(tests, a_session_learns_nothing_from_one_beside_it, 0, 2);
    tcase_add_test(tests, the_seed_decides_how_bits_are_spread);
    tcase_add_loop_test(tests, the_open_bits_ignore_the_symbols, 2, 4);
    tcase_add_loop_test(tests, damaged_parcels_are_refused_or_survived, 0, 4);
}
