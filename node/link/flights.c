#include "node/link/flights.h"

#include <inttypes.h>
#include <math.h>
#include <stdlib.h>

#include "common/clock.h"
#include "common/log.h"
#include "lib/base/memory.h"
#include "lib/bounds/advice.h"
#include "node/base/context.h"
#include "node/store/records.h"
#include "node/store/store.h"
#include "node/store/tapes.h"

_Static_assert(sizeof((flight){0}.seal_keys) == AUTH_KEY_BYTES, "one key seals one block");

struct flights {
    node *owner;
    spool symbols;
    LIST_HEAD(, flight) all;
};

flights *flights_new(node *owner)
{
    flights *self = xcalloc(1, sizeof *self);
    self->owner = owner;
    self->symbols = (spool){store_spool_folder(owner->store), owner->config->model.alphabet};
    return self;
}

void flights_free(flights *self)
{
    REQUIRE(LIST_EMPTY(&self->all));
    free(self);
}

flight *flights_take(flights *self, uint64_t id, const block_cut *cut)
{
    node *owner = self->owner;
    flight *which = secret_alloc(1, sizeof *which);
    block_init(&which->state, owner->blocks, id, &cut->evidence);
    unspent_describe(owner, cut, &which->state.transcript);
    which->id = id;
    which->position = owner->state->raw_spent;
    which->length = cut->evidence.symbols;
    which->owner = self;
    if (owner->config->model.sifts) {
        which->events = flight_events_new(owner, &self->symbols, cut, &which->problem);
        which->state.sifting.feed = flight_events_feed(which->events);
    }
    LIST_INSERT_HEAD(&self->all, which, others);
    which->spans = unspent_take(owner, cut);
    which->span_count = cut->count;
    counters_use_block_id(owner->store, id);
    accounts_record(self->owner, &which->state.record, OUTCOME_IN_FLIGHT);
    return which;
}

void flight_end(flight *which, block_outcome outcome)
{
    flights *self = which->owner;
    accounts_record(self->owner, &which->state.record, outcome);
    if (self->owner->events->block_ended != NULL)
        self->owner->events->block_ended(self->owner, &which->state);
    LIST_REMOVE(which, others);
    block_release(&which->state);
    block_message_clear(&which->in);
    block_message_clear(&which->out);
    free(which->spans);
    flight_events_free(which->events);
    secret_free(which);
}

flight *flights_find(const flights *self, uint64_t id)
{
    flight *which = LIST_FIRST(&self->all);
    while (which != NULL && (which->abandoned || which->id != id))
        which = LIST_NEXT(which, others);
    return which;
}

flight *flights_accept(flights *self, block_message *in, error_msg *err)
{
    flight *which = flights_find(self, in->id);
    if (which == NULL || which->busy ||
        !block_account(&which->state, in, !self->owner->config->is_alice)) {
        block_malformed(in, err);
        return NULL;
    }
    block_message_clear(&which->in);
    which->in = *in;
    *in = (block_message){.step = in->step, .id = in->id};
    return which;
}

void flight_send(flight *which, bool sealed)
{
    node *owner = which->owner->owner;
    const bool is_alice = owner->config->is_alice;
    block_message *out = &which->out;
    out->id = which->id;
    block_account(&which->state, out, is_alice);
    if (sealed) {
        REQUIRE(which->has_seal_keys);
        out->sealed = true;
        out->seal_key = which->seal_position;
        seal_compute(out->seal, &which->state.transcript,
                     is_alice ? which->seal_keys.alice : which->seal_keys.bob);
    }
    node_send(owner, &(message){.type = MESSAGE_BLOCK, .block = *out});
    block_message_clear(out);
    *out = (block_message){0};
}

bool flight_take_seal_keys(flight *which)
{
    const node *owner = which->owner->owner;
    which->seal_position = owner->state->auth_next;
    which->has_seal_keys =
        !which->has_seal_keys && tapes_take_auth(owner->store, which->seal_position,
                                                 (uint8_t *)&which->seal_keys, AUTH_KEY_BYTES);
    return which->has_seal_keys;
}

bool flight_check_seal(flight *which, error_msg *err)
{
    const bool from_alice = !which->owner->owner->config->is_alice;
    if (which->in.sealed && which->has_seal_keys && which->in.seal_key == which->seal_position &&
        seal_is_valid(which->in.seal, &which->state.transcript,
                      from_alice ? which->seal_keys.alice : which->seal_keys.bob))
        return true;
    flight_end(which, OUTCOME_AUTHENTICATION_FAILED);
    return FAIL(err, "a block's seal is missing or wrong");
}

static bool load_symbols(flight *which)
{
    const spool *from = &which->owner->symbols;
    symbol_array *symbols = &which->state.symbols;
    symbols->count = which->state.evidence.symbols;
    if (from->alphabet == 2)
        bitvec_reserve(&symbols->bits, symbols->count);
    else
        symbols->wide = secret_alloc_unset(symbols->count, sizeof *symbols->wide);
    for (size_t i = 0, at = 0; i < which->span_count; at += which->spans[i++].count) {
        const spool_span *span = &which->spans[i];
        if (!(from->alphabet == 2 ? spool_read_bits(from, span, &symbols->bits, &which->problem)
                                  : spool_read(from, span, symbols->wide + at, &which->problem))) {
            log_line(LOG_ERR, "%s", which->problem.text);
            return false;
        }
    }
    return true;
}

