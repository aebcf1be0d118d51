#include "node/keys/key_desk.h"

#include <inttypes.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <sys/queue.h>

#include "common/log.h"
#include "lib/base/memory.h"
#include "node/keys/key_batch.h"
#include "node/keys/stream_desk.h"
#include "node/keys/stream_life.h"
#include "node/store/grants.h"
#include "node/store/store.h"
#include "node/store/tapes.h"

enum {
    REQUESTS_MAX = 4096,
    REQUEST_BYTES_MAX = 32 << 20,
    EXPIRIES_PER_TICK = 10000
};
/* The spare rate averages the stock's growth over the first, and uses it up in the second. */
static const double GROWTH_SECONDS = 60, STOCK_SECONDS = 10;

typedef enum {
    AWAITS_ASSIGNMENT,
    AWAITS_CONFIRMATION,
    AWAITS_FIRST_LINK,
    AWAITS_COMMIT,
} request_phase;

typedef struct request {
    uint64_t number;
    request_phase phase;
    double deadline;
    key_reply *reply;
    void *caller;
    size_t weight;           /* bytes that it counts as */
    size_t count, key_bytes; /* of a draw */
    key_outcome outcome;
    error_msg why;
    key_batch keys;
    uint64_t end;           /* of its keys in the stream */
    held_collection *asked; /* while it awaits the first link */
    TAILQ_ENTRY(request) order;
} request;

typedef TAILQ_HEAD(, request) request_queue;

struct key_desk {
    key_service service;
    node *owner;
    request_queue waiting;
    size_t count, weight;
    uint64_t next_number;
    bool peer_is_late; /* each draw would only waste key */
    stream_desk *streams;
    double growth_bps, stock_bits, stock_time; /* the last two at the last tick */
};

static void settle(request *which, key_outcome outcome, const char *why)
{
    which->phase = AWAITS_COMMIT;
    which->outcome = outcome;
    error_set(&which->why, "%s", why);
}

static void refuse_now(key_reply *reply, void *caller, const char *why)
{
    reply(caller, &(key_result){.outcome = KEYS_UNAVAILABLE, .message = why});
}

static request *enqueue(key_desk *self, size_t weight, key_reply *reply, void *caller)
{
    if (self->count >= REQUESTS_MAX || self->weight > REQUEST_BYTES_MAX) {
        refuse_now(reply, caller, "too many key requests are waiting");
        return NULL;
    }
    request *added = xcalloc(1, sizeof *added);
    added->number = ++self->next_number;
    added->deadline = self->owner->now + (double)KEY_DESK_PATIENCE_SECONDS;
    added->reply = reply;
    added->caller = caller;
    added->weight = weight;
    TAILQ_INSERT_TAIL(&self->waiting, added, order);
    self->count++;
    self->weight += weight;
    return added;
}

static request *find(const key_desk *self, uint64_t number, request_phase phase)
{
    request *which = number != 0 ? TAILQ_FIRST(&self->waiting) : NULL;
    while (which != NULL && which->number != number)
        which = TAILQ_NEXT(which, order);
    return which != NULL && which->phase == phase ? which : NULL;
}

static uint64_t available_bytes(const key_service *service)
{
    const node *owner = ((const key_desk *)service)->owner;
    /* Until the peer has vouched for the store, it may be an old copy. */
    return owner->link == LINK_REFUSED ? 0
                                       : owner->state->key_confirmed - owner->state->key_assigned;
}

static uint64_t capacity_bytes(const key_service *service)
{
    return ((const key_desk *)service)->owner->config->store_bytes;
}

static void draw(key_service *service, const key_draw *what, key_reply *reply, void *caller)
{
    key_desk *self = (key_desk *)service;
    node *owner = self->owner;
    const size_t bytes = what->count * what->key_bytes;
    const char *obstacle = owner->link != LINK_UP             ? "the link to the other node is down"
                           : owner->leaving                   ? KEY_DESK_LEAVING
                           : self->peer_is_late               ? "the other node is not answering"
                           : bytes > available_bytes(service) ? "too little key is available"
                                                              : NULL;
    if (obstacle != NULL) {
        refuse_now(reply, caller, obstacle);
        return;
    }
    request *added = enqueue(self, bytes, reply, caller);
    if (added == NULL)
        return;
    added->count = what->count;
    added->key_bytes = what->key_bytes;
    key_assignment keys = {.batch = key_batch_new_id(),
                           .count = what->count,
                           .key_bytes = what->key_bytes,
                           .slave_count = what->slave_count};
    snprintf(keys.master, sizeof keys.master, "%s", what->master);
    for (size_t i = 0; i < what->slave_count; i++) {
        snprintf(keys.slaves[i].name, sizeof keys.slaves[i].name, "%s", what->slaves[i].name);
        keys.slaves[i].at_alice = what->slaves[i].local == owner->config->is_alice;
    }
    owner->events->draw(owner, &keys, added->number);
}

