#include "node/keys/key_desk.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/queue.h>

#include "lib/base/memory.h"
#include "node/keys/key_batch.h"
#include "node/keys/lifetimes.h"
#include "node/store/grants.h"
#include "node/store/tapes.h"

enum {
    /* Of each kind, since calls on streams may wait long and must not crowd the others out. */
    REQUESTS_MAX = 4096,
    REQUEST_BYTES_MAX = 32 << 20,
};
/* Clients commonly give up after five seconds. */
static const double USUAL_WAIT_SECONDS = 4, LONGEST_WAIT_SECONDS = 60;
/* Clients tend to give up after the very timeout that they name, so the answer must come sooner. */
static const double SHARE_OF_TIMEOUT = 0.8;
/* The spare rate averages the stock's growth over the first, and uses it up in the second. */
static const double GROWTH_SECONDS = 60, STOCK_SECONDS = 10;

static const char LINK_IS_DOWN[] = "the link to the other node is down";

typedef enum {
    FOR_KEYS, /* a draw or a collection */
    ON_STREAM,
    REQUEST_KIND_COUNT,
} request_kind;

typedef enum {
    AWAITS_ALICE,
    AWAITS_CONFIRMATION, /* that the far node has recorded its key's assignment */
    AWAITS_FIRST_LINK,   /* a collection */
    AWAITS_TICK,         /* a call on a stream, to be tried again */
    AWAITS_COMMIT,
} request_phase;

/* A copy of a collection, in one piece. */
typedef struct {
    key_collection what;
    char caller[CONSUMER_NAME_MAX + 1], master[CONSUMER_NAME_MAX + 1];
    key_id ids[];
} held_collection;

typedef struct request {
    uint64_t number;
    request_kind kind;
    request_phase phase;
    double started;
    uint64_t timeout_ms; /* the consumer's, or 0 */
    size_t weight;       /* bytes that it counts as */
    key_batch batch;     /* what it is to be given */
    uint64_t end;        /* of that on the tape, while it awaits confirmation */
    error_msg why;
    union {
        struct {
            key_reply *reply;
            void *caller;
            size_t count, key_bytes; /* of a draw */
            held_collection *held;   /* while it awaits the first link */
            key_outcome outcome;
        } keys;
        struct {
            stream_call call;
            stream_client *client;
            stream_result result; /* until it is settled, the status to give when time is up */
        } stream;
    };
    TAILQ_ENTRY(request) order;
} request;

typedef TAILQ_HEAD(request_queue, request) request_queue;

struct key_desk {
    key_service service;
    node *owner;
    request_queue waiting;
    size_t counts[REQUEST_KIND_COUNT], weight;
    uint64_t last_number;
    bool peer_is_late;                         /* each draw would only waste key */
    double growth_bps, stock_bits, stock_time; /* the last two at the last tick */
};

/* The queue. */

/* NULL if too many are waiting. */
static request *enqueue(key_desk *self, request_kind kind, size_t weight)
{
    if (self->counts[kind] >= REQUESTS_MAX ||
        (kind == FOR_KEYS && self->weight > REQUEST_BYTES_MAX))
        return NULL;
    request *added = xcalloc(1, sizeof *added);
    added->number = ++self->last_number;
    added->kind = kind;
    added->started = self->owner->now;
    added->weight = weight;
    TAILQ_INSERT_TAIL(&self->waiting, added, order);
    self->counts[kind]++;
    self->weight += weight;
    return added;
}

/* The one that Alice is answering, unless it has ended. The newest are the likeliest. */
static request *find_answered(const key_desk *self, request_kind kind, uint64_t number)
{
    request *which = number != 0 ? TAILQ_LAST(&self->waiting, request_queue) : NULL;
    while (which != NULL && which->number != number)
        which = TAILQ_PREV(which, request_queue, order);
    return which != NULL && which->kind == kind && which->phase == AWAITS_ALICE ? which : NULL;
}

static void settle_keys(request *which, key_outcome outcome, const char *why)
{
    which->phase = AWAITS_COMMIT;
    which->keys.outcome = outcome;
    error_set(&which->why, "%s", why);
}

static void settle_call(request *which, stream_status status, const char *why)
{
    which->phase = AWAITS_COMMIT;
    which->stream.result.status = status;
    error_set(&which->why, "%s", why);
}

static void refuse(request *which, const char *why)
{
    if (which->kind == FOR_KEYS)
        settle_keys(which, KEYS_UNAVAILABLE, why);
    else
        settle_call(which, STREAM_NO_LINK, why);
}

static void time_out(key_desk *self, request *which)
{
    if (which->kind == ON_STREAM) {
        const stream_status status = which->stream.result.status;
        settle_call(which, status,
                    status == STREAM_TIMED_OUT ? "a call on a stream timed out" : "");
        return;
    }
    self->peer_is_late = true;
    refuse(which, which->phase == AWAITS_FIRST_LINK
                      ? "no key is served until the other node has confirmed this store"
                      : "the other node did not answer in time");
}

