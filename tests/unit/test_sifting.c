/* Blocks of events between both sides of the engine, held against counts that are made here. */
#include <math.h>
#include <stdlib.h>

#include "lib/base/memory.h"
#include "lib/formats/codes/code_file.h"
#include "tests/support/block_pair.h"
#include "tests/support/event_source.h"
#include "tests/unit/unit.h"

enum {
    NO_CUT = -1
};

typedef struct {
    security_model model;
    qc_code *code;
    event_list events[2];
    block_pair *pair;
    int cut;
    uint64_t symbols[BASES], errors[BASES];
} rig;

static rig *rig_new(security_kind kind, uint32_t alphabet)
{
    rig *self = xcalloc(1, sizeof *self);
    self->model =
        (security_model){kind, alphabet, .eps_sec = 1e-10, .min_entropy = 0.75, .sifts = true};
    return self;
}

static rig *rig_drawn(security_kind kind, event_model model)
{
    rig *self = rig_new(kind, model.alphabet);
    model.pulses_a_click = 3;
    event_lists_draw(self->events, &model, 5);
    const event_run *clicks = &self->events[BOB].run;
    for (size_t i = 0; i < clicks->count; i++) {
        const uint16_t sent = self->events[ALICE].run.codes[clicks->pulses[i]];
        const bool kept = sent % 2 == clicks->codes[i] % 2;
        self->symbols[sent % 2] += kept;
        self->errors[sent % 2] += kept && sent != clicks->codes[i];
    }
    return self;
}

static rig *rig_of_fibre(uint32_t levels, uint64_t pulses, fibre_counts *truth)
{
    rig *self = rig_new(SECURITY_DECOY, 2);
    const decoy_settings decoy = {
        {0.5, 0.1, 0}, {0.6, levels == 2 ? 0.4 : 0.3, levels == 2 ? 0 : 0.1}, levels};
    self->model.decoy = decoy;
    fibre_model channel = fibre_usual();
    channel.dark_counts = 1e-4;
    channel.key_basis = 0.6;
    channel.levels = levels;
    for (size_t i = 0; i < levels; i++) {
        channel.intensity[i] = decoy.intensity[i];
        channel.probability[i] = decoy.probability[i];
    }
    *truth = event_lists_from_fibre(self->events, &channel, pulses, 7);
    return self;
}

static void rig_free(rig *self)
{
    block_pair_free(self->pair);
    if (self->code != NULL)
        qc_code_free(self->code);
    event_lists_free(self->events);
    free(self);
}

static void shorten_one(block_pair *pair, block_message *passing, int from)
{
    (void)from;
    if (pair->turns == ((const rig *)pair->context)->cut)
        bitvec_resize(&passing->parcels[0].open, passing->parcels[0].open.bits - 1);
}

static void rig_run_with(rig *self, block_meddler *meddle)
{
    block_pair *pair = self->pair = block_pair_new(self->model, self->code);
    pair->length = self->events[BOB].clicks;
    for (int side = ALICE; side <= BOB; side++)
        pair->feeds[side] = &self->events[side].feed;
    pair->meddle = meddle;
    pair->context = self;
    block_pair_run(pair);
}

/* The message of turn `cut` loses its last bit. */
static void rig_run(rig *self, int cut)
{
    self->cut = cut;
    rig_run_with(self, shorten_one);
}

static const block_record *assert_equal_keys(const rig *self)
{
    const block_record *alice = block_pair_record(self->pair, ALICE);
    ck_assert_msg(block_pair_agrees(self->pair), "%s", outcome_names[alice->outcome]);
    ck_assert_uint_eq(alice->events, self->events[BOB].clicks);
    ck_assert_uint_eq(alice->symbols, block_pair_record(self->pair, BOB)->symbols);
    return alice;
}

static double log_choose(double n, double k)
{
    return lgamma(n + 1) - lgamma(k + 1) - lgamma(n - k + 1);
}

