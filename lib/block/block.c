/* What surrounds the steps: waiting for the caller, the ledger, the transcript and the seals. */
#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"
#include "lib/block/internal.h"

/* A transcript has room for a full sample, syndromes, and two seeds for every attempt to verify. */
enum {
    TRANSCRIPT_BITS_A_SYMBOL = 32,
    TRANSCRIPT_BITS_A_BIT = 8 + 2 * VERIFY_MAX_ATTEMPTS,
    TRANSCRIPT_BITS_BESIDES = 1 << 23,
};
/* The split, two seeds and the syndromes. Growing to that would copy and wipe it often. */
static const double USUAL_TRANSCRIPT_BITS_A_BIT = 2.25;

static void start_transcript(block_engine *self, const block_inputs *inputs)
{
    const uint64_t symbols = self->offer.symbols, width = bit_width(self->model->alphabet - 1);
    bitvec_reserve(&self->transcript,
                   (size_t)(USUAL_TRANSCRIPT_BITS_A_BIT * (double)(symbols * width)));
    bitvec_append_bytes(&self->transcript, self->setup->terms, strlen(self->setup->terms));
    inputs_describe(inputs, &self->transcript);
    const uint64_t a_symbol = TRANSCRIPT_BITS_A_SYMBOL + TRANSCRIPT_BITS_A_BIT * width +
                              (self->model->sifts ? CLICK_BITS_MAX : 0);
    self->transcript_bits_max =
        self->transcript.bits + TRANSCRIPT_BITS_BESIDES + symbols * a_symbol;
}

block_engine *block_new(const block_setup *setup, const block_offer *offer,
                        const block_inputs *inputs, double expected_error_rate)
{
    REQUIRE(inputs->model == &setup->settings.model && inputs->count > 0 &&
            inputs->position == offer->position && inputs->evidence.symbols == offer->symbols);
    REQUIRE(!setup->settings.is_alice || inputs_paired_alike(inputs) == inputs->count);
    const security_model *model = &setup->settings.model;
    block_engine *self = secret_alloc(1, sizeof *self);
    self->setup = setup;
    self->model = model;
    self->rules = &setup->rules;
    self->is_alice = setup->settings.is_alice;
    self->offer = *offer;
    self->evidence = inputs->evidence;
    self->expected_error_rate = expected_error_rate;
    self->timer.clock = setup->settings.clock;
    self->record =
        (block_record){.id = offer->id, .outcome = OUTCOME_IN_FLIGHT, .security = model->kind};
    *(model->sifts ? &self->record.events : &self->record.symbols) = offer->symbols;
    self->sifting.pulses = (pulse_range){.from.input = inputs->shares[0].position,
                                         .to.input = inputs->shares[inputs->count - 1].position};
    start_transcript(self, inputs);
    self->need = wait_for(self, BLOCK_NEEDS_INPUT_SPENT, self->is_alice ? alice_begin : bob_begin);
    return self;
}

static void free_sifting(block_sifting *sifting)
{
    clicks_free(&sifting->clicks);
    bitvec_free(&sifting->bases);
    symbols_free(&sifting->own_test);
    symbols_free(&sifting->peer_test);
    for (size_t i = 0; i < LEVEL_PLANES; i++)
        bitvec_free(&sifting->test_levels[i]);
    bitvec_free(&sifting->at_decoy);
}

void block_free(block_engine *self)
{
    if (self == NULL)
        return;
    free_sifting(&self->sifting);
    for (block_part *part = self->parts; part < self->parts + BLOCK_PARTS_MAX; part++) {
        if (part->session != NULL)
            part->session->close(part->session);
        symbols_free(&part->symbols);
        verifier_free(&part->check);
        bitvec_free(&part->output);
    }
    symbols_free(&self->symbols);
    free(self->sample.positions);
    free(self->sample.values);
    free(self->bob_sample);
    bitvec_free(&self->seeds.tag);
    bitvec_free(&self->seeds.hash);
    block_message_clear(&self->in);
    block_message_clear(&self->out);
    bitvec_free(&self->transcript);
    bitvec_free(&self->output);
    secret_free(self);
}

/* The ledger. Every message that is sent or received passes through here, and nothing else adds. */
static void charge(block_engine *self, const block_message *passing, bool from_alice)
{
    const bool reconciling = passing->step == STEP_RECONCILE || passing->step == STEP_START;
    leak_ledger *ledger = &self->record.leak;
    uint64_t *account = !from_alice   ? &ledger->reply_bits
                        : reconciling ? &ledger->syndrome_bits
                                      : &ledger->tag_bits;
    for (size_t i = 0; i < BLOCK_PARTS_MAX; i++) {
        *account += passing->parcels[i].disclosed.bits;
        self->record.parts[i].leak_bits += passing->parcels[i].disclosed.bits;
    }
    self->record.round_trips += from_alice && passing->step != STEP_ABORT;
}

