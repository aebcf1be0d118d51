/* Both state machines of a block, driven against each other without sockets. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"
#include "lib/block/alice.h"
#include "lib/block/bob.h"
#include "lib/formats/codes/code_file.h"
#include "lib/schemes/blockmds/fixed.h"
#include "lib/simulation/synthetic.h"
#include "tests/support/block_pair.h"
#include "tests/unit/unit.h"

enum {
    FRAME_SYMBOLS = 1964,
    FRAME_SAMPLE_BITS = 3 * 491,
    FRAMES = 40,
    SYMBOLS = 79000
};

/* Bob's real decoder, but for some frames that come out one bit wrong. */
static uint64_t frames_to_spoil;
static reconcile_session *(*real_open)(reconciler *, const reconcile_input *);
static void (*real_append)(const reconcile_session *, size_t, bitvec *);

static void append_spoilt(const reconcile_session *session, size_t index, bitvec *out)
{
    real_append(session, index, out);
    const size_t bit = out->bits - 1 - 31 * index;
    out->words[bit / 64] ^= (frames_to_spoil >> index & 1) << bit % 64;
}

static reconcile_session *open_spoilt(reconciler *scheme, const reconcile_input *input)
{
    reconcile_session *session = real_open(scheme, input);
    real_append = session->append_subset;
    session->append_subset = append_spoilt;
    return session;
}

typedef struct {
    qc_code *code;
    security_model models[2];
    block_setup setups[2];
    block_state alice, bob;
    uint64_t disclosed_bits; /* counted here, apart from the ledger */
    turn_result last;
} rig;

static void rig_start(rig *self, security_kind kind, uint64_t spoilt)
{
    error_msg err;
    *self = (rig){.code = code_load("C1", &err)};
    reconciler *schemes[] = {fixed_encoder_new(self->code, 8, &err),
                             fixed_decoder_new(self->code, 8, 50, false, &err)};
    frames_to_spoil = spoilt;
    real_open = schemes[1]->open;
    schemes[1]->open = open_spoilt;
    block_state *sides[] = {&self->alice, &self->bob};
    for (int side = 0; side < 2; side++) {
        self->models[side] = (security_model){.protocol = protocol_numbered(PROTOCOL_NEWEST),
                                              .kind = kind,
                                              .alphabet = 8,
                                              .eps_sec = 1e-10};
        self->setups[side] = (block_setup){&self->models[side], schemes[side], .terms = "test"};
        block_init(sides[side], &self->setups[side], 1,
                   &(block_evidence){.symbols = SYMBOLS, .stated_bits = 2.75 * SYMBOLS});
    }
    synthetic source = synthetic_start(&(synthetic_model){.alphabet = 8, .error_rate = 0.1}, 7);
    block_pair_fill(&self->alice, &self->bob, &source);
}

static void rig_stop(rig *self)
{
    block_release(&self->alice);
    block_release(&self->bob);
    for (int side = 0; side < 2; side++)
        self->setups[side].scheme->free(self->setups[side].scheme);
    qc_code_free(self->code);
}

/* Until Alice has a key or either side stops. The message of turn `cut` loses its last bit. */
static void rig_run(rig *self, int cut)
{
    block_message passing = {.step = STEP_OFFER};
    for (int turn = 0;; turn++) {
        const bool from_alice = turn % 2 == 0;
        bitvec *longer = passing.body.open.bits > 0 ? &passing.body.open : &passing.body.disclosed;
        if (turn == cut)
            bitvec_resize(longer, longer->bits - 1);
        self->disclosed_bits += passing.body.disclosed.bits;
        ck_assert(block_account(&self->alice, &passing, from_alice));
        ck_assert(block_account(&self->bob, &passing, from_alice));
        block_message answer = {0};
        error_msg err;
        self->last = from_alice ? bob_block_turn(&self->bob, &passing, &answer, &err)
                                : alice_block_turn(&self->alice, &passing, &answer, &err);
        block_message_clear(&passing);
        passing = answer;
        if (self->last != TURN_CONTINUES && !(self->last == TURN_HAS_KEY && from_alice))
            break;
    }
    block_message_clear(&passing);
}

static const uint64_t spoilt_sets[] = {0, 1, UINT64_C(1) << 39, 0x0400300801, 0x7fffffff00};

START_TEST(wrong_frames_are_dropped_and_paid_for)
{
    const security_kind kind = _i % 2 == 0 ? SECURITY_SAMPLING : SECURITY_EXTERNAL;
    const uint64_t spoilt = spoilt_sets[_i / 2], wrong = (uint64_t)__builtin_popcountll(spoilt);
    rig run;
    rig_start(&run, kind, spoilt);
    rig_run(&run, -1);
    const double sample = (double)run.alice.record.sample_symbols,
                 left_over = SYMBOLS - FRAMES * FRAME_SYMBOLS;
    const double entropy = kind == SECURITY_SAMPLING ? 3 * (SYMBOLS - left_over)
                                                     : 2.75 * SYMBOLS - 3 * (left_over + sample);
    const double allowed =
        entropy - (double)(run.disclosed_bits + wrong * FRAME_SAMPLE_BITS) - 2 * log2(1e10);
    ck_assert_uint_eq(run.alice.record.wrong_frames, wrong);
    ck_assert_uint_eq(ledger_total(&run.alice.record.leak), run.disclosed_bits);
    ck_assert_uint_eq(run.alice.record.leak.syndrome_bits, FRAMES * 3 * FRAME_SAMPLE_BITS);
    if (allowed < 8) {
        ck_assert_int_eq(run.alice.record.outcome, OUTCOME_DECODING_FAILED);
        ck_assert_uint_eq(run.alice.output.bits + run.bob.output.bits, 0);
    } else {
        ck_assert_int_eq(run.last, TURN_HAS_KEY);
        ck_assert_uint_eq(run.alice.output.bits, (uint64_t)allowed / 8 * 8);
        ck_assert_uint_eq(run.bob.output.bits, run.alice.output.bits);
        ck_assert(
            secret_equal(run.alice.output.words, run.bob.output.words, run.bob.output.bits / 8));
    }
    rig_stop(&run);
}
END_TEST

