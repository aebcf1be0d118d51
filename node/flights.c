#include "node/flights.h"

#include <inttypes.h>
#include <math.h>
#include <stdlib.h>

#include "common/runtime/clock.h"
#include "common/runtime/log.h"
#include "common/runtime/memory.h"
#include "common/store/streams.h"

_Static_assert(sizeof((flight){0}.seal_keys) == AUTH_KEY_BYTES, "one key seals one block");

struct flights {
    node *owner;
    spool symbols;
    flight *first;
};

static void log_outcome(const block_record *record)
{
    char measured[96] = "";
    if (isfinite(record_error_rate(record)))
        snprintf(measured, sizeof measured, ", error rate %.3f%%, leak %" PRIu64 " bits",
                 100 * record_error_rate(record), ledger_total(&record->leak));
    if (record->outcome == OUTCOME_OK)
        log_line(LOG_INFO, "block %" PRIu64 ": %" PRIu64 " symbols%s, key %" PRIu64 " bits",
                 record->id, record->symbols, measured, record->key_bits);
    else
        log_line(record->outcome == OUTCOME_AUTHENTICATION_FAILED ? LOG_ERR : LOG_WARNING,
                 "block %" PRIu64 ": %" PRIu64 " symbols%s, no key (%s): %s", record->id,
                 record->symbols, measured, outcome_names[record->outcome],
                 outcome_explanation(record->outcome));
}

static void save_record(flights *self, block_record *record, block_outcome outcome)
{
    record->outcome = outcome;
    record->time = clock_wall();
    if (outcome != OUTCOME_OK && outcome != OUTCOME_PENDING)
        record->key_bits = record->auth_bits = 0;
    records_save(self->owner->store, record);
    if (outcome != OUTCOME_IN_FLIGHT && outcome != OUTCOME_PENDING)
        log_outcome(record);
}

flights *flights_new(node *owner)
{
    flights *self = xcalloc(1, sizeof *self);
    self->owner = owner;
    self->symbols = (spool){store_spool_folder(owner->store), owner->config->model.alphabet};
    block_record left = {0};
    while (records_unfinished_after(owner->store, left.id, &left))
        if (left.outcome == OUTCOME_IN_FLIGHT)
            save_record(self, &left, OUTCOME_INTERRUPTED);
    return self;
}

void flights_free(flights *self)
{
    REQUIRE(self->first == NULL);
    free(self);
}

/* Calls visit for each chunk's part of the next symbols, until it returns false. */
static bool each_span(const node *owner, uint64_t symbols,
                      bool (*visit)(void *context, const raw_chunk *chunk, const spool_span *span),
                      void *context)
{
    const uint64_t start = owner->state->raw_spent;
    for (uint64_t at = start; at < start + symbols;) {
        raw_chunk chunk;
        if (!chunks_at(owner->store, at, &chunk) || chunk.position > at)
            return false;
        const uint64_t there = chunk.position + chunk.symbols - at, wanted = start + symbols - at;
        const spool_span span = {chunk.id, at - chunk.position, there < wanted ? there : wanted};
        if (!visit(context, &chunk, &span))
            return false;
        at += span.count;
    }
    return true;
}

static bool add_evidence(void *evidence, const raw_chunk *chunk, const spool_span *span)
{
    model_add_input(evidence, &chunk->claim, span->count);
    /* Counts say nothing about a part of their input. */
    return chunk->claim.kind != CLAIM_DECOY || span->count == chunk->symbols;
}

bool flights_survey(const node *owner, uint64_t symbols, block_evidence *evidence)
{
    *evidence = (block_evidence){0};
    return symbols > 0 && symbols <= config_longest_block(owner->config) &&
           each_span(owner, symbols, add_evidence, evidence);
}

static bool add_span(void *context, const raw_chunk *chunk, const spool_span *span)
{
    (void)chunk;
    flight *which = context;
    which->spans = xrealloc(which->spans, which->span_count + 1, sizeof *which->spans);
    which->spans[which->span_count++] = *span;
    return true;
}

flight *flights_take(flights *self, uint64_t id, const block_evidence *evidence)
{
    node *owner = self->owner;
    flight *which = secret_alloc(1, sizeof *which);
    block_init(&which->state, &owner->blocks, id, evidence);
    which->id = id;
    which->position = owner->state->raw_spent;
    which->owner = self;
    which->next = self->first;
    self->first = which;
    each_span(owner, evidence->symbols, add_span, which);
    owner->state->raw_spent += evidence->symbols;
    owner->state->next_block = id + 1;
    save_record(self, &which->state.record, OUTCOME_IN_FLIGHT);
    return which;
}

void flights_skip_to(flights *self, uint64_t position)
{
    store_state *state = self->owner->state;
    if (position == state->raw_spent)
        return;
    block_record missed = {.id = state->next_block++,
                           .security = self->owner->config->model.kind,
                           .symbols = position - state->raw_spent};
    state->raw_spent = position;
    save_record(self, &missed, OUTCOME_INTERRUPTED);
}

