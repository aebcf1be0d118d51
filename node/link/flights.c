#include "node/link/flights.h"

#include <inttypes.h>
#include <math.h>
#include <stdatomic.h>
#include <stdlib.h>

#include "common/clock.h"
#include "common/log.h"
#include "lib/base/memory.h"
#include "lib/bounds/advice.h"
#include "node/store/records.h"
#include "node/store/tapes.h"

typedef struct flight {
    /* Set once, before any worker sees it. */
    flights *owner;
    uint64_t id, position, length;

    /* The event loop's. */
    LIST_ENTRY(flight) others;
    uint64_t serial; /* of its record */
    job work;
    bool busy, loaded, looks_related;
    pulse_range pulses; /* at Alice: those that it has, or until then those that it may have */

    /* A worker's while `busy`, and otherwise the event loop's. */
    block_engine *engine;
    block_cut cut; /* until it is loaded */
    error_msg unreadable;

    /* Set by the event loop, and read by both. */
    atomic_bool abandoned;
} flight;

struct flights {
    node *owner;
    spool symbols;
    bool is_alice;
    LIST_HEAD(, flight) all;
};

static void log_outcome(const node *self, const block_record *record)
{
    char measured[160] = "";
    const size_t used =
        record->events > 0
            ? (size_t)snprintf(measured, sizeof measured, " of %" PRIu64 " clicks", record->events)
            : 0;
    if (isfinite(record_error_rate(record)))
        snprintf(measured + used, sizeof measured - used,
                 ", error rate %.3f%%, leak %" PRIu64 " bits", 100 * record_error_rate(record),
                 ledger_total(&record->leak));
    const uint64_t bias_bits = record->parts[0].bias_bits + record->parts[1].bias_bits;
    if (bias_bits > 0)
        log_line(
            LOG_WARNING,
            "block %" PRIu64
            ": the symbols are clearly biased, which the proof of bb84 does not cover; %" PRIu64
            " bits were taken off as an allowance. Check the source and the detectors",
            record->id, bias_bits);
    if (record->outcome == OUTCOME_OK)
        log_line(LOG_INFO, "block %" PRIu64 ": %" PRIu64 " symbols%s, key %" PRIu64 " bits",
                 record->id, record->symbols, measured, record->key_bits);
    else
        log_line(record->outcome == OUTCOME_AUTHENTICATION_FAILED ? LOG_ERR : LOG_WARNING,
                 "block %" PRIu64 ": %" PRIu64 " symbols%s, no key (%s): %s", record->id,
                 record->symbols, measured, outcome_names[record->outcome],
                 advice_for(record, self->config->block_symbols).text);
}

static void save_record(node *self, block_record *record, block_outcome outcome)
{
    record->outcome = outcome;
    record->time = clock_wall();
    if (outcome != OUTCOME_OK && outcome != OUTCOME_PENDING)
        record_void_output(record);
    records_save(self->store, record);
    if (outcome != OUTCOME_IN_FLIGHT && outcome != OUTCOME_PENDING)
        log_outcome(self, record);
}

flights *flights_new(node *owner)
{
    flights *self = xcalloc(1, sizeof *self);
    self->owner = owner;
    self->symbols = (spool){store_spool_folder(owner->store), owner->config->model.alphabet};
    self->is_alice = owner->config->is_alice;
    block_record left = {0};
    while (records_unfinished_after(owner->store, left.id, &left))
        if (left.outcome == OUTCOME_IN_FLIGHT)
            save_record(owner, &left, OUTCOME_INTERRUPTED);
    return self;
}

void flights_free(flights *self)
{
    REQUIRE(LIST_EMPTY(&self->all));
    free(self);
}

void flights_skip_to(flights *self, uint64_t position)
{
    node *owner = self->owner;
    const store_state *state = owner->state;
    if (position == state->raw_spent)
        return;
    block_record missed = {.id = state->next_block, .security = owner->config->model.kind};
    *(owner->config->model.sifts ? &missed.events : &missed.symbols) = position - state->raw_spent;
    counters_use_block_id(owner->store, missed.id);
    counters_spend_symbols(owner->store, position);
    save_record(owner, &missed, OUTCOME_INTERRUPTED);
}

void flights_confirm_keys(flights *self, uint64_t key_end, bool final)
{
    node *owner = self->owner;
    counters_confirm_key(owner->store, key_end);
    block_record record = {0};
    while (records_unfinished_after(owner->store, record.id, &record))
        if (record.outcome == OUTCOME_PENDING && (final || record.key_position < key_end))
            save_record(owner, &record,
                        record.key_position < key_end ? OUTCOME_OK : OUTCOME_INTERRUPTED);
}