START_TEST(differing_lengths_give_no_key)
{
    rig run;
    rig_start(&run, SECURITY_SAMPLING, 0);
    run.models[1].eps_sec = 1e-5;
    rig_run(&run, -1);
    ck_assert_int_eq(run.last, TURN_GIVES_UP);
    ck_assert_int_eq(run.alice.record.outcome, OUTCOME_LENGTH_MISMATCH);
    ck_assert_uint_eq(run.alice.output.bits, 0);
    rig_stop(&run);
}
END_TEST

/* Turns 2 to 13 are the sample, the syndromes, a tag, two rounds of search and another tag. */
START_TEST(any_shortened_message_is_refused)
{
    rig run;
    rig_start(&run, SECURITY_SAMPLING, UINT64_C(1) << 39);
    rig_run(&run, _i);
    ck_assert_int_eq(run.last, TURN_MALFORMED);
    ck_assert_uint_eq(run.alice.output.bits, 0);
    rig_stop(&run);
}
END_TEST

/*
 * All 2^16 words of a toy code fall on 2^16 different triples of syndrome, tag and key. So for
 * uniform x, the key is uniform whatever the syndrome and the tag are.
 */
START_TEST(subset_key_is_exactly_independent_of_syndrome_and_tag)
{
    enum {
        LENGTH = 8,
        SYNDROME_BITS = 8,
        TAG_BITS = 3,
        KEY_BITS = 5,
        WORDS = 1 << 16
    };
    /* The first two block columns are dependent, so not every sampling set would do. */
    static const char toy[] = "field = 4; lift = 2; powers = ([0,0,0,0], [0,0,1,1]);"
                              "scales = ([1,1,1,1], [1,1,2,3]);";
    error_msg err;
    qc_code *code = code_parse("toy", toy, strlen(toy), &err);
    ck_assert_msg(code != NULL, "%s", err.text);
    reconciler *alice = fixed_encoder_new(code, 4, &err);
    reconciler *bob = fixed_decoder_new(code, 4, 1, false, &err);
    bitvec seed = {0};
    bitvec_put(&seed, 0x5bU * (unsigned)_i, SYNDROME_BITS - 1);

    uint8_t *hits = xcalloc(WORDS, 1);
    size_t distinct = 0;
    parcel decoded = {0};
    for (uint32_t x = 0; x < WORDS; x++) {
        uint16_t symbols[LENGTH];
        for (unsigned i = 0; i < LENGTH; i++)
            symbols[i] = x >> 2 * i & 3;
        const reconcile_input input = {.symbols = symbols, .count = LENGTH};
        reconcile_session *session = alice->open(alice, &input);
        parcel syndrome = {0};
        session->step(session, NULL, &syndrome, &err);
        /* Without errors, Bob's reply is the same for every word. */
        if (x == 0) {
            reconcile_session *decoder = bob->open(bob, &input);
            decoder->step(decoder, &syndrome, &decoded, &err);
            decoder->close(decoder);
        }
        session->step(session, &decoded, &(parcel){0}, &err);

        verifier check;
        bitvec key = {0};
        verifier_start(&check, session, TAG_BITS);
        bitvec_append(&key, check.subset.words, TAG_BITS, check.subset.bits - TAG_BITS);
        REQUIRE(syndrome.disclosed.bits == SYNDROME_BITS && key.bits == KEY_BITS);
        const uint64_t public =
            syndrome.disclosed.words[0] << TAG_BITS | verifier_tag(&check, &seed, NULL);
        distinct += hits[public << KEY_BITS | key.words[0]]++ == 0;
        bitvec_free(&key);
        verifier_free(&check);
        parcel_free(&syndrome);
        session->close(session);
    }
    ck_assert_uint_eq(distinct, WORDS);
    free(hits);
    parcel_free(&decoded);
    bitvec_free(&seed);
    alice->free(alice);
    bob->free(bob);
    qc_code_free(code);
}
END_TEST

void unit_tests(TCase *tests)
{
    tcase_add_loop_test(tests, wrong_frames_are_dropped_and_paid_for, 0,
                        2 * (int)ARRAY_LENGTH(spoilt_sets));
    tcase_add_test(tests, differing_lengths_give_no_key);
    tcase_add_loop_test(tests, any_shortened_message_is_refused, 2, 14);
    tcase_add_loop_test(tests, subset_key_is_exactly_independent_of_syndrome_and_tag, 0, 3);
}
