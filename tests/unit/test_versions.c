/* Someone who can rewrite the greetings tries to push a link back to protocol version 1. */
#include <string.h>

#include "tests/support/simulated_link.h"
#include "tests/unit/unit.h"

/* Makes each node look like one of release 1, with the terms that such a node would send. */
static bool pose_as_release_1(void *context, link_end *sender, bitvec *bytes)
{
    (void)context;
    message seen;
    ck_assert(message_decode(bytes, &seen));
    if (seen.type == MESSAGE_HELLO) {
        seen.hello.oldest_version = seen.hello.newest_version = 1;
        memcpy(hello_terms(&seen.hello, 1), sender->node->versions[1].config->terms, TERMS_MAX);
        bitvec_free(bytes);
        message_encode(&seen, bytes);
    }
    return true;
}

static void restart_and_run(simulated_link *link, message_hook *meddler)
{
    link_end_crash(&link->alice);
    link_end_crash(&link->bob);
    link->hooks.sent = meddler;
    ck_assert(link_end_start(&link->alice) && link_end_start(&link->bob));
    simulated_link_run(link, 0.3);
}

static void expect_version(const simulated_link *link, uint64_t version)
{
    ck_assert(link->alice.node->link == LINK_UP && link->bob.node->link == LINK_UP);
    ck_assert_uint_eq(node_protocol(link->alice.node)->number, version);
    ck_assert_uint_eq(node_protocol(link->bob.node)->number, version);
}

static void expect_refusal(const link_end *end)
{
    ck_assert_int_eq(end->node->link, LINK_REFUSED);
    ck_assert_ptr_nonnull(strstr(end->node->link_problem.text, "protocol versions"));
}

static void reset_store(link_end *end)
{
    char folder[256];
    snprintf(folder, sizeof folder, "%s", end->config->state);
    link_end_crash(end);
    store *reset = store_open(folder, STORE_RESET, &end->failure);
    ck_assert_ptr_nonnull(reset);
    store_close(reset);
}

START_TEST(a_pair_that_has_spoken_version_2_never_goes_back)
{
    simulated_link *link = simulated_link_new(1, SIMULATED_SETTINGS);
    restart_and_run(link, pose_as_release_1);
    expect_version(link, 1);
    restart_and_run(link, NULL);
    expect_version(link, 2);

    for (int resets = 0; resets < 2; resets++) {
        restart_and_run(link, pose_as_release_1);
        expect_refusal(&link->alice);
        expect_refusal(&link->bob);
        reset_store(&link->alice);
        reset_store(&link->bob);
    }
    simulated_link_free(link);
}
END_TEST

static bool hide_version_2_from_alice(void *context, link_end *sender, bitvec *bytes)
{
    return sender->role->is_alice || pose_as_release_1(context, sender, bytes);
}

START_TEST(nodes_that_are_led_to_different_versions_make_no_key)
{
    simulated_link *link = simulated_link_new(1, SIMULATED_SETTINGS);
    restart_and_run(link, hide_version_2_from_alice);
    ck_assert_uint_eq(node_protocol(link->alice.node)->number, 1);
    ck_assert_uint_eq(node_protocol(link->bob.node)->number, 2);
    simulated_link_feed(link, "raw", SIMULATED_BLOCK_SYMBOLS, 0.05, 1);
    simulated_link_run(link, 1);
    ck_assert_uint_eq(link->alice.node->state->key_end + link->bob.node->state->key_end, 0);
    simulated_link_free(link);
}
END_TEST

void unit_tests(TCase *tests)
{
    tcase_add_test(tests, a_pair_that_has_spoken_version_2_never_goes_back);
    tcase_add_test(tests, nodes_that_are_led_to_different_versions_make_no_key);
}
