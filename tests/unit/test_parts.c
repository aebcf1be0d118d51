/* A block in two parts that test each other, and what Bob refuses to disclose. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"
#include "lib/block/internal.h"
#include "tests/support/block_pair.h"
#include "tests/unit/unit.h"

enum {
    SYMBOLS = 20000
};

/* Noted here, apart from the engine. */
static struct {
    bool differs[SYMBOLS];
    uint64_t symbols[BLOCK_PARTS_MAX], errors[BLOCK_PARTS_MAX];
} truth;

static void note_split(block_pair *pair, block_message *passing, int from)
{
    (void)pair;
    for (size_t i = 0; from == ALICE && passing->layout.bits == 64 + SYMBOLS && i < SYMBOLS; i++) {
        const bool part = bit_at(passing->layout.words, 64 + i);
        truth.symbols[part]++;
        truth.errors[part] += truth.differs[i];
    }
}

static block_pair *pair_new(security_kind kind, synthetic_model channel)
{
    block_pair *pair = block_pair_new(
        (security_model){kind, channel.alphabet, .eps_sec = 1e-10, .min_entropy = 1}, NULL);
    block_pair_draw(pair, synthetic_start(&channel, 3), SYMBOLS);
    memset(&truth, 0, sizeof truth);
    for (size_t i = 0; i < SYMBOLS; i++)
        truth.differs[i] =
            symbols_at(&pair->symbols[ALICE], i) != symbols_at(&pair->symbols[BOB], i);
    pair->meddle = note_split;
    return pair;
}

START_TEST(each_part_is_tested_by_the_other_and_pays_for_itself)
{
    static const uint32_t alphabets[] = {2, 5, 8};
    block_pair *pair =
        pair_new(SECURITY_BB84, (synthetic_model){.alphabet = alphabets[_i], .error_rate = 0.02});
    block_pair_run(pair);
    ck_assert(block_pair_agrees(pair));
    const block_record *alice = block_pair_record(pair, ALICE);
    ck_assert_uint_eq(alice->sample_symbols, 0);
    for (size_t i = 0; i < BLOCK_PARTS_MAX; i++) {
        const part_record *part = &alice->parts[i];
        const entropy_bound bound = bound_of_part(&pair->settings[ALICE].model, truth.symbols[i],
                                                  truth.symbols[!i], truth.errors[!i]);
        ck_assert_uint_eq(part->symbols, truth.symbols[i]);
        ck_assert_uint_eq(part->errors, truth.errors[i]);
        ck_assert_uint_eq(part->leak_bits, pair->disclosed[ALICE][i]);
        ck_assert_uint_eq(
            part->key_bits + part->auth_bits,
            (uint64_t)(bound.bits - (double)pair->disclosed[ALICE][i] - 2 * log2(2e10)) / 8 * 8);
    }
    ck_assert_uint_eq(pair->stored[ALICE].bits,
                      alice->parts[0].key_bits + alice->parts[1].key_bits + 512);
    block_pair_free(pair);
}
END_TEST

static size_t spoilt_part;

static void spoil_bobs_word(block_pair *pair, block_message *passing, int from)
{
    bitvec *subset = &pair->sides[BOB]->parts[spoilt_part].check.subset;
    if (from == ALICE && passing->step == STEP_VERIFY)
        subset->words[subset->bits / 128] ^= 1;
}

START_TEST(a_wrong_word_in_either_part_loses_both)
{
    block_pair *pair =
        pair_new(SECURITY_BB84, (synthetic_model){.alphabet = 2, .error_rate = 0.02});
    spoilt_part = (size_t)_i;
    pair->meddle = spoil_bobs_word;
    block_pair_run(pair);
    ck_assert_int_eq(block_pair_record(pair, ALICE)->outcome, OUTCOME_VERIFICATION_FAILED);
    ck_assert_uint_eq(pair->stored[ALICE].bits + pair->stored[BOB].bits, 0);
    block_pair_free(pair);
}
END_TEST

START_TEST(clear_bias_is_taken_off_and_its_report_is_charged)
{
    block_pair *pair =
        pair_new(SECURITY_BB84, (synthetic_model){.alphabet = 2, .error_rate = 0.02, .ones = 0.6});
    block_pair_run(pair);
    ck_assert(block_pair_agrees(pair));
    for (size_t i = 0; i < BLOCK_PARTS_MAX; i++) {
        const part_record *part = &block_pair_record(pair, BOB)->parts[i];
        const entropy_bound bound = bound_of_part(&pair->settings[ALICE].model, truth.symbols[i],
                                                  truth.symbols[!i], truth.errors[!i]);
        /* 1 - h(0.6), within four deviations of the frequency. */
        ck_assert_double_eq_tol((double)part->bias_bits / (double)part->symbols, 0.029, 0.013);
        ck_assert_double_le((double)(part->key_bits + part->auth_bits + part->bias_bits +
                                     pair->disclosed[ALICE][i] + 68),
                            bound.bits);
    }
    block_pair_free(pair);
}
END_TEST