/* Sending. What leaves is the end of the transcript itself, so nothing can go round it. */

static block_need after_sending(block_engine *self)
{
    bitvec_resize(&self->transcript, self->last_body_end);
    return self->record.outcome == OUTCOME_IN_FLIGHT ? BLOCK_NEEDS_MESSAGE : BLOCK_ENDED;
}

static void write_out(block_engine *self, block_step step, bool sealed)
{
    block_message *out = &self->out;
    out->step = step;
    out->id = self->offer.id;
    charge(self, out, self->is_alice);
    codec io = codec_writing(&self->transcript);
    self->last_body_start = self->transcript.bits;
    body_format(&io, out);
    self->last_body_end = self->transcript.bits;
    if (sealed) {
        out->sealed = true;
        out->seal_key = self->auth_key_position;
        seal_compute(out->seal, &self->transcript,
                     self->is_alice ? self->auth_key.alice : self->auth_key.bob);
    }
    seal_format(&io, out);
    block_message_clear(out);
    block_message_clear(&self->in);
}

block_need send_written(block_engine *self)
{
    return wait_for(self, BLOCK_NEEDS_SENDING, after_sending);
}

block_need send_out(block_engine *self, block_step step)
{
    write_out(self, step, false);
    return send_written(self);
}

void write_sealed(block_engine *self, block_step step)
{
    REQUIRE(self->has_auth_key != self->setup->settings.without_seals);
    write_out(self, step, self->has_auth_key);
}

block_need give_up(block_engine *self, block_outcome reason)
{
    self->record.outcome = reason;
    record_void_output(&self->record);
    block_message_clear(&self->out);
    codec io = codec_writing(&self->out.parcels[0].open);
    abort_format(&io, &self->record, self->model->protocol);
    return send_out(self, STEP_ABORT);
}

/* Receiving. A message is read where it lies in the transcript. */

block_need broken(block_engine *self, block_outcome outcome, const char *why)
{
    self->record.outcome = outcome;
    record_void_output(&self->record);
    if (why != NULL)
        error_set(&self->problem, "%s", why);
    return BLOCK_BROKEN;
}

block_need malformed(block_engine *self)
{
    error_set(&self->problem, "a malformed or untimely message (step %d) about block %llu",
              (int)self->in.step, (unsigned long long)self->offer.id);
    return broken(self, OUTCOME_INTERRUPTED, NULL);
}

void expect(block_engine *self, block_step step, block_stage *stage)
{
    self->expected[step].stage = stage;
}

void expect_at_once(block_engine *self, block_step step, block_stage *stage)
{
    expect(self, step, stage);
    self->expected[step].at_once = true;
}

static bool read_in(block_engine *self, block_bytes message)
{
    const size_t start = self->transcript.bits;
    if (start > self->transcript_bits_max ||
        message.count > (self->transcript_bits_max - start) / 8)
        return false;
    bitvec_append_bytes(&self->transcript, message.bytes, message.count);
    codec io = codec_reading(&self->transcript);
    io.in.position = start;
    body_format(&io, &self->in);
    const size_t body_end = io.in.position;
    seal_format(&io, &self->in);
    if (!codec_finished(&io) || self->in.id != self->offer.id)
        return false;
    bitvec_resize(&self->transcript, body_end);
    charge(self, &self->in, !self->is_alice);
    return true;
}

static block_need take_abort(block_engine *self)
{
    codec io = codec_reading(&self->in.parcels[0].open);
    abort_format(&io, &self->record, self->model->protocol);
    record_void_output(&self->record);
    return codec_finished(&io) ? BLOCK_ENDED
                               : broken(self, OUTCOME_INTERRUPTED, "an abort without a reason");
}

static block_need take_message(block_engine *self, block_bytes message)
{
    if (self->need != BLOCK_NEEDS_MESSAGE || !read_in(self, message))
        return malformed(self);
    if (self->in.step == STEP_ABORT)
        return take_abort(self);
    block_stage *stage = self->expected[self->in.step].stage;
    const bool at_once = self->expected[self->in.step].at_once;
    memset(self->expected, 0, sizeof self->expected);
    if (stage == NULL)
        return malformed(self);
    return at_once ? stage(self) : wait_for(self, BLOCK_NEEDS_WORK, stage);
}

void block_receive(block_engine *self, block_bytes message)
{
    REQUIRE(self->need < BLOCK_ENDED);
    self->need = take_message(self, message);
}

/* Seals, and the key. */

block_need with_auth_key(block_engine *self, block_stage *then)
{
    return self->setup->settings.without_seals ? then(self)
                                               : wait_for(self, BLOCK_NEEDS_AUTH_KEY, then);
}

