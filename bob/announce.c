#include "bob/announce.h"

#include <string.h>

#include "common/log.h"
#include "node/base/context.h"
#include "node/input/intake.h"
#include "node/store/inputs.h"
#include "node/store/store.h"

void announce_input(node *self, raw_chunk *chunk)
{
    arrival record;
    if (node_protocol(self)->seals_inputs &&
        arrivals_find(self->store, ARRIVED_HERE, chunk->id, &record) && record.namesakes > 0)
        node_send(self, &(message){.type = MESSAGE_NAMESAKES,
                                   .namesakes = {chunk->id, record.namesakes}});
    message out = {.type = chunk->extent.kind == INPUT_SIFTED ? MESSAGE_HAVE : MESSAGE_HAVE_EVENTS,
                   .input = {.id = chunk->id,
                             .symbols = chunk->symbols,
                             .extent = chunk->extent,
                             .waited_ms = self->state->pairing_ms - chunk->arrived_ms,
                             .claim = chunk->claim}};
    memcpy(out.input.name, chunk->name, sizeof chunk->name);
    node_send(self, &out);
}

void announce_unpaired(node *self)
{
    raw_chunk chunk = {.id = 0};
    while (chunks_unpaired_after(self->store, chunk.id, &chunk))
        announce_input(self, &chunk);
}

static bool find_unpaired(node *self, uint64_t id, raw_chunk *chunk, error_msg *err)
{
    return (chunks_find(self->store, id, chunk) && !chunk->paired) ||
           FAIL(err, "a decision about an input that was not announced");
}

bool announce_take_match(node *self, const input_message *match, error_msg *err)
{
    if (match->position != self->state->raw_end)
        return FAIL(err, "a pairing out of order");
    raw_chunk chunk;
    if (find_unpaired(self, match->id, &chunk, err) && chunk.symbols == match->symbols &&
        strcmp(chunk.name, match->name) == 0) {
        arrival alices = arrival_of(&chunk);
        alices.claim = match->claim;
        arrivals_put(self->store, ARRIVED_AT_PEER, &alices, false);
        intake_pair(self->intake, &chunk, chunk.id, &chunk.claim);
        return true;
    }
    /* Alice would repeat it for ever if he refused. A gap costs only the block that holds it. */
    log_line(LOG_ERR,
             "Alice paired %s with an input that Bob does not have; someone may be "
             "altering the link",
             match->name);
    counters_skip_symbols(self->store, match->symbols);
    return true;
}

/* Also under protocol 2, for a pairing that he missed before the upgrade. The seals tell which. */
bool announce_take_pairing(node *self, const input_message *pairing, error_msg *err)
{
    raw_chunk chunk;
    entropy_claim agreed;
    if (pairing->position != self->state->raw_end)
        return FAIL(err, "a pairing out of order");
    /* Agreeing again keeps Alice from claiming more than Bob's own device does. */
    if (!find_unpaired(self, pairing->id, &chunk, err) ||
        !model_agree_claim(&self->config->model, &pairing->claim, &chunk.claim, chunk.symbols,
                           &agreed, err))
        return false;
    arrivals_forget(self->store, ARRIVED_HERE, chunk.id);
    intake_pair(self->intake, &chunk, 0, &agreed);
    return true;
}

bool announce_take_rejection(node *self, const refusal_message *rejection, error_msg *err)
{
    raw_chunk chunk;
    if (!find_unpaired(self, rejection->id, &chunk, err))
        return false;
    if (!node_protocol(self)->seals_inputs)
        arrivals_forget(self->store, ARRIVED_HERE, chunk.id);
    intake_reject(self->intake, &chunk, rejection->reason);
    return true;
}
