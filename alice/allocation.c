#include "alice/allocation.h"

#include <string.h>

#include "node/base/context.h"
#include "node/keys/export_layout.h"
#include "node/keys/key_batch.h"
#include "node/keys/key_desk.h"
#include "node/store/streams.h"

uint64_t allocation_unassigned_bytes(const node *self)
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

bool allocation_draw_for_bob(node *self, key_assignment *keys, error_msg *err)
{
    key_grant same_id;
    if (keys->count == 0 || keys->kind != GRANT_DRAWN || !consumer_name_valid(keys->master) ||
        !key_batch_is_random_id(&keys->batch) || grants_find(self->store, &keys->batch, &same_id))
        return FAIL(err, "a malformed request for keys");
    if (self->leaving)
        deny(self, keys, KEY_DESK_LEAVING);
    else if (keys->count * keys->key_bytes > allocation_unassigned_bytes(self))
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
         export->folder != NULL && i < FILES_AT_ONCE && allocation_unassigned_bytes(self) >= least;
         i++) {
        const uint64_t whole =
            allocation_unassigned_bytes(self) / EXPORT_UNIT_BYTES * EXPORT_UNIT_BYTES;
        key_assignment file = export_of(export_layout_new_id(self->store, export->layout),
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

void allocation_chunk(node *self, const key_stream *stream, uint64_t index)
{
    key_assignment chunk = announce_chunk(self, stream, streams_chunk_id(stream->serial, index));
    assign(self, &chunk, 0);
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
