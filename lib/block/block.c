#include "lib/block/block.h"

#include <stdlib.h>

#include "lib/base/memory.h"
#include "lib/bounds/sample.h"

/* A transcript has room for a full sample, syndromes, and two seeds for every attempt to verify. */
enum {
    TRANSCRIPT_BITS_A_SYMBOL = 32,
    TRANSCRIPT_BITS_A_BIT = 8 + 2 * VERIFY_MAX_ATTEMPTS,
    TRANSCRIPT_BITS_BESIDES = 1 << 23,
};
/* The split, two seeds and the syndromes. Growing to that would copy and wipe it often. */
static const double USUAL_TRANSCRIPT_BITS_A_BIT = 2.25;

uint64_t block_random_bytes(const block_setup *setup, uint64_t symbols)
{
    const uint64_t seed_bits = symbols * bit_width(setup->model->alphabet - 1);
    const uint64_t choice_bytes =
        bound_has_parts(setup->model, setup->scheme->granule)
            ? symbols / 8
            : sample_random_bytes(sample_limit(setup->model, symbols, setup->scheme->granule));
    return choice_bytes + 2 * seed_bits / 8 + 4 * sizeof(uint64_t);
}

static uint64_t transcript_limit(const security_model *model, uint64_t symbols)
{
    const uint64_t per_symbol =
        (uint64_t)(TRANSCRIPT_BITS_A_SYMBOL + (model->sifts ? CLICK_BITS_MAX : 0)) +
        TRANSCRIPT_BITS_A_BIT * bit_width(model->alphabet - 1);
    return TRANSCRIPT_BITS_BESIDES + symbols * per_symbol;
}

void block_init(block_state *self, const block_setup *setup, uint64_t id,
                const block_evidence *evidence)
{
    *self = (block_state){
        .setup = setup,
        .evidence = *evidence,
        .expected = STEP_OFFER,
        .timer.clock = setup->clock,
        .message_bits_max = transcript_limit(setup->model, evidence->symbols),
        .record = {.id = id, .outcome = OUTCOME_IN_FLIGHT, .security = setup->model->kind}};
    *(setup->model->sifts ? &self->record.events : &self->record.symbols) = evidence->symbols;
    bitvec_reserve(&self->transcript,
                   (size_t)(USUAL_TRANSCRIPT_BITS_A_BIT * (double)evidence->symbols) *
                       bit_width(setup->model->alphabet - 1));
    /* The bound rests on these too, so the seals must cover them. */
    for (const char *letter = setup->terms; *letter != '\0'; letter++)
        bitvec_put(&self->transcript, (uint8_t)*letter, 8);
    codec io = codec_writing(&self->transcript);
    codec_real(&io, &self->evidence.stated_bits);
    codec_bytes(&io, &self->evidence.counts, sizeof self->evidence.counts);
}

static void release_sifting(block_sifting *sifting)
{
    clicks_free(&sifting->clicks);
    bitvec_free(&sifting->bases);
    symbols_free(&sifting->own_test);
    symbols_free(&sifting->peer_test);
    for (size_t i = 0; i < LEVEL_PLANES; i++)
        bitvec_free(&sifting->test_levels[i]);
    bitvec_free(&sifting->at_decoy);
}

void block_release(block_state *self)
{
    release_sifting(&self->sifting);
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
    bitvec_free(&self->seeds.tag_seed);
    bitvec_free(&self->seeds.hash_seed);
    bitvec_free(&self->transcript);
    bitvec_free(&self->output);
    secret_wipe(self, sizeof *self);
}

bool block_account(block_state *self, const block_message *passing, bool from_alice)
{
    const bool reconciling = passing->step == STEP_RECONCILE || passing->step == STEP_START;
    leak_ledger *ledger = &self->record.leak;
    uint64_t *account = !from_alice   ? &ledger->reply_bits
                        : reconciling ? &ledger->syndrome_bits
                                      : &ledger->tag_bits;
    for (size_t i = 0; i < BLOCK_PARTS_MAX; i++) {
        const size_t bits = block_message_read(passing, i)->disclosed.bits;
        *account += bits;
        self->record.parts[i].leak_bits += bits;
    }
    self->record.round_trips += from_alice && passing->step != STEP_ABORT;

    block_message copy = *passing;
    const size_t before = self->transcript.bits;
    codec io = codec_writing(&self->transcript);
    block_message_format_sealed_part(&io, &copy);
    self->message_bits += self->transcript.bits - before;
    return self->message_bits <= self->message_bits_max;
}

bool block_fit_frames(block_state *self)
{
    symbol_array *kept = &self->symbols;
    const size_t remainder = kept->count % self->setup->scheme->granule;
    if (remainder > 0 && bound_drops_remainder(self->setup->model)) {
        self->evidence.dropped_symbols = remainder;
        kept->count -= remainder;
        if (kept->wide == NULL)
            bitvec_resize(&kept->bits, kept->count);
    }
    return kept->count > 0 && kept->count % self->setup->scheme->granule == 0;
}

void block_weigh_sample(block_state *self)
{
    block_evidence *evidence = &self->evidence;
    evidence->sample_symbols = self->sample.count;
    for (size_t i = 0; i < self->sample.count; i++)
        evidence->sample_errors += self->sample.values[i] != self->bob_sample[i];
    self->record.sample_symbols += evidence->sample_symbols;
    self->record.sample_errors += evidence->sample_errors;
    if (self->setup->model->kind != SECURITY_DECOY)
        return;
    /* So that a block that ends here shows why. */
    const entropy_bound bound = bound_of_block(self->setup->model, evidence);
    self->record.vacuum_bits = bound.vacuum_bits;
    self->record.single_bits = bound.single_bits;
    self->record.parts[0].phase_error_rate = bound.phase_error_rate;
}

void block_write_probe(block_state *self, bitvec *out)
{
    codec io = codec_writing(out);
    sample_values_format(&io, self->probe, self->probe_count, self->setup->model->alphabet);
    self->expected = STEP_NONE;
}

bool block_read_probe(block_state *self, const bitvec *in)
{
    uint16_t theirs[PROBE_SYMBOLS] = {0};
    codec io = codec_reading(in);
    sample_values_format(&io, theirs, self->probe_count, self->setup->model->alphabet);
    self->expected = STEP_NONE;
    if (!codec_finished(&io))
        return false;
    /* The frames that were decoded are the better ones, and would outweigh the probe. */
    self->record.decoded_symbols = self->record.symbol_errors = 0;
    self->record.sample_symbols = self->probe_count;
    for (size_t i = 0; i < self->probe_count; i++)
        self->record.sample_errors += theirs[i] != self->probe[i];
    return true;
}

turn_result block_give_up(block_state *self, block_outcome reason, block_message *out)
{
    self->record.outcome = reason;
    block_message_clear(out);
    out->step = STEP_ABORT;
    codec io = codec_writing(&out->body.open);
    abort_format(&io, &reason,
                 !self->setup->model->protocol->explains_aborts ? NULL
                                                                : &self->record.smallest_block);
    return TURN_GIVES_UP;
}

turn_result block_malformed(const block_message *in, error_msg *err)
{
    error_set(err, "a malformed or untimely message (step %d) about block %llu", (int)in->step,
              (unsigned long long)in->id);
    return TURN_MALFORMED;
}
