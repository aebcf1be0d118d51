/* The gate against a naive model, and with a real listener on loopback. */
#include <event2/event.h>
#include <netinet/in.h>
#include <poll.h>
#include <string.h>
#include <unistd.h>

#include "common/clock.h"
#include "common/gate.h"
#include "lib/base/memory.h"
#include "lib/base/prng.h"
#include "tests/unit/unit.h"

enum {
    GUESTS_MAX = 4000
};

typedef struct {
    visitor visitor;
    size_t crowd;
    bool inside, trusted; /* the model's own record */
} guest;

static struct event_base *base;
static gate door;
static guest guests[GUESTS_MAX]; /* in their order of arrival */
static size_t arrived, timed_out;
static guest *evicted, *last_late;
static bool evicted_linger;

static void start(void)
{
    base = event_base_new();
    memset(guests, 0, sizeof guests);
    arrived = timed_out = 0;
    evicted = NULL;
    evicted_linger = false;
}

static void stop(void)
{
    if (door.listener != NULL)
        evconnlistener_free(door.listener);
    gate_close(&door);
    for (size_t i = 0; i < arrived; i++)
        ck_assert_ptr_null(guests[i].visitor.gate);
    event_base_free(base);
}

static size_t crowd_of(visitor *stranger)
{
    return ((guest *)stranger)->crowd;
}

static void leave(guest *who)
{
    gate_leave(&who->visitor);
    who->inside = false;
}

static void evict(visitor *stranger)
{
    evicted = (guest *)stranger;
    evicted->crowd = GATE_NO_CROWD;
    if (!evicted_linger)
        leave(evicted);
}

static void time_out(visitor *late)
{
    last_late = (guest *)late;
    timed_out++;
}

static guest *arrive(size_t crowd)
{
    guest *newcomer = &guests[arrived++];
    *newcomer = (guest){.crowd = crowd, .inside = true};
    gate_enter(&door, &newcomer->visitor);
    return newcomer;
}

/* Oldest first. */
static size_t list_inside(guest **list, bool trusted)
{
    size_t count = 0;
    for (size_t i = 0; i < arrived; i++)
        if (guests[i].inside && guests[i].trusted == trusted)
            list[count++] = &guests[i];
    return count;
}

static guest *naive_victim(const gate_rules *rules, guest *const *strangers, size_t count)
{
    if (count == 0 || count < rules->strangers_max)
        return NULL;
    const size_t candidates = count < rules->candidates ? count : rules->candidates;
    guest *victim = rules->else_oldest ? strangers[0] : NULL;
    size_t largest = 0;
    for (size_t i = 0; i < candidates; i++) {
        size_t size = 0;
        for (size_t j = 0; j < candidates; j++)
            size += strangers[j]->crowd == strangers[i]->crowd;
        if (strangers[i]->crowd != GATE_NO_CROWD && size > largest) {
            largest = size;
            victim = strangers[i];
        }
    }
    return victim;
}

/* The orders of the metrics server, the link and the key servers, at a small size. */
static const gate_rules orders[] = {
    {8, 0, NULL, true, evict, time_out},
    {8, 4, crowd_of, true, evict, time_out},
    {8, SIZE_MAX, crowd_of, false, evict, time_out},
};

static size_t random_crowd(prng *random)
{
    static const size_t crowds[] = {0, 1, GATE_CROWDS - 1};
    return prng_below(random, 3) == 0 ? crowds[prng_below(random, 3)] : GATE_NO_CROWD;
}

