#include "alice/allocation.h"

#include <stdio.h>
#include <string.h>

#include "lib/base/memory.h"
#include "node/base/context.h"
#include "node/keys/export.h"
#include "node/keys/key_batch.h"
#include "node/keys/key_desk.h"
#include "node/keys/lifetimes.h"
#include "node/store/grants.h"

static uint64_t unassigned_bytes(const node *self)
{
    return self->state->key_confirmed - self->state->key_assigned;
}

static void tell_bob(node *self, const key_assignment *keys)
{
    node_send(self, &(message){.type = MESSAGE_ASSIGN, .keys = *keys});
}

static void assign(node *self, key_assignment *keys, uint64_t our_request)
{
    keys->position = self->state->key_assigned;
    key_desk_assign(self->desk, keys, our_request);
    tell_bob(self, keys);
}

void allocation_draw(node *self, key_assignment *keys, uint64_t request)
{
    assign(self, keys, request);
}

static void deny(node *self, const key_assignment *asked, const char *why)
{
    message denial = {.type = MESSAGE_DENY, .refusal.id = asked->request};
    snprintf(denial.refusal.reason, sizeof denial.refusal.reason, "%s", why);
    node_send(self, &denial);
}

bool allocation_draw_from_bob(node *self, key_assignment *keys, error_msg *err)
{
    key_grant same_id;
    if (keys->count == 0 || keys->kind != GRANT_DRAWN || !consumer_name_valid(keys->master) ||
        !key_batch_is_random_id(&keys->batch) || grants_find(self->store, &keys->batch, &same_id))
        return FAIL(err, "a malformed request for keys");
    if (self->leaving)
        deny(self, keys, KEY_DESK_LEAVING);
    else if (keys->count * keys->key_bytes > unassigned_bytes(self))
        deny(self, keys, KEY_DESK_NO_KEY);
    else
        assign(self, keys, 0);
    return true;
}

/* One key, with a nameless slave on each node. */
static key_assignment export_of(key_id batch, uint64_t bytes)
{
    return (key_assignment){.batch = batch,
                            .count = 1,
                            .key_bytes = bytes,
                            .kind = GRANT_EXPORT,
                            .slave_count = 2,
                            .slaves = {{.at_alice = true}, {.at_alice = false}}};
}

void allocation_export(node *self)
{
    enum {
        FILES_AT_ONCE = 256
    };
    const export_config *export = &self->config->export;
    /* Readers of hex lines find a key by its place, so every such file must be whole. */
    const uint64_t least = export->layout == EXPORT_HEX ? export->file_bytes : EXPORT_UNIT_BYTES;
    for (size_t i = 0;
         export->folder != NULL && i < FILES_AT_ONCE && unassigned_bytes(self) >= least; i++) {
        const uint64_t whole = unassigned_bytes(self) / EXPORT_UNIT_BYTES * EXPORT_UNIT_BYTES;
        key_assignment file = export_of(export_new_id(self->store, export->layout),
                                        whole < export->file_bytes ? whole : export->file_bytes);
        assign(self, &file, 0);
    }
}

/* Bob hears of the stream before each chunk, since he may have forgotten it. */
static key_assignment announce_chunk(node *self, const key_stream *stream, key_id id)
{
    node_send(self, &(message){.type = MESSAGE_STREAM, .stream_answer.stream = *stream});
    key_assignment chunk = {.batch = id,
                            .count = 1,
                            .key_bytes = stream->qos.chunk_bytes,
                            .kind = GRANT_CHUNK,
                            .stream = stream->serial,
                            .slave_count = 2};
    for (size_t i = 0; i < chunk.slave_count; i++) {
        memcpy(chunk.slaves[i].name, stream->ends[i].name, sizeof chunk.slaves[i].name);
        chunk.slaves[i].at_alice = i == 1;
    }
    return chunk;
}

void allocation_retire(node *self, uint64_t bytes)
{
    const key_assignment nothing = {.position = self->state->key_assigned + bytes};
    key_desk_assign(self->desk, &nothing, 0);
    tell_bob(self, &nothing);
}

void allocation_catch_up(node *self)
{
    /* Draws that Bob missed were refused to their consumers; exports and chunks still matter. */
    key_grant grant;
    for (uint64_t at = self->peer.key_assigned; grants_from(self->store, at, &grant);
         at = grant_end(&grant)) {
        stream_record record;
        key_assignment again;
        if (grant.kind == GRANT_EXPORT)
            again = export_of(grant.batch, grant.key_bytes);
        else if (grant.kind == GRANT_CHUNK && streams_numbered(self->store, grant.stream, &record))
            again = announce_chunk(self, &record.stream, grant.batch);
        else
            continue;
        again.position = grant.position;
        tell_bob(self, &again);
    }
    if (self->peer.key_assigned < self->state->key_assigned)
        tell_bob(self, &(key_assignment){.position = self->state->key_assigned});
}

