/* Two real nodes meet the troubles that the flow policy is for, on a simulated clock. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "lib/base/memory.h"
#include "lib/formats/files.h"
#include "lib/simulation/synthetic.h"
#include "node/input/intake.h"
#include "node/link/waiting.h"
#include "node/store/records.h"
#include "tests/support/simulated_link.h"
#include "tests/unit/unit.h"

enum {
    FILE_SYMBOLS = 20000
};
#define BB84 "security = \"bb84\";"
#define EXTERNAL "security = \"external\"; min_entropy = 0.9;"
#define DECOY                                                                                      \
    "security = \"decoy-bb84\"; eps_sec = 1e-3;"                                                   \
    "decoy = { intensities = (0.4, 0.1, 0); probabilities = (0.3, 0.4, 0.3); };"

static void run(simulated_link *link, double seconds)
{
    for (int halves = 0; halves < 2 * seconds; halves++) {
        simulated_link_tick(link, 0.5);
        while (simulated_link_step(link))
            continue;
    }
}

static simulated_link *start(const char *settings)
{
    simulated_link *link = simulated_link_new(1, settings);
    ck_assert(link_end_start(&link->alice) && link_end_start(&link->bob));
    run(link, 1);
    return link;
}

static void restart(simulated_link *link, const char *settings)
{
    link_end *const ends[] = {&link->alice, &link->bob};
    for (size_t i = 0; i < 2; i++) {
        link_end_stop(ends[i]);
        link_end_configure(ends[i], settings);
        ck_assert(link_end_start(ends[i]));
    }
    run(link, 1);
}

static void put(link_end *end, const char *name, uint64_t seed, size_t symbols, double error_rate)
{
    synthetic source =
        synthetic_start(&(synthetic_model){.alphabet = 2, .error_rate = error_rate}, seed);
    uint16_t *both = xcalloc(2 * symbols, sizeof *both);
    synthetic_fill(&source, both, both + symbols, symbols);
    link_end_put(end, name, end->role->is_alice ? both : both + symbols, symbols * sizeof *both);
    free(both);
}

/* Files from `first` on, one each time that the idle time has passed. Bob's may be ahead. */
static void feed(simulated_link *link, unsigned first, unsigned count, unsigned slip)
{
    for (unsigned number = first; number < first + count; number++) {
        char name[16];
        snprintf(name, sizeof name, "f%u", number);
        put(&link->alice, name, 1000 * slip + number, FILE_SYMBOLS, 0.02);
        put(&link->bob, name, 1000 * slip + number + slip, FILE_SYMBOLS, 0.02);
        run(link, 1);
    }
}

static record_totals totals(const link_end *end, block_outcome outcome)
{
    return records_totals(end->node->store, outcome);
}

static uint64_t set_aside(const link_end *end)
{
    return intake_status_of(end->node->intake).set_aside;
}

static bool is_rejected(const link_end *end, const char *name)
{
    char *path = xasprintf("%s/inbox/rejected/%s", end->folder, name);
    const bool exists = access(path, F_OK) == 0;
    free(path);
    return exists;
}

static void assert_both_wait(const simulated_link *link, wait_reason reason, const char *words)
{
    error_msg at_alice, at_bob;
    ck_assert_str_eq(wait_reason_names[waiting_for(link->alice.node, &at_alice)],
                     wait_reason_names[reason]);
    ck_assert_int_eq(waiting_for(link->bob.node, &at_bob), reason);
    ck_assert_str_eq(at_alice.text, at_bob.text);
    ck_assert_msg(strstr(at_alice.text, words) != NULL, "%s", at_alice.text);
}

