/* Streams between two real nodes, on a simulated clock. */
#include <string.h>

#include "node/keys/key_desk.h"
#include "node/store/grants.h"
#include "tests/support/simulated_link.h"
#include "tests/unit/unit.h"

enum {
    CHUNK = 8
};

static simulated_link *pair;
static link_end *first, *second; /* Alice and Bob, or the reverse */

typedef struct {
    stream_client client;
    bool gone, answered;
    stream_result result;
    uint64_t key;
    double when;
} caller;

static bool may_share(stream_client *client, const char *partner)
{
    (void)partner;
    return !((caller *)client)->gone;
}

static void on_result(stream_client *client, const stream_result *result)
{
    caller *self = (caller *)client;
    ck_assert(!self->answered);
    self->answered = true;
    self->result = *result;
    self->when = pair->now;
    if (result->chunk != NULL)
        memcpy(&self->key, result->chunk->bytes, CHUNK);
}

static void begin(caller *self, link_end *end, stream_call call)
{
    *self = (caller){.client = {may_share, on_result}};
    snprintf(call.caller, sizeof call.caller, "%s", end->role->name);
    snprintf(call.partner, sizeof call.partner, "%s", end->peer->role->name);
    call.least_chunk_bytes = 1;
    key_service *keys = key_desk_service(end->node->desk);
    keys->stream(keys, &call, &self->client);
    end->must_flush = true;
}

static void await(const caller *self)
{
    while (simulated_link_step(pair))
        ;
    while (!self->answered)
        simulated_link_run(pair, 0.1);
}

static caller ask(link_end *end, stream_call call)
{
    caller self;
    begin(&self, end, call);
    await(&self);
    return self;
}

static stream_result open_at(link_end *end, key_id id, stream_qos qos)
{
    qos.chunk_bytes = CHUNK;
    return ask(end, (stream_call){STREAM_OPEN, id, .qos = qos}).result;
}

static caller get(link_end *end, key_id id, uint64_t index)
{
    return ask(end, (stream_call){STREAM_GET, id, .index = index});
}

/* Two refusals must not pass for equal chunks. */
static uint64_t chunk_at(link_end *end, key_id id, uint64_t index)
{
    const caller asked = get(end, id, index);
    ck_assert_int_eq(asked.result.status, STREAM_OK);
    return asked.key;
}

static key_id open_both(stream_qos qos)
{
    const key_id id = open_at(first, (key_id){{0}}, qos).id;
    ck_assert_int_eq(open_at(second, id, qos).status, STREAM_OK);
    return id;
}

static void start(int order)
{
    pair = simulated_link_new(3, SIMULATED_SETTINGS);
    first = order == 0 ? &pair->alice : &pair->bob;
    second = first->peer;
    ck_assert(link_end_start(first) && link_end_start(second));
    simulated_link_feed(pair, "a", SIMULATED_BLOCK_SYMBOLS, 0.01, 1);
    simulated_link_run(pair, 1);
    ck_assert_uint_ge(first->node->state->key_confirmed, 16 * CHUNK);
}

static void stop(void)
{
    simulated_link_free(pair);
}

static void assert_nothing_is_left(void)
{
    for (int i = 0; i < 2; i++) {
        const node *it = (i == 0 ? first : second)->node;
        ck_assert_uint_eq(it->state->granted_bytes, 0);
        ck_assert_uint_eq(streams_count(it->store), 0);
    }
}

START_TEST(ttl_erases_each_chunk_and_then_an_unused_stream)
{
    start(_i);
    const key_id id = open_both((stream_qos){.ttl_seconds = 2});
    chunk_at(first, id, 0);
    simulated_link_run(pair, 1.5);
    const uint64_t key = chunk_at(first, id, 1);
    chunk_at(first, id, 2);
    simulated_link_run(pair, 1);
    ck_assert_int_eq(get(second, id, 0).result.status, STREAM_NO_KEY);
    const caller late = get(second, id, 1);
    ck_assert_uint_eq(late.key, key);
    ck_assert_double_eq_tol((double)late.result.age_ms, 1000, 150);

    /* It needs neither the link nor what the daemon had in memory. */
    pair->unplugged = true;
    link_end_stop(second);
    ck_assert(link_end_start(second));
    ck_assert_uint_eq(second->node->state->granted_bytes, CHUNK);
    simulated_link_run(pair, 2.5);
    assert_nothing_is_left();
    pair->unplugged = false;
    simulated_link_run(pair, 0.5);
    ck_assert_int_eq(get(second, id, 2).result.status, STREAM_NOT_JOINED);
}

