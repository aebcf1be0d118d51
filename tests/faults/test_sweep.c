/*
 * Plays each scenario again and again, with every kind of fault at every step of either disk and at
 * every message. FAULT_STRIDE=N tries only every Nth place, FAULT_SCENARIO=NAME only one scenario,
 * and FAULT_SEED picks other schedules.
 */
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "lib/base/memory.h"
#include "lib/formats/files.h"
#include "node/store/records.h"
#include "node/store/tapes.h"
#include "tests/faults/stream_users.h"
#include "tests/faults/suite.h"
#include "tests/faults/trial.h"

enum {
    BLOCK = SIMULATED_BLOCK_SYMBOLS,
    IN_FLIGHT = 2,
    SMALL_STORE_BYTES = 2200,
};
#define SETTINGS SIMULATED_SETTINGS "blocks_in_flight = 2;"

static void put_text(link_end *end, const char *name, const char *text)
{
    link_end_put(end, name, text, strlen(text));
}

/* Otherwise a scenario whose requests were all refused would put nothing at risk, and pass. */
static void expect_unless_struck(const trial *run, size_t keys_drawn, size_t copies_collected)
{
    size_t drawn = 0, collected = 0;
    for (const assigned_key *key = run->seen.keys; key < run->seen.keys + run->seen.key_count;
         key++) {
        drawn += key->reached_master;
        for (size_t side = 0; side < 2; side++)
            collected += key->copies[side] == COPY_COLLECTED;
    }
    EXPECT(&run->seen, run->victim != NULL || drawn == keys_drawn);
    EXPECT(&run->seen, run->victim != NULL || collected == copies_collected);
}

static void play_delivery(trial *run)
{
    link_end *alice = &run->link->alice, *bob = &run->link->bob;
    put_text(bob, "a.claim", "{\"min_entropy\": 3}");
    trial_feed(run, "a", BLOCK);
    trial_feed(run, "d", BLOCK + BLOCK / 2);
    trial_run_ticks(run, 2);

    trial_feed(run, "b", BLOCK + BLOCK - BLOCK / 2);
    trial_run_events(run, 12);
    trial_draw(run, alice, 3, 16, true);
    trial_draw(run, bob, 2, 32, false);
    trial_run_events(run, 12);
    trial_draw(run, bob, 1, 17, true);
    trial_run_ticks(run, 1);
    trial_collect(run, bob, COPY_WAITING, 2);
    trial_collect(run, alice, COPY_WAITING, 4);
    trial_run_ticks(run, 1);
    expect_unless_struck(run, 6, 6);

    simulated_link_give_pool(run->link);
    trial_feed(run, "c", BLOCK);
    /* Last, since a block may end early at a rejection that a crash has had repeated. */
    link_end_put(alice, "x", (const uint16_t[]){1, 2, 3}, 6);
    link_end_put(bob, "x", (const uint16_t[]){1, 2}, 4);
    trial_run_ticks(run, 2);
}

/* The first start, and blocks as such, are covered by the scenario above. */
static void start_unharmed(trial *run, size_t blocks)
{
    run->spared = true;
    if (blocks > 0)
        trial_feed(run, "b", blocks * BLOCK);
    trial_settle(run);
    run->spared = false;
}

static void play_export(trial *run)
{
    run->exports = true;
    start_unharmed(run, 0);
    trial_feed(run, "a", 2 * BLOCK);
    trial_run_ticks(run, 6);
}

static void play_retirement(trial *run)
{
    run->keys_expire = true;
    start_unharmed(run, 5);
    trial_feed(run, "a", 3 * BLOCK);
    trial_run_ticks(run, 2);
    EXPECT(&run->seen, run->victim != NULL || run->link->alice.node->state->key_assigned > 0);
    trial_draw(run, &run->link->bob, 2, 16, true);
    trial_run_ticks(run, 1);
    trial_collect(run, &run->link->alice, COPY_IN_DOUBT, 1);
    trial_run_ticks(run, 6);
    expect_unless_struck(run, 2, 1);
    const bool the_rest_has_expired =
        run->victim != NULL || (run->link->alice.node->state->granted_bytes == 0 &&
                                run->link->bob.node->state->granted_bytes == 0);
    EXPECT(&run->seen, the_rest_has_expired);
}

