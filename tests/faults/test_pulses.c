/* No pulse is in two blocks, whatever Alice is told of Bob's clicks; and spent events are erased.
 */
#include "lib/base/memory.h"
#include "node/store/records.h"
#include "node/store/spool.h"
#include "tests/faults/suite.h"
#include "tests/faults/trial.h"
#include "tests/support/block_pair.h"

/* Several blocks start at once, without waiting for the first to show that the inputs are related.
 */
#define SETTINGS SIMULATED_EVENT_SETTINGS "unrelated_limit = 0;"

enum {
    BLOCK = SIMULATED_BLOCK_CLICKS,
    BLOCKS = 4
};

/* Keeps Bob's announcements from Alice, and counts her replies. */
typedef struct {
    block_message announcements[2 * BLOCKS];
    size_t count, replies;
    uint64_t passing; /* the block whose announcement she has sent on */
} eve;

static bool intercept(void *context, link_end *sender, bitvec *bytes)
{
    eve *self = context;
    message carrier;
    block_message seen = {0};
    REQUIRE(message_decode(bytes, &carrier));
    REQUIRE(carrier.type != MESSAGE_BLOCK || block_message_decode(carrier.block, &seen));
    self->replies += sender->role->is_alice && seen.step == STEP_SIFT;
    if (sender->role->is_alice || seen.step != STEP_OFFER || seen.id == self->passing) {
        block_message_clear(&seen);
        return true;
    }
    REQUIRE(self->count < ARRAY_LENGTH(self->announcements));
    self->announcements[self->count++] = seen;
    return false;
}

static block_message *announcement_for(eve *self, uint64_t id)
{
    for (size_t i = 0; i < self->count; i++)
        if (self->announcements[i].id == id)
            return &self->announcements[i];
    ck_abort_msg("no clicks were announced for block %d", (int)id);
}

/* Alice hears the clicks of one block as the answer to her offer of another. */
static void deliver(trial *run, eve *self, uint64_t clicks_of, uint64_t as)
{
    block_message forged = *announcement_for(self, clicks_of);
    forged.id = as;
    bitvec bytes = {0};
    bitvec_put(&bytes, MESSAGE_BLOCK, 8);
    block_message_encode(&forged, &bytes);
    link_end_inject(&run->link->bob, bytes.words, bytes.bits / 8, true);
    bitvec_free(&bytes);
    self->passing = as;
    trial_run_ticks(run, 1);
}

static trial *start(eve *self, const char *settings)
{
    trial *run = trial_new("pulses", settings, 1, FAULT_NONE, 0);
    trial_settle(run);
    run->tamper = intercept;
    run->tamper_context = self;
    trial_feed(run, "a", BLOCKS * BLOCK);
    trial_run_ticks(run, 3);
    return run;
}

static void finish(trial *run, eve *self)
{
    for (size_t i = 0; i < self->count; i++)
        block_message_clear(&self->announcements[i]);
    trial_free(run);
}

static uint64_t blocks_with(trial *run, block_outcome outcome)
{
    return records_totals(run->link->alice.node->store, outcome).blocks;
}

/* For each of two blocks in turn, whose clicks Alice hears. */
static const struct {
    uint64_t clicks_of[2], as[2];
    size_t replies;
} orders[] = {
    {{1, 2}, {1, 2}, 2}, {{2, 1}, {2, 1}, 2}, {{3, 1}, {3, 1}, 2},
    {{1, 1}, {1, 2}, 1}, {{2, 2}, {2, 1}, 1}, {{3, 3}, {3, 1}, 1},
};

START_TEST(clicks_may_come_in_any_order_but_not_twice)
{
    eve spy = {0};
    trial *run = start(&spy, SETTINGS);
    ck_assert_uint_eq(spy.count, BLOCKS);
    for (size_t i = 0; i < 2; i++)
        deliver(run, &spy, orders[_i].clicks_of[i], orders[_i].as[i]);
    ck_assert_uint_eq(spy.replies, orders[_i].replies);
    ck_assert_uint_eq(blocks_with(run, OUTCOME_OK), orders[_i].replies);
    ck_assert_uint_eq(blocks_with(run, OUTCOME_SPENT_PULSES), 2 - orders[_i].replies);
    finish(run, &spy);
}
END_TEST

START_TEST(a_restart_does_not_free_spent_pulses)
{
    eve spy = {0};
    trial *run = start(&spy, SETTINGS "blocks_in_flight = 1;");
    deliver(run, &spy, 1, 1);
    run->disks[1].dead = run->lost_power[1] = true;
    trial_run_ticks(run, 10);
    ck_assert_uint_eq(blocks_with(run, OUTCOME_INTERRUPTED), 1);
    deliver(run, &spy, 1, 3);
    ck_assert_uint_eq(spy.replies, 1);
    ck_assert_uint_eq(blocks_with(run, OUTCOME_SPENT_PULSES), 1);
    finish(run, &spy);
}
END_TEST

/* The pulse from which on the input's codes are still there. */
static uint64_t erased_up_to(const link_end *end)
{
    const spool where = {store_spool_folder(end->node->store), end->config->model.alphabet};
    spooled_input input;
    ck_assert(spooled_at(end->node->store, 0, &input));
    event_spool_reader reader;
    event_spool_open(&reader, &where);
    event_run run = {0};
    error_msg err;
    ck_assert(event_spool_turn_to(&reader, &input.room, &err) &&
              page_reader_from_event(reader.pages, 0, &run, &err));
    size_t erased = 0;
    while (erased + 1 < run.count && run.codes[erased] == 0)
        erased++;
    const uint64_t pulse = event_pulse(&run, erased);
    event_spool_close(&reader);
    return pulse;
}

/* A code may be zero by chance, so the end is known only roughly. */
static void assert_erased(const link_end *end, uint64_t blocks)
{
    const uint64_t pulses = blocks * BLOCK * SIMULATED_PULSES_A_CLICK;
    ck_assert_double_eq_tol((double)erased_up_to(end), (double)pulses,
                            4 * SIMULATED_PULSES_A_CLICK);
}

START_TEST(spent_events_are_erased_but_not_before_an_earlier_block_has_its_own)
{
    eve spy = {0};
    trial *run = start(&spy, SETTINGS "blocks_in_flight = 2;");
    const link_end *alice = &run->link->alice;
    assert_erased(alice->peer, 2);
    deliver(run, &spy, 2, 2);
    assert_erased(alice, 0);
    deliver(run, &spy, 1, 1);
    assert_erased(alice, 2);
    ck_assert_uint_eq(blocks_with(run, OUTCOME_OK), 2);
    finish(run, &spy);
}
END_TEST

void pulse_tests(TCase *tests)
{
    tcase_add_loop_test(tests, clicks_may_come_in_any_order_but_not_twice, 0, ARRAY_LENGTH(orders));
    tcase_add_test(tests, a_restart_does_not_free_spent_pulses);
    tcase_add_test(tests, spent_events_are_erased_but_not_before_an_earlier_block_has_its_own);
}