START_TEST(a_failed_block_is_probed_for_its_error_rate)
{
    block_pair *pair = pair_new(SECURITY_BB84, (synthetic_model){.alphabet = 2, .error_rate = 0.5});
    block_pair_run(pair);
    ck_assert_int_eq(block_pair_record(pair, ALICE)->outcome, OUTCOME_UNRELATED_INPUT);
    for (int side = ALICE; side <= BOB; side++)
        ck_assert_double_eq_tol(record_error_rate(block_pair_record(pair, side)), 0.5, 0.07);
    block_pair_free(pair);
}
END_TEST

static void ask_for_a_probe(block_pair *pair, block_message *passing, int from)
{
    if (from != ALICE || passing->step != STEP_VERIFY)
        return;
    block_message_clear(passing);
    *passing = (block_message){.step = STEP_PROBE, .id = 1};
    bitvec_resize(&passing->parcels[0].open, pair->sides[BOB]->probe_count);
}

START_TEST(a_sound_block_is_not_probed)
{
    block_pair *pair =
        pair_new(SECURITY_BB84, (synthetic_model){.alphabet = 2, .error_rate = 0.02});
    pair->meddle = ask_for_a_probe;
    block_pair_run(pair);
    ck_assert_int_eq(block_needs(pair->sides[BOB]), BLOCK_BROKEN);
    ck_assert_uint_eq(block_pair_record(pair, BOB)->sample_symbols, 0);
    block_pair_free(pair);
}
END_TEST

START_TEST(bob_bounds_the_sample_that_he_discloses)
{
    static const struct {
        security_kind kind;
        uint32_t count;
        block_need answer;
    } cases[] = {{SECURITY_EXTERNAL, 8192, BLOCK_NEEDS_SENDING},
                 {SECURITY_EXTERNAL, 8193, BLOCK_BROKEN},
                 {SECURITY_SAMPLING, SYMBOLS - 1, BLOCK_BROKEN},
                 {SECURITY_BB84, 1, BLOCK_BROKEN}};
    block_pair *pair =
        pair_new(cases[_i].kind, (synthetic_model){.alphabet = 2, .error_rate = 0.02});
    block_pair_start(pair);
    block_message request;
    block_pair_advance(pair, ALICE);
    ck_assert(block_message_decode(block_outgoing(pair->sides[ALICE]), &request));
    block_pair_deliver(pair, BOB, &request);
    block_message_clear(&request);
    ck_assert_int_eq(block_pair_advance(pair, BOB), BLOCK_NEEDS_SENDING);
    block_proceed(pair->sides[BOB]);

    block_sample sample = {.count = cases[_i].count,
                           .positions = xcalloc(SYMBOLS, sizeof(uint32_t)),
                           .values = xcalloc(SYMBOLS, sizeof(uint16_t))};
    for (uint32_t i = 0; i < SYMBOLS; i++)
        sample.positions[i] = i;
    request = (block_message){.step = STEP_SAMPLE, .id = 1};
    codec io = codec_writing(&request.parcels[0].open);
    sample_format(&io, &(uint64_t){0}, &sample, SYMBOLS, 2);
    block_pair_deliver(pair, BOB, &request);
    ck_assert_int_eq(block_pair_advance(pair, BOB), cases[_i].answer);
    if (cases[_i].answer == BLOCK_NEEDS_SENDING) {
        block_message answer;
        ck_assert(block_message_decode(block_outgoing(pair->sides[BOB]), &answer));
        ck_assert_uint_eq(answer.parcels[0].open.bits, sample.count);
        block_message_clear(&answer);
    }
    free(sample.positions);
    free(sample.values);
    block_message_clear(&request);
    block_pair_free(pair);
}
END_TEST

void unit_tests(TCase *tests)
{
    tcase_add_loop_test(tests, each_part_is_tested_by_the_other_and_pays_for_itself, 0, 3);
    tcase_add_loop_test(tests, a_wrong_word_in_either_part_loses_both, 0, BLOCK_PARTS_MAX);
    tcase_add_test(tests, clear_bias_is_taken_off_and_its_report_is_charged);
    tcase_add_test(tests, a_failed_block_is_probed_for_its_error_rate);
    tcase_add_test(tests, a_sound_block_is_not_probed);
    tcase_add_loop_test(tests, bob_bounds_the_sample_that_he_discloses, 0, 4);
}