/* The key is there before, so that only the making of the files meets faults. */
static void play_numbered_export(trial *run)
{
    run->exports = run->spared = true;
    trial_settle(run);
    trial_feed(run, "a", BLOCK);
    for (size_t i = 0; run->seen.committed == 0; i++) {
        const bool key_is_made = i < 1000;
        EXPECT(&run->seen, key_is_made);
        if (!simulated_link_step(run->link))
            simulated_link_tick(run->link, 0.1);
    }
    run->spared = false;
    trial_run_ticks(run, 2);
    EXPECT(&run->seen, run->victim != NULL || run->seen.exported[0] >= 128);
}

static void play_streams(trial *run)
{
    start_unharmed(run, 1);
    stream_users_play(run);
    /* Five chunks and a key. */
    expect_unless_struck(run, 6, 0);
}

/* Blocks share inputs, so Alice's spent pulses matter; and one block takes two. */
static void play_events(trial *run)
{
    start_unharmed(run, 0);
    trial_feed(run, "a", 2 * SIMULATED_BLOCK_CLICKS + SIMULATED_BLOCK_CLICKS / 2);
    trial_feed(run, "b", SIMULATED_BLOCK_CLICKS + SIMULATED_BLOCK_CLICKS / 2);
    trial_run_ticks(run, 4);
}

static const struct {
    const char *name, *settings;
    void (*play)(trial *run);
} scenarios[] = {
    {"delivery", SETTINGS, play_delivery},
    {"export", SETTINGS "export = { folder = \"export\"; file_bytes = 128; max_files = 2; };",
     play_export},
    {"retirement", SETTINGS "store_bytes = 2200; when_full = \"retire\"; key_expiry_seconds = 0.3;",
     play_retirement},
    {"numbered export",
     SETTINGS
     "export = { folder = \"export\"; layout = \"hex\"; remote_id = \"B\"; file_bytes = 64; };",
     play_numbered_export},
    {"streams", SETTINGS, play_streams},
    {"events", SIMULATED_EVENT_SETTINGS "blocks_in_flight = 2;", play_events},
};

/* Every symbol is in a block that gave key or is counted as lost, and few are lost. */
static void check_accounts(trial *run, const link_end *end)
{
    const node *it = end->node;
    const record_totals good = records_totals(it->store, OUTCOME_OK),
                        lost = records_totals(it->store, OUTCOME_INTERRUPTED);
    const witness *seen = &run->seen;
    EXPECT(seen, it->state->raw_end == run->fed);
    EXPECT(seen, (it->config->model.sifts ? good.events + lost.events
                                          : good.symbols + lost.symbols) == run->fed);
    EXPECT(seen, good.key_bits == 8 * seen->committed);
    EXPECT(seen, it->state->key_confirmed == seen->committed);
    /* Alice may have sent the commits of one set of blocks, and have begun the next. */
    EXPECT(seen, lost.blocks <= 2 * IN_FLIGHT * run->upsets);
    const uint64_t auth_keys = (it->state->auth_end - it->state->auth_next) / AUTH_KEY_BYTES;
    EXPECT(seen, auth_keys + 2 * IN_FLIGHT * run->upsets >= AUTH_POOL_KEYS);
}

static void collect_everything(trial *run)
{
    /* The last round asks again for all that was collected, and must get none of it. */
    for (copy_state state = COPY_WAITING; state <= COPY_COLLECTED; state++) {
        trial_collect(run, &run->link->alice, state, SIZE_MAX);
        trial_collect(run, &run->link->bob, state, SIZE_MAX);
        trial_settle(run);
    }
}