static void reply_and_free(key_desk *self, request *which)
{
    const bool succeeded = which->kind == FOR_KEYS ? which->keys.outcome == KEYS_DELIVERED
                                                   : which->stream.result.status == STREAM_OK;
    const key_batch given = succeeded ? which->batch : (key_batch){0};
    self->service.tally.delivered += given.list != NULL;
    if (which->kind == FOR_KEYS) {
        which->keys.reply(which->keys.caller, &(key_result){which->keys.outcome, which->why.text,
                                                            given.list, given.count});
        free(which->keys.held);
    } else {
        which->stream.result.why = which->why.text;
        which->stream.result.chunk = given.list;
        which->stream.client->reply(which->stream.client, &which->stream.result);
    }
    key_batch_free(&which->batch);
    free(which);
}

double key_desk_patience(uint64_t timeout_ms)
{
    return timeout_ms == 0
               ? USUAL_WAIT_SECONDS
               : fmin(SHARE_OF_TIMEOUT * (double)timeout_ms / 1000, LONGEST_WAIT_SECONDS);
}

/* The stock. */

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

static double stock_bits(const key_desk *self)
{
    return 8 * (double)available_bytes(&self->service);
}

static void measure_growth(key_desk *self)
{
    const double bits = stock_bits(self), now = self->owner->now;
    self->growth_bps = self->growth_bps * exp((self->stock_time - now) / GROWTH_SECONDS) +
                       (bits - self->stock_bits) / GROWTH_SECONDS;
    self->stock_bits = bits;
    self->stock_time = now;
}

uint64_t key_desk_spare_bps(const key_desk *self)
{
    return (uint64_t)(fmax(self->growth_bps, 0) + stock_bits(self) / STOCK_SECONDS);
}

/* Draws and collections. */

static void refuse_now(key_reply *reply, void *caller, const char *why)
{
    reply(caller, &(key_result){.outcome = KEYS_UNAVAILABLE, .message = why});
}

/* NULL if it has had its reply. */
static request *enqueue_for_keys(key_desk *self, size_t weight, key_reply *reply, void *caller)
{
    request *added = enqueue(self, FOR_KEYS, weight);
    if (added == NULL) {
        refuse_now(reply, caller, "too many key requests are waiting");
        return NULL;
    }
    added->keys.reply = reply;
    added->keys.caller = caller;
    return added;
}

static void draw(key_service *service, const key_draw *what, key_reply *reply, void *caller)
{
    key_desk *self = (key_desk *)service;
    node *owner = self->owner;
    const size_t bytes = what->count * what->key_bytes;
    const char *obstacle = owner->link != LINK_UP             ? LINK_IS_DOWN
                           : owner->leaving                   ? KEY_DESK_LEAVING
                           : self->peer_is_late               ? "the other node is not answering"
                           : bytes > available_bytes(service) ? KEY_DESK_NO_KEY
                                                              : NULL;
    if (obstacle != NULL) {
        refuse_now(reply, caller, obstacle);
        return;
    }
    request *added = enqueue_for_keys(self, bytes, reply, caller);
    if (added == NULL)
        return;
    added->keys.count = what->count;
    added->keys.key_bytes = what->key_bytes;
    key_assignment keys = {.batch = key_batch_new_id(),
                           .count = what->count,
                           .key_bytes = what->key_bytes,
                           .kind = GRANT_DRAWN,
                           .slave_count = what->slave_count};
    snprintf(keys.master, sizeof keys.master, "%s", what->master);
    for (size_t i = 0; i < what->slave_count; i++) {
        snprintf(keys.slaves[i].name, sizeof keys.slaves[i].name, "%s", what->slaves[i].name);
        keys.slaves[i].at_alice = what->slaves[i].local == owner->config->is_alice;
    }
    owner->events->draw(owner, &keys, added->number);
}

static held_collection *hold(const key_collection *what)
{
    held_collection *held = xcalloc(1, sizeof *held + what->count * sizeof(key_id));
    snprintf(held->caller, sizeof held->caller, "%s", what->caller);
    snprintf(held->master, sizeof held->master, "%s", what->master);
    memcpy(held->ids, what->ids, what->count * sizeof(key_id));
    held->what = (key_collection){held->caller, held->master, held->ids, what->count};
    return held;
}

static void serve_collection(key_desk *self, request *which, const key_collection *what)
{
    const char *why = "";
    const key_outcome outcome = key_batch_collect(&which->batch, self->owner->store, what, &why);
    settle_keys(which, outcome, why);
    self->weight += which->batch.bytes;
    which->weight += which->batch.bytes;
}