static void end_flight(flight *which, block_outcome outcome)
{
    node *owner = which->owner->owner;
    block_record record = *block_record_of(which->engine);
    record.serial = which->serial;
    save_record(owner, &record, outcome);
    if (owner->events->block_ended != NULL)
        owner->events->block_ended(owner, &record, block_evidence_of(which->engine));
    LIST_REMOVE(which, others);
    block_free(which->engine);
    cut_free(&which->cut);
    free(which);
}

/*
 * The needs. Where one says "durably", a change to the store is enough: messages wait in the
 * outbox until the node has committed.
 */

static void spend_input(flight *which)
{
    node *owner = which->owner->owner;
    cut_spend(owner, &which->cut);
    counters_use_block_id(owner->store, which->id);
    block_record record = *block_record_of(which->engine);
    save_record(owner, &record, OUTCOME_IN_FLIGHT);
    which->serial = record.serial;
    block_proceed(which->engine);
}

/*
 * Which pulses Bob's clicks name, Alice learns from a message that Eve may have written. So she
 * keeps the blocks' pulses apart by herself, and in the order of the blocks.
 */
static void spend_pulses(flight *which)
{
    flights *self = which->owner;
    const pulse_range asked = block_pulses(which->engine);
    if (pulse_is_before(asked.from, which->pulses.from) ||
        pulse_is_before(which->pulses.to, asked.to)) {
        block_refuse(which->engine);
        return;
    }
    which->pulses = asked;
    if (pulse_is_before(self->owner->state->pulses_spent, asked.to))
        counters_spend_pulses(self->owner->store, asked.to);
    flight *other;
    LIST_FOREACH (other, &self->all, others) {
        pulse_range *allowed = &other->pulses;
        const bool is_later = other->position > which->position;
        if (!other->loaded && is_later && pulse_is_before(allowed->from, asked.to))
            allowed->from = asked.to;
        if (!other->loaded && !is_later && pulse_is_before(asked.from, allowed->to))
            allowed->to = asked.from;
    }
    block_proceed(which->engine);
}

static void spend_auth_key(node *owner, block_engine *engine)
{
    const uint64_t position = owner->state->auth_next;
    uint8_t key[AUTH_KEY_BYTES];
    if (tapes_take_auth(owner->store, position, key, sizeof key))
        block_give_auth_key(engine, position, key);
    else
        block_refuse(engine);
    secret_wipe(key, sizeof key);
}

static void place_key(const node *owner, block_engine *engine)
{
    const uint64_t left = auth_pool_keys_left(owner->state);
    block_give_key_place(engine, owner->state->key_end,
                         left < AUTH_POOL_KEYS ? AUTH_POOL_KEYS - left : 0);
}

static void store_key(node *owner, block_engine *engine)
{
    const block_secrets output = block_output(engine);
    tapes_append(owner->store, output.auth, output.auth_bytes, output.key, output.key_bytes);
    /* Alice's is only pending, until Bob's STATE covers it. */
    if (block_record_of(engine)->outcome == OUTCOME_OK)
        counters_confirm_key(owner->store, owner->state->key_end);
    block_proceed(engine);
}

static void break_link(flight *which)
{
    node *owner = which->owner->owner;
    error_msg why = *block_problem(which->engine);
    if (why.kind != ERROR_RESOURCES)
        error_prefix(&why, "%s broke the protocol", node_peer_name(owner));
    end_flight(which, block_record_of(which->engine)->outcome);
    owner->events->link_broken(owner, why.text);
}

static void do_work(void *context)
{
    flight *which = context;
    if (which->abandoned)
        return;
    if (block_needs(which->engine) == BLOCK_NEEDS_WORK) {
        block_proceed(which->engine);
        return;
    }
    cut_feed(&which->cut, &which->owner->symbols, which->engine, which->owner->is_alice,
             &which->unreadable);
    cut_free(&which->cut);
}