static void serve_collection(key_desk *self, request *which, const key_collection *what)
{
    const char *why = "";
    const key_outcome outcome = key_batch_collect(&which->keys, self->owner->store, what, &why);
    settle(which, outcome, why);
    self->weight += which->keys.bytes;
    which->weight += which->keys.bytes;
}

static void collect(key_service *service, const key_collection *what, key_reply *reply,
                    void *caller)
{
    key_desk *self = (key_desk *)service;
    request *added = enqueue(self, what->count * sizeof(key_id), reply, caller);
    if (added == NULL)
        return;
    /* A store that the peer has not vouched for since the start may be a restored one. */
    if (self->owner->was_ever_up) {
        serve_collection(self, added, what);
    } else {
        added->phase = AWAITS_FIRST_LINK;
        added->asked = key_collection_hold(what);
    }
}

static void stream(key_service *service, const stream_call *what, stream_client *client)
{
    stream_desk_call(((key_desk *)service)->streams, what, client);
}

key_desk *key_desk_new(node *owner)
{
    key_desk *self = xcalloc(1, sizeof *self);
    self->service = (key_service){available_bytes, capacity_bytes, draw, collect, stream, {0}};
    self->owner = owner;
    self->streams = stream_desk_new(owner, &self->service.tally);
    self->stock_bits = 8 * (double)available_bytes(&self->service);
    self->stock_time = owner->now;
    TAILQ_INIT(&self->waiting);
    return self;
}

void key_desk_free(key_desk *self)
{
    key_desk_refuse_all(self, "the daemon is stopping");
    stream_desk_free(self->streams);
    free(self);
}

key_service *key_desk_service(key_desk *self)
{
    return &self->service;
}

void key_desk_assign(key_desk *self, const key_assignment *keys, uint64_t request_number)
{
    node *owner = self->owner;
    key_grant grant = {.batch = keys->batch,
                       .position = keys->position,
                       .key_bytes = keys->key_bytes,
                       .count = keys->count,
                       .kind = keys->kind,
                       .stream = keys->stream};
    memcpy(grant.master, keys->master, sizeof grant.master);
    for (size_t i = 0; i < keys->slave_count; i++)
        if (keys->slaves[i].at_alice == owner->config->is_alice)
            memcpy(grant.slaves[grant.slave_count++], keys->slaves[i].name, sizeof grant.slaves[0]);

    request *waiting = find(self, request_number, AWAITS_ASSIGNMENT);
    if (waiting != NULL &&
        (keys->count != waiting->count || keys->key_bytes != waiting->key_bytes)) {
        settle(waiting, KEYS_UNAVAILABLE, "the other node assigned other keys than were asked for");
    } else if (waiting != NULL) {
        key_batch_read(&waiting->keys, owner->store, &grant);
        waiting->phase = AWAITS_CONFIRMATION;
        waiting->end = grant_end(&grant);
    }
    const bool granted = grant.count > 0 && grant.slave_count > 0;
    const uint64_t from = owner->state->key_assigned;
    tapes_erase_key(owner->store, from, (granted ? grant.position : grant_end(&grant)) - from);
    if (granted)
        grants_add(owner->store, &grant);
    counters_assign_key(owner->store, grant_end(&grant));
}

void key_desk_confirm(key_desk *self, uint64_t position)
{
    self->peer_is_late = false;
    request *which;
    TAILQ_FOREACH (which, &self->waiting, order)
        if (which->phase == AWAITS_CONFIRMATION && which->end <= position)
            settle(which, KEYS_DELIVERED, "");
    stream_desk_confirm(self->streams);
}

void key_desk_deny(key_desk *self, uint64_t request_number, const char *why)
{
    request *which = find(self, request_number, AWAITS_ASSIGNMENT);
    if (which != NULL)
        settle(which, KEYS_UNAVAILABLE, why);
}

void key_desk_stream_answer(key_desk *self, const stream_answer *answer)
{
    if (!self->owner->config->is_alice)
        stream_life_follow(self->owner, &answer->stream);
    stream_desk_answer(self->streams, answer);
}

