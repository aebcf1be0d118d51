/* A block in two parts that test each other, and what Bob refuses to disclose. */
#include <math.h>
#include <stdlib.h>

#include "alice/role.h"
#include "bob/role.h"
#include "lib/base/memory.h"
#include "lib/block/alice.h"
#include "lib/block/bob.h"
#include "tests/support/block_pair.h"
#include "tests/unit/unit.h"

enum {
    ALICE,
    BOB,
    SYMBOLS = 20000
};

typedef struct rig rig;
typedef void meddler(rig *self, block_message *passing, bool from_alice);

struct rig {
    node_config config;
    block_setup setups[2];
    block_state sides[2];
    turn_result last;
    /* Noted here, apart from the ledger. */
    uint64_t symbols[BLOCK_PARTS_MAX], errors[BLOCK_PARTS_MAX], disclosed[BLOCK_PARTS_MAX];
    bool differs[SYMBOLS];
};

static rig *rig_new(security_kind kind, synthetic_model channel)
{
    rig *self = xcalloc(1, sizeof *self);
    self->config = (node_config){.model = {.kind = kind,
                                           .alphabet = channel.alphabet,
                                           .eps_sec = 1e-10,
                                           .protocol = protocol_numbered(PROTOCOL_NEWEST)},
                                 .effort = EFFORT_FAST};
    const node_role *const roles[] = {&alice_role, &bob_role};
    for (int side = ALICE; side <= BOB; side++) {
        self->setups[side] = (block_setup){&self->config.model,
                                           roles[side]->make_scheme(&self->config, &(error_msg){0}),
                                           .terms = "test"};
        block_init(&self->sides[side], &self->setups[side], 1,
                   &(block_evidence){.symbols = SYMBOLS, .stated_bits = SYMBOLS});
    }
    synthetic source = synthetic_start(&channel, 3);
    block_pair_fill(&self->sides[ALICE], &self->sides[BOB], &source);
    for (size_t i = 0; i < SYMBOLS; i++)
        self->differs[i] =
            symbols_at(&self->sides[ALICE].symbols, i) != symbols_at(&self->sides[BOB].symbols, i);
    return self;
}

static void rig_free(rig *self)
{
    for (int side = ALICE; side <= BOB; side++) {
        block_release(&self->sides[side]);
        self->setups[side].scheme->free(self->setups[side].scheme);
    }
    free(self);
}

static void note(rig *self, const block_message *passing)
{
    self->disclosed[0] += passing->body.disclosed.bits;
    self->disclosed[1] += passing->second.disclosed.bits;
    for (size_t i = 0; passing->layout.bits == 64 + SYMBOLS && i < SYMBOLS; i++) {
        const bool part = bit_at(passing->layout.words, 64 + i);
        self->symbols[part]++;
        self->errors[part] += self->differs[i];
    }
}

static void rig_run(rig *self, meddler *meddle)
{
    block_message passing = {.step = STEP_OFFER};
    for (bool from_alice = true;; from_alice = !from_alice) {
        if (meddle != NULL)
            meddle(self, &passing, from_alice);
        note(self, &passing);
        ck_assert(block_account(&self->sides[ALICE], &passing, from_alice));
        ck_assert(block_account(&self->sides[BOB], &passing, from_alice));
        block_message answer = {0};
        error_msg err;
        self->last = (from_alice ? bob_block_turn : alice_block_turn)(&self->sides[from_alice],
                                                                      &passing, &answer, &err);
        block_message_clear(&passing);
        passing = answer;
        if (self->last != TURN_CONTINUES && !(self->last == TURN_HAS_KEY && from_alice))
            break;
    }
    block_message_clear(&passing);
}

START_TEST(each_part_is_tested_by_the_other_and_pays_for_itself)
{
    static const uint32_t alphabets[] = {2, 5, 8};
    rig *run =
        rig_new(SECURITY_BB84, (synthetic_model){.alphabet = alphabets[_i], .error_rate = 0.02});
    rig_run(run, NULL);
    ck_assert_int_eq(run->last, TURN_HAS_KEY);
    const block_state *alice = &run->sides[ALICE], *bob = &run->sides[BOB];
    ck_assert_uint_eq(alice->record.sample_symbols, 0);
    for (size_t i = 0; i < BLOCK_PARTS_MAX; i++) {
        const part_record *part = &alice->record.parts[i];
        const entropy_bound bound =
            bound_of_part(&run->config.model, run->symbols[i], run->symbols[!i], run->errors[!i]);
        ck_assert_uint_eq(part->symbols, run->symbols[i]);
        ck_assert_uint_eq(part->errors, run->errors[i]);
        ck_assert_uint_eq(part->leak_bits, run->disclosed[i]);
        ck_assert_uint_eq(part->key_bits,
                          (uint64_t)(bound.bits - (double)run->disclosed[i] - 2 * log2(2e10)) / 8 *
                              8);
    }
    ck_assert_uint_eq(alice->output.bits,
                      alice->record.parts[0].key_bits + alice->record.parts[1].key_bits);
    ck_assert_uint_eq(bob->output.bits, alice->output.bits);
    ck_assert(secret_equal(alice->output.words, bob->output.words, bob->output.bits / 8));
    rig_free(run);
}
END_TEST

