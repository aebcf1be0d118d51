#include "bob/commit.h"

#include "bob/offer.h"
#include "lib/block/length.h"
#include "node/link/flights.h"
#include "node/store/store.h"

static bool take_commit(node *self, flight *which, error_msg *err)
{
    if (which->state.expected != STEP_COMMIT)
        return FAIL(err, "a commit of a block that has no key");
    if (self->config->authenticate && !flight_check_seal(which, err))
        return false;
    commit_terms commit = {0};
    codec io = codec_reading(&which->in.body.open);
    commit_format(&io, &commit);
    if (!codec_finished(&io) || commit.key_position != self->state->key_end ||
        commit.refill_keys * AUTH_KEY_BYTES >= commit.key_bytes)
        return FAIL(err, "a commit out of order");
    /* Worked out again, from a ledger that is now complete. */
    if (commit.key_bytes != length_settle(&which->state, NOTHING_DUE) ||
        8 * commit.key_bytes != which->state.output.bits) {
        flight_end(which, OUTCOME_LENGTH_MISMATCH);
        return FAIL(err, "a commit of another key length");
    }
    /* Alice stored hers before she sent this. */
    flight_store_key(which, commit.refill_keys, OUTCOME_OK);
    counters_confirm_key(self->store, self->state->key_end);
    return true;
}

bool commit_receive(node *self, block_message *in, error_msg *err)
{
    if (in->step == STEP_OFFER && !offer_take(self, in, err))
        return false;
    flight *which = flights_accept(self->flights, in, err);
    if (which == NULL)
        return false;
    return in->step == STEP_COMMIT ? take_commit(self, which, err) : flight_take_turn(which, err);
}

void commit_send_verdict(node *self, flight *which)
{
    const bool sealed = self->config->authenticate;
    if (!sealed || flight_take_seal_keys(which))
        flight_send(which, sealed);
    else
        node_drop_link(self, "there is no authentication key left for a block");
}
