/*
 * What each side of the engine refuses. Most of it runs without seals, which would hide a
 * missing guard behind a wrong seal.
 */
#include <math.h>
#include <stdio.h>
#include <string.h>

#include "lib/base/memory.h"
#include "lib/block/internal.h"
#include "tests/support/block_pair.h"
#include "tests/support/event_source.h"
#include "tests/support/simulated_link.h"
#include "tests/unit/unit.h"

enum {
    SYMBOLS = 20000
};

static prng chance;

static block_pair *pair_new(security_kind kind, uint32_t protocol, double error_rate,
                            block_meddler *meddle)
{
    block_pair *pair = block_pair_new((security_model){kind, 2, .eps_sec = 1e-10, .min_entropy = 1,
                                                       .protocol = protocol_numbered(protocol)},
                                      NULL);
    block_pair_draw(pair,
                    synthetic_start(&(synthetic_model){.alphabet = 2, .error_rate = error_rate}, 3),
                    SYMBOLS);
    pair->settings[ALICE].without_seals = pair->settings[BOB].without_seals = true;
    chance = prng_seeded(1, 0);
    pair->settings[ALICE].random = seeded_randomness(&chance);
    pair->meddle = meddle;
    return pair;
}

static void assert_bob_broke_it(const block_pair *pair, block_outcome outcome)
{
    const block_record *record = block_pair_record(pair, BOB);
    ck_assert_int_eq(block_needs(pair->sides[BOB]), BLOCK_BROKEN);
    ck_assert_int_eq(record->outcome, outcome);
    ck_assert_uint_eq(
        pair->stored[BOB].bits + record->parts[0].key_bits + record->parts[1].key_bits, 0);
}

static void spoil_tag(block_message *passing, int from)
{
    if (from == ALICE && passing->step == STEP_VERIFY)
        passing->parcels[0].disclosed.words[0] ^= 1;
}

static struct {
    char text[256], last[64];
    bool spoils_tags;
} story;

/* Before each of Alice's messages: the steps that Bob would take, by their numbers in protocol.md.
 */
static void note_expected(block_pair *pair, block_message *passing, int from)
{
    if (story.spoils_tags)
        spoil_tag(passing, from);
    if (from != ALICE || block_pair_advance(pair, BOB) != BLOCK_NEEDS_MESSAGE)
        return;
    char now[sizeof story.last] = "(";
    for (int step = 0; step < STEP_COUNT; step++)
        if (pair->sides[BOB]->expected[step].stage != NULL)
            snprintf(now + strlen(now), sizeof now - strlen(now), "%s%d", now[1] ? " " : "", step);
    const size_t used = strlen(story.text);
    if (strcmp(now, story.last) != 0)
        snprintf(story.text + used, sizeof story.text - used, "%s)", now);
    memcpy(story.last, now, sizeof now);
}

static const struct {
    security_kind kind;
    uint32_t protocol;
    double error_rate;
    bool spoils_tags;
    const char *expected;
} stories[] = {
    {SECURITY_BB84, 2, 0.01, false, "(1)(8)(3)(4)(6)"},
    {SECURITY_SAMPLING, 2, 0.01, false, "(1)(2 8)(3)(4)(6)"},
    {SECURITY_SAMPLING, 1, 0.01, false, "(1)(2)(3)(4)(6)"},
    /* Nothing but an abort may follow a probe, or a wrong tag in one of two parts. */
    {SECURITY_BB84, 2, 0.5, false, "(1)(8)(3)(4 9)()"},
    {SECURITY_BB84, 2, 0.01, true, "(1)(8)(3)(4)()"},
};

START_TEST(bob_takes_only_the_steps_that_are_due)
{
    memset(&story, 0, sizeof story);
    story.spoils_tags = stories[_i].spoils_tags;
    block_pair *pair =
        pair_new(stories[_i].kind, stories[_i].protocol, stories[_i].error_rate, note_expected);
    block_pair_run(pair);
    ck_assert_str_eq(story.text, stories[_i].expected);
    block_pair_free(pair);
}
END_TEST

typedef struct {
    bool insists; /* sends her last tags again, instead of giving up */
    unsigned tags;
    bitvec last;
} wrong_tags;

static void spoil_every_tag(block_pair *pair, block_message *passing, int from)
{
    wrong_tags *self = pair->context;
    spoil_tag(passing, from);
    if (from == ALICE && passing->step == STEP_VERIFY) {
        self->tags++;
        bitvec_resize(&self->last, 0);
        block_message_encode(passing, &self->last);
    } else if (from == ALICE && passing->step == STEP_ABORT && self->insists) {
        block_message_clear(passing);
        ck_assert(block_message_decode(
            (block_bytes){(const uint8_t *)self->last.words, self->last.bits / 8}, passing));
    }
    ck_assert_uint_le(self->tags, 8);
}

