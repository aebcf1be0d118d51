#include "bob/offer.h"

#include "node/input/cut.h"
#include "node/link/flights.h"

bool offer_take(node *self, const block_message *in, error_msg *err)
{
    offer_terms offer = {0};
    id_range listed = {1, 0};
    codec io = codec_reading(&in->body.open);
    offer_format(&io, &offer);
    unspent_format_listed(&io, self, &listed);
    if (!codec_finished(&io) || offer.position != self->state->raw_spent ||
        offer.symbols > config_longest_block(self->config) ||
        flights_find(self->flights, in->id) != NULL ||
        flights_count(self->flights) >= self->config->blocks_in_flight ||
        arrivals_count(self->store, ARRIVED_HERE, listed, LISTED_ARRIVALS_MAX + 1) >
            LISTED_ARRIVALS_MAX)
        return FAIL(err, "an offer of symbols that are not the next unspent ones, or too many");

    block_cut cut = {0};
    const bool fits = unspent_cut(self, offer.symbols, offer.symbols, &cut, err) &&
                      cut.evidence.symbols == offer.symbols;
    cut.listed = listed;
    if (fits)
        flights_take(self->flights, in->id, &cut);
    else
        error_prefix(err, "an offer of symbols that Bob cannot use");
    unspent_free(&cut);
    return fits;
}
