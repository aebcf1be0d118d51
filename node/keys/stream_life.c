#include "node/keys/stream_life.h"

#include <math.h>

#include "node/keys/key_desk.h"

enum {
    EXPIRIES_PER_TICK = 10000
};
/* Clients tend to give up after the very timeout that they name, so the answer must come sooner. */
static const double SHARE_OF_TIMEOUT = 0.8;
static const double LONGEST_WAIT_SECONDS = 60;

double stream_life_patience(uint64_t timeout_ms)
{
    return timeout_ms == 0
               ? (double)KEY_DESK_PATIENCE_SECONDS
               : fmin(SHARE_OF_TIMEOUT * (double)timeout_ms / 1000, LONGEST_WAIT_SECONDS);
}

uint64_t stream_life_longest(const node *owner)
{
    return (uint64_t)fmax(owner->config->key_expiry_seconds, 1);
}

void stream_life_limit_ttl(const node *owner, stream_call *call)
{
    if (call->qos.ttl_seconds <= stream_life_longest(owner))
        return;
    call->qos.ttl_seconds = stream_life_longest(owner);
    call->countered = true;
}

static uint64_t ttl_ms(const stream_record *record)
{
    return 1000 * record->stream.qos.ttl_seconds;
}

void stream_life_renew(const node *owner, stream_record *record)
{
    record->used_ms = owner->state->running_ms;
    if (record->due_ms == 0)
        record->due_ms = record->used_ms + ttl_ms(record);
    streams_save(owner->store, record);
}

uint64_t stream_life_expire(const node *owner)
{
    const uint64_t now = owner->state->running_ms;
    uint64_t erased = 0;
    stream_record record;
    for (size_t i = 0;
         i < EXPIRIES_PER_TICK && streams_first_due(owner->store, &record) && record.due_ms < now;
         i++) {
        key_grant oldest;
        const bool has_chunk = grants_first_of_stream(owner->store, record.stream.serial, &oldest);
        record.due_ms = (has_chunk ? oldest.granted_ms : record.used_ms) + ttl_ms(&record);
        if (record.due_ms >= now) {
            streams_save(owner->store, &record);
        } else if (has_chunk) {
            grants_remove(owner->store, &oldest);
            erased++;
        } else {
            streams_remove(owner->store, record.stream.serial);
        }
    }
    return erased;
}

/* Only a Bob who was stopped while many streams came and went can have so many. */
static void make_room(const node *owner)
{
    stream_record oldest;
    if (streams_count(owner->store) >= 2 * STREAMS_MAX && streams_first_due(owner->store, &oldest))
        streams_remove(owner->store, oldest.stream.serial);
}

void stream_life_follow(const node *owner, const key_stream *stream)
{
    const stream_end *own = &stream->ends[0];
    const bool wanted = stream->serial != 0 && own->state != END_CLOSED;
    stream_record record;
    bool known = streams_find(owner->store, &stream->id, &record);
    if (known && (!wanted || record.stream.serial != stream->serial)) {
        streams_remove(owner->store, record.stream.serial);
        known = false;
    }
    /* Most answers bring no news, and should cost no write. */
    if (!wanted || (known && record.stream.ends[0].state == own->state &&
                    record.stream.ends[0].timeout_ms == own->timeout_ms &&
                    owner->state->running_ms < record.used_ms + ttl_ms(&record) / 2))
        return;
    if (!known) {
        make_room(owner);
        record = (stream_record){0};
    }
    record.stream = *stream;
    stream_life_renew(owner, &record);
}