/* eps_cor is 8 / 2^64 only so. */
START_TEST(neither_side_tries_more_than_eight_tags)
{
    block_pair *pair = pair_new(SECURITY_SAMPLING, 2, 0.01, spoil_every_tag);
    wrong_tags seen = {.insists = _i};
    pair->context = &seen;
    block_pair_run(pair);
    ck_assert_uint_eq(seen.tags, 8);
    ck_assert_int_eq(block_pair_record(pair, ALICE)->outcome, OUTCOME_VERIFICATION_FAILED);
    if (seen.insists)
        assert_bob_broke_it(pair, OUTCOME_INTERRUPTED);
    bitvec_free(&seen.last);
    block_pair_free(pair);
}
END_TEST

static void use_up_rounds(block_pair *pair, block_message *passing, int from)
{
    if (from == ALICE && passing->step == STEP_START)
        pair->sides[*(const int *)pair->context]->reconcile_rounds = RECONCILE_MAX_ROUNDS;
}

START_TEST(neither_side_reconciles_for_ever)
{
    block_pair *pair = pair_new(SECURITY_BB84, 2, 0.01, use_up_rounds);
    pair->context = &_i;
    block_pair_run(pair);
    if (_i == BOB)
        assert_bob_broke_it(pair, OUTCOME_INTERRUPTED);
    else
        ck_assert_int_eq(block_pair_record(pair, ALICE)->outcome, OUTCOME_DECODING_FAILED);
    block_pair_free(pair);
}
END_TEST

typedef enum {
    OTHER_POSITION,
    LONGER_KEY,
    SHORTER_KEY,
    ALL_FOR_THE_POOL,
    UNCHARGED_BITS,
    COMMIT_CHANGES,
} commit_change;

static void change_commit(block_pair *pair, block_message *passing, int from)
{
    if (from != ALICE || passing->step != STEP_COMMIT)
        return;
    const commit_change change = *(const commit_change *)pair->context;
    block_commit commit = {0};
    codec io = codec_reading(&passing->parcels[0].open);
    commit_format(&io, &commit);
    commit.key_position += change == OTHER_POSITION;
    commit.output_bytes += change == LONGER_KEY;
    commit.output_bytes -= change == SHORTER_KEY;
    commit.refill_keys = change == ALL_FOR_THE_POOL ? commit.output_bytes / AUTH_KEY_BYTES + 1 : 0;
    bitvec_resize(&passing->parcels[0].open, 0);
    io = codec_writing(&passing->parcels[0].open);
    commit_format(&io, &commit);
    bitvec_resize(&passing->parcels[0].disclosed, change == UNCHARGED_BITS ? 8 : 0);
}

START_TEST(bob_checks_every_field_of_a_commit)
{
    block_pair *pair = pair_new(SECURITY_SAMPLING, 2, 0.01, change_commit);
    commit_change change = (commit_change)_i;
    pair->context = &change;
    block_pair_run(pair);
    ck_assert_uint_gt(pair->stored[ALICE].bits, 0);
    if (change == COMMIT_CHANGES)
        ck_assert(block_pair_agrees(pair));
    else
        assert_bob_broke_it(pair, change == OTHER_POSITION || change == ALL_FOR_THE_POOL
                                      ? OUTCOME_INTERRUPTED
                                      : OUTCOME_LENGTH_MISMATCH);
    block_pair_free(pair);
}
END_TEST

/* Alice reads nothing in this answer, so only its size can be wrong. */
static void pad_acceptance(block_pair *pair, block_message *passing, int from)
{
    if (from == BOB && passing->step == STEP_OFFER)
        bitvec_resize(&passing->parcels[0].open, *(const size_t *)pair->context);
}

START_TEST(a_transcript_has_a_limit)
{
    block_pair *pair = pair_new(SECURITY_SAMPLING, 2, 0.01, pad_acceptance);
    size_t bits = (size_t)1 << (23 + _i);
    pair->context = &bits;
    block_pair_run(pair);
    ck_assert_int_eq(block_needs(pair->sides[ALICE]), _i ? BLOCK_BROKEN : BLOCK_ENDED);
    block_pair_free(pair);
}
END_TEST

/* The smallest block, counted in clicks, is then more than its field in an abort can hold. */
START_TEST(clicks_that_nearly_all_are_sifted_out_end_in_an_abort)
{
    block_pair *pair = block_pair_new((security_model){SECURITY_EXTERNAL, 2, .eps_sec = 1e-10,
                                                       .min_entropy = 0.05, .sifts = true},
                                      NULL);
    event_list events[2];
    pair->length = 1 << 21;
    event_lists_draw(events, &(event_model){2, pair->length, 0.5, {0, 0}, 1}, 1);
    for (size_t i = 0; i < pair->length; i++) {
        const uint16_t sent = events[ALICE].run.codes[events[BOB].run.pulses[i]];
        events[BOB].run.codes[i] = event_code(event_symbol(sent), event_basis(sent) ^ (i > 0), 0);
    }
    for (int side = ALICE; side <= BOB; side++)
        pair->feeds[side] = &events[side].feed;
    block_pair_run(pair);
    const block_record *record = block_pair_record(pair, BOB);
    ck_assert_uint_eq(record->symbols, 1);
    ck_assert_int_eq(record->outcome, OUTCOME_TOO_SHORT);
    ck_assert_uint_eq(record->smallest_block, UINT32_MAX);
    event_lists_free(events);
    block_pair_free(pair);
}
END_TEST

