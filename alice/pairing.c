#include "alice/pairing.h"

#include <string.h>

#include "node/base/context.h"
#include "node/input/cut.h"
#include "node/input/intake.h"

enum {
    /* Some tens of milliseconds of work. */
    INPUTS_A_TURN = 1024,
};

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
    *self = (pairing){
        .owner = owner, .ours_unread = true, .has_news = true, .last_pair = self->last_pair};
    arrivals_forget_open(owner->store);
    raw_chunk chunk;
    for (uint64_t at = owner->peer.raw_end; chunks_at(owner->store, at, &chunk);
         at = chunk.position + chunk.symbols)
        send_pairing(owner, &chunk);
}

/* A peer of protocol 1 keeps no record of an input's fate, so neither node may count on one. */
static void settle_ours(pairing *self, uint64_t id)
{
    if (!node_protocol(self->owner)->seals_inputs)
        arrivals_forget(self->owner->store, ARRIVED_HERE, id);
}

static void settle_bobs(pairing *self, uint64_t id)
{
    if (!node_protocol(self->owner)->seals_inputs)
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

static void reject_bobs(pairing *self, uint64_t id, const char *reason)
{
    settle_bobs(self, id);
    message out = {.type = MESSAGE_REJECT, .refusal.id = id};
    snprintf(out.refusal.reason, REASON_MAX, "%.*s", REASON_MAX - 1, reason);
    node_send(self->owner, &out);
}

static void match(pairing *self, raw_chunk *ours, const arrival *bobs)
{
    node *owner = self->owner;
    const arrival alices = arrival_of(ours);
    entropy_claim agreed;
    error_msg why;
    if (!inputs_agree(&owner->config->model, &alices, bobs, &agreed, &why)) {
        reject_ours(self, ours, why.text);
        reject_bobs(self, bobs->id, why.text);
        return;
    }
    settle_ours(self, ours->id);
    settle_bobs(self, bobs->id);
    /* The stream of events counts Bob's clicks. Other inputs are equally long anyway. */
    ours->symbols = bobs->symbols;
    /* Protocol 2 keeps each node's own claim, and settles them when the block starts. */
    intake_pair(owner->intake, ours, bobs->id,
                node_protocol(owner)->seals_inputs ? &alices.claim : &agreed);
    send_pairing(owner, ours);
    self->last_pair.ours = ours->id;
    self->last_pair.bobs = bobs->id;
    self->last_pair.at_ms = owner->state->pairing_ms;
    memcpy(self->last_pair.name, ours->name, sizeof ours->name);
}

void pairing_note_namesakes(pairing *self, const namesakes_message *namesakes)
{
    self->namesakes = *namesakes;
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
                    .namesakes = self->namesakes.id == input->id ? self->namesakes.count : 0,
                    .arrived_ms = owner->state->pairing_ms - input->waited_ms};
    memcpy(bobs.name, input->name, sizeof bobs.name);
    arrivals_put(owner->store, ARRIVED_AT_PEER, &bobs, true);
    self->unpaired_at_bob++;
    self->bobs_unread = self->has_news = true;
    return true;
}

void pairing_arrived(pairing *self)
{
    self->ours_unread = self->has_news = true;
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

bool pairing_is_behind(const pairing *self)
{
    return !self->held && (self->ours_unread || self->bobs_unread);
}

bool pairing_advance(pairing *self)
{
    size_t steps = 0;
    /* Hers come first, so that each of Bob's may then take any of them. */
    for (; steps < INPUTS_A_TURN && pairing_is_behind(self); steps++) {
        if (self->ours_unread)
            self->ours_unread = read_ours(self);
        else
            self->bobs_unread = read_bobs(self);
    }
    return steps > 0;
}

void pairing_take_held(pairing *self, uint64_t id, const char *reason)
{
    raw_chunk ours;
    arrival bobs;
    if (!chunks_find(self->owner->store, id, &ours) ||
        !arrivals_open_named(self->owner->store, ours.name, &bobs))
        return;
    if (reason == NULL) {
        match(self, &ours, &bobs);
    } else {
        reject_ours(self, &ours, reason);
        reject_bobs(self, bobs.id, reason);
    }
}

void pairing_reject(pairing *self, bool at_bob, uint64_t id, const char *reason)
{
    raw_chunk ours;
    if (at_bob)
        reject_bobs(self, id, reason);
    else if (chunks_find(self->owner->store, id, &ours))
        reject_ours(self, &ours, reason);
}