bool peer_seal_holds(block_engine *self)
{
    const block_message *in = &self->in;
    if (self->setup->settings.without_seals ||
        (in->sealed && self->has_auth_key && in->seal_key == self->auth_key_position &&
         seal_is_valid(in->seal, &self->transcript,
                       self->is_alice ? self->auth_key.bob : self->auth_key.alice)))
        return true;
    broken(self, OUTCOME_AUTHENTICATION_FAILED, "a block's seal is missing or wrong");
    return false;
}

block_need store_output(block_engine *self, block_outcome outcome, block_stage *then)
{
    self->record.outcome = outcome;
    self->record.key_position = self->commit.key_position;
    record_share_output(&self->record, self->commit.refill_keys * 8 * AUTH_KEY_BYTES);
    return wait_for(self, BLOCK_NEEDS_KEY_STORED, then);
}

/* The caller's answers. */

block_need wait_for(block_engine *self, block_need need, block_stage *then)
{
    self->next = then;
    return need;
}

block_need block_needs(const block_engine *self)
{
    return self->need;
}

void block_proceed(block_engine *self)
{
    const block_need need = self->need;
    REQUIRE(need == BLOCK_NEEDS_INPUT_SPENT || need == BLOCK_NEEDS_SENDING ||
            need == BLOCK_NEEDS_WORK || need == BLOCK_NEEDS_PULSES_SPENT ||
            need == BLOCK_NEEDS_KEY_STORED);
    self->need = self->next(self);
}

void block_refuse(block_engine *self)
{
    if (self->need == BLOCK_NEEDS_AUTH_KEY) {
        self->need =
            broken(self, OUTCOME_INTERRUPTED, "there is no authentication key left for a block");
        self->problem.kind = ERROR_RESOURCES;
        return;
    }
    REQUIRE(self->need == BLOCK_NEEDS_INPUT || self->need == BLOCK_NEEDS_PULSES_SPENT);
    self->need = give_up(self, self->need == BLOCK_NEEDS_INPUT ? OUTCOME_UNREADABLE_INPUT
                                                               : OUTCOME_SPENT_PULSES);
}

block_bytes block_outgoing(const block_engine *self)
{
    REQUIRE(self->need == BLOCK_NEEDS_SENDING);
    return (block_bytes){(const uint8_t *)self->transcript.words + self->last_body_start / 8,
                         (self->transcript.bits - self->last_body_start) / 8};
}

void block_give_symbols(block_engine *self, symbol_array *symbols)
{
    REQUIRE(self->need == BLOCK_NEEDS_INPUT && !self->model->sifts &&
            symbols->count == self->offer.symbols);
    self->symbols = *symbols;
    *symbols = (symbol_array){0};
    self->need = BLOCK_NEEDS_WORK;
}

void block_give_events(block_engine *self, event_feed *feed)
{
    REQUIRE(self->need == BLOCK_NEEDS_INPUT && self->model->sifts);
    self->sifting.feed = feed;
    self->need = BLOCK_NEEDS_WORK;
}

pulse_range block_pulses(const block_engine *self)
{
    REQUIRE(self->need == BLOCK_NEEDS_PULSES_SPENT);
    return self->sifting.pulses;
}

void block_give_auth_key(block_engine *self, uint64_t position, const uint8_t key[AUTH_KEY_BYTES])
{
    _Static_assert(sizeof self->auth_key == AUTH_KEY_BYTES, "one key seals one block");
    REQUIRE(self->need == BLOCK_NEEDS_AUTH_KEY && !self->has_auth_key);
    memcpy(&self->auth_key, key, AUTH_KEY_BYTES);
    self->auth_key_position = position;
    self->has_auth_key = true;
    self->need = self->next(self);
}

void block_give_key_place(block_engine *self, uint64_t position, uint64_t auth_keys_lacking)
{
    REQUIRE(self->need == BLOCK_NEEDS_KEY_PLACE);
    self->key_position = position;
    self->auth_keys_lacking = auth_keys_lacking;
    self->need = self->next(self);
}

block_secrets block_output(const block_engine *self)
{
    REQUIRE(self->need == BLOCK_NEEDS_KEY_STORED);
    const uint8_t *output = (const uint8_t *)self->output.words;
    const size_t auth_bytes = self->commit.refill_keys * AUTH_KEY_BYTES;
    return (block_secrets){output, output + auth_bytes, auth_bytes,
                           self->output.bits / 8 - auth_bytes};
}

const block_record *block_record_of(const block_engine *self)
{
    return &self->record;
}

const block_evidence *block_evidence_of(const block_engine *self)
{
    return &self->evidence;
}

bool block_looks_related(const block_engine *self)
{
    return self->looks_related;
}

const error_msg *block_problem(const block_engine *self)
{
    return &self->problem;
}