static void collect(key_service *service, const key_collection *what, key_reply *reply,
                    void *caller)
{
    key_desk *self = (key_desk *)service;
    request *added = enqueue_for_keys(self, what->count * sizeof(key_id), reply, caller);
    if (added == NULL)
        return;
    /* A store that the peer has not vouched for since the start may be a restored one. */
    if (self->owner->was_ever_up) {
        serve_collection(self, added, what);
    } else {
        added->phase = AWAITS_FIRST_LINK;
        added->keys.held = hold(what);
    }
}

/* Calls on streams. A chunk that waits at this node is served here; all else is Alice's to decide.
 */

static void take_chunk(const node *owner, request *which, key_grant *grant)
{
    const bool taken =
        key_batch_take_chunk(&which->batch, owner->store, grant, which->stream.call.caller);
    which->stream.result.age_ms = owner->state->running_ms - grant->granted_ms;
    settle_call(which, taken ? STREAM_OK : STREAM_NO_KEY, "");
}

/* False if the chunk does not wait at this node. */
static bool serve_here(const node *owner, request *which)
{
    const bool is_alice = owner->config->is_alice;
    const stream_call *call = &which->stream.call;
    stream_client *client = which->stream.client;
    stream_record record;
    if (!streams_find(owner->store, &call->id, &record))
        return false;
    const stream_end *own = &record.stream.ends[is_alice];
    if (!stream_end_is_open_to(own, call->caller))
        return false;
    which->timeout_ms = own->timeout_ms;
    if (!client->may_share(client, record.stream.ends[!is_alice].name)) {
        refuse(which, "the caller may no longer have keys of this stream");
        return true;
    }
    const key_id id = streams_chunk_id(record.stream.serial, call->index);
    key_grant grant;
    if (!grants_find(owner->store, &id, &grant))
        return false;
    /* Alice keeps her copy until Bob has his, for she may have to repeat the assignment. */
    if (!is_alice || grant_end(&grant) <= owner->peer.key_assigned) {
        take_chunk(owner, which, &grant);
    } else if (owner->link == LINK_UP) {
        which->phase = AWAITS_CONFIRMATION;
        which->end = grant_end(&grant);
        which->stream.result.status = STREAM_TIMED_OUT;
    } else {
        refuse(which, LINK_IS_DOWN);
    }
    return true;
}

static void attempt_call(node *owner, request *which)
{
    const stream_call *call = &which->stream.call;
    /* A store that the peer has not vouched for since the start may be a restored one. */
    if (owner->was_ever_up && call->operation == STREAM_GET && serve_here(owner, which))
        return;
    const bool needs_link =
        !owner->was_ever_up || !owner->config->is_alice || call->operation != STREAM_CLOSE;
    if (needs_link && owner->link != LINK_UP) {
        refuse(which, LINK_IS_DOWN);
    } else if (!node_protocol(owner)->has_streams) {
        refuse(which,
               "the other node speaks only protocol version 1, which has no streams; upgrade it");
    } else {
        which->phase = AWAITS_ALICE;
        owner->events->stream_call(owner, &(stream_call_message){which->number, *call});
    }
}

static void call_on_stream(key_service *service, const stream_call *what, stream_client *client)
{
    key_desk *self = (key_desk *)service;
    request *added = enqueue(self, ON_STREAM, 0);
    if (added == NULL) {
        client->reply(client, &(stream_result){.status = STREAM_NO_LINK,
                                               .why = "too many calls on streams are waiting",
                                               .id = what->id,
                                               .qos = what->qos});
        return;
    }
    added->timeout_ms = what->qos.timeout_ms;
    added->stream.call = *what;
    added->stream.client = client;
    added->stream.result =
        (stream_result){.status = STREAM_TIMED_OUT, .id = what->id, .qos = what->qos};
    lifetimes_limit_ttl(self->owner, &added->stream.call);
    attempt_call(self->owner, added);
}

static void take_answer_to_open(request *which, const stream_answer *answer)
{
    stream_result *result = &which->stream.result;
    if (answer->stream.serial != 0 && answer->status != STREAM_ID_TAKEN) {
        result->id = answer->stream.id;
        result->qos = answer->stream.qos;
        result->qos.timeout_ms = which->timeout_ms;
        if (result->qos.chunk_bytes < which->stream.call.least_chunk_bytes)
            result->qos.chunk_bytes = which->stream.call.least_chunk_bytes;
    }
    settle_call(which, answer->status, answer->why);
}

static void take_answer_to_get(const node *owner, request *which, const stream_answer *answer)
{
    which->timeout_ms = answer->stream.ends[owner->config->is_alice].timeout_ms;
    /* A partner that has not come by now is not merely a moment late. */
    const bool worth_waiting =
        answer->may_change && which->timeout_ms > 0 &&
        (answer->status != STREAM_NOT_JOINED || owner->now < which->started + USUAL_WAIT_SECONDS);
    if (worth_waiting) {
        which->phase = AWAITS_TICK;
        which->stream.result.status = answer->status;
    } else if (answer->status != STREAM_OK) {
        settle_call(which, answer->status, answer->why);
    } else if (!serve_here(owner, which)) {
        settle_call(which, STREAM_NO_KEY,
                    "the chunk asked for was delivered before, or has expired");
    }
}