static size_t spoilt_part;

static void spoil_bobs_word(rig *self, block_message *passing, bool from_alice)
{
    bitvec *subset = &self->sides[BOB].parts[spoilt_part].check.subset;
    if (from_alice && passing->step == STEP_VERIFY)
        subset->words[subset->bits / 128] ^= 1;
}

START_TEST(a_wrong_word_in_either_part_loses_both)
{
    rig *run = rig_new(SECURITY_BB84, (synthetic_model){.alphabet = 2, .error_rate = 0.02});
    spoilt_part = (size_t)_i;
    rig_run(run, spoil_bobs_word);
    ck_assert_int_eq(run->sides[ALICE].record.outcome, OUTCOME_VERIFICATION_FAILED);
    ck_assert_uint_eq(run->sides[ALICE].output.bits + run->sides[BOB].output.bits, 0);
    rig_free(run);
}
END_TEST

START_TEST(clear_bias_is_taken_off_and_its_report_is_charged)
{
    rig *run =
        rig_new(SECURITY_BB84, (synthetic_model){.alphabet = 2, .error_rate = 0.02, .ones = 0.6});
    rig_run(run, NULL);
    ck_assert_int_eq(run->last, TURN_HAS_KEY);
    for (size_t i = 0; i < BLOCK_PARTS_MAX; i++) {
        const part_record *part = &run->sides[BOB].record.parts[i];
        const entropy_bound bound =
            bound_of_part(&run->config.model, run->symbols[i], run->symbols[!i], run->errors[!i]);
        /* 1 - h(0.6), within four deviations of the frequency. */
        ck_assert_double_eq_tol((double)part->bias_bits / (double)part->symbols, 0.029, 0.013);
        ck_assert_double_le(part->key_bits + part->bias_bits + run->disclosed[i] + 68, bound.bits);
    }
    rig_free(run);
}
END_TEST

START_TEST(a_failed_block_is_probed_for_its_error_rate)
{
    rig *run = rig_new(SECURITY_BB84, (synthetic_model){.alphabet = 2, .error_rate = 0.5});
    rig_run(run, NULL);
    ck_assert_int_eq(run->sides[ALICE].record.outcome, OUTCOME_UNRELATED_INPUT);
    for (int side = ALICE; side <= BOB; side++)
        ck_assert_double_eq_tol(record_error_rate(&run->sides[side].record), 0.5, 0.07);
    rig_free(run);
}
END_TEST

static void ask_for_a_probe(rig *self, block_message *passing, bool from_alice)
{
    if (!from_alice || passing->step != STEP_VERIFY)
        return;
    block_message_clear(passing);
    passing->step = STEP_PROBE;
    bitvec_resize(&passing->body.open, self->sides[BOB].probe_count);
}

START_TEST(a_sound_block_is_not_probed)
{
    rig *run = rig_new(SECURITY_BB84, (synthetic_model){.alphabet = 2, .error_rate = 0.02});
    rig_run(run, ask_for_a_probe);
    ck_assert_int_eq(run->last, TURN_MALFORMED);
    ck_assert_uint_eq(run->sides[BOB].record.sample_symbols, 0);
    rig_free(run);
}
END_TEST

START_TEST(bob_bounds_the_sample_that_he_discloses)
{
    static const struct {
        security_kind kind;
        uint32_t count;
        turn_result answer;
    } cases[] = {{SECURITY_EXTERNAL, 8192, TURN_CONTINUES},
                 {SECURITY_EXTERNAL, 8193, TURN_MALFORMED},
                 {SECURITY_SAMPLING, SYMBOLS - 1, TURN_MALFORMED},
                 {SECURITY_BB84, 1, TURN_MALFORMED}};
    rig *run = rig_new(cases[_i].kind, (synthetic_model){.alphabet = 2, .error_rate = 0.02});
    block_message request = {.step = STEP_OFFER}, answer = {0};
    error_msg err;
    ck_assert_int_eq(bob_block_turn(&run->sides[BOB], &request, &answer, &err), TURN_CONTINUES);

    sample_terms sample = {.count = cases[_i].count,
                           .positions = xcalloc(SYMBOLS, sizeof(uint32_t)),
                           .values = xcalloc(SYMBOLS, sizeof(uint16_t))};
    for (uint32_t i = 0; i < SYMBOLS; i++)
        sample.positions[i] = i;
    request.step = STEP_SAMPLE;
    codec io = codec_writing(&request.body.open);
    sample_format(&io, &sample, SYMBOLS, 2);
    ck_assert_int_eq(bob_block_turn(&run->sides[BOB], &request, &answer, &err), cases[_i].answer);
    ck_assert_uint_eq(answer.body.open.bits, cases[_i].answer == TURN_CONTINUES ? sample.count : 0);
    free(sample.positions);
    free(sample.values);
    block_message_clear(&request);
    block_message_clear(&answer);
    rig_free(run);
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