/* With real blocks, as a check on the forecasts that the table test takes on trust. */
START_TEST(a_slow_noisy_feed_gives_nearly_full_key)
{
    enum {
        DELIVERY = 12000,
        DELIVERIES = 175
    };
    simulated_link *link = start(BB84);
    for (unsigned i = 0; i < DELIVERIES; i++) {
        char name[16];
        snprintf(name, sizeof name, "f%u", i);
        simulated_link_feed(link, name, DELIVERY, 0.06, i);
        run(link, 6);
        if (i == 5)
            assert_both_wait(link, WAIT_MORE_INPUT, "max_wait_seconds");
    }
    run(link, 20);
    const double slow = (double)totals(&link->bob, OUTCOME_OK).key_bits;
    ck_assert_uint_gt(totals(&link->bob, OUTCOME_OK).blocks, 3);
    simulated_link_free(link);

    link = start(BB84);
    simulated_link_feed(link, "all", DELIVERY * DELIVERIES, 0.06, 1);
    run(link, 6);
    const double full = (double)totals(&link->bob, OUTCOME_OK).key_bits;
    ck_assert_uint_eq(totals(&link->bob, OUTCOME_OK).blocks, 1);
    ck_assert_msg(slow >= 0.85 * full, "%.3f", slow / full);
    simulated_link_free(link);
}
END_TEST

START_TEST(a_failed_block_teaches_the_error_rate_across_a_restart)
{
    simulated_link *link = start(BB84);
    simulated_link_feed(link, "a", 6000, 0.08, 1);
    run(link, 6);
    ck_assert_uint_eq(totals(&link->bob, OUTCOME_TOO_SHORT).symbols, 6000);
    restart(link, BB84);
    simulated_link_feed(link, "b", 6000, 0.08, 2);
    run(link, 60);
    assert_both_wait(link, WAIT_MORE_INPUT, "6000 symbols are too few");
    simulated_link_feed(link, "c", 100000, 0.08, 3);
    run(link, 6);
    ck_assert_uint_eq(totals(&link->bob, OUTCOME_OK).symbols, 106000);
    simulated_link_free(link);
}
END_TEST

/* The default effort spends much time on each short block, and these tests take hundreds. */
#define ONE_FILE_A_BLOCK BB84 "block_symbols = 20000; effort = \"fast\";"

START_TEST(files_out_of_step_are_kept_and_the_link_recovers)
{
    simulated_link *link = start(ONE_FILE_A_BLOCK);
    feed(link, 1, 2, 0);
    feed(link, 3, 40, 1);
    assert_both_wait(link, WAIT_ALIGNMENT, "out of step");
    /* Three blocks to notice it, and two probes. */
    ck_assert_uint_le(link->alice.node->state->raw_spent, (2 + 3 + 2) * FILE_SYMBOLS);
    if (_i == 1)
        restart(link, ONE_FILE_A_BLOCK);
    assert_both_wait(link, WAIT_ALIGNMENT, "out of step");

    feed(link, 43, 9, 0);
    if (_i == 2)
        node_resume(link->alice.node);
    run(link, _i == 2 ? 1 : 60);
    assert_both_wait(link, WAIT_INPUT, "neither");
    /* A probe may take a piece of a good file that is too short by itself. */
    ck_assert_uint_ge(totals(&link->bob, OUTCOME_OK).symbols, (2 + 8) * FILE_SYMBOLS);
    const uint64_t burnt = totals(&link->bob, OUTCOME_UNRELATED_INPUT).symbols / FILE_SYMBOLS;
    ck_assert_uint_le(burnt, 12);
    ck_assert_uint_eq(set_aside(&link->alice), 40 - burnt);
    ck_assert_uint_eq(set_aside(&link->bob), 40 - burnt);
    ck_assert(is_rejected(&link->alice, "f7") && is_rejected(&link->bob, "f7"));
    feed(link, 52, 1, 0);
    ck_assert_uint_eq(link->bob.node->state->raw_spent, link->bob.node->state->raw_end);
    simulated_link_free(link);
}
END_TEST

