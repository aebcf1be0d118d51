#include "node/keys/stream_desk.h"

#include <stdlib.h>
#include <string.h>
#include <sys/queue.h>

#include "lib/base/memory.h"
#include "node/keys/key_batch.h"
#include "node/keys/key_desk.h"
#include "node/keys/stream_life.h"

enum {
    CALLS_MAX = 4096
};

typedef enum {
    AWAITS_ALICE,
    AWAITS_BOB, /* to record the chunk's assignment */
    AWAITS_TICK,
    AWAITS_COMMIT,
} call_phase;

typedef struct waiting_call {
    uint64_t number;
    call_phase phase;
    stream_call call;
    stream_client *client;
    double started;
    uint64_t timeout_ms;
    stream_result result; /* until it is settled, the status to give when time is up */
    char why[STREAM_REASON_MAX];
    key_batch chunk;
    TAILQ_ENTRY(waiting_call) order;
} waiting_call;

typedef TAILQ_HEAD(, waiting_call) call_queue;

struct stream_desk {
    node *owner;
    key_tally *tally;
    call_queue waiting;
    size_t count;
    uint64_t next_number;
};

stream_desk *stream_desk_new(node *owner, key_tally *tally)
{
    stream_desk *self = xcalloc(1, sizeof *self);
    *self = (stream_desk){.owner = owner, .tally = tally};
    TAILQ_INIT(&self->waiting);
    return self;
}

void stream_desk_free(stream_desk *self)
{
    REQUIRE(self->count == 0);
    free(self);
}

static void settle(waiting_call *which, stream_status status, const char *why)
{
    which->phase = AWAITS_COMMIT;
    which->result.status = status;
    snprintf(which->why, sizeof which->why, "%s", why);
}

static void take_chunk(const node *owner, waiting_call *which, key_grant *grant)
{
    const bool taken = key_batch_take_chunk(&which->chunk, owner->store, grant, which->call.caller);
    which->result.age_ms = owner->state->running_ms - grant->granted_ms;
    settle(which, taken ? STREAM_OK : STREAM_NO_KEY, "");
}

/* False if the chunk does not wait at this node. */
static bool serve_here(const stream_desk *self, waiting_call *which)
{
    const node *owner = self->owner;
    const bool is_alice = owner->config->is_alice;
    stream_record record;
    if (!streams_find(owner->store, &which->call.id, &record))
        return false;
    const stream_end *own = &record.stream.ends[is_alice];
    if (!stream_end_is_open(own) || strcmp(own->name, which->call.caller) != 0)
        return false;
    which->timeout_ms = own->timeout_ms;
    if (!which->client->may_share(which->client, record.stream.ends[!is_alice].name)) {
        settle(which, STREAM_NO_LINK, "the caller may no longer have keys of this stream");
        return true;
    }
    const key_id id = streams_chunk_id(record.stream.serial, which->call.index);
    key_grant grant;
    if (!grants_find(owner->store, &id, &grant))
        return false;
    /* Alice keeps her copy until Bob has his, for she may have to repeat the assignment. */
    if (!is_alice || grant_end(&grant) <= owner->peer.key_assigned) {
        take_chunk(owner, which, &grant);
    } else if (owner->link == LINK_UP) {
        which->phase = AWAITS_BOB;
        which->result.status = STREAM_TIMED_OUT;
    } else {
        settle(which, STREAM_NO_LINK, "the link to the other node is down");
    }
    return true;
}

static void attempt(const stream_desk *self, waiting_call *which)
{
    node *owner = self->owner;
    const stream_operation operation = which->call.operation;
    /* A store that the peer has not vouched for since the start may be a restored one. */
    if (owner->was_ever_up && operation == STREAM_GET && serve_here(self, which))
        return;
    const bool needs_link =
        !owner->was_ever_up || !owner->config->is_alice || operation != STREAM_CLOSE;
    if (needs_link && owner->link != LINK_UP) {
        settle(which, STREAM_NO_LINK, "the link to the other node is down");
    } else if (!node_protocol(owner)->has_streams) {
        settle(which, STREAM_NO_LINK,
               "the other node speaks only protocol version 1, which has no streams; upgrade it");
    } else {
        which->phase = AWAITS_ALICE;
        owner->events->stream_call(owner, &(stream_call_message){which->number, which->call});
    }
}

