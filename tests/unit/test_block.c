/* Verification of a block with a fixed code: wrong frames, lengths and the subset. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"
#include "lib/block/verify.h"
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

static qc_code *code;

static block_pair *pair_new(security_kind kind)
{
    code = code_load("C1", &(error_msg){0});
    block_pair *pair =
        block_pair_new((security_model){kind, 8, .eps_sec = 1e-10, .min_entropy = 2.75}, code);
    block_pair_draw(pair, synthetic_start(&(synthetic_model){.alphabet = 8, .error_rate = 0.1}, 7),
                    SYMBOLS);
    return pair;
}

static void run_spoilt(block_pair *pair, uint64_t spoilt)
{
    block_pair_start(pair);
    frames_to_spoil = spoilt;
    real_open = pair->setups[BOB].scheme->open;
    pair->setups[BOB].scheme->open = open_spoilt;
    block_pair_run(pair);
}

static void pair_free(block_pair *pair)
{
    block_pair_free(pair);
    qc_code_free(code);
}

static const uint64_t spoilt_sets[] = {0, 1, UINT64_C(1) << 39, 0x0400300801, 0x7fffffff00};

START_TEST(wrong_frames_are_dropped_and_paid_for)
{
    const security_kind kind = _i % 2 == 0 ? SECURITY_SAMPLING : SECURITY_EXTERNAL;
    const uint64_t spoilt = spoilt_sets[_i / 2], wrong = (uint64_t)__builtin_popcountll(spoilt);
    block_pair *pair = pair_new(kind);
    run_spoilt(pair, spoilt);
    const block_record *record = block_pair_record(pair, ALICE);
    const uint64_t disclosed = pair->disclosed[ALICE][0];
    const double sample = (double)record->sample_symbols, symbols = SYMBOLS,
                 left_over = SYMBOLS - FRAMES * FRAME_SYMBOLS;
    const double entropy = kind == SECURITY_SAMPLING ? 3 * (symbols - left_over)
                                                     : 2.75 * symbols - 3 * (left_over + sample);
    const double allowed =
        entropy - (double)(disclosed + wrong * FRAME_SAMPLE_BITS) - 2 * log2(1e10);
    ck_assert_uint_eq(record->wrong_frames, wrong);
    ck_assert_uint_eq(ledger_total(&record->leak), disclosed);
    ck_assert_uint_eq(record->leak.syndrome_bits, FRAMES * 3 * FRAME_SAMPLE_BITS);
    if (allowed < 8) {
        ck_assert_int_eq(record->outcome, OUTCOME_DECODING_FAILED);
        ck_assert_uint_eq(pair->stored[ALICE].bits + pair->stored[BOB].bits, 0);
    } else {
        ck_assert(block_pair_agrees(pair));
        ck_assert_uint_eq(pair->stored[ALICE].bits, (uint64_t)allowed / 8 * 8);
    }
    pair_free(pair);
}
END_TEST

/* With seals, it does not come to comparing the lengths. */
START_TEST(differing_lengths_give_no_key)
{
    block_pair *pair = pair_new(SECURITY_SAMPLING);
    pair->settings[BOB].model.eps_sec = 1e-5;
    pair->settings[ALICE].without_seals = pair->settings[BOB].without_seals = !_i;
    run_spoilt(pair, 0);
    ck_assert_int_eq(block_pair_record(pair, ALICE)->outcome,
                     _i ? OUTCOME_AUTHENTICATION_FAILED : OUTCOME_LENGTH_MISMATCH);
    ck_assert_uint_eq(pair->stored[ALICE].bits + pair->stored[BOB].bits, 0);
    pair_free(pair);
}
END_TEST

static void shorten_one(block_pair *pair, block_message *passing, int from)
{
    (void)from;
    parcel *first = &passing->parcels[0];
    bitvec *longer = first->open.bits > 0 ? &first->open : &first->disclosed;
    if (pair->turns == *(const int *)pair->context)
        bitvec_resize(longer, longer->bits - 1);
}

/*
 * Turns 2 to 14 are the sample, the syndromes, a tag, two rounds of search, another tag and the
 * commit. There are no seals, which would hide a reader that lets it pass.
 */
START_TEST(any_shortened_message_is_refused)
{
    block_pair *pair = pair_new(SECURITY_SAMPLING);
    pair->settings[ALICE].without_seals = pair->settings[BOB].without_seals = true;
    pair->meddle = shorten_one;
    pair->context = &_i;
    run_spoilt(pair, UINT64_C(1) << 39);
    const int receiver = _i % 2 == 0 ? BOB : ALICE;
    ck_assert_int_eq(block_needs(pair->sides[receiver]), BLOCK_BROKEN);
    ck_assert_int_eq(pair->turns, _i + 1);
    ck_assert_uint_eq(pair->stored[receiver].bits + pair->stored[BOB].bits, 0);
    pair_free(pair);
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
    code = code_parse("toy", toy, strlen(toy), &err);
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
    tcase_add_loop_test(tests, differing_lengths_give_no_key, 0, 2);
    tcase_add_loop_test(tests, any_shortened_message_is_refused, 2, 15);
    tcase_add_loop_test(tests, subset_key_is_exactly_independent_of_syndrome_and_tag, 0, 3);
}
