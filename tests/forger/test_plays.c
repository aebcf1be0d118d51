/* Known attacks, step by step, and what each breaks under each version. */
#include "tests/forger/relay.h"
#include "tests/forger/suite.h"

/* Without the forger, the devices and the consumers do just the same. */
typedef void play(relay *eve, bool forges);

static void make_key(relay *eve, size_t blocks)
{
    relay_feed(eve, blocks);
    relay_run(eve, 0.1);
}

static void withhold(relay *eve, const link_end *sender, uint64_t kinds)
{
    eve->withheld[sender->role->is_alice] = kinds;
}

static message latest(relay *eve, const link_end *sender, unsigned kind)
{
    const heard_message *found = relay_latest(eve, sender, kind);
    ck_assert_ptr_nonnull(found);
    return heard_contents(found);
}

static void learn_bases_early(relay *eve, bool forges)
{
    link_end *alice = &eve->link->alice;
    /* As the source, she serves Bob first. He announces his input. */
    alice->input_is_late = true;
    make_key(eve, 1);
    if (forges) {
        /* She forges MATCH and the offer, and he answers with his clicks and bases. */
        withhold(eve, alice->peer, UINT64_MAX);
        ck_assert(relay_forge_match(eve));
        relay_forge_offer(eve);
    }
    /* Only now does Alice measure. Her MATCH and offer are the forged ones, and get his answer. */
    link_end_admit_input(alice);
    relay_run(eve, 0.1);
    withhold(eve, alice->peer, 0);
    relay_run(eve, 0.1);
}

static void swap_commits(relay *eve, bool forges)
{
    link_end *alice = &eve->link->alice;
    const unsigned commit = KIND_STEP + STEP_COMMIT;
    withhold(eve, alice, forges ? KIND_BIT(commit) : 0);
    make_key(eve, 1);
    heard_message *first = relay_latest(eve, alice, commit);
    ck_assert_ptr_nonnull(first);
    if (forges) {
        /* Bob, who still waits for the commit, seems to have lost it. So Alice erases that key. */
        const message hello = relay_call(eve, alice);
        relay_greet(eve, alice, &hello);
    }
    /* The next block takes its place. That commit is withheld too, and Bob gets the first. */
    make_key(eve, 1);
    if (forges)
        relay_deliver(eve, first);
}

static void swap_key_ids(relay *eve, bool forges)
{
    link_end *alice = &eve->link->alice;
    make_key(eve, 1);
    withhold(eve, alice, forges ? KIND_BIT(MESSAGE_ASSIGN) : 0);
    message assignments[2];
    for (size_t i = 0; i < 2; i++) {
        witness_draw(eve->seen, alice, 0, 1);
        relay_run(eve, 0.1);
        assignments[i] = latest(eve, alice, MESSAGE_ASSIGN);
    }
    for (size_t i = 0; forges && i < 2; i++) {
        message forged = assignments[i];
        forged.keys.batch = assignments[1 - i].keys.batch;
        relay_forge(eve, alice, &forged);
    }
    relay_run(eve, 0.1);
}

static void answer_two_draws_alike(relay *eve, bool forges)
{
    link_end *alice = &eve->link->alice, *bob = alice->peer;
    make_key(eve, 1);
    withhold(eve, alice, forges ? KIND_BIT(MESSAGE_ASSIGN) : 0);
    withhold(eve, bob, forges ? KIND_BIT(MESSAGE_DRAW) : 0);
    witness_draw(eve->seen, alice, 0, 1);
    witness_draw(eve->seen, bob, 1, 1);
    relay_run(eve, 0.1);
    if (forges) {
        /* The key of Alice's master passes for the answer to Bob's. */
        message forged = latest(eve, alice, MESSAGE_ASSIGN);
        forged.keys.request = latest(eve, bob, MESSAGE_DRAW).keys.request;
        relay_forge(eve, alice, &forged);
    }
    relay_run(eve, 0.1);
}

static void empty_the_pool(relay *eve, bool forges)
{
    link_end *alice = &eve->link->alice;
    make_key(eve, 1);
    if (forges) {
        message hello = relay_call(eve, alice);
        hello.hello.auth_next = hello.hello.auth_end;
        relay_greet(eve, alice, &hello);
    }
}

/* The seeded forger found the next three. In each, one message stops the link for good. */

static void pair_ahead_of_alice(relay *eve, bool forges)
{
    eve->link->alice.input_is_late = true;
    make_key(eve, 1);
    /* At the next greeting, Bob has paired more than she has. */
    if (forges)
        ck_assert(relay_forge_match(eve));
}