START_TEST(an_id_that_is_used_again_brings_back_no_old_chunk)
{
    start(0);
    const key_id id = open_both((stream_qos){.ttl_seconds = 1});
    const uint64_t old = chunk_at(first, id, 0);
    link_end_stop(second);
    simulated_link_run(pair, 2);
    ck_assert(link_end_start(second));
    simulated_link_run(pair, 0.3);
    ck_assert_uint_eq(second->node->state->granted_bytes, CHUNK);
    ck_assert_int_eq(open_at(first, id, (stream_qos){0}).status, STREAM_OPEN_ALONE);
    ck_assert_int_eq(open_at(second, id, (stream_qos){0}).status, STREAM_OK);
    const uint64_t fresh = chunk_at(second, id, 0);
    ck_assert_uint_ne(fresh, old);
    ck_assert_uint_eq(chunk_at(first, id, 0), fresh);
    chunk_at(first, id, 1);
    ask(second, (stream_call){.operation = STREAM_CLOSE, .id = id});
    ask(first, (stream_call){.operation = STREAM_CLOSE, .id = id});
    assert_nothing_is_left();
}

START_TEST(a_get_waits_for_the_partner_but_not_past_its_timeout)
{
    start(_i);
    const stream_qos qos = {.timeout_ms = 2000};
    const key_id id = open_at(first, (key_id){{0}}, qos).id;
    const double began = pair->now;
    const caller alone = get(first, id, 0);
    ck_assert_int_eq(alone.result.status, STREAM_NOT_JOINED);
    ck_assert(alone.when - began > 1.5 && alone.when - began < 2);

    caller patient, gone;
    begin(&patient, first, (stream_call){STREAM_GET, id, .index = 0});
    begin(&gone, first, (stream_call){STREAM_GET, id, .index = 1});
    simulated_link_run(pair, 1);
    gone.gone = true;
    open_at(second, id, qos);
    await(&patient);
    await(&gone);
    ck_assert_int_eq(patient.result.status, STREAM_OK);
    ck_assert_int_eq(gone.result.status, STREAM_NO_LINK);
    ck_assert_uint_eq(pair->alice.node->state->key_assigned, CHUNK);
    ck_assert_uint_eq(chunk_at(second, id, 0), patient.key);
    ck_assert_int_eq(get(first, id, 1).result.status, STREAM_OK);
}

START_TEST(max_bps_sets_the_pace)
{
    start(_i);
    const key_id id = open_both((stream_qos){.max_bps = 2 * 8 * CHUNK, .timeout_ms = 1000});
    const double began = pair->now;
    for (uint64_t index = 0; index <= 10; index++)
        ck_assert_int_eq(get(first, id, index).result.status, STREAM_OK);
    ck_assert_double_eq_tol(pair->now - began, 5, 0.35);
    const double drawn = pair->now;
    for (uint64_t index = 0; index <= 10; index++)
        ck_assert_int_eq(get(second, id, index).result.status, STREAM_OK);
    ck_assert_double_eq(pair->now, drawn);

    const stream_result slow =
        open_at(first, (key_id){{0}}, (stream_qos){.max_bps = 8 * CHUNK, .timeout_ms = 1000});
    ck_assert_int_eq(slow.status, STREAM_COUNTER_OFFER);
    ck_assert_uint_eq(slow.qos.max_bps, INT32_MAX);
}

START_TEST(min_bps_is_weighed_against_the_stock)
{
    start(_i);
    const double bits = 8 * (double)first->node->state->key_confirmed;
    const stream_qos greedy = {.min_bps = 1000000};
    const stream_result offer = open_at(first, (key_id){{0}}, greedy);
    ck_assert_int_eq(offer.status, STREAM_COUNTER_OFFER);
    ck_assert_double_eq_tol((double)offer.qos.min_bps, bits / 10 + bits / 60, 3);
    simulated_link_run(pair, 5);
    ck_assert_int_eq(open_at(first, offer.id, offer.qos).status, STREAM_OPEN_ALONE);
    ck_assert_int_eq(open_at(first, offer.id, offer.qos).status, STREAM_ID_TAKEN);
}

START_TEST(the_window_slides_and_gives_no_index_twice)
{
    start(_i);
    const key_id id = open_both((stream_qos){0});
    static const struct {
        uint64_t index;
        bool given;
    } steps[] = {{1024, false}, {5, true},     {5, false},   {1029, true},  {6, true},
                 {4, false},    {5, false},    {1030, true}, {1029, false}, {7, true},
                 {6, false},    {2055, false}, {2054, true}, {1031, true},  {1028, false},
                 {2053, true},  {1030, false}};
    uint64_t given = 0;
    for (size_t i = 0; i < sizeof steps / sizeof *steps; i++) {
        ck_assert_int_eq(get(first, id, steps[i].index).result.status,
                         steps[i].given ? STREAM_OK : STREAM_NO_KEY);
        given += steps[i].given;
    }
    ck_assert_uint_eq(first->node->state->key_assigned, given * CHUNK);
    ck_assert_int_eq(get(second, id, 5).result.status, STREAM_OK);
}

START_TEST(a_pair_has_a_limited_number_of_streams)
{
    start(1);
    key_id last = {{0}};
    for (int i = 0; i < STREAMS_MAX_OF_PAIR; i++) {
        const stream_result opened = open_at(first, (key_id){{0}}, (stream_qos){0});
        ck_assert_int_eq(opened.status, STREAM_OPEN_ALONE);
        last = opened.id;
    }
    ck_assert_int_eq(open_at(second, (key_id){{0}}, (stream_qos){0}).status, STREAM_NO_LINK);
    ask(first, (stream_call){.operation = STREAM_CLOSE, .id = last});
    ck_assert_int_eq(open_at(second, (key_id){{0}}, (stream_qos){0}).status, STREAM_OPEN_ALONE);
}

