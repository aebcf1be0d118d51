#include "alice/verdict.h"

#include "node/link/flights.h"

/* Making up for lost authentication keys takes at most one byte in so many of a block's key. */
enum {
    REFILL_SHARE = 16
};

bool verdict_receive(node *owner, block_message *in, error_msg *err)
{
    flight *which = flights_accept(owner->flights, in, err);
    if (which == NULL)
        return false;
    /* Bob seals the verdict that accepts a block, and nothing else. */
    if (owner->config->authenticate && block_message_accepts(&which->in)) {
        flight_take_seal_keys(which);
        if (!flight_check_seal(which, err))
            return false;
    }
    return flight_take_turn(which, err);
}

/* At least the key that this block used, and more after losses, as far as it can afford. */
static uint64_t keys_to_refill(const node *owner, uint64_t output_bytes)
{
    if (!owner->config->authenticate)
        return 0;
    const uint64_t left = auth_pool_keys_left(owner->state);
    const uint64_t lacking = left < AUTH_POOL_KEYS ? AUTH_POOL_KEYS - left : 0;
    const uint64_t affordable = 1 + output_bytes / REFILL_SHARE / AUTH_KEY_BYTES;
    return lacking < affordable ? lacking : affordable;
}

void verdict_commit(node *owner, flight *which)
{
    const uint64_t output_bytes = which->state.output.bits / 8;
    const uint64_t refill = keys_to_refill(owner, output_bytes);
    which->out.step = STEP_COMMIT;
    codec io = codec_writing(&which->out.body.open);
    commit_format(&io, &(commit_terms){owner->state->key_end, output_bytes, refill});
    flight_send(which, owner->config->authenticate);
    flight_store_key(which, refill, OUTCOME_PENDING);
}
