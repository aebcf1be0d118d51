#include "bob/role.h"

#include <inttypes.h>

#include "bob/announce.h"
#include "common/log.h"
#include "node/base/context.h"
#include "node/keys/key_desk.h"
#include "node/keys/lifetimes.h"
#include "node/link/flights.h"
#include "node/link/waiting.h"
#include "node/store/grants.h"

static bool take_assignment(node *self, const key_assignment *keys, error_msg *err)
{
    const store_state *state = self->state;
    const uint64_t end = keys->position + keys->count * keys->key_bytes;
    key_grant same_id;
    if (keys->position < state->key_assigned || end > state->key_end ||
        (keys->count > 0 && grants_find(self->store, &keys->batch, &same_id)))
        return FAIL(err, "an assignment of key that is not there to assign");
    if (keys->position > state->key_assigned)
        log_line(LOG_NOTICE,
                 "Alice retired the oldest %" PRIu64 " bits of key (the store is full, "
                 "or a draw was cut short)",
                 8 * (keys->position - state->key_assigned));
    key_desk_assign(self->desk, keys, keys->request);
    /* Alice recorded it before she sent it. */
    key_desk_confirm(self->desk, end);
    return true;
}

static bool take_offer(node *self, block_bytes in, error_msg *err)
{
    block_offer offer;
    if (!block_read_offer(self->blocks, in, &offer) || offer.position != self->state->raw_spent ||
        offer.symbols > config_longest_block(self->config) ||
        flights_have(self->flights, offer.id) ||
        flights_count(self->flights) >= self->config->blocks_in_flight ||
        arrivals_count(self->store, ARRIVED_HERE, offer.listed, LISTED_ARRIVALS_MAX + 1) >
            LISTED_ARRIVALS_MAX)
        return FAIL(err, "an offer of symbols that are not the next unspent ones, or too many");

    block_cut cut = {0};
    const bool fits = cut_next(self, offer.symbols, offer.symbols, &cut, err) &&
                      cut.inputs.evidence.symbols == offer.symbols;
    cut.listed = offer.listed;
    if (fits)
        flights_start(self->flights, offer.id, &cut, 0);
    else
        error_prefix(err, "an offer of symbols that Bob cannot use");
    cut_free(&cut);
    return fits;
}

static bool take_block_message(node *self, block_bytes in, error_msg *err)
{
    uint64_t id = 0;
    bool is_offer = false;
    return block_peek(in, &id, &is_offer) && (!is_offer || take_offer(self, in, err)) &&
           flights_receive(self->flights, in, err);
}

static bool receive(node *self, message *in, error_msg *err)
{
    switch (in->type) {
    case MESSAGE_STATE:
        key_desk_confirm(self->desk, 0);
        return true;
    case MESSAGE_MATCH:
        return announce_take_match(self, &in->input, err);
    case MESSAGE_PAIR:
        return announce_take_pairing(self, &in->input, err);
    case MESSAGE_REJECT:
        return announce_take_rejection(self, &in->refusal, err);
    case MESSAGE_ASSIGN:
        return take_assignment(self, &in->keys, err);
    case MESSAGE_DENY:
        key_desk_deny(self->desk, in->refusal.id, in->refusal.reason);
        return true;
    case MESSAGE_STREAM:
        lifetimes_follow_stream(self, &in->stream_answer.stream);
        key_desk_stream_answer(self->desk, &in->stream_answer);
        return true;
    case MESSAGE_BLOCK:
        return take_block_message(self, in->block, err);
    default:
        return FAIL(err, "a message that only Bob may send");
    }
}

static void draw(node *self, key_assignment *keys, uint64_t request)
{
    keys->request = request;
    node_send(self, &(message){.type = MESSAGE_DRAW, .keys = *keys});
}

static void advance(node *self)
{
    waiting_follow(self, flights_count(self->flights) > 0);
}

static void forward_call(node *self, const stream_call_message *asked)
{
    node_send(self, &(message){.type = MESSAGE_STREAM_CALL, .stream_call = *asked});
}

const node_role bob_role = {
    .name = "bob",
    .is_alice = false,
    .advance = advance,
    .receive = receive,
    .events = {.link_up = announce_unpaired,
               .link_broken = node_drop_link,
               .input_arrived = announce_input,
               .draw = draw,
               .stream_call = forward_call},
};
