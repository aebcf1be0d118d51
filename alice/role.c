#include "alice/role.h"

#include <stdlib.h>

#include "alice/allocation.h"
#include "alice/pairing.h"
#include "alice/schedule.h"
#include "lib/base/memory.h"
#include "node/keys/key_desk.h"
#include "node/link/connection.h"
#include "node/link/flights.h"

typedef struct {
    pairing inputs;
    schedule blocks;
} alice_state;

static alice_state *state_of(const node *self)
{
    return self->role_state;
}

static void start(node *self)
{
    self->role_state = xcalloc(1, sizeof(alice_state));
    schedule_init(&state_of(self)->blocks, self, &state_of(self)->inputs);
}

static void stop(node *self)
{
    free(self->role_state);
}

static void resume(node *self)
{
    schedule_resume(&state_of(self)->blocks);
}

static void advance(node *self)
{
    if (self->leaving)
        return;
    allocation_export(self);
    schedule_advance(&state_of(self)->blocks);
}

static void link_up(node *self)
{
    pairing_restart(&state_of(self)->inputs, self);
    schedule_link_up(&state_of(self)->blocks);
    allocation_catch_up(self);
}

static bool take_acknowledgements(node *self, error_msg *err)
{
    const state_message *bob = &self->peer;
    const store_state *ours = self->state;
    if (bob->raw_end > ours->raw_end || bob->key_assigned > ours->key_assigned ||
        bob->key_end > ours->key_end || bob->key_end < ours->key_confirmed)
        return FAIL(err, "an acknowledgement of something never sent");
    if (bob->key_end > ours->key_confirmed)
        flights_confirm_keys(self->flights, bob->key_end, false);
    key_desk_confirm(self->desk, bob->key_assigned);
    return true;
}

static bool receive(node *self, message *in, error_msg *err)
{
    switch (in->type) {
    case MESSAGE_STATE:
        return take_acknowledgements(self, err);
    case MESSAGE_NAMESAKES:
        pairing_note_namesakes(&state_of(self)->inputs, &in->namesakes);
        return true;
    case MESSAGE_HAVE:
    case MESSAGE_HAVE_EVENTS:
        return pairing_announced(&state_of(self)->inputs, &in->input, err);
    case MESSAGE_DRAW:
        return allocation_draw_from_bob(self, &in->keys, err);
    case MESSAGE_STREAM_CALL:
        allocation_call_from_bob(self, &in->stream_call);
        return true;
    case MESSAGE_LEAVE:
        farewell_begin(self);
        return true;
    case MESSAGE_BLOCK:
        return flights_receive(self->flights, in->block, err);
    default:
        return FAIL(err, "a message that only Alice may send");
    }
}

static void input_arrived(node *self, const arrival *input)
{
    (void)input;
    pairing_arrived(&state_of(self)->inputs);
}

static void block_ended(node *self, const block_record *record, const block_evidence *evidence)
{
    schedule_learn(&state_of(self)->blocks, record, evidence);
}

const node_role alice_role = {
    .name = "alice",
    .is_alice = true,
    .start = start,
    .stop = stop,
    .resume = resume,
    .advance = advance,
    .receive = receive,
    .events = {.link_up = link_up,
               .link_broken = node_drop_link,
               .input_arrived = input_arrived,
               .draw = allocation_draw,
               .stream_call = allocation_call,
               .block_ended = block_ended},
};
