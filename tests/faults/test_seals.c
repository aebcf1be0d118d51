/* What the seals are for, against someone who can alter messages inside TLS; and their pool. */
#include <stdio.h>
#include <string.h>

#include "lib/base/memory.h"
#include "node/store/records.h"
#include "tests/faults/suite.h"
#include "tests/faults/trial.h"
#include "tests/support/block_pair.h"

enum {
    BLOCK = SIMULATED_BLOCK_SYMBOLS,
    FEWEST_MESSAGES = 9, /* about a block that gives key */
    HEAD_BYTES = 28,     /* up to the first field of the open bits */
    TAIL_BYTES = 26,     /* the seal */
};

/* An altered seed makes a block look unrelated, and a run of those would pause the link. */
#define NEVER_PAUSED "idle_seconds = 0; hold_short_input = false; unrelated_limit = 0;"

static const char *const schemes[] = {
    SIMULATED_SETTINGS,
    "security = \"external\"; min_entropy = 1; block_symbols = 1957;" NEVER_PAUSED,
    "security = \"bb84\"; alphabet = 16; events = {}; block_symbols = 1957;" NEVER_PAUSED,
};

static trial *new_link(const char *settings)
{
    trial *run = trial_new("seals", settings, 1, FAULT_NONE, 0);
    trial_settle(run);
    return run;
}

static uint64_t auth_keys(const link_end *end)
{
    return (end->node->state->auth_end - end->node->state->auth_next) / AUTH_KEY_BYTES;
}

/* Runs one block, and says whether either node kept key from it. */
static bool block_gives_key(trial *run, message_hook *tamper, void *context)
{
    const uint64_t before = run->seen.committed;
    if (auth_keys(&run->link->alice) < 2) {
        simulated_link_give_pool(run->link);
        run->seen.seal_count = 0;
    }
    run->tamper = tamper;
    run->tamper_context = context;
    trial_feed(run, "a", BLOCK);
    run->seen.inputs[0].paired = false;
    trial_settle(run);
    run->tamper = NULL;
    return run->link->alice.node->state->key_end > before ||
           run->link->bob.node->state->key_end > before;
}

typedef struct {
    size_t message, byte; /* counted among the messages about the block */
    unsigned bit;
    size_t messages_seen, length;
} bit_flip;

static bool flip_one_bit(void *context, link_end *sender, bitvec *bytes)
{
    (void)sender;
    bit_flip *flip = context;
    uint8_t *octets = (uint8_t *)bytes->words;
    if (octets[0] == MESSAGE_BLOCK && flip->messages_seen++ == flip->message) {
        flip->length = bytes->bits / 8;
        octets[flip->byte % flip->length] ^= (uint8_t)(1U << flip->bit);
    }
    return true;
}

START_TEST(altered_message_gives_no_key)
{
    const size_t stride = setting_from_environment("FAULT_STRIDE", 1);
    trial *run = new_link(schemes[_i]);
    bit_flip census = {.message = SIZE_MAX};
    ck_assert(block_gives_key(run, flip_one_bit, &census));
    ck_assert_uint_ge(census.messages_seen, FEWEST_MESSAGES);
    size_t altered = 0;
    for (size_t which = 0; which < census.messages_seen; which++) {
        for (size_t byte = which % stride, length = SIZE_MAX; byte < length;) {
            bit_flip flip = {which, byte, prng_below(&run->chance, 8), 0, 0};
            const bool gave_key = block_gives_key(run, flip_one_bit, &flip);
            /* The adaptive scheme may finish another block in fewer messages. */
            ck_assert_msg(!gave_key || flip.length == 0, "message %zu, byte %zu", which, byte);
            ck_assert(flip.length > 0 || which >= FEWEST_MESSAGES);
            altered += flip.length > 0;
            length = flip.length;
            byte += byte < HEAD_BYTES || byte + TAIL_BYTES >= length ? (stride + 7) / 8 : stride;
        }
    }
    if (stride == 1)
        printf("%zu altered messages gave no key\n", altered);
    fflush(stdout);
    ck_assert(block_gives_key(run, NULL, NULL));
    trial_free(run);
}
END_TEST

typedef enum {
    BOB_UNSEALED,
    ALICE_UNSEALED,
    SEAL_REFLECTED,
    SEAL_NAMES_LAST_KEY,
    VERDICT_FORGED,
    FORGERY_COUNT,
} forgery;

static void forge_block(forgery kind, const link_end *sender, block_message *about)
{
    static uint8_t bobs_seal[SEAL_TAG_BYTES];
    const bool from_alice = sender->role->is_alice;
    const store_state *receiver = sender->peer->node->state;
    if (kind == (from_alice ? ALICE_UNSEALED : BOB_UNSEALED))
        about->sealed = false;
    if (kind == SEAL_REFLECTED && about->sealed)
        memcpy(from_alice ? about->seal : bobs_seal, from_alice ? bobs_seal : about->seal,
               SEAL_TAG_BYTES);
    if (kind == SEAL_NAMES_LAST_KEY)
        about->seal_key = receiver->auth_end - AUTH_KEY_BYTES;
    /* Bob is given a wrong tag and says so; Alice hears that he agrees. */
    if (kind == VERDICT_FORGED && about->step == STEP_VERIFY) {
        about->parcels[0].disclosed.words[0] ^= 1;
        about->sealed = !from_alice;
        about->seal_key = receiver->auth_next;
    }
}