/* The entropy of n symbols that k others with e errors have tested, by the plain sum. */
static double tested_bits(double d, uint64_t kept, uint64_t tested, uint64_t errors, double eps)
{
    const double n = (double)kept, k = (double)tested, e = (double)errors;
    uint64_t worst = errors * kept / tested;
    for (double tail = 1; tail > eps * eps / 16; worst++) {
        const double w = (double)worst + 1;
        tail = 0;
        for (uint64_t j = 0; j <= errors; j++)
            tail += exp(log_choose(k, (double)j) + log_choose(n, e + w - (double)j) -
                        log_choose(n + k, e + w));
    }
    const double rate = (double)(worst - 1) / n;
    return n * (log2(d) + rate * log2(rate / (d - 1)) + (1 - rate) * log2(1 - rate));
}

static void assert_length(const part_record *part, double allowed)
{
    const uint64_t key_bits = part->key_bits + part->auth_bits;
    ck_assert_msg((double)key_bits <= allowed && (double)key_bits > allowed - 8.01,
                  "%llu bits, not %.2f", (unsigned long long)key_bits, allowed);
}

/* The bases are unevenly chosen and unequally noisy, so a split at random would show. */
START_TEST(each_basis_gives_key_by_the_errors_of_the_other)
{
    const uint32_t alphabet = (uint32_t[]){2, 3, 16}[_i];
    rig *run = rig_drawn(SECURITY_BB84, (event_model){alphabet, 40000, 0.3, {0.01, 0.03}, 0});
    rig_run(run, NO_CUT);
    const block_record *record = assert_equal_keys(run);
    ck_assert_uint_eq(record->symbols, run->symbols[0] + run->symbols[1]);
    ck_assert_uint_eq(record->sample_symbols, 0);
    for (size_t i = 0; i < BASES; i++) {
        ck_assert_uint_eq(record->parts[i].symbols, run->symbols[i]);
        ck_assert_uint_eq(record->parts[i].errors, run->errors[i]);
        assert_length(&record->parts[i], tested_bits(alphabet, run->symbols[i], run->symbols[!i],
                                                     run->errors[!i], 5e-11) -
                                             (double)run->pair->disclosed[ALICE][i] -
                                             2 * log2(2e10));
    }
    rig_free(run);
}
END_TEST

START_TEST(a_fixed_code_has_the_test_basis_for_its_sample)
{
    rig *run = rig_drawn(SECURITY_BB84, (event_model){8, 60000, 0.4, {0.02, 0.002}, 0});
    run->code = code_load("C2", &(error_msg){0});
    rig_run(run, NO_CUT);
    const block_record *record = assert_equal_keys(run);
    ck_assert_uint_eq(record->sample_symbols, run->symbols[BASIS_TEST]);
    ck_assert_uint_eq(record->sample_errors, run->errors[BASIS_TEST]);
    const uint64_t dropped = run->symbols[BASIS_KEY] % run->pair->setups[ALICE].scheme->granule;
    ck_assert_uint_gt(dropped, 0);
    assert_length(&record->parts[0],
                  tested_bits(8, run->symbols[0], run->symbols[1], run->errors[1], 1e-10) -
                      (double)(3 * dropped + run->pair->disclosed[ALICE][0]) - 2 * log2(1e10));
    rig_free(run);
}
END_TEST

START_TEST(external_credits_the_sifted_symbols)
{
    rig *run = rig_drawn(SECURITY_EXTERNAL, (event_model){2, 20000, 0.5, {0.02, 0.02}, 0});
    rig_run(run, NO_CUT);
    const block_record *record = assert_equal_keys(run);
    assert_length(&record->parts[0],
                  0.75 * (double)(run->symbols[0] + run->symbols[1]) -
                      (double)(2 * record->sample_symbols + run->pair->disclosed[ALICE][0]) -
                      2 * log2(1e10));
    rig_free(run);
}
END_TEST