static const struct {
    security_model model;
    uint32_t protocol;
    const char *cause;
} unsound[] = {
    {{SECURITY_BB84, 2, .eps_sec = 1e-10}, 0, "unknown"},
    {{SECURITY_BB84, 1, .eps_sec = 1e-10}, 2, "alphabet"},
    {{SECURITY_BB84, 4097, .eps_sec = 1e-10}, 2, "alphabet"},
    {{SECURITY_BB84, 2, .eps_sec = 100}, 2, "eps_sec"},
    {{SECURITY_BB84, 2, .eps_sec = NAN}, 2, "eps_sec"},
    {{SECURITY_EXTERNAL, 2, .eps_sec = 1e-10, .min_entropy = 1.5}, 2, "min_entropy"},
    {{SECURITY_BB84, 2, .eps_sec = 1e-10, .sifts = true}, 1, "events"},
    {{SECURITY_DECOY, 4, .eps_sec = 1e-10, .decoy = {{0.5, 0.1}, {0.5, 0.5}, 2}}, 2, "alphabet"},
    {{SECURITY_DECOY, 2, .eps_sec = 1e-10, .decoy = {{0.5, 0.1}, {0.5, 0.5}, 2}}, 1, "three"},
    {{SECURITY_DECOY, 2, .eps_sec = 1e-10, .decoy = {{0.5, 0.1}, {0.5, 0.9}, 2}},
     2,
     "probabilities"},
};

START_TEST(a_model_that_is_not_sound_is_refused)
{
    block_settings settings = {.model = unsound[_i].model};
    settings.model.protocol = protocol_numbered(unsound[_i].protocol);
    block_setup setup;
    error_msg err;
    ck_assert(!block_setup_open(&setup, &settings, &err));
    ck_assert_msg(strstr(err.text, unsound[_i].cause) != NULL, "%s", err.text);
    block_setup_close(&setup);
}
END_TEST

static bool hold_offer(void *offer, link_end *sender, bitvec *bytes)
{
    if (!sender->role->is_alice || bits_at(bytes->words, 0, 8) != MESSAGE_BLOCK)
        return true;
    bitvec_append(offer, bytes->words, 0, bytes->bits);
    return false;
}

/* The engine belongs to a worker then, so the daemon must not even show it the message. */
START_TEST(a_daemon_refuses_a_message_for_a_block_that_is_at_work)
{
    simulated_link *link = simulated_link_new(1, SIMULATED_SETTINGS);
    bitvec bytes = {0};
    link->hooks = (link_hooks){.sent = hold_offer, .context = &bytes};
    ck_assert(link_end_start(&link->alice) && link_end_start(&link->bob));
    simulated_link_feed(link, "raw", SIMULATED_BLOCK_SYMBOLS, 0.05, 1);
    simulated_link_run(link, 0.5);
    node *bob = link->bob.node;
    node_receive(bob, &bytes);
    ck_assert_int_eq(bob->link, LINK_UP);
    ((uint8_t *)bytes.words)[1] = STEP_SAMPLE;
    node_receive(bob, &bytes);
    ck_assert_str_eq(
        bob->link_problem.text,
        "link lost: Alice broke the protocol: a malformed or untimely message about block 1");
    bitvec_free(&bytes);
    simulated_link_free(link);
}
END_TEST

void unit_tests(TCase *tests)
{
    tcase_add_loop_test(tests, bob_takes_only_the_steps_that_are_due, 0, ARRAY_LENGTH(stories));
    tcase_add_loop_test(tests, neither_side_tries_more_than_eight_tags, 0, 2);
    tcase_add_loop_test(tests, neither_side_reconciles_for_ever, ALICE, BOB + 1);
    tcase_add_loop_test(tests, bob_checks_every_field_of_a_commit, 0, COMMIT_CHANGES + 1);
    tcase_add_loop_test(tests, a_transcript_has_a_limit, 0, 2);
    tcase_add_test(tests, clicks_that_nearly_all_are_sifted_out_end_in_an_abort);
    tcase_add_loop_test(tests, a_model_that_is_not_sound_is_refused, 0, ARRAY_LENGTH(unsound));
    tcase_add_test(tests, a_daemon_refuses_a_message_for_a_block_that_is_at_work);
}