/* Calls on streams. */

enum {
    /* The running clock moves in ticks, so a stream may be two of them ahead of its pace. */
    PACE_LEEWAY_US = 200000,
    NO_CEILING = UINT32_MAX >> 1, /* some clients print a rate as a signed number */
};

/* One call, as it is being decided. */
typedef struct {
    node *owner;
    stream_call call;
    bool at_alice;
    stream_record record; /* its serial number is 0 if there is no such stream */
    stream_end *own, *far;
    stream_answer *answer;
} hearing;

static stream_status because(const hearing *self, stream_status status, const char *why)
{
    snprintf(self->answer->why, sizeof self->answer->why, "%s", why);
    return status;
}

static void forget(hearing *self)
{
    streams_remove(self->owner->store, self->record.stream.serial);
    self->record = (stream_record){.stream.id = self->call.id};
}

static bool meets(const stream_qos *qos, const stream_qos *wish)
{
    return wish->chunk_bytes == qos->chunk_bytes && wish->min_bps <= qos->min_bps &&
           (wish->max_bps == 0 || wish->max_bps == qos->max_bps) &&
           (wish->ttl_seconds == 0 || wish->ttl_seconds == qos->ttl_seconds);
}

static uint64_t chunk_time_us(const stream_qos *qos)
{
    return qos->max_bps > 0 ? 8 * qos->chunk_bytes * 1000000 / qos->max_bps : 0;
}

static stream_qos offer_for(const node *owner, stream_qos wish)
{
    const uint64_t spare_bps = key_desk_spare_bps(owner->desk);
    /* A pace is kept by holding answers back, which must not take longer than the timeout. */
    if (wish.timeout_ms > 0 &&
        (double)chunk_time_us(&wish) > 1e6 * key_desk_patience(wish.timeout_ms))
        wish.max_bps = NO_CEILING;
    if (wish.max_bps > 0 && wish.min_bps > wish.max_bps)
        wish.min_bps = wish.max_bps;
    if (wish.min_bps > spare_bps)
        wish.min_bps = spare_bps;
    if (wish.ttl_seconds == 0)
        wish.ttl_seconds = lifetimes_longest_ttl(owner);
    return wish;
}

static stream_status join(hearing *self)
{
    const stream_call *call = &self->call;
    const stream_qos *qos = &self->record.stream.qos;
    if (qos->chunk_bytes < call->least_chunk_bytes)
        return because(self, STREAM_COUNTER_OFFER,
                       "the stream's chunks are below min_key_size; open it anew at both ends");
    const bool agreed = !call->countered && meets(qos, &call->qos);
    self->own->state = agreed ? END_OPEN : END_OFFERED;
    self->own->timeout_ms = call->qos.timeout_ms;
    lifetimes_renew_stream(self->owner, &self->record);
    if (!agreed)
        return STREAM_COUNTER_OFFER;
    return self->far->state == END_AWAITED ? STREAM_OPEN_ALONE : STREAM_OK;
}

static bool is_untouched_offer(const hearing *self)
{
    return self->own->state == END_OFFERED && self->far->state == END_AWAITED &&
           self->record.index_end == 0;
}

static bool accepts_offer(const hearing *self)
{
    return is_untouched_offer(self) && !self->call.countered &&
           meets(&self->record.stream.qos, &self->call.qos);
}

static bool is_null(const key_id *id)
{
    return secret_is_zero(id->bytes, sizeof id->bytes);
}

/* Counts the pair's streams. It stops at one that a call without an ID means, and keeps that. */
static size_t search_pair(hearing *self)
{
    const stream_call *call = &self->call;
    const char *names[] = {call->partner, call->caller};
    size_t count = 0;
    for (; streams_between(self->owner->store, names[!self->at_alice], names[self->at_alice],
                           self->record.stream.serial, &self->record);
         count++) {
        const bool awaited =
            call->unattended && self->record.stream.unattended && self->own->state == END_AWAITED;
        if (is_null(&call->id) && (awaited || accepts_offer(self)))
            return count;
    }
    self->record = (stream_record){.stream.id = call->id};
    return count;
}

static stream_status create(hearing *self)
{
    const stream_call *call = &self->call;
    store *records = self->owner->store;
    const size_t of_pair = search_pair(self);
    key_stream *stream = &self->record.stream;
    if (stream->serial != 0)
        return join(self);
    if (of_pair >= STREAMS_MAX_OF_PAIR || streams_count(records) >= STREAMS_MAX)
        return because(self, STREAM_NO_LINK, "too many streams are open; close some");
    *stream = (key_stream){.id = is_null(&call->id) ? key_batch_new_id() : call->id,
                           .serial = streams_new_serial(records),
                           .qos = offer_for(self->owner, call->qos),
                           .unattended = call->unattended && is_null(&call->id)};
    memcpy(self->own->name, call->caller, sizeof self->own->name);
    memcpy(self->far->name, call->partner, sizeof self->far->name);
    return join(self);
}

