/* What the engine asks of its caller and in which order, and what no caller or peer can get round.
 */
#include <inttypes.h>
#include <openssl/sha.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"
#include "tests/support/block_pair.h"
#include "tests/support/event_source.h"
#include "tests/unit/unit.h"

enum {
    SYMBOLS = 12000,
    MESSAGES_MAX = 2 * RECONCILE_MAX_ROUNDS,
};

static prng chance;
static event_list events[2];

static block_pair *pair_new(security_kind kind, bool sifts, uint64_t seed)
{
    block_pair *pair =
        block_pair_new((security_model){kind, 2, .eps_sec = 1e-10, .sifts = sifts}, NULL);
    chance = prng_seeded(seed, 0);
    pair->settings[ALICE].random = seeded_randomness(&chance);
    if (!sifts) {
        block_pair_draw(pair,
                        synthetic_start(&(synthetic_model){.alphabet = 2, .error_rate = 0.005}, 1),
                        SYMBOLS);
        return pair;
    }
    pair->length = 2 * SYMBOLS;
    event_lists_draw(events, &(event_model){2, pair->length, 0.5, {0.005, 0.005}, 3}, 1);
    for (int side = ALICE; side <= BOB; side++)
        pair->feeds[side] = &events[side].feed;
    return pair;
}

static void pair_free(block_pair *pair)
{
    if (pair->feeds[ALICE] != NULL)
        event_lists_free(events);
    block_pair_free(pair);
}

/* A letter for each need but work, with the rounds of reconciling and their like run together. */
static const char *story_of(const block_pair *pair, int side)
{
    static const char letters[BLOCK_ENDED] = {
        [BLOCK_NEEDS_INPUT_SPENT] = 'I', [BLOCK_NEEDS_SENDING] = '>',
        [BLOCK_NEEDS_INPUT] = 'r',       [BLOCK_NEEDS_PULSES_SPENT] = 'P',
        [BLOCK_NEEDS_AUTH_KEY] = 'A',    [BLOCK_NEEDS_KEY_PLACE] = 'p',
        [BLOCK_NEEDS_KEY_STORED] = 'K'};
    static char story[PAIR_NEEDS_MAX + 1];
    size_t length = 0;
    for (size_t i = 0; i < pair->need_counts[side]; i++) {
        const char letter = letters[pair->needs[side][i]];
        if (letter != '\0' && !(letter == '>' && length > 0 && story[length - 1] == '>'))
            story[length++] = letter;
    }
    story[length] = '\0';
    return story;
}

START_TEST(all_is_spent_or_stored_before_the_message_that_rests_on_it)
{
    block_pair *pair = pair_new(SECURITY_BB84, _i, 1);
    block_pair_run(pair);
    ck_assert(block_pair_agrees(pair));
    ck_assert_str_eq(story_of(pair, ALICE), _i ? "I>rP>ApK>" : "I>r>ApK>");
    ck_assert_str_eq(story_of(pair, BOB), "Ir>A>pK");
    ck_assert_int_eq(block_pair_record(pair, ALICE)->outcome, OUTCOME_PENDING);
    ck_assert_int_eq(block_pair_record(pair, BOB)->outcome, OUTCOME_OK);
    for (int side = ALICE; side <= BOB; side++) {
        const block_record *record = block_pair_record(pair, side);
        ck_assert_uint_eq(record->auth_bits, 512);
        ck_assert_uint_eq(record->auth_bits + record->key_bits, pair->stored[side].bits);
    }
    pair_free(pair);
}
END_TEST

static const struct {
    int side;
    block_need refused;
    const char *story;
    block_outcome outcome;
} refusals[] = {
    {ALICE, BLOCK_NEEDS_INPUT, "I>r>", OUTCOME_UNREADABLE_INPUT},
    {BOB, BLOCK_NEEDS_INPUT, "Ir>", OUTCOME_UNREADABLE_INPUT},
    {ALICE, BLOCK_NEEDS_PULSES_SPENT, "I>rP>", OUTCOME_SPENT_PULSES},
    {ALICE, BLOCK_NEEDS_AUTH_KEY, "I>rP>A", OUTCOME_INTERRUPTED},
    {BOB, BLOCK_NEEDS_AUTH_KEY, "Ir>A", OUTCOME_INTERRUPTED},
};

static void forbid_sifting(block_pair *pair, block_message *passing, int from)
{
    ck_assert(!(pair->refuses[from][BLOCK_NEEDS_PULSES_SPENT] && passing->step == STEP_SIFT));
}

START_TEST(a_need_that_is_refused_ends_the_block_without_key)
{
    block_pair *pair = pair_new(SECURITY_BB84, true, 1);
    const int side = refusals[_i].side;
    pair->refuses[side][refusals[_i].refused] = true;
    pair->meddle = forbid_sifting;
    block_pair_run(pair);
    ck_assert_str_eq(story_of(pair, side), refusals[_i].story);
    ck_assert_int_eq(block_pair_record(pair, side)->outcome, refusals[_i].outcome);
    ck_assert_uint_eq(pair->stored[ALICE].bits + pair->stored[BOB].bits, 0);
    pair_free(pair);
}
END_TEST