START_TEST(a_backlog_out_of_step_is_not_burnt_at_once)
{
    simulated_link *link = start(ONE_FILE_A_BLOCK);
    for (unsigned number = 0; number < 30; number++) {
        const char name[] = {(char)('A' + number), '\0'};
        put(&link->alice, name, number, FILE_SYMBOLS, 0.02);
        put(&link->bob, name, number + 1, FILE_SYMBOLS, 0.02);
    }
    run(link, 9);
    ck_assert_uint_eq(link->bob.node->state->raw_spent, 3 * FILE_SYMBOLS);
    run(link, 5);
    ck_assert_uint_lt(link->bob.node->state->raw_spent, 7 * FILE_SYMBOLS / 2);
    assert_both_wait(link, WAIT_ALIGNMENT, "reloading Alice");
    feed(link, 100, 1, 0);
    node_resume(link->alice.node);
    run(link, 1);
    ck_assert_uint_eq(totals(&link->bob, OUTCOME_OK).symbols, FILE_SYMBOLS);
    simulated_link_free(link);
}
END_TEST

static void put_numbered(link_end *end, unsigned number)
{
    char name[40];
    snprintf(name, sizeof name, "chunk-%020u", number);
    put(end, name, number, 500, 0.02);
}

/* The files are put there by hand; the setting says that a device numbers them. */
START_TEST(overtaken_inputs_are_set_aside)
{
    const bool numbered = _i < 4;
    simulated_link *link = start(numbered ? BB84 "input_socket = \"s\";" : BB84);
    link_end *lone = _i % 2 ? &link->alice : &link->bob;
    put(lone, "a-stray", 999, 500, 0.02);
    for (unsigned number = 0; number < 20; number++)
        put_numbered(lone, number);
    run(link, 20);
    assert_both_wait(link, WAIT_PARTNER, "21 files without a partner");
    /* The higher number proves it, whether it finds a partner or not. */
    put_numbered(lone->peer, 50);
    if (_i / 2 == 1)
        put_numbered(lone, 50);
    put_numbered(lone, 51);
    run(link, 7);
    ck_assert_uint_eq(set_aside(lone), numbered ? 20 : 0);
    ck_assert_uint_eq(set_aside(lone->peer), _i < 2);
    simulated_link_free(link);
}
END_TEST

START_TEST(devices_may_count_from_zero_again)
{
    simulated_link *link = start(BB84 "input_socket = \"s\";");
    put_numbered(&link->alice, 900);
    put_numbered(&link->bob, 900);
    run(link, 2);
    put_numbered(&link->alice, 0);
    run(link, 30);
    put_numbered(&link->bob, 0);
    run(link, 1);
    ck_assert_uint_eq(link->bob.node->state->raw_end, 1000);
    simulated_link_free(link);
}
END_TEST

START_TEST(nothing_expires_while_the_peer_catches_up)
{
    /* As if Bob had said so: the simulated link reads any backlog in no time. */
    simulated_link *link = start(BB84 "unpaired_seconds = 3;");
    put(&link->alice, "a", 1, FILE_SYMBOLS, 0.02);
    run(link, 2);
    for (int i = 0; i < 20; i++) {
        link->alice.node->waiting.heard.catching_up = true;
        run(link, 0.5);
    }
    ck_assert_uint_eq(set_aside(&link->alice), 0);
    link->alice.node->waiting.heard.catching_up = false;
    run(link, 1);
    ck_assert_uint_eq(set_aside(&link->alice), 1);
    simulated_link_free(link);
}
END_TEST

/* 30,000 bits, with so many errors among the signal's 2,249,500 test detections. */
static void feed_decoy(simulated_link *link, const char *name, unsigned test_errors)
{
    char *claim_name = xasprintf("%s.claim", name);
    char *claim = xasprintf("{\"key_detections\": [22495, 7500, 5], \"test_errors\": [%u, %u, 250],"
                            "\"test_detections\": [2249500, 750000, 500]}",
                            test_errors, test_errors / 3 + 200);
    link_end_put(&link->alice, claim_name, claim, strlen(claim));
    simulated_link_feed(link, name, 30000, 0.005, (uint64_t)name[0]);
    free(claim);
    free(claim_name);
}