START_TEST(evictions_and_counts_match_a_naive_model)
{
    static guest *strangers[GUESTS_MAX], *trusted[GUESTS_MAX];
    const gate_rules *rules = &orders[_i];
    prng random = prng_seeded(19, (uint64_t)_i);
    gate_open(&door, base, rules);
    size_t evictions = 0, of_others_than_the_oldest = 0;
    while (arrived < GUESTS_MAX) {
        const size_t count = list_inside(strangers, false), kept = list_inside(trusted, true);
        ck_assert_uint_eq(door.strangers, count);
        ck_assert_uint_eq(door.trusted, kept);
        const uint32_t action = prng_below(&random, 10);
        guest *someone = count > 0 ? strangers[prng_below(&random, (uint32_t)count)] : NULL;
        if (someone == NULL || (action < 6 && count <= rules->strangers_max)) {
            const guest *expected = naive_victim(rules, strangers, count);
            evicted = NULL;
            evicted_linger = prng_below(&random, 4) == 0;
            arrive(random_crowd(&random));
            ck_assert_ptr_eq(evicted, expected);
            evictions += expected != NULL;
            of_others_than_the_oldest += expected != NULL && expected != strangers[0];
        } else if (action == 6) {
            gate_trust(&someone->visitor);
            someone->trusted = true;
        } else if (action == 7) {
            someone->crowd = random_crowd(&random);
        } else {
            leave(action == 8 && kept > 0 ? trusted[prng_below(&random, (uint32_t)kept)] : someone);
        }
    }
    ck_assert_uint_gt(evictions, 1000);
    ck_assert(rules->candidates == 0 || of_others_than_the_oldest > 300);
}

START_TEST(only_a_deadline_that_still_stands_strikes)
{
    gate_open(&door, base, &orders[0]);
    guest *late = arrive(0), *cleared = arrive(0), *gone = arrive(0);
    gate_set_deadline(&late->visitor, 0.001);
    gate_set_deadline(&cleared->visitor, 0.001);
    gate_set_deadline(&gone->visitor, 0.001);
    gate_trust(&late->visitor);
    const double began = clock_monotonic();
    gate_set_deadline(&late->visitor, 0.1);
    gate_clear_deadline(&cleared->visitor);
    leave(gone);
    event_base_dispatch(base);
    ck_assert_uint_eq(timed_out, 1);
    ck_assert_ptr_eq(last_late, late);
    ck_assert_double_gt(clock_monotonic() - began, 0.05);
}

static void on_accept(struct evconnlistener *listener, evutil_socket_t socket,
                      struct sockaddr *address, int length, void *context)
{
    (void)listener, (void)address, (void)length, (void)context;
    close(socket);
    arrive(0);
}

/* The connections wait in the kernel's queue, though their clients have gone. */
static void listen_with_waiting(const gate_rules *rules, size_t count)
{
    error_msg err;
    struct evconnlistener *listener = tcp_listen(base, "127.0.0.1", 0, 0, &err);
    ck_assert_msg(listener != NULL, "%s", err.text);
    evconnlistener_set_cb(listener, on_accept, NULL);
    gate_open(&door, base, rules);
    gate_watch(&door, listener);
    struct sockaddr_in address;
    socklen_t length = sizeof address;
    ck_assert(getsockname(evconnlistener_get_fd(listener), (struct sockaddr *)&address, &length) ==
              0);
    for (size_t i = 0; i < count; i++) {
        const int client = socket(AF_INET, SOCK_STREAM, 0);
        ck_assert(connect(client, (struct sockaddr *)&address, length) == 0);
        close(client);
    }
    poll(NULL, 0, 20);
}

static size_t arrivals_in_a_turn(void)
{
    const size_t before = arrived;
    event_base_loop(base, EVLOOP_ONCE | EVLOOP_NONBLOCK);
    return arrived - before;
}

START_TEST(a_flood_comes_in_one_a_turn_and_waits_for_the_evicted_to_leave)
{
    listen_with_waiting(&orders[2], 20);
    evicted_linger = true;
    ck_assert_uint_eq(arrivals_in_a_turn(), 4);
    for (int turn = 0; turn < 5; turn++)
        ck_assert_uint_eq(arrivals_in_a_turn(), 1);
    ck_assert_ptr_eq(evicted, &guests[0]);
    ck_assert_uint_eq(arrivals_in_a_turn(), 0);

    leave(&guests[0]);
    ck_assert_uint_eq(arrivals_in_a_turn(), 1);
    ck_assert_uint_eq(arrivals_in_a_turn(), 0);
    gate_trust(&guests[5].visitor);
    ck_assert_uint_eq(arrivals_in_a_turn(), 1);
}

void unit_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, start, stop);
    tcase_add_loop_test(tests, evictions_and_counts_match_a_naive_model, 0, ARRAY_LENGTH(orders));
    tcase_add_test(tests, only_a_deadline_that_still_stands_strikes);
    tcase_add_test(tests, a_flood_comes_in_one_a_turn_and_waits_for_the_evicted_to_leave);
}