static void keep_seeds(block_pair *pair, block_message *passing, int from)
{
    const bitvec *open = &passing->parcels[0].open;
    if (from == ALICE && passing->step == STEP_VERIFY)
        bitvec_append(pair->context, open->words, 0, open->bits);
}

static bool occurs_in_draws(const bitvec *seeds, size_t at, uint64_t seed)
{
    prng again = prng_seeded(seed, 0);
    for (size_t i = 0; i < SYMBOLS; i++)
        if (prng_next(&again) == bits_at(seeds->words, at, 64))
            return true;
    return false;
}

/* Every word of each seed is one that the source gave, so neither is fixed or expanded. */
START_TEST(both_seeds_come_from_the_randomness_that_is_given)
{
    bitvec seeds = {0};
    block_pair *pair = pair_new(SECURITY_BB84, false, (uint64_t)_i);
    pair->meddle = keep_seeds;
    pair->context = &seeds;
    block_pair_run(pair);
    ck_assert(block_pair_agrees(pair));
    /* For N bits they have N - 1 and N - 65. */
    const size_t tag_seed_bits = (seeds.bits + 64) / 2;
    for (size_t at = 0; at + 64 <= tag_seed_bits; at += 64)
        ck_assert(occurs_in_draws(&seeds, at, (uint64_t)_i));
    for (size_t at = tag_seed_bits; at + 64 <= seeds.bits; at += 64)
        ck_assert(occurs_in_draws(&seeds, at, (uint64_t)_i));
    ck_assert_uint_ne(bits_at(seeds.words, 0, 64), bits_at(seeds.words, tag_seed_bits, 64));
    bitvec_free(&seeds);
    pair_free(pair);
}
END_TEST

static bool fail_in_time(void *draws_left, void *out, size_t bytes)
{
    random_bytes(out, bytes);
    return (*(int *)draws_left)-- != 0;
}

/* The draws are the shuffle, the split and the two seeds. Only one of them fails. */
START_TEST(a_failed_draw_gives_no_key)
{
    block_pair *pair = pair_new(SECURITY_BB84, false, 1);
    int draws_left = _i;
    pair->settings[ALICE].random = (randomness){fail_in_time, &draws_left};
    block_pair_run(pair);
    ck_assert_int_eq(block_pair_record(pair, BOB)->outcome,
                     _i < 4 ? OUTCOME_NO_RANDOMNESS : OUTCOME_OK);
    ck_assert(block_pair_agrees(pair) == (_i == 4));
    pair_free(pair);
}
END_TEST

typedef struct {
    bitvec seen[MESSAGES_MAX];
    int turn, earlier; /* that turn has the message of the earlier one instead */
} replayer;

static void replay(block_pair *pair, block_message *passing, int from)
{
    (void)from;
    replayer *self = pair->context;
    block_message_encode(passing, &self->seen[pair->turns]);
    if (pair->turns != self->turn)
        return;
    const bitvec *old = &self->seen[self->earlier];
    block_message_clear(passing);
    ck_assert(
        block_message_decode((block_bytes){(const uint8_t *)old->words, old->bits / 8}, passing));
}

/* Returns the turns that the block took. */
static int run_with_replay(int turn, int earlier)
{
    replayer *eve = xcalloc(1, sizeof *eve);
    eve->turn = turn;
    eve->earlier = earlier;
    block_pair *pair = pair_new(SECURITY_BB84, false, 1);
    pair->meddle = replay;
    pair->context = eve;
    block_pair_run(pair);
    const bitvec *true_one = &eve->seen[turn], *old = &eve->seen[earlier];
    const bool changed =
        true_one->bits > 0 &&
        (true_one->bits != old->bits || memcmp(true_one->words, old->words, old->bits / 8) != 0);
    ck_assert_msg(block_pair_agrees(pair) != changed, "turn %d had message %d", turn, earlier);
    ck_assert(!changed || pair->stored[BOB].bits == 0);
    const int turns = pair->turns;
    for (size_t i = 0; i < MESSAGES_MAX; i++)
        bitvec_free(&eve->seen[i]);
    free(eve);
    pair_free(pair);
    return turns;
}

START_TEST(a_message_that_is_replayed_or_reflected_gives_bob_no_key)
{
    const int turns = run_with_replay(MESSAGES_MAX - 1, 0);
    ck_assert_int_ge(turns, 7);
    for (int turn = 1; turn < turns; turn++)
        for (int earlier = turn > 2 ? turn - 2 : 0; earlier < turn; earlier++)
            run_with_replay(turn, earlier);
}
END_TEST

