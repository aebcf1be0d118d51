#include "alice/schedule.h"

#include <inttypes.h>

#include "alice/allocation.h"
#include "alice/order.h"
#include "common/runtime/log.h"
#include "common/security/forecast.h"
#include "node/flight/flights.h"
#include "node/flow/intake.h"
#include "node/flow/unspent.h"

/* Typical of fibre links; it only sizes the first blocks. */
static const double FIRST_ERROR_RATE = 0.02;
/* The error rate drifts, and one block measures it well, so older ones count for little. */
static const double NEWEST_BLOCK_WEIGHT = 0.75;
static const double PAUSE_NOTICE_SECONDS = 60;

void schedule_init(schedule *self, node *owner)
{
    *self = (schedule){.owner = owner, .error_rate = FIRST_ERROR_RATE};
}

/* A full block is cut to whole frames. A short tail joins it, for alone it would give little. */
static uint64_t block_length(const node *owner, uint64_t waiting)
{
    const node_config *config = owner->config;
    if (waiting <= config_block_with_tail(config))
        return waiting;
    reconciler *scheme = owner->blocks->scheme;
    const uint64_t sample = scheme->wanted_sample(scheme, config->block_symbols);
    if (sample + scheme->granule > config->block_symbols)
        return config->block_symbols;
    return config->block_symbols - (config->block_symbols - sample) % scheme->granule;
}

static bool could_give_key(const schedule *self, const block_evidence *evidence)
{
    const block_setup *setup = self->owner->blocks;
    const forecast_setup outlook = {
        .model = setup->model, .scheme = setup->scheme, .reserve_bytes = setup->reserve_bytes};
    return forecast_block(&outlook, evidence, self->error_rate).key_bits > VERIFY_TAG_BITS;
}

static bool plan_block(schedule *self, block_cut *cut)
{
    const node *owner = self->owner;
    const node_config *config = owner->config;
    const uint64_t waiting = owner->peer.raw_end - owner->state->raw_spent;
    const intake_status input = intake_status_of(owner->intake);
    const bool full = waiting >= config->block_symbols || intake_is_backed_up(owner->intake);
    const bool idle = owner->now - input.last_arrival >= config->idle_seconds;
    error_msg why;
    if (waiting == 0 || (!full && (!idle || waiting == self->held_symbols)) ||
        !unspent_cut(owner, block_length(owner, waiting), config_longest_block(config), cut, &why))
        return false;
    if (full || !config->hold_short_input || could_give_key(self, &cut->evidence))
        return true;
    self->held_symbols = waiting;
    log_line(LOG_INFO, "%" PRIu64 " symbols are too few to give key; they wait for more", waiting);
    return false;
}

/* Counts the most that the blocks in flight can add, so that the ceiling is never passed. */
static bool make_room(schedule *self, uint64_t symbols)
{
    node *owner = self->owner;
    const node_config *config = owner->config;
    const store_state *state = owner->state;
    const uint64_t granted = state->granted_bytes > owner->peer.granted_bytes
                                 ? state->granted_bytes
                                 : owner->peer.granted_bytes;
    const uint64_t held = state->key_end - state->key_assigned + granted +
                          config_key_bytes_of(config, flights_symbols(owner->flights));
    /* Only a decoy input can be larger than half the store. */
    const uint64_t most = config_key_bytes_of(config, symbols);
    const uint64_t needed = most < config->store_bytes / 2 ? most : config->store_bytes / 2;
    if (held + needed <= config->store_bytes)
        return true;
    const uint64_t excess = held + needed - config->store_bytes;
    if (!config->retire_when_full || excess > state->key_confirmed - state->key_assigned)
        return false;
    allocation_retire(owner, excess);
    log_line(LOG_NOTICE, "the store is full: retired the oldest %" PRIu64 " bits of key",
             8 * excess);
    return true;
}

static const char *obstacle(schedule *self, uint64_t symbols)
{
    const node *owner = self->owner;
    if (owner->config->authenticate &&
        auth_pool_keys_left(owner->state) <= flights_count(owner->flights))
        return "the authentication pool is empty; refill it with 'qkdrecon auth-pool'";
    return make_room(self, symbols) ? NULL : "the store is full; it resumes as key is drawn";
}

static void offer(schedule *self, block_cut *cut)
{
    node *owner = self->owner;
    order_enforce(owner, cut);
    flight *which = flights_take(owner->flights, owner->state->next_block, cut);
    which->state.expected_error_rate = self->error_rate;
    which->out.step = STEP_OFFER;
    codec io = codec_writing(&which->out.body.open);
    offer_format(&io, &(offer_terms){which->position, cut->evidence.symbols});
    unspent_format_listed(&io, owner, &cut->listed);
    flight_send(which, false);
    self->held_symbols = 0;
}

void schedule_start_blocks(schedule *self)
{
    node *owner = self->owner;
    /* A Bob who cannot write would cost a set of blocks on every connection. */
    if (owner->peer.generation == owner->peer_hello.state.generation)
        return;
    const char *why_not = NULL;
    block_cut cut = {0};
    while (flights_count(owner->flights) < owner->config->blocks_in_flight &&
           plan_block(self, &cut) && (why_not = obstacle(self, cut.evidence.symbols)) == NULL)
        offer(self, &cut);
    unspent_free(&cut);

    /* Blocks in flight may yet clear the obstacle. */
    if (flights_count(owner->flights) > 0)
        why_not = NULL;
    if (why_not != NULL && owner->paused == NULL && owner->now >= self->next_pause_notice) {
        self->next_pause_notice = owner->now + PAUSE_NOTICE_SECONDS;
        log_line(LOG_WARNING, "paused: %s", why_not);
    }
    owner->paused = why_not;
}

void schedule_learn(schedule *self, const block_record *record)
{
    if (record->sample_symbols + record->decoded_symbols > 0)
        self->error_rate += NEWEST_BLOCK_WEIGHT * (record_error_rate(record) - self->error_rate);
}