START_TEST(both_sides_make_the_true_decoy_counts)
{
    fibre_counts truth;
    rig *run = rig_of_fibre((uint32_t)_i, 8000000, &truth);
    rig_run(run, NO_CUT);
    const block_record *record = assert_equal_keys(run);
    for (int side = ALICE; side <= BOB; side++) {
        const block_evidence *evidence = block_evidence_of(run->pair->sides[side]);
        for (size_t i = 0; i < DECOY_LEVELS; i++) {
            const decoy_counts *counts = &evidence->counts;
            ck_assert_double_eq((double)counts->key_detections[i], truth.detections[BASIS_KEY][i]);
            ck_assert_double_eq((double)counts->test_detections[i],
                                truth.detections[BASIS_TEST][i]);
            ck_assert_double_eq((double)counts->test_errors[i], truth.errors[BASIS_TEST][i]);
        }
        const double at_decoy = truth.errors[BASIS_KEY][1];
        ck_assert_double_ge((double)evidence->weak_key_errors, at_decoy);
        if (_i == DECOY_LEAST_LEVELS && run->pair->setups[side].scheme->packed)
            ck_assert_double_le((double)(evidence->weak_key_errors - evidence->sample_errors),
                                at_decoy);
    }
    ck_assert_double_le(record->single_bits, truth.single[BASIS_KEY]);
    ck_assert_double_le(record->vacuum_bits, truth.vacuum[BASIS_KEY]);
    ck_assert_uint_eq(record->parts[0].leak_bits, run->pair->disclosed[ALICE][0]);
    rig_free(run);
}
END_TEST

static void assert_no_key(rig *run, int judge, block_outcome outcome)
{
    ck_assert_int_eq(block_needs(run->pair->sides[judge]), BLOCK_ENDED);
    ck_assert_str_eq(outcome_names[block_pair_record(run->pair, judge)->outcome],
                     outcome_names[outcome]);
    /* An outcome crosses the link, so see who sent it: Alice if she has sent more messages. */
    size_t sent[2] = {0};
    for (int side = ALICE; side <= BOB; side++)
        for (size_t i = 0; i < run->pair->need_counts[side]; i++)
            sent[side] += run->pair->needs[side][i] == BLOCK_NEEDS_SENDING;
    ck_assert_uint_eq(sent[ALICE] - sent[BOB], judge == ALICE);
    ck_assert_uint_eq(run->pair->stored[ALICE].bits + run->pair->stored[BOB].bits, 0);
    rig_free(run);
}

static void go_on_regardless(block_pair *pair, block_message *passing, int from)
{
    (void)pair;
    if (from == BOB && passing->step == STEP_ABORT) {
        block_message_clear(passing);
        *passing = (block_message){.step = STEP_SIFT, .id = 1};
    }
}

static const struct {
    security_kind kind;
    uint32_t alphabet;
    unsigned basis, symbols_sent, honest_in_100;
} partial_sources[] = {
    {SECURITY_BB84, 2, BASIS_TEST, 1, 0},  {SECURITY_BB84, 2, BASIS_KEY, 1, 0},
    {SECURITY_BB84, 2, BASIS_TEST, 1, 5},  {SECURITY_BB84, 4, BASIS_TEST, 3, 0},
    {SECURITY_DECOY, 2, BASIS_TEST, 1, 0}, {SECURITY_DECOY, 2, BASIS_KEY, 1, 0},
};

