#include "bob/announce.h"

#include <string.h>

#include "common/log.h"
#include "node/input/intake.h"

void announce_input(node *self, const arrival *input)
{
    if (node_protocol(self)->seals_inputs && input->namesakes > 0)
        node_send(self, &(message){.type = MESSAGE_NAMESAKES,
                                   .namesakes = {input->id, input->namesakes}});
    message out = {.type = input->extent.kind == INPUT_SIFTED ? MESSAGE_HAVE : MESSAGE_HAVE_EVENTS,
                   .input = {.id = input->id,
                             .symbols = input->length,
                             .extent = input->extent,
                             .waited_ms = self->state->pairing_ms - input->arrived_ms,
                             .claim = input->claim}};
    memcpy(out.input.name, input->name, sizeof input->name);
    node_send(self, &out);
}

void announce_unpaired(node *self)
{
    for (arrival next = {.id = 0}; arrivals_open_after(self->store, ARRIVED_HERE, next.id, &next);)
        announce_input(self, &next);
}

static bool find_unpaired(node *self, uint64_t id, spooled_input *input, error_msg *err)
{
    return (spooled_find(self->store, id, input) && !input->paired) ||
           FAIL(err, "a decision about an input that was not announced");
}

bool announce_take_match(node *self, const input_message *match, error_msg *err)
{
    if (match->position != self->state->raw_end)
        return FAIL(err, "a pairing out of order");
    spooled_input input;
    if (find_unpaired(self, match->id, &input, err) && input.record.length == match->symbols &&
        strcmp(input.record.name, match->name) == 0) {
        /* He learns only her claim. The rest is taken to be as his, and the seals check that. */
        arrival alices = input.record;
        alices.namesakes = 0;
        alices.claim = match->claim;
        arrivals_put_peers(self->store, &alices, false);
        intake_pair(self->intake, &input, input.record.id, input.record.length);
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
    spooled_input input;
    entropy_claim agreed;
    if (pairing->position != self->state->raw_end)
        return FAIL(err, "a pairing out of order");
    /* Agreeing again keeps Alice from claiming more than Bob's own device does. */
    if (!find_unpaired(self, pairing->id, &input, err) ||
        !model_agree_claim(&self->config->model, &pairing->claim, &input.record.claim,
                           input.record.length, &agreed, err))
        return false;
    spooled_keep_as_version1(self->store, &input, &agreed);
    intake_pair(self->intake, &input, 0, input.record.length);
    return true;
}

bool announce_take_rejection(node *self, const refusal_message *rejection, error_msg *err)
{
    spooled_input input;
    if (!find_unpaired(self, rejection->id, &input, err))
        return false;
    intake_reject(self->intake, &input, rejection->reason);
    return true;
}