/* Until the block waits for the peer or a worker, or is gone. */
static void meet_needs(flight *which)
{
    node *owner = which->owner->owner;
    for (block_engine *engine = which->engine;;) {
        switch (block_needs(engine)) {
        case BLOCK_NEEDS_INPUT_SPENT:
            spend_input(which);
            break;
        case BLOCK_NEEDS_SENDING:
            node_send(owner, &(message){.type = MESSAGE_BLOCK, .block = block_outgoing(engine)});
            block_proceed(engine);
            break;
        case BLOCK_NEEDS_MESSAGE:
            return;
        case BLOCK_NEEDS_WORK:
        case BLOCK_NEEDS_INPUT:
            which->busy = true;
            workers_submit(owner->pool, &which->work);
            return;
        case BLOCK_NEEDS_PULSES_SPENT:
            spend_pulses(which);
            break;
        case BLOCK_NEEDS_AUTH_KEY:
            spend_auth_key(owner, engine);
            break;
        case BLOCK_NEEDS_KEY_PLACE:
            place_key(owner, engine);
            break;
        case BLOCK_NEEDS_KEY_STORED:
            store_key(owner, engine);
            break;
        case BLOCK_ENDED:
            end_flight(which, block_record_of(engine)->outcome);
            return;
        case BLOCK_BROKEN:
            break_link(which);
            return;
        }
    }
}

static void finish_work(void *context)
{
    flight *which = context;
    which->busy = false;
    which->loaded = true;
    which->looks_related = block_looks_related(which->engine);
    /* Trouble with the machine, unlike damage, would cost every later block as well. */
    if (block_record_of(which->engine)->outcome == OUTCOME_UNREADABLE_INPUT &&
        which->unreadable.kind != ERROR_DAMAGED && which->unreadable.kind != ERROR_MISSING)
        store_fail(which->owner->owner->store, &which->unreadable);
    if (which->abandoned)
        end_flight(which, OUTCOME_INTERRUPTED);
    else
        meet_needs(which);
}

void flights_start(flights *self, uint64_t id, block_cut *cut, double expected_error_rate)
{
    const node *owner = self->owner;
    cut_list_arrivals(owner, cut);
    const block_offer offer = {id, cut->inputs.position, cut->inputs.evidence.symbols, cut->listed};
    flight *which = xcalloc(1, sizeof *which);
    *which = (flight){.owner = self,
                      .id = id,
                      .position = offer.position,
                      .length = offer.symbols,
                      .work = {.run = do_work, .done = finish_work, .context = which},
                      .pulses = {owner->state->pulses_spent, {UINT64_MAX, 0}},
                      .engine = block_new(owner->blocks, &offer, &cut->inputs, expected_error_rate),
                      .cut = *cut};
    *cut = (block_cut){0};
    LIST_INSERT_HEAD(&self->all, which, others);
    meet_needs(which);
}

static flight *find(const flights *self, uint64_t id)
{
    flight *which = LIST_FIRST(&self->all);
    while (which != NULL && (which->abandoned || which->id != id))
        which = LIST_NEXT(which, others);
    return which;
}

bool flights_have(const flights *self, uint64_t id)
{
    return find(self, id) != NULL;
}

bool flights_receive(flights *self, block_bytes in, error_msg *err)
{
    uint64_t id = 0;
    bool is_offer = false;
    flight *which = block_peek(in, &id, &is_offer) ? find(self, id) : NULL;
    if (which == NULL || which->busy)
        return FAIL(err, "a malformed or untimely message about block %" PRIu64, id);
    block_receive(which->engine, in);
    meet_needs(which);
    return true;
}

void flights_interrupt(flights *self)
{
    for (flight *which = LIST_FIRST(&self->all), *next; which != NULL; which = next) {
        next = LIST_NEXT(which, others);
        which->abandoned = true;
        if (!which->busy)
            end_flight(which, OUTCOME_INTERRUPTED);
    }
}

size_t flights_count(const flights *self)
{
    size_t count = 0;
    const flight *which;
    LIST_FOREACH (which, &self->all, others)
        count += !which->abandoned;
    return count;
}

uint64_t flights_symbols(const flights *self)
{
    uint64_t symbols = 0;
    const flight *which;
    LIST_FOREACH (which, &self->all, others)
        symbols += which->length;
    return symbols;
}

bool flights_look_related(const flights *self)
{
    const flight *which;
    LIST_FOREACH (which, &self->all, others)
        if (which->looks_related && !which->abandoned)
            return true;
    return false;
}

uint64_t flights_loaded_up_to(const flights *self)
{
    uint64_t position = self->owner->state->raw_spent;
    const flight *which;
    LIST_FOREACH (which, &self->all, others)
        if (!which->loaded && which->position < position)
            position = which->position;
    return position;
}

pulse_mark flights_pulses_loaded_up_to(const flights *self)
{
    const uint64_t position = flights_loaded_up_to(self);
    const flight *which;
    LIST_FOREACH (which, &self->all, others)
        if (which->position == position)
            return which->pulses.from;
    return self->owner->state->pulses_spent;
}