static void run_turn(void *context)
{
    flight *which = context;
    if (which->abandoned)
        return;
    block_turn *turn = which->owner->owner->events->block_turn;
    which->result = which->loaded || which->events != NULL || load_symbols(which)
                        ? turn(&which->state, &which->in, &which->out, &which->problem)
                        : block_give_up(&which->state, OUTCOME_UNREADABLE_INPUT, &which->out);
    block_message_clear(&which->in);
    flight_events_unload(which->events);
}

/* Alice's bases leave after the commit, as everything does, and so after this is durable. */
static void spend_pulses(flight *which)
{
    flights *self = which->owner;
    if (!flight_events_spend(which->events, self->owner, &which->state.sifting.clicks)) {
        which->result = block_give_up(&which->state, OUTCOME_SPENT_PULSES, &which->out);
        return;
    }
    flight *other;
    LIST_FOREACH (other, &self->all, others)
        if (!other->loaded)
            flight_events_avoid(other->events, which->events, which->position < other->position);
}

static void finish_turn(void *context)
{
    flight *which = context;
    node *owner = which->owner->owner;
    which->busy = false;
    which->loaded = true;
    which->looks_related = which->state.looks_related;
    if (owner->config->is_alice && which->out.step == STEP_SIFT && !which->abandoned)
        spend_pulses(which);
    /* Trouble with the machine, unlike damage, would cost every later block as well. */
    if (which->state.record.outcome == OUTCOME_UNREADABLE_INPUT &&
        which->problem.kind != ERROR_DAMAGED && which->problem.kind != ERROR_MISSING)
        store_fail(owner->store, &which->problem);
    if (which->abandoned) {
        flight_end(which, OUTCOME_INTERRUPTED);
    } else if (which->result == TURN_MALFORMED) {
        error_msg why = which->problem;
        error_prefix(&why, "%s broke the protocol", node_peer_name(owner));
        owner->events->link_broken(owner, why.text);
    } else if (which->result == TURN_HAS_KEY) {
        owner->events->block_has_key(owner, which);
    } else {
        flight_send(which, false);
        if (which->result == TURN_GIVES_UP)
            flight_end(which, which->state.record.outcome);
    }
}

bool flight_take_turn(flight *which, error_msg *err)
{
    if (which->in.step == STEP_ABORT) {
        block_outcome reason = OUTCOME_OK;
        codec io = codec_reading(&which->in.body.open);
        block_state *state = &which->state;
        abort_format(
            &io, &reason,
            !state->setup->model->protocol->explains_aborts ? NULL : &state->record.smallest_block);
        if (!codec_finished(&io))
            return FAIL(err, "an abort without a reason");
        flight_end(which, reason);
        return true;
    }
    which->busy = true;
    which->work = (job){.run = run_turn, .done = finish_turn, .context = which};
    workers_submit(which->owner->owner->pool, &which->work);
    return true;
}

void flight_store_key(flight *which, uint64_t refill_keys, block_outcome outcome)
{
    node *owner = which->owner->owner;
    const uint8_t *output = (const uint8_t *)which->state.output.words;
    const size_t auth_bytes = refill_keys * AUTH_KEY_BYTES;
    const size_t key_bytes = which->state.output.bits / 8 - auth_bytes;
    block_record *record = &which->state.record;
    record_share_output(record, 8 * auth_bytes);
    record->key_position = owner->state->key_end;
    tapes_append(owner->store, output, auth_bytes, output + auth_bytes, key_bytes);
    flight_end(which, outcome);
}

void flights_interrupt(flights *self)
{
    for (flight *which = LIST_FIRST(&self->all), *next; which != NULL; which = next) {
        next = LIST_NEXT(which, others);
        which->abandoned = true;
        if (!which->busy)
            flight_end(which, OUTCOME_INTERRUPTED);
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
        if (which->events != NULL && which->position == position)
            return flight_events_floor(which->events);
    return self->owner->state->pulses_spent;
}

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

void accounts_record(node *self, block_record *record, block_outcome outcome)
{
    record->outcome = outcome;
    record->time = clock_wall();
    if (outcome != OUTCOME_OK && outcome != OUTCOME_PENDING)
        record_void_output(record);
    records_save(self->store, record);
    if (outcome != OUTCOME_IN_FLIGHT && outcome != OUTCOME_PENDING)
        log_outcome(self, record);
}

void accounts_close_unfinished(node *self)
{
    block_record left = {0};
    while (records_unfinished_after(self->store, left.id, &left))
        if (left.outcome == OUTCOME_IN_FLIGHT)
            accounts_record(self, &left, OUTCOME_INTERRUPTED);
}

void accounts_skip_to(node *self, uint64_t position)
{
    const store_state *state = self->state;
    if (position == state->raw_spent)
        return;
    block_record missed = {.id = state->next_block, .security = self->config->model.kind};
    *(self->config->model.sifts ? &missed.events : &missed.symbols) = position - state->raw_spent;
    counters_use_block_id(self->store, missed.id);
    counters_spend_symbols(self->store, position);
    accounts_record(self, &missed, OUTCOME_INTERRUPTED);
}

void accounts_confirm_keys(node *self, uint64_t key_end, bool final)
{
    counters_confirm_key(self->store, key_end);
    block_record record = {0};
    while (records_unfinished_after(self->store, record.id, &record))
        if (record.outcome == OUTCOME_PENDING && (final || record.key_position < key_end))
            accounts_record(self, &record,
                            record.key_position < key_end ? OUTCOME_OK : OUTCOME_INTERRUPTED);
}