/* What Alice decides, and what the far node confirms. */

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

    request *waiting = find_answered(self, FOR_KEYS, request_number);
    if (waiting != NULL && (keys->kind != GRANT_DRAWN || keys->count != waiting->keys.count ||
                            keys->key_bytes != waiting->keys.key_bytes)) {
        refuse(waiting, "the other node assigned other keys than were asked for");
    } else if (waiting != NULL) {
        key_batch_read(&waiting->batch, owner->store, &grant);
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

void key_desk_deny(key_desk *self, uint64_t request_number, const char *why)
{
    request *which = find_answered(self, FOR_KEYS, request_number);
    if (which != NULL)
        refuse(which, why);
}

void key_desk_stream_answer(key_desk *self, const stream_answer *answer)
{
    request *which = find_answered(self, ON_STREAM, answer->request);
    if (which == NULL)
        return;
    if (which->stream.call.operation == STREAM_OPEN)
        take_answer_to_open(which, answer);
    else if (which->stream.call.operation == STREAM_GET)
        take_answer_to_get(self->owner, which, answer);
    else
        settle_call(which, answer->status, answer->why);
}

void key_desk_confirm(key_desk *self, uint64_t position)
{
    self->peer_is_late = false;
    request *which;
    TAILQ_FOREACH (which, &self->waiting, order) {
        if (which->phase != AWAITS_CONFIRMATION || which->end > position)
            continue;
        if (which->kind == FOR_KEYS)
            settle_keys(which, KEYS_DELIVERED, "");
        else
            attempt_call(self->owner, which);
    }
}

/* What the node drives. */

key_desk *key_desk_new(node *owner)
{
    key_desk *self = xcalloc(1, sizeof *self);
    self->service =
        (key_service){available_bytes, capacity_bytes, draw, collect, call_on_stream, {0}};
    self->owner = owner;
    self->stock_bits = stock_bits(self);
    self->stock_time = owner->now;
    TAILQ_INIT(&self->waiting);
    return self;
}

void key_desk_free(key_desk *self)
{
    key_desk_refuse_all(self, "the daemon is stopping");
    free(self);
}

key_service *key_desk_service(key_desk *self)
{
    return &self->service;
}

void key_desk_link_up(key_desk *self)
{
    self->peer_is_late = false;
    request *which;
    TAILQ_FOREACH (which, &self->waiting, order)
        if (which->phase == AWAITS_FIRST_LINK)
            serve_collection(self, which, &which->keys.held->what);
}

void key_desk_link_lost(key_desk *self)
{
    request *which;
    TAILQ_FOREACH (which, &self->waiting, order)
        if (which->phase != AWAITS_COMMIT)
            refuse(which, "the link to the other node was lost");
}

void key_desk_tick(key_desk *self)
{
    self->service.tally.expired_keys += lifetimes_expire(self->owner);
    request *which;
    TAILQ_FOREACH (which, &self->waiting, order) {
        if (which->phase == AWAITS_COMMIT)
            continue;
        if (self->owner->now >= which->started + key_desk_patience(which->timeout_ms))
            time_out(self, which);
        else if (which->phase == AWAITS_TICK)
            attempt_call(self->owner, which);
    }
    measure_growth(self);
}

void key_desk_send_replies(key_desk *self)
{
    /* Set apart first: a reply may bring a new request, which has yet to be committed. */
    request_queue ready = TAILQ_HEAD_INITIALIZER(ready);
    request *first = TAILQ_FIRST(&self->waiting);
    TAILQ_INIT(&self->waiting);
    for (request *which = first, *next; which != NULL; which = next) {
        next = TAILQ_NEXT(which, order);
        if (which->phase != AWAITS_COMMIT) {
            TAILQ_INSERT_TAIL(&self->waiting, which, order);
            continue;
        }
        TAILQ_INSERT_TAIL(&ready, which, order);
        self->counts[which->kind]--;
        self->weight -= which->weight;
    }
    for (request *which = TAILQ_FIRST(&ready), *next; which != NULL; which = next) {
        next = TAILQ_NEXT(which, order);
        reply_and_free(self, which);
    }
}

void key_desk_refuse_all(key_desk *self, const char *why)
{
    /* A reply may bring a new request. */
    while (!TAILQ_EMPTY(&self->waiting)) {
        request *which;
        TAILQ_FOREACH (which, &self->waiting, order)
            refuse(which, why);
        key_desk_send_replies(self);
    }
}
