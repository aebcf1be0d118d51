#include "node/keys/lifetimes.h"

#include <inttypes.h>
#include <math.h>

#include "common/log.h"

enum {
    EXPIRIES_PER_TICK = 10000
};

uint64_t lifetimes_longest_ttl(const node *owner)
{
    return (uint64_t)fmax(owner->config->key_expiry_seconds, 1);
}

void lifetimes_limit_ttl(const node *owner, stream_call *call)
{
    if (call->qos.ttl_seconds <= lifetimes_longest_ttl(owner))
        return;
    call->qos.ttl_seconds = lifetimes_longest_ttl(owner);
    call->countered = true;
}

static uint64_t ttl_ms(const stream_record *record)
{
    return 1000 * record->stream.qos.ttl_seconds;
}

void lifetimes_renew_stream(const node *owner, stream_record *record)
{
    record->used_ms = owner->state->running_ms;
    if (record->due_ms == 0)
        record->due_ms = record->used_ms + ttl_ms(record);
    streams_save(owner->store, record);
}

static uint64_t expire_grants(const node *owner, grant_kind kind)
{
    const uint64_t lifetime_ms = (uint64_t)(1000 * owner->config->key_expiry_seconds);
    uint64_t erased = 0;
    key_grant oldest;
    for (size_t i = 0; i < EXPIRIES_PER_TICK && owner->state->granted_bytes > 0 &&
                       grants_of_kind_from(owner->store, kind, 0, &oldest) &&
                       oldest.granted_ms + lifetime_ms < owner->state->running_ms;
         i++) {
        for (size_t key = 0; key < oldest.count; key++)
            erased += grant_is_awaited(&oldest, key);
        grants_remove(owner->store, &oldest);
    }
    return erased;
}

static uint64_t expire_streams(const node *owner)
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

uint64_t lifetimes_expire(const node *owner)
{
    const uint64_t before = owner->state->granted_bytes;
    uint64_t erased = expire_grants(owner, GRANT_DRAWN);
    /* A stream's TTL may date from before the setting was lowered. */
    erased += expire_grants(owner, GRANT_CHUNK);
    erased += expire_streams(owner);
    if (owner->state->granted_bytes != before)
        log_line(LOG_NOTICE, "erased %" PRIu64 " bits of key that nobody collected in time",
                 8 * (before - owner->state->granted_bytes));
    return erased;
}

/* Only a Bob who was stopped while many streams came and went can have so many. */
static void make_room(const node *owner)
{
    stream_record oldest;
    if (streams_count(owner->store) >= 2 * STREAMS_MAX && streams_first_due(owner->store, &oldest))
        streams_remove(owner->store, oldest.stream.serial);
}

void lifetimes_follow_stream(const node *owner, const key_stream *stream)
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
    lifetimes_renew_stream(owner, &record);
}