static void check_key_is_all_there(trial *run)
{
    const witness *seen = &run->seen;
    link_end *alice = &run->link->alice;
    const uint64_t left = seen->committed - alice->node->state->key_assigned;
    /* Or the draw would make up for key that was never exported. */
    const export_config *export = &alice->config->export;
    const bool all_is_exported =
        seen->committed - seen->exported[0] <
        (export->layout == EXPORT_HEX ? export->file_bytes : EXPORT_UNIT_BYTES);
    EXPECT(seen, !run->exports || all_is_exported);
    if (left > 0)
        trial_draw(run, run->fault_at % 2 ? alice : alice->peer, 1, left, false);
    trial_settle(run);
    collect_everything(run);

    uint64_t served = seen->exported[0];
    for (size_t i = 0; i < seen->key_count; i++) {
        served += seen->keys[i].reached_master ? seen->keys[i].bytes : 0;
        EXPECT(seen, seen->keys[i].copies[0] != COPY_WAITING);
        EXPECT(seen, seen->keys[i].copies[1] != COPY_WAITING);
    }
    EXPECT(seen, seen->exported[0] == seen->exported[1]);
    /* Retiring makes room for the most that blocks could give, even those that are then lost. */
    const uint64_t kept = SMALL_STORE_BYTES - IN_FLIGHT * (3 * BLOCK / 8 + 1) -
                          (run->upsets > 0 ? IN_FLIGHT * BLOCK / 8 : 0);
    const bool retires = alice->config->retire_when_full && seen->committed > kept;
    EXPECT(seen, served + run->refused_draw_bytes >= (retires ? kept : seen->committed));
}

static bool note_entry(void *found, const char *name, error_msg *err)
{
    (void)err;
    /* A rejection that the peer missed leaves its file waiting. */
    *(bool *)found |= strcmp(name, ".taken") != 0 && strcmp(name, "rejected") != 0 &&
                      name[strlen(name) - 1] != 'x';
    return true;
}

static bool holds_files(const link_end *end, const char *folder)
{
    char *path = path_join(end->folder, folder);
    bool found = false;
    error_msg absent;
    folder_each(path, note_entry, &found, &absent);
    free(path);
    return found;
}

static bool has_data_at(const link_end *end, const char *name, off_t offset)
{
    static const uint8_t blank[WITNESS_TAPE_MAX];
    uint8_t contents[WITNESS_TAPE_MAX];
    char *path = path_join(end->folder, name);
    const int file = open(path, O_RDONLY);
    const ssize_t bytes = file >= 0 ? pread(file, contents, sizeof contents, offset) : 0;
    if (file >= 0)
        close(file);
    free(path);
    return bytes > 0 && memcmp(contents, blank, (size_t)bytes) != 0;
}

static bool begins_with_data(const link_end *end, const char *name)
{
    return has_data_at(end, name, 0);
}

/* Its complement gives a key away as well. */
static bool holds_key(const link_end *end)
{
    static const char name[] = "state/keys/0000000000000000";
    return has_data_at(end, name, 0) || has_data_at(end, name, TAPE_FILE_BYTES);
}

static void check_nothing_is_left(trial *run, const link_end *end)
{
    const witness *seen = &run->seen;
    EXPECT(seen, end->node->state->granted_bytes <= run->refused_draw_bytes);
    EXPECT(seen, end->node->state->granted_bytes > 0 || !holds_key(end));
    EXPECT(seen, spooled_count(end->node->store, true) == 0);
    EXPECT(seen, spooled_count(end->node->store, false) > 0 || !holds_files(end, "state/spool"));
    EXPECT(seen, !holds_files(end, "export"));
    /* After an error, these are logged and left for the next start. */
    if (run->fault == FAULT_IO_ERROR || run->fault == FAULT_IO_ERROR_THEN_POWER_CUT)
        return;
    EXPECT(seen, !holds_files(end, "inbox") && !holds_files(end, "inbox/.taken"));
    EXPECT(seen, !begins_with_data(end, "auth.pool") && !begins_with_data(end, "auth.pool.used"));
}