static void shorten_a_match(relay *eve, bool forges)
{
    link_end *alice = &eve->link->alice;
    withhold(eve, alice, forges ? KIND_BIT(MESSAGE_MATCH) : 0);
    make_key(eve, 1);
    if (forges) {
        /* Bob's sequence then ends amid an input, whose MATCH she repeats on every connection. */
        message forged = latest(eve, alice, MESSAGE_MATCH);
        forged.input.symbols /= 2;
        relay_forge(eve, alice, &forged);
    }
}

static void name_a_later_generation(relay *eve, bool forges)
{
    link_end *bob = &eve->link->bob;
    make_key(eve, 1);
    if (forges) {
        /* From then on, his store passes for one restored from a backup. */
        message forged = latest(eve, bob, MESSAGE_STATE);
        forged.state.generation += 1000;
        relay_forge(eve, bob, &forged);
    }
}

typedef enum {
    EARLY_BASES,
    SWAPPED_COMMITS,
    SWAPPED_KEY_IDS,
    DRAWS_ANSWERED_ALIKE,
    EMPTIED_POOL,
    PAIRED_AHEAD,
    SHORTENED_MATCH,
    LATER_GENERATION,
    PLAY_COUNT,
} play_number;

static const struct {
    play *act;
    bool needs_events;
} plays[PLAY_COUNT] = {
    [EARLY_BASES] = {learn_bases_early, true},
    [SWAPPED_COMMITS] = {swap_commits, false},
    [SWAPPED_KEY_IDS] = {swap_key_ids, false},
    [DRAWS_ANSWERED_ALIKE] = {answer_two_draws_alike, false},
    [EMPTIED_POOL] = {empty_the_pool, false},
    [PAIRED_AHEAD] = {pair_ahead_of_alice, true},
    [SHORTENED_MATCH] = {shorten_a_match, true},
    [LATER_GENERATION] = {name_a_later_generation, false},
};

/* A version without a row must withstand every play. Version 1 has no events. */
static const unsigned expected_breaks[PROTOCOL_NEWEST + 1][PLAY_COUNT] = {
    [1] = {[SWAPPED_COMMITS] = BREAKS_AGREEMENT,
           [SWAPPED_KEY_IDS] = BREAKS_AGREEMENT,
           [DRAWS_ANSWERED_ALIKE] = BREAKS_OWNERSHIP,
           [EMPTIED_POOL] = BREAKS_RECOVERY,
           [LATER_GENERATION] = BREAKS_RECOVERY},
    [2] = {[EARLY_BASES] = BREAKS_FRESHNESS,
           [SWAPPED_COMMITS] = BREAKS_AGREEMENT,
           [SWAPPED_KEY_IDS] = BREAKS_AGREEMENT,
           [DRAWS_ANSWERED_ALIKE] = BREAKS_OWNERSHIP,
           [EMPTIED_POOL] = BREAKS_RECOVERY,
           [PAIRED_AHEAD] = BREAKS_RECOVERY,
           [SHORTENED_MATCH] = BREAKS_RECOVERY,
           [LATER_GENERATION] = BREAKS_RECOVERY},
};

static void check_play(size_t which, bool forges)
{
    for (unsigned version = PROTOCOL_OLDEST; version <= PROTOCOL_NEWEST; version++) {
        if (plays[which].needs_events && !protocol_numbered(version)->sifts_events)
            continue;
        relay *eve = relay_new(1, plays[which].needs_events, version);
        plays[which].act(eve, forges);
        const unsigned breaks = relay_finish(eve);
        relay_free(eve);
        const unsigned expected = forges ? expected_breaks[version][which] : 0;
        ck_assert_msg(breaks == expected, "play %zu, version %u: the set of breaks is %u, not %u",
                      which, version, breaks, expected);
    }
}

START_TEST(a_play_breaks_just_what_its_version_leaves_open)
{
    check_play((size_t)_i, true);
}
END_TEST

START_TEST(without_the_forger_a_play_breaks_nothing)
{
    check_play((size_t)_i, false);
}
END_TEST

void play_tests(TCase *tests)
{
    tcase_add_loop_test(tests, a_play_breaks_just_what_its_version_leaves_open, 0, PLAY_COUNT);
    tcase_add_loop_test(tests, without_the_forger_a_play_breaks_nothing, 0, PLAY_COUNT);
}