/* A consumer of keys, whose reply may have another consumer call on a stream at once. */
typedef struct {
    bool answered;
    key_outcome outcome;
    caller *next;
    stream_call next_call;
} drawer;

static void on_drawn(void *context, const key_result *result)
{
    drawer *self = context;
    ck_assert(!self->answered);
    self->answered = true;
    self->outcome = result->outcome;
    if (self->next != NULL)
        begin(self->next, first, self->next_call);
}

static void begin_draw(drawer *self, link_end *end)
{
    key_service *keys = key_desk_service(end->node->desk);
    keys->draw(keys, &(key_draw){"master", &(key_slave){"slave", false}, 1, 1, CHUNK}, on_drawn,
               self);
    end->must_flush = true;
}

START_TEST(a_call_that_a_reply_brings_waits_for_a_commit_of_its_own)
{
    start(_i);
    const key_id id = open_both((stream_qos){0});
    const uint64_t key = chunk_at(second, id, 0);
    caller later = {0};
    drawer earlier = {.next = &later, .next_call = {STREAM_GET, id, .index = 0}};
    begin_draw(&earlier, first);
    while (!earlier.answered)
        ck_assert(simulated_link_step(pair));
    ck_assert_int_eq(earlier.outcome, KEYS_DELIVERED);
    ck_assert(!later.answered);
    first->must_flush = true;
    await(&later);
    ck_assert_int_eq(later.result.status, STREAM_OK);
    ck_assert_uint_eq(later.key, key);
}

START_TEST(waiting_calls_leave_room_for_draws_and_all_end_with_the_link)
{
    enum {
        ROOM = 4096
    };
    static caller waiting[ROOM + 1];
    start(_i);
    const key_id id = open_at(first, (key_id){{0}}, (stream_qos){.timeout_ms = 2000}).id;
    for (size_t i = 0; i <= ROOM; i++)
        begin(&waiting[i], first, (stream_call){STREAM_GET, id, .index = 0});
    ck_assert(!waiting[ROOM - 1].answered && waiting[ROOM].answered);
    ck_assert_int_eq(waiting[ROOM].result.status, STREAM_NO_LINK);
    drawer served = {0}, cut_short = {0};
    begin_draw(&served, first);
    while (simulated_link_step(pair))
        ;
    ck_assert(served.answered && served.outcome == KEYS_DELIVERED && !waiting[0].answered);

    begin_draw(&cut_short, first);
    pair->unplugged = true;
    link_end_crash(second);
    await(&waiting[0]);
    ck_assert(cut_short.answered && cut_short.outcome == KEYS_UNAVAILABLE);
    for (size_t i = 0; i < ROOM; i++)
        ck_assert(waiting[i].answered && waiting[i].result.status == STREAM_NO_LINK);
}

static key_outcome collected;

static void on_collected(void *unused, const key_result *result)
{
    (void)unused;
    collected = result->outcome;
}

START_TEST(a_chunk_cannot_be_collected_as_a_drawn_key)
{
    start(_i);
    const key_id id = open_both((stream_qos){0});
    const uint64_t key = chunk_at(first, id, 0);
    const key_id chunk = streams_chunk_id(1, 0);
    ck_assert(grants_find(second->node->store, &chunk, &(key_grant){0}));
    key_service *keys = key_desk_service(second->node->desk);
    static const char *const masters[] = {"", " 1", "alice", "bob"};
    for (size_t i = 0; i < sizeof masters / sizeof *masters; i++) {
        collected = KEYS_DELIVERED;
        keys->collect(keys, &(key_collection){second->role->name, masters[i], &chunk, 1},
                      on_collected, NULL);
        simulated_link_run(pair, 0.1);
        ck_assert_int_eq(collected, KEYS_NOT_FOUND);
    }
    ck_assert_uint_eq(chunk_at(second, id, 0), key);
}

void unit_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, NULL, stop);
    tcase_add_loop_test(tests, ttl_erases_each_chunk_and_then_an_unused_stream, 0, 2);
    tcase_add_test(tests, an_id_that_is_used_again_brings_back_no_old_chunk);
    tcase_add_loop_test(tests, a_get_waits_for_the_partner_but_not_past_its_timeout, 0, 2);
    tcase_add_loop_test(tests, max_bps_sets_the_pace, 0, 2);
    tcase_add_loop_test(tests, min_bps_is_weighed_against_the_stock, 0, 2);
    tcase_add_loop_test(tests, the_window_slides_and_gives_no_index_twice, 0, 2);
    tcase_add_test(tests, a_pair_has_a_limited_number_of_streams);
    tcase_add_loop_test(tests, a_call_that_a_reply_brings_waits_for_a_commit_of_its_own, 0, 2);
    tcase_add_loop_test(tests, waiting_calls_leave_room_for_draws_and_all_end_with_the_link, 0, 2);
    tcase_add_loop_test(tests, a_chunk_cannot_be_collected_as_a_drawn_key, 0, 2);
}