uint64_t key_desk_spare_bps(const key_desk *self)
{
    return (uint64_t)(fmax(self->growth_bps, 0) +
                      8 * (double)available_bytes(&self->service) / STOCK_SECONDS);
}

static void measure_growth(key_desk *self)
{
    const double bits = 8 * (double)available_bytes(&self->service), now = self->owner->now;
    self->growth_bps = self->growth_bps * exp((self->stock_time - now) / GROWTH_SECONDS) +
                       (bits - self->stock_bits) / GROWTH_SECONDS;
    self->stock_bits = bits;
    self->stock_time = now;
}

void key_desk_link_up(key_desk *self)
{
    self->peer_is_late = false;
    request *which;
    TAILQ_FOREACH (which, &self->waiting, order)
        if (which->phase == AWAITS_FIRST_LINK)
            serve_collection(self, which, &which->asked->what);
}

void key_desk_link_lost(key_desk *self)
{
    request *which;
    TAILQ_FOREACH (which, &self->waiting, order)
        if (which->phase != AWAITS_COMMIT)
            settle(which, KEYS_UNAVAILABLE, "the link to the other node was lost");
    stream_desk_link_lost(self->streams);
}

static void expire_grants(key_desk *self, grant_kind kind)
{
    const node *owner = self->owner;
    const uint64_t lifetime_ms = (uint64_t)(1000 * owner->config->key_expiry_seconds);
    key_grant oldest;
    for (size_t i = 0; i < EXPIRIES_PER_TICK && owner->state->granted_bytes > 0 &&
                       grants_of_kind_from(owner->store, kind, 0, &oldest) &&
                       oldest.granted_ms + lifetime_ms < owner->state->running_ms;
         i++) {
        for (size_t key = 0; key < oldest.count; key++)
            self->service.tally.expired_keys += grant_is_awaited(&oldest, key);
        grants_remove(owner->store, &oldest);
    }
}

static void expire_keys(key_desk *self)
{
    const node *owner = self->owner;
    const uint64_t before = owner->state->granted_bytes;
    expire_grants(self, GRANT_DRAWN);
    /* A stream's TTL may date from before the setting was lowered. */
    expire_grants(self, GRANT_CHUNK);
    self->service.tally.expired_keys += stream_life_expire(owner);
    if (owner->state->granted_bytes != before)
        log_line(LOG_NOTICE, "erased %" PRIu64 " bits of key that nobody collected in time",
                 8 * (before - owner->state->granted_bytes));
}

void key_desk_tick(key_desk *self)
{
    request *which;
    TAILQ_FOREACH (which, &self->waiting, order) {
        if (which->phase == AWAITS_COMMIT || self->owner->now < which->deadline)
            continue;
        self->peer_is_late = true;
        settle(which, KEYS_UNAVAILABLE,
               which->phase == AWAITS_FIRST_LINK
                   ? "no key is served until the other node has confirmed this store"
                   : "the other node did not answer in time");
    }
    expire_keys(self);
    stream_desk_tick(self->streams);
    measure_growth(self);
}

void key_desk_send_replies(key_desk *self)
{
    /* Set apart first: a reply may bring a new request, which has yet to be committed. */
    request_queue ready = TAILQ_HEAD_INITIALIZER(ready);
    for (request *which = TAILQ_FIRST(&self->waiting), *next; which != NULL; which = next) {
        next = TAILQ_NEXT(which, order);
        if (which->phase != AWAITS_COMMIT)
            continue;
        TAILQ_REMOVE(&self->waiting, which, order);
        TAILQ_INSERT_TAIL(&ready, which, order);
        self->count--;
        self->weight -= which->weight;
    }
    for (request *which = TAILQ_FIRST(&ready), *next; which != NULL; which = next) {
        next = TAILQ_NEXT(which, order);
        const bool delivered = which->outcome == KEYS_DELIVERED;
        self->service.tally.delivered += delivered;
        which->reply(which->caller, &(key_result){.outcome = which->outcome,
                                                  .message = which->why.text,
                                                  .keys = delivered ? which->keys.list : NULL,
                                                  .count = delivered ? which->keys.count : 0});
        key_batch_free(&which->keys);
        free(which->asked);
        free(which);
    }
    stream_desk_send_replies(self->streams);
}

void key_desk_refuse_all(key_desk *self, const char *why)
{
    request *which;
    TAILQ_FOREACH (which, &self->waiting, order)
        settle(which, KEYS_UNAVAILABLE, why);
    stream_desk_refuse_all(self->streams, why);
    key_desk_send_replies(self);
}