START_TEST(a_decoy_block_ends_whatever_its_own_counts)
{
    uint64_t spent[2], key[2];
    for (size_t noisy = 0; noisy < 2; noisy++) {
        simulated_link *link = start(DECOY);
        feed_decoy(link, "a", 11400);
        run(link, 200);
        const uint64_t first_key = link->bob.node->state->key_end;
        feed_decoy(link, "b", noisy ? 1000000 : 11400);
        run(link, 6);
        spent[noisy] = link->bob.node->state->raw_spent;
        key[noisy] = link->bob.node->state->key_end - first_key;
        simulated_link_free(link);
    }
    ck_assert(key[0] > 0 && key[1] == 0);
    ck_assert_uint_eq(spent[0], 60000);
    ck_assert_uint_eq(spent[1], 60000);
}
END_TEST

#define UNHURRIED "idle_seconds = 30;"

START_TEST(waiting_input_gives_key_under_a_new_model)
{
    simulated_link *link = start(_i ? BB84 UNHURRIED : EXTERNAL UNHURRIED);
    feed(link, 1, 1, 0);
    restart(link, _i ? EXTERNAL : BB84);
    run(link, 6);
    block_record block;
    ck_assert(records_after(link->bob.node->store, 0, &block));
    ck_assert_int_eq(block.security, _i ? SECURITY_EXTERNAL : SECURITY_BB84);
    ck_assert_uint_gt(block.key_bits, FILE_SYMBOLS / 3);
    simulated_link_free(link);
}
END_TEST

typedef enum {
    GO_BACK,
    RELOAD,
    LEAVE_ALONE,
    REMEDIES,
} remedy;

START_TEST(input_that_no_longer_fits_pauses_the_link)
{
    simulated_link *link = start(DECOY UNHURRIED);
    feed_decoy(link, "a", 11400);
    feed_decoy(link, "b", 11400);
    run(link, 1);
    /* Time without a link does not count, and a reconnection does not start it afresh. */
    link->unplugged = true;
    restart(link, BB84 "unpaired_seconds = 60;");
    run(link, 100);
    link->unplugged = false;
    if (_i != GO_BACK)
        feed(link, 1, 1, 0);
    run(link, 28);
    simulated_link_cut(link);
    run(link, 2);
    assert_both_wait(link, WAIT_SETTINGS, "decoy counts");
    ck_assert_uint_eq(link->alice.node->state->raw_spent, 0);
    if (_i == GO_BACK)
        restart(link, DECOY);
    if (_i == RELOAD)
        node_resume(link->alice.node);
    run(link, _i == LEAVE_ALONE ? 40 : 7);
    ck_assert_uint_eq(totals(&link->bob, OUTCOME_OK).symbols, _i == GO_BACK ? 60000 : FILE_SYMBOLS);
    ck_assert_uint_eq(totals(&link->bob, OUTCOME_INTERRUPTED).symbols, _i == GO_BACK ? 0 : 60000);
    assert_both_wait(link, WAIT_INPUT, "neither");
    simulated_link_free(link);
}
END_TEST

void unit_tests(TCase *tests)
{
    tcase_add_test(tests, a_slow_noisy_feed_gives_nearly_full_key);
    tcase_add_test(tests, a_failed_block_teaches_the_error_rate_across_a_restart);
    tcase_add_loop_test(tests, files_out_of_step_are_kept_and_the_link_recovers, 0, 3);
    tcase_add_test(tests, a_backlog_out_of_step_is_not_burnt_at_once);
    tcase_add_loop_test(tests, overtaken_inputs_are_set_aside, 0, 6);
    tcase_add_test(tests, devices_may_count_from_zero_again);
    tcase_add_test(tests, nothing_expires_while_the_peer_catches_up);
    tcase_add_test(tests, a_decoy_block_ends_whatever_its_own_counts);
    tcase_add_loop_test(tests, waiting_input_gives_key_under_a_new_model, 0, 2);
    tcase_add_loop_test(tests, input_that_no_longer_fits_pauses_the_link, 0, REMEDIES);
}