static stream_status open_stream(hearing *self)
{
    lifetimes_limit_ttl(self->owner, &self->call);
    if (self->record.stream.serial == 0)
        return create(self);
    if (strcmp(self->own->name, self->call.caller) != 0 ||
        strcmp(self->far->name, self->call.partner) != 0 || self->own->state == END_OPEN ||
        self->own->state == END_CLOSED)
        return STREAM_ID_TAKEN;
    if (!is_untouched_offer(self) || accepts_offer(self))
        return join(self);
    forget(self);
    return create(self);
}

static uint8_t *window_byte(stream_record *record, uint64_t index)
{
    return &record->assigned[index % STREAM_WINDOW / 8];
}

/* An index that has left the window counts as assigned, whether or not it ever was. */
static bool was_assigned(stream_record *record, uint64_t index)
{
    return index < record->index_end && (index + STREAM_WINDOW < record->index_end ||
                                         (*window_byte(record, index) >> index % 8 & 1) != 0);
}

static void mark_assigned(stream_record *record, uint64_t index)
{
    for (; record->index_end <= index; record->index_end++)
        *window_byte(record, record->index_end) &= (uint8_t) ~(1U << record->index_end % 8);
    *window_byte(record, index) |= (uint8_t)(1U << index % 8);
}

static void assign_chunk(node *self, const key_stream *stream, uint64_t index)
{
    key_assignment chunk = announce_chunk(self, stream, streams_chunk_id(stream->serial, index));
    assign(self, &chunk, 0);
}

static stream_status get_chunk(hearing *self)
{
    node *owner = self->owner;
    stream_record *record = &self->record;
    const stream_qos *qos = &record->stream.qos;
    const uint64_t index = self->call.index, now_us = 1000 * owner->state->running_ms;
    if (was_assigned(record, index))
        return STREAM_OK;
    if (self->far->state == END_CLOSED)
        return because(self, STREAM_NOT_JOINED, "the partner has closed the stream");
    if (self->far->state == END_AWAITED && !record->stream.unattended) {
        self->answer->may_change = true;
        return STREAM_NOT_JOINED;
    }
    if (index >= record->index_end + STREAM_WINDOW)
        return because(self, STREAM_NO_KEY, "the index asked for lies too far ahead");
    if (owner->leaving)
        return because(self, STREAM_NO_LINK, KEY_DESK_LEAVING);
    if (qos->chunk_bytes > unassigned_bytes(owner))
        return STREAM_NO_KEY;
    if (self->own->timeout_ms > 0 && record->paced_us > now_us + PACE_LEEWAY_US) {
        self->answer->may_change = true;
        return STREAM_TIMED_OUT;
    }
    if (self->own->timeout_ms > 0)
        record->paced_us =
            (record->paced_us > now_us ? record->paced_us : now_us) + chunk_time_us(qos);
    self->own->state = END_OPEN;
    mark_assigned(record, index);
    lifetimes_renew_stream(owner, record);
    assign_chunk(owner, &record->stream, index);
    return STREAM_OK;
}

/* The partner keeps the chunks that wait for it. */
static stream_status close_stream(hearing *self)
{
    self->own->state = END_CLOSED;
    if (self->far->state == END_CLOSED ||
        (self->far->state == END_AWAITED && self->record.index_end == 0)) {
        forget(self);
        return STREAM_OK;
    }
    if (self->at_alice)
        streams_erase_chunks(self->owner->store, self->record.stream.serial);
    streams_save(self->owner->store, &self->record);
    return STREAM_OK;
}

static stream_answer decide(node *owner, const stream_call_message *asked, bool at_alice)
{
    stream_answer answer = {.request = asked->request};
    hearing self = {.owner = owner, .call = asked->call, .at_alice = at_alice, .answer = &answer};
    self.own = &self.record.stream.ends[at_alice];
    self.far = &self.record.stream.ends[!at_alice];
    if (!streams_find(owner->store, &self.call.id, &self.record))
        self.record = (stream_record){.stream.id = self.call.id};

    if (self.call.operation == STREAM_OPEN)
        answer.status = open_stream(&self);
    else if (!stream_end_is_open_to(self.own, self.call.caller))
        answer.status = because(&self, STREAM_NOT_JOINED,
                                "the caller has no open stream of that ID; its TTL may be over");
    else
        answer.status = self.call.operation == STREAM_GET ? get_chunk(&self) : close_stream(&self);
    answer.stream = self.record.stream;
    return answer;
}

void allocation_call(node *self, const stream_call_message *asked)
{
    const stream_answer answer = decide(self, asked, true);
    key_desk_stream_answer(self->desk, &answer);
}

void allocation_call_from_bob(node *self, const stream_call_message *asked)
{
    node_send(self,
              &(message){.type = MESSAGE_STREAM, .stream_answer = decide(self, asked, false)});
}
