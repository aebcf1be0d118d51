#include "alice/allocation.h"

#include "node/base/outbox.h"
#include "node/keys/export.h"
#include "node/keys/key_batch.h"
#include "node/keys/key_desk.h"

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

bool allocation_draw_for_bob(node *self, key_assignment *keys, error_msg *err)
{
    key_grant same_id;
    if (keys->count == 0 || keys->master[0] == '\0' ||
        grants_find(self->store, &keys->batch, &same_id))
        return FAIL(err, "a malformed request for keys");
    if (keys->count * keys->key_bytes <= unassigned_bytes(self))
        assign(self, keys, 0);
    else
        node_send(self, &(message){.type = MESSAGE_DENY,
                                   .refusal = {keys->request, "too little key is available"}});
    return true;
}

/* One key, with a nameless slave on each node. */
static key_assignment export_of(key_id batch, uint64_t position, uint64_t bytes)
{
    return (key_assignment){.position = position,
                            .batch = batch,
                            .count = 1,
                            .key_bytes = bytes,
                            .slave_count = 2,
                            .slaves = {{.at_alice = true}, {.at_alice = false}}};
}

void allocation_export(node *self)
{
    enum {
        FILES_AT_ONCE = 256
    };
    const export_config *export = &self->config->export;
    for (size_t i = 0;
         export->folder != NULL && i < FILES_AT_ONCE && unassigned_bytes(self) >= EXPORT_UNIT_BYTES;
         i++) {
        const uint64_t whole = unassigned_bytes(self) / EXPORT_UNIT_BYTES * EXPORT_UNIT_BYTES;
        key_assignment file = export_of(key_batch_new_id(), 0,
                                        whole < export->file_bytes ? whole : export->file_bytes);
        assign(self, &file, 0);
    }
}

void allocation_retire(node *self, uint64_t bytes)
{
    const key_assignment nothing = {.position = self->state->key_assigned + bytes};
    key_desk_assign(self->desk, &nothing, 0);
    tell_bob(self, &nothing);
}

void allocation_catch_up(node *self)
{
    /* Draws that Bob missed were refused to their consumers, so only exports still matter. */
    key_grant grant;
    for (uint64_t at = self->peer.key_assigned; grants_of_kind_from(self->store, true, at, &grant);
         at = grant_end(&grant)) {
        const key_assignment file = export_of(grant.batch, grant.position, grant.key_bytes);
        tell_bob(self, &file);
    }
    if (self->peer.key_assigned < self->state->key_assigned)
        tell_bob(self, &(key_assignment){.position = self->state->key_assigned});
}