/* Each source twice: Alice must stop even if Bob goes on. */
START_TEST(missing_states_give_no_key)
{
    rig *run = rig_drawn(partial_sources[_i / 2].kind,
                         (event_model){partial_sources[_i / 2].alphabet, 40000, 0.3, {0, 0}, 0});
    run->model.decoy = (decoy_settings){{0.5, 0.1}, {0.5, 0.5}, 2};
    const event_run *sent = &run->events[ALICE].run;
    for (size_t i = 0; i < sent->count; i++) {
        const unsigned basis = event_basis(sent->codes[i]);
        if (basis == partial_sources[_i / 2].basis &&
            i % 100 >= partial_sources[_i / 2].honest_in_100)
            sent->codes[i] = event_code(
                event_symbol(sent->codes[i]) % partial_sources[_i / 2].symbols_sent, basis, 0);
    }
    const bool bob_goes_on = _i % 2 == 1 && partial_sources[_i / 2].kind == SECURITY_BB84;
    rig_run_with(run, bob_goes_on ? go_on_regardless : NULL);
    ck_assert_uint_eq(run->pair->disclosed[ALICE][0], 1);
    ck_assert_uint_eq(run->pair->disclosed[ALICE][1],
                      partial_sources[_i / 2].kind == SECURITY_BB84);

    assert_no_key(run, bob_goes_on ? ALICE : BOB, OUTCOME_THREE_STATE);
}
END_TEST

START_TEST(one_basis_alone_gives_no_key)
{
    rig *run =
        rig_drawn(SECURITY_BB84, (event_model){2, 5000, (double[]){0, 1, 0.02}[_i], {0, 0}, 0});
    rig_run(run, NO_CUT);
    assert_no_key(run, BOB, OUTCOME_SINGLE_BASIS);
}
END_TEST

START_TEST(a_click_in_both_bases_needs_an_even_receiver)
{
    const int side = _i % 2;
    const bool even = _i < 2;
    rig *run = rig_drawn(SECURITY_BB84, (event_model){2, 20000, even ? 0.5 : 0.4, {0.01, 0.01}, 0});
    run->events[side].run.codes[side == BOB ? 7 : run->events[BOB].run.pulses[7]] |=
        event_code(0, 0, MARK_BOTH_BASES);
    rig_run(run, NO_CUT);
    if (!even) {
        assert_no_key(run, side, OUTCOME_CROSSED_CLICKS);
        return;
    }
    ck_assert_uint_eq(assert_equal_keys(run)->symbols, run->symbols[0] + run->symbols[1]);
    rig_free(run);
}
END_TEST

START_TEST(decoy_counts_need_every_click)
{
    fibre_counts truth;
    rig *run = rig_of_fibre(3, 100000, &truth);
    run->events[ALICE].run.count--;
    rig_run(run, NO_CUT);
    assert_no_key(run, ALICE, OUTCOME_UNMATCHED_CLICKS);
}
END_TEST

/* Turns 1 to 3 are the clicks, Alice's reply, and Bob's test basis. */
START_TEST(a_shortened_announcement_is_refused)
{
    fibre_counts truth;
    rig *run = rig_of_fibre(3, 100000, &truth);
    rig_run(run, _i);
    ck_assert_int_eq(block_needs(run->pair->sides[_i % 2 == 0 ? BOB : ALICE]), BLOCK_BROKEN);
    ck_assert_int_eq(run->pair->turns, _i + 1);
    rig_free(run);
}
END_TEST

void unit_tests(TCase *tests)
{
    tcase_add_loop_test(tests, each_basis_gives_key_by_the_errors_of_the_other, 0, 3);
    tcase_add_test(tests, a_fixed_code_has_the_test_basis_for_its_sample);
    tcase_add_test(tests, external_credits_the_sifted_symbols);
    tcase_add_loop_test(tests, both_sides_make_the_true_decoy_counts, 2, 4);
    tcase_add_loop_test(tests, missing_states_give_no_key, 0, 2 * ARRAY_LENGTH(partial_sources));
    tcase_add_loop_test(tests, one_basis_alone_gives_no_key, 0, 3);
    tcase_add_loop_test(tests, a_click_in_both_bases_needs_an_even_receiver, 0, 4);
    tcase_add_test(tests, decoy_counts_need_every_click);
    tcase_add_loop_test(tests, a_shortened_announcement_is_refused, 1, 4);
}