START_TEST(bytes_that_are_no_message_or_come_out_of_turn_break_the_block)
{
    block_pair *pair = pair_new(SECURITY_BB84, false, 1);
    block_pair_start(pair);
    block_pair_advance(pair, ALICE);
    const block_bytes offer = block_outgoing(pair->sides[ALICE]);
    uint8_t *bytes = xcalloc(1, 1 << 21);
    memcpy(bytes, offer.bytes, offer.count);
    const size_t counts[] = {0,       1,           offer.count - 1, offer.count + 1,
                             1 << 21, offer.count, offer.count,     offer.count};
    /* The last three: before the input is spent, for another block, and for another position. */
    if (_i != 5)
        block_pair_advance(pair, BOB);
    bytes[1] ^= _i == 6 ? 2 : 0;
    bytes[17] ^= _i == 7;
    block_receive(pair->sides[BOB], (block_bytes){bytes, counts[_i]});
    ck_assert_int_eq(block_needs(pair->sides[BOB]), BLOCK_BROKEN);
    ck_assert_ptr_nonnull(strstr(block_problem(pair->sides[BOB])->text, "malformed or untimely"));
    free(bytes);
    pair_free(pair);
}
END_TEST

START_TEST(the_callers_own_terms_are_under_the_seals)
{
    block_pair *pair = pair_new(SECURITY_SAMPLING, false, 1);
    pair->settings[ALICE].more_terms = "site=north\n";
    pair->settings[BOB].more_terms = _i ? "site=south\n" : "site=north\n";
    block_pair_run(pair);
    ck_assert_int_eq(block_pair_record(pair, ALICE)->outcome,
                     _i ? OUTCOME_AUTHENTICATION_FAILED : OUTCOME_PENDING);
    pair_free(pair);
}
END_TEST

START_TEST(the_key_cannot_be_had_before_the_seals)
{
    block_pair *pair = pair_new(SECURITY_BB84, false, 1);
    pair->refuses[ALICE][BLOCK_NEEDS_AUTH_KEY] = true;
    block_pair_run(pair);
    secret_forbid_core_dumps();
    /* Bob has hashed his, and waits for the commit. */
    block_output(pair->sides[BOB]);
}
END_TEST

static void keep_message(block_pair *pair, block_message *passing, int from)
{
    (void)from;
    block_message_encode(passing, pair->context);
}

static uint64_t digest_of_run(int scenario, uint64_t seed)
{
    static const struct {
        synthetic_model channel;
        uint64_t symbols;
    } scenarios[] = {{{.alphabet = 2, .error_rate = 0.005}, SYMBOLS},
                     {{.alphabet = 2, .error_rate = 0.04}, 400000},
                     {{.alphabet = 32, .error_rate = 0.1}, 60000}};
    const synthetic_model *channel = &scenarios[scenario].channel;
    block_pair *pair =
        block_pair_new((security_model){SECURITY_BB84, channel->alphabet, .eps_sec = 1e-10}, NULL);
    block_pair_draw(pair, synthetic_start(channel, 1), scenarios[scenario].symbols);
    chance = prng_seeded(seed, 0);
    pair->settings[ALICE].random = seeded_randomness(&chance);
    bitvec all = {0};
    pair->meddle = keep_message;
    pair->context = &all;
    block_pair_run(pair);
    ck_assert(block_pair_agrees(pair));
    bitvec_append(&all, pair->stored[BOB].words, 0, pair->stored[BOB].bits);
    uint64_t digest[SHA256_DIGEST_LENGTH / sizeof(uint64_t)];
    SHA256((const uint8_t *)all.words, all.bits / 8, (uint8_t *)digest);
    bitvec_free(&all);
    block_pair_free(pair);
    return digest[0];
}

/* So nothing reaches the engine but what it is given. */
START_TEST(the_same_randomness_gives_the_same_messages_and_key)
{
    const uint64_t digest = digest_of_run(_i, 1);
    ck_assert_uint_eq(digest_of_run(_i, 1), digest);
    ck_assert(_i > 0 || digest_of_run(_i, 2) != digest);
    /* make check-aarch64 compares these lines between the processors. */
    printf("block %d has the digest %016" PRIx64 "\n", _i, digest);
    fflush(stdout);
}
END_TEST

void unit_tests(TCase *tests)
{
    tcase_add_loop_test(tests, all_is_spent_or_stored_before_the_message_that_rests_on_it, 0, 2);
    tcase_add_loop_test(tests, a_need_that_is_refused_ends_the_block_without_key, 0,
                        ARRAY_LENGTH(refusals));
    tcase_add_loop_test(tests, both_seeds_come_from_the_randomness_that_is_given, 1, 3);
    tcase_add_loop_test(tests, a_failed_draw_gives_no_key, 0, 5);
    tcase_add_test(tests, a_message_that_is_replayed_or_reflected_gives_bob_no_key);
    tcase_add_loop_test(tests, bytes_that_are_no_message_or_come_out_of_turn_break_the_block, 0, 8);
    tcase_add_loop_test(tests, the_callers_own_terms_are_under_the_seals, 0, 2);
    tcase_add_loop_test(tests, the_same_randomness_gives_the_same_messages_and_key, 0, 3);
    tcase_add_test_raise_signal(tests, the_key_cannot_be_had_before_the_seals, SIGABRT);
}