static bool forge(void *kind, link_end *sender, bitvec *bytes)
{
    message passing;
    REQUIRE(message_decode(bytes, &passing));
    if (passing.type != MESSAGE_BLOCK)
        return true;
    block_message about;
    REQUIRE(block_message_decode(passing.block, &about));
    forge_block(*(forgery *)kind, sender, &about);
    bitvec_resize(bytes, 8);
    block_message_encode(&about, bytes);
    block_message_clear(&about);
    return true;
}

START_TEST(missing_or_forged_seal_gives_no_key_and_costs_one_key)
{
    trial *run = new_link(SIMULATED_SETTINGS);
    forgery kind = (forgery)_i;
    ck_assert(!block_gives_key(run, forge, &kind));
    const link_end *judge =
        kind == ALICE_UNSEALED || kind == SEAL_REFLECTED ? &run->link->bob : &run->link->alice;
    ck_assert_uint_eq(records_totals(judge->node->store, OUTCOME_AUTHENTICATION_FAILED).blocks, 1);
    ck_assert_uint_eq(auth_keys(judge), AUTH_POOL_KEYS - 1);
    kind = FORGERY_COUNT;
    ck_assert(block_gives_key(run, forge, &kind));
    trial_free(run);
}
END_TEST

static bool count_greetings(void *count, link_end *sender, bitvec *bytes)
{
    (void)sender;
    *(size_t *)count += bits_at(bytes->words, 0, 8) == MESSAGE_HELLO;
    return true;
}

START_TEST(failed_connections_and_keyless_blocks_leave_the_pool_full)
{
    trial *run = new_link(SIMULATED_SETTINGS);
    simulated_link *link = run->link;
    size_t greetings = 0;
    run->tamper = count_greetings;
    run->tamper_context = &greetings;
    for (size_t attempt = 0; attempt < AUTH_POOL_KEYS + 50; attempt++) {
        simulated_link_cut(link);
        trial_run_events(run, SIZE_MAX);
        simulated_link_tick(link, 0.1);
        trial_run_events(run, attempt % 16);
    }
    ck_assert_uint_gt(greetings, AUTH_POOL_KEYS);
    trial_settle(run);
    simulated_link_feed(link, "a", 3 * BLOCK, 0.875, 1);
    simulated_link_feed(link, "b", BLOCK, 0.5, 2);
    run->fed = 4 * BLOCK;
    trial_settle(run);
    ck_assert_uint_eq(run->seen.offered, 4 * BLOCK);
    ck_assert_uint_eq(run->seen.committed, 0);
    ck_assert_uint_eq(auth_keys(&link->alice), AUTH_POOL_KEYS);
    ck_assert_uint_eq(auth_keys(&link->bob), AUTH_POOL_KEYS);
    trial_free(run);
}
END_TEST

START_TEST(empty_pool_pauses_until_it_is_refilled)
{
    trial *run = new_link(SIMULATED_SETTINGS "hold_short_input = false;");
    link_end *alice = &run->link->alice;
    ck_assert(block_gives_key(run, NULL, NULL));
    const uint64_t stored = run->seen.committed;
    run->tamper = forge;
    run->tamper_context = &(forgery){ALICE_UNSEALED};
    trial_feed(run, "b", (AUTH_POOL_KEYS + 100) * BLOCK);
    trial_settle(run);
    run->tamper = NULL;
    ck_assert_uint_eq(auth_keys(alice), 0);
    ck_assert_ptr_nonnull(strstr(alice->node->paused, "qkdrecon auth-pool"));
    const uint64_t offered = run->seen.offered;
    trial_draw(run, alice, 1, stored, false);
    trial_run_ticks(run, 20);
    ck_assert(run->seen.keys[0].reached_master);
    ck_assert_uint_eq(run->seen.offered, offered);

    simulated_link_give_pool(run->link);
    trial_settle(run);
    ck_assert_ptr_null(alice->node->paused);
    ck_assert_uint_eq(run->seen.offered, run->fed);
    ck_assert_uint_gt(run->seen.committed, 25 * stored);
    trial_free(run);
}
END_TEST

void seal_tests(TCase *tests)
{
    tcase_add_loop_test(tests, altered_message_gives_no_key, 0, ARRAY_LENGTH(schemes));
    tcase_add_loop_test(tests, missing_or_forged_seal_gives_no_key_and_costs_one_key, 0,
                        FORGERY_COUNT);
    tcase_add_test(tests, failed_connections_and_keyless_blocks_leave_the_pool_full);
    tcase_add_test(tests, empty_pool_pauses_until_it_is_refilled);
}