/* Returns at how many places this kind of fault could have struck. */
static uint64_t try_fault(size_t scenario, fault_kind fault, uint64_t place)
{
    trial *run = trial_new(scenarios[scenario].name, scenarios[scenario].settings,
                           setting_from_environment("FAULT_SEED", 1), fault, place);
    scenarios[scenario].play(run);
    const uint64_t places = fault < FAULT_CUT ? run->disk_steps : run->messages;
    EXPECT(&run->seen, place == UINT64_MAX || run->victim != NULL);
    trial_settle(run);
    trial_run_ticks(run, 6);
    if (run->streams != NULL)
        stream_users_finish(run);

    link_end *const ends[] = {&run->link->alice, &run->link->bob};
    for (size_t i = 0; i < 2; i++)
        check_accounts(run, ends[i]);
    EXPECT(&run->seen, run->seen.committed > 0 || run->upsets > 0);
    EXPECT(&run->seen, scenario > 0 || run->seen.inputs[0].claim == CLAIM_MIN_ENTROPY);
    check_key_is_all_there(run);
    witness_check_seal_keys(&run->seen);
    for (size_t i = 0; i < 2; i++)
        check_nothing_is_left(run, ends[i]);
    trial_free(run);
    return places;
}

static bool is_chosen(size_t scenario)
{
    const char *only = getenv("FAULT_SCENARIO");
    if (only == NULL)
        return true;
    size_t named = 0;
    while (strcmp(only, scenarios[named].name) != 0)
        ck_assert_msg(++named < ARRAY_LENGTH(scenarios), "there is no scenario '%s'", only);
    return named == scenario;
}

START_TEST(promises_hold_after_a_fault)
{
    const size_t scenario = (size_t)_i / FAULT_NONE;
    const fault_kind fault = (fault_kind)(_i % FAULT_NONE);
    if (!is_chosen(scenario))
        return;
    const uint64_t stride = setting_from_environment("FAULT_STRIDE", 1);
    const uint64_t places = try_fault(scenario, fault, UINT64_MAX);
    ck_assert_uint_gt(places, 0);
    /* Each kind starts elsewhere, so that a sparse sweep still visits many places. */
    for (uint64_t place = 7 * (uint64_t)fault % stride; place < places; place += stride)
        try_fault(scenario, fault, place);
    if (stride == 1)
        printf("%s, %s: %" PRIu64 " places\n", scenarios[scenario].name, fault_names[fault],
               places);
    fflush(stdout);
}
END_TEST

static bool kill_bob_at_the_greeting(void *context, link_end *sender, bitvec *bytes)
{
    trial *run = context;
    run->disks[0].dead |= sender->role->is_alice && bits_at(bytes->words, 0, 8) == MESSAGE_ANSWER;
    return true;
}

START_TEST(a_bob_who_cannot_commit_costs_no_symbols)
{
    trial *run = trial_new("failing Bob", SETTINGS, 1, FAULT_NONE, 0);
    trial_feed(run, "a", BLOCK / 2);
    trial_run_ticks(run, 2);
    ck_assert_uint_eq(run->link->bob.node->state->raw_end, BLOCK / 2);
    link_end_stop(&run->link->alice);
    link_end_stop(&run->link->bob);
    link_end_configure(&run->link->alice, SETTINGS "hold_short_input = false;");
    run->tamper = kill_bob_at_the_greeting;
    run->tamper_context = run;
    trial_run_ticks(run, 20);
    ck_assert(run->link->alice.node->was_ever_up);
    ck_assert_uint_eq(run->link->alice.node->state->raw_spent, 0);
    run->tamper = NULL;
    trial_settle(run);
    ck_assert_uint_eq(run->seen.offered, BLOCK / 2);
    trial_free(run);
}
END_TEST

START_TEST(erasing_a_used_pool_spares_a_newer_file)
{
    trial *run = trial_new("newer pool", SETTINGS, 1, FAULT_NONE, 0);
    link_end *alice = &run->link->alice;
    ck_assert(link_end_start(alice));
    auth_pool *newer = auth_pool_generate(NULL, NULL);
    link_end_put(alice, "../auth.pool", newer, sizeof *newer);
    secret_free(newer);
    trial_settle(run);
    ck_assert(begins_with_data(alice, "auth.pool"));
    ck_assert(!begins_with_data(alice->peer, "auth.pool"));
    trial_free(run);
}
END_TEST

void sweep_tests(TCase *tests)
{
    tcase_add_test(tests, a_bob_who_cannot_commit_costs_no_symbols);
    tcase_add_test(tests, erasing_a_used_pool_spares_a_newer_file);
    tcase_add_loop_test(tests, promises_hold_after_a_fault, 0,
                        (int)ARRAY_LENGTH(scenarios) * FAULT_NONE);
}