void flight_end(flight *which, block_outcome outcome)
{
    flights *self = which->owner;
    save_record(self, &which->state.record, outcome);
    flight **link = &self->first;
    while (*link != which)
        link = &(*link)->next;
    *link = which->next;
    block_release(&which->state);
    parcel_free(&which->in.body);
    parcel_free(&which->out.body);
    free(which->spans);
    secret_free(which);
}

flight *flights_find(const flights *self, uint64_t id)
{
    flight *which = self->first;
    while (which != NULL && (which->abandoned || which->id != id))
        which = which->next;
    return which;
}

flight *flights_accept(flights *self, block_message *in, error_msg *err)
{
    flight *which = flights_find(self, in->id);
    if (which == NULL || which->busy ||
        !block_account(&which->state, in, !self->owner->role->is_alice)) {
        block_malformed(in, err);
        return NULL;
    }
    parcel_free(&which->in.body);
    which->in = *in;
    in->body = (parcel){0};
    return which;
}

void flight_send(flight *which, bool sealed)
{
    node *owner = which->owner->owner;
    const bool is_alice = owner->role->is_alice;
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
    parcel_free(&out->body);
    *out = (block_message){0};
}

bool flight_take_seal_keys(flight *which)
{
    const node *owner = which->owner->owner;
    which->seal_position = owner->state->auth_next;
    which->has_seal_keys =
        !which->has_seal_keys && streams_take_auth(owner->store, which->seal_position,
                                                   (uint8_t *)&which->seal_keys, AUTH_KEY_BYTES);
    return which->has_seal_keys;
}

bool flight_check_seal(flight *which, error_msg *err)
{
    const bool from_alice = !which->owner->owner->role->is_alice;
    if (which->in.sealed && which->has_seal_keys && which->in.seal_key == which->seal_position &&
        seal_is_valid(which->in.seal, &which->state.transcript,
                      from_alice ? which->seal_keys.alice : which->seal_keys.bob))
        return true;
    flight_end(which, OUTCOME_AUTHENTICATION_FAILED);
    return FAIL(err, "a block's seal is missing or wrong");
}

static bool load_symbols(flight *which)
{
    block_state *state = &which->state;
    uint16_t *next = state->symbols = secret_alloc_unset(state->evidence.symbols, sizeof *next);
    for (size_t i = 0; i < which->span_count; next += which->spans[i++].count) {
        if (!spool_read(&which->owner->symbols, &which->spans[i], next, &which->problem)) {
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
    block_turn *turn = which->owner->owner->role->block_turn;
    which->result = which->loaded || load_symbols(which)
                        ? turn(&which->state, &which->in, &which->out, &which->problem)
                        : block_give_up(&which->state, OUTCOME_UNREADABLE_INPUT, &which->out);
    parcel_free(&which->in.body);
}

static void finish_turn(void *context)
{
    flight *which = context;
    node *owner = which->owner->owner;
    which->busy = false;
    which->loaded = true;
    if (which->abandoned) {
        flight_end(which, OUTCOME_INTERRUPTED);
    } else if (which->result == TURN_MALFORMED) {
        error_msg why = which->problem;
        error_prefix(&why, "%s broke the protocol", owner->role->peer_name);
        node_drop_link(owner, why.text);
    } else if (which->result == TURN_HAS_KEY) {
        owner->role->block_has_key(owner, which);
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
        abort_format(&io, &reason);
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
    record->auth_bits = 8 * auth_bytes;
    record->key_bits = 8 * key_bytes;
    record->key_position = owner->state->key_end;
    streams_append(owner->store, output, auth_bytes, output + auth_bytes, key_bytes);
    flight_end(which, outcome);
}

void flights_confirm_keys(flights *self, uint64_t key_end, bool final)
{
    self->owner->state->key_confirmed = key_end;
    block_record record = {0};
    while (records_unfinished_after(self->owner->store, record.id, &record))
        if (record.outcome == OUTCOME_PENDING && (final || record.key_position < key_end))
            save_record(self, &record,
                        record.key_position < key_end ? OUTCOME_OK : OUTCOME_INTERRUPTED);
}

void flights_interrupt(flights *self)
{
    for (flight *which = self->first, *next; which != NULL; which = next) {
        next = which->next;
        which->abandoned = true;
        if (!which->busy)
            flight_end(which, OUTCOME_INTERRUPTED);
    }
}

size_t flights_count(const flights *self)
{
    size_t count = 0;
    for (const flight *which = self->first; which != NULL; which = which->next)
        count += !which->abandoned;
    return count;
}

uint64_t flights_symbols(const flights *self)
{
    uint64_t symbols = 0;
    for (const flight *which = self->first; which != NULL; which = which->next)
        symbols += which->state.evidence.symbols;
    return symbols;
}

uint64_t flights_loaded_up_to(const flights *self)
{
    uint64_t position = self->owner->state->raw_spent;
    for (const flight *which = self->first; which != NULL; which = which->next)
        if (!which->loaded && which->position < position)
            position = which->position;
    return position;
}