void stream_desk_call(stream_desk *self, const stream_call *what, stream_client *client)
{
    stream_result result = {
        STREAM_NO_LINK, "too many calls on streams are waiting", what->id, what->qos, NULL, 0};
    if (self->count >= CALLS_MAX) {
        client->reply(client, &result);
        return;
    }
    result.status = STREAM_TIMED_OUT;
    waiting_call *added = xcalloc(1, sizeof *added);
    *added = (waiting_call){.number = ++self->next_number,
                            .call = *what,
                            .client = client,
                            .started = self->owner->now,
                            .timeout_ms = what->qos.timeout_ms,
                            .result = result};
    stream_life_limit_ttl(self->owner, &added->call);
    TAILQ_INSERT_TAIL(&self->waiting, added, order);
    self->count++;
    attempt(self, added);
}

static void take_answer_to_open(waiting_call *which, const stream_answer *answer)
{
    stream_qos *qos = &which->result.qos;
    if (answer->stream.serial != 0 && answer->status != STREAM_ID_TAKEN) {
        which->result.id = answer->stream.id;
        *qos = answer->stream.qos;
        qos->timeout_ms = which->timeout_ms;
        if (qos->chunk_bytes < which->call.least_chunk_bytes)
            qos->chunk_bytes = which->call.least_chunk_bytes;
    }
    settle(which, answer->status, answer->why);
}

static void take_answer_to_get(const stream_desk *self, waiting_call *which,
                               const stream_answer *answer)
{
    which->timeout_ms = answer->stream.ends[self->owner->config->is_alice].timeout_ms;
    /* A partner that has not come by now is not merely a moment late. */
    const bool worth_waiting =
        answer->may_change && which->timeout_ms > 0 &&
        (answer->status != STREAM_NOT_JOINED ||
         self->owner->now < which->started + (double)KEY_DESK_PATIENCE_SECONDS);
    if (worth_waiting) {
        which->phase = AWAITS_TICK;
        which->result.status = answer->status;
    } else if (answer->status != STREAM_OK) {
        settle(which, answer->status, answer->why);
    } else if (!serve_here(self, which)) {
        settle(which, STREAM_NO_KEY, "the chunk asked for was delivered before, or has expired");
    }
}

void stream_desk_answer(stream_desk *self, const stream_answer *answer)
{
    waiting_call *which = TAILQ_FIRST(&self->waiting);
    while (which != NULL && which->number != answer->request)
        which = TAILQ_NEXT(which, order);
    if (which == NULL || which->phase != AWAITS_ALICE)
        return;
    if (which->call.operation == STREAM_OPEN)
        take_answer_to_open(which, answer);
    else if (which->call.operation == STREAM_GET)
        take_answer_to_get(self, which, answer);
    else
        settle(which, answer->status, answer->why);
}

void stream_desk_confirm(stream_desk *self)
{
    waiting_call *which;
    TAILQ_FOREACH (which, &self->waiting, order)
        if (which->phase == AWAITS_BOB)
            attempt(self, which);
}

void stream_desk_link_lost(stream_desk *self)
{
    waiting_call *which;
    TAILQ_FOREACH (which, &self->waiting, order)
        if (which->phase != AWAITS_COMMIT)
            settle(which, STREAM_NO_LINK, "the link to the other node was lost");
}

void stream_desk_tick(stream_desk *self)
{
    waiting_call *which;
    TAILQ_FOREACH (which, &self->waiting, order) {
        const stream_status status = which->result.status;
        if (which->phase != AWAITS_COMMIT &&
            self->owner->now >= which->started + stream_life_patience(which->timeout_ms))
            settle(which, status, status == STREAM_TIMED_OUT ? "a call on a stream timed out" : "");
        else if (which->phase == AWAITS_TICK)
            attempt(self, which);
    }
}

void stream_desk_send_replies(stream_desk *self)
{
    /* Set apart first: a reply may bring a new call, which has yet to be committed. */
    call_queue ready = TAILQ_HEAD_INITIALIZER(ready);
    for (waiting_call *which = TAILQ_FIRST(&self->waiting), *next; which != NULL; which = next) {
        next = TAILQ_NEXT(which, order);
        if (which->phase != AWAITS_COMMIT)
            continue;
        TAILQ_REMOVE(&self->waiting, which, order);
        TAILQ_INSERT_TAIL(&ready, which, order);
        self->count--;
    }
    for (waiting_call *which = TAILQ_FIRST(&ready), *next; which != NULL; which = next) {
        next = TAILQ_NEXT(which, order);
        which->result.why = which->why;
        which->result.chunk = which->result.status == STREAM_OK ? which->chunk.list : NULL;
        self->tally->delivered += which->result.chunk != NULL;
        which->client->reply(which->client, &which->result);
        key_batch_free(&which->chunk);
        free(which);
    }
}

void stream_desk_refuse_all(stream_desk *self, const char *why)
{
    waiting_call *which;
    TAILQ_FOREACH (which, &self->waiting, order)
        settle(which, STREAM_NO_LINK, why);
    stream_desk_send_replies(self);
}
