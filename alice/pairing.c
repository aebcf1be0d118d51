#include "alice/pairing.h"

#include <string.h>

#include "node/base/outbox.h"
#include "node/flow/intake.h"
#include "node/flow/unspent.h"

enum {
    /* When a node can hold no more unpaired files, the oldest makes room after this long. */
    CROWDED_WAIT_MS = 60000,
    /* Some tens of milliseconds of work. */
    INPUTS_A_TURN = 1024,
};

static const double EXPIRY_PERIOD_SECONDS = 0.25;

static void send_pairing(node *owner, const raw_chunk *chunk)
{
    arrival bobs;
    const bool recorded = arrivals_find(owner->store, ARRIVED_AT_PEER, chunk->partner, &bobs);
    message out = {.type = recorded ? MESSAGE_MATCH : MESSAGE_PAIR,
                   .input = {.id = chunk->partner,
                             .symbols = chunk->symbols,
                             .position = chunk->position,
                             .claim = chunk->claim}};
    memcpy(out.input.name, chunk->name, sizeof chunk->name);
    node_send(owner, &out);
}

void pairing_restart(pairing *self, node *owner)
{
    *self = (pairing){.owner = owner, .ours_unread = true};
    arrivals_forget_open(owner->store);
    raw_chunk chunk;
    for (uint64_t at = owner->peer.raw_end; chunks_at(owner->store, at, &chunk);
         at = chunk.position + chunk.symbols)
        send_pairing(owner, &chunk);
}

/* A peer of protocol 1 keeps no record of an input's fate, so neither node may count on one. */
static void settle_ours(pairing *self, uint64_t id)
{
    if (self->owner->config->protocol == 1)
        arrivals_forget(self->owner->store, ARRIVED_HERE, id);
}

static void settle_bobs(pairing *self, uint64_t id)
{
    if (self->owner->config->protocol == 1)
        arrivals_forget(self->owner->store, ARRIVED_AT_PEER, id);
    else
        arrivals_close(self->owner->store, id);
    self->unpaired_at_bob--;
}

static void reject_ours(pairing *self, const raw_chunk *ours, const char *reason)
{
    settle_ours(self, ours->id);
    intake_reject(self->owner->intake, ours, reason);
}

static void reject_bobs(pairing *self, const arrival *bobs, const char *reason)
{
    settle_bobs(self, bobs->id);
    message out = {.type = MESSAGE_REJECT, .refusal.id = bobs->id};
    snprintf(out.refusal.reason, REASON_MAX, "%.*s", REASON_MAX - 1, reason);
    node_send(self->owner, &out);
}

static void match(pairing *self, raw_chunk *ours, const arrival *bobs)
{
    node *owner = self->owner;
    const arrival alices = arrival_of(ours);
    entropy_claim agreed;
    error_msg why;
    if (!inputs_agree(owner->config, &alices, bobs, &agreed, &why)) {
        reject_ours(self, ours, why.text);
        reject_bobs(self, bobs, why.text);
        return;
    }
    settle_ours(self, ours->id);
    settle_bobs(self, bobs->id);
    /* The stream of events counts Bob's clicks. Other inputs are equally long anyway. */
    ours->symbols = bobs->symbols;
    /* Protocol 2 keeps each node's own claim, and settles them when the block starts. */
    intake_pair(owner->intake, ours, bobs->id,
                owner->config->protocol == 1 ? &agreed : &alices.claim);
    send_pairing(owner, ours);
}

bool pairing_announced(pairing *self, const input_message *input, error_msg *err)
{
    node *owner = self->owner;
    if (input->id <= self->last_heard)
        return FAIL(err, "an input announced out of order");
    self->last_heard = input->id;
    if (chunks_have_partner(owner->store, input->id))
        return true;
    if (self->unpaired_at_bob == INPUT_WAITING_MAX)
        return FAIL(err, "more than %d unpaired files", INPUT_WAITING_MAX);
    arrival bobs = {.id = input->id,
                    .symbols = input->symbols,
                    .extent = input->extent,
                    .claim = input->claim,
                    .arrived_ms = owner->state->pairing_ms - input->waited_ms};
    memcpy(bobs.name, input->name, sizeof bobs.name);
    arrivals_put(owner->store, ARRIVED_AT_PEER, &bobs, true);
    self->unpaired_at_bob++;
    self->bobs_unread = true;
    return true;
}

void pairing_arrived(pairing *self)
{
    self->ours_unread = true;
}

static bool read_ours(pairing *self)
{
    store *stored = self->owner->store;
    raw_chunk ours;
    arrival bobs;
    if (!arrivals_open_up_to(stored, self->bobs_read, &bobs)) {
        self->ours_read = arrivals_newest_here(stored);
        return false;
    }
    if (!chunks_unpaired_after(stored, self->ours_read, &ours))
        return false;
    self->ours_read = ours.id;
    if (arrivals_open_named(stored, ours.name, &bobs) && bobs.id <= self->bobs_read)
        match(self, &ours, &bobs);
    return true;
}

static bool read_bobs(pairing *self)
{
    store *stored = self->owner->store;
    raw_chunk ours;
    arrival bobs;
    if (!arrivals_open_after(stored, self->bobs_read, &bobs))
        return false;
    self->bobs_read = bobs.id;
    if (chunks_unpaired_named(stored, bobs.name, &ours))
        match(self, &ours, &bobs);
    return true;
}

void pairing_advance(pairing *self)
{
    /* Hers come first, so that each of Bob's may then take any of them. */
    for (size_t i = 0; i < INPUTS_A_TURN && (self->ours_unread || self->bobs_unread); i++) {
        if (self->ours_unread)
            self->ours_unread = read_ours(self);
        else
            self->bobs_unread = read_bobs(self);
    }
}

static bool is_overdue(const node *owner, uint64_t waited_ms, uint64_t waiting_files)
{
    return (double)waited_ms > 1000 * owner->config->unpaired_seconds ||
           (waiting_files >= INPUT_WAITING_MAX && waited_ms > CROWDED_WAIT_MS);
}

void pairing_expire(pairing *self)
{
    node *owner = self->owner;
    if (owner->now < self->next_expiry || self->ours_unread || self->bobs_unread)
        return;
    self->next_expiry = owner->now + EXPIRY_PERIOD_SECONDS;
    const uint64_t now_ms = owner->state->pairing_ms;

    /* The count at the start decides, so a full table gives up all its stale files at once. */
    const uint64_t our_count = intake_status_of(owner->intake).unpaired,
                   bobs_count = self->unpaired_at_bob;
    raw_chunk ours;
    while (our_count > 0 && chunks_unpaired_after(owner->store, 0, &ours) &&
           is_overdue(owner, now_ms - ours.arrived_ms, our_count))
        reject_ours(self, &ours, "Bob has had no file of this name for too long");
    arrival bobs;
    while (bobs_count > 0 && arrivals_open_after(owner->store, 0, &bobs) &&
           is_overdue(owner, now_ms - bobs.arrived_ms, bobs_count))
        reject_bobs(self, &bobs, "Alice has had no file of this name for too long");
}
