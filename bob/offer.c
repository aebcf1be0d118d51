#include "bob/offer.h"

#include "node/flight/flights.h"
#include "node/flow/unspent.h"

bool offer_take(node *self, const block_message *in, error_msg *err)
{
    offer_terms offer = {0};
    codec io = codec_reading(&in->body.open);
    offer_format(&io, &offer);
    block_evidence evidence;
    if (!codec_finished(&io) || offer.position != self->state->raw_spent ||
        flights_find(self->flights, in->id) != NULL ||
        flights_count(self->flights) >= self->config->blocks_in_flight ||
        !unspent_survey(self, offer.symbols, &evidence))
        return FAIL(err, "an offer of symbols that are not the next unspent ones, or too many");
    flights_take(self->flights, in->id, &evidence);
    return true;
}
