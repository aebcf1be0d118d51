#include "node/block/block.h"

#include <stdlib.h>
#include <string.h>

#include "common/hash/toeplitz.h"
#include "common/reconcile/shuffle.h"
#include "common/runtime/memory.h"

/* A transcript has room for a full sample, syndromes, and two seeds for every attempt to verify. */
enum {
    TRANSCRIPT_BITS_A_SYMBOL = 32,
    TRANSCRIPT_BITS_A_BIT = 8 + 2 * VERIFY_MAX_ATTEMPTS,
    TRANSCRIPT_BITS_BESIDES = 1 << 23,
};

void block_init(block_state *self, const block_setup *setup, uint64_t id,
                const block_evidence *evidence)
{
    *self = (block_state){.setup = setup,
                          .evidence = *evidence,
                          .expected = STEP_OFFER,
                          .record = {.id = id,
                                     .outcome = OUTCOME_IN_FLIGHT,
                                     .security = setup->model->kind,
                                     .symbols = evidence->symbols,
                                     .margin_bits = model_margin_bits(setup->model)}};
    /* The bound rests on these too, so the seals must cover them. */
    for (const char *letter = setup->terms; *letter != '\0'; letter++)
        bitvec_put(&self->transcript, (uint8_t)*letter, 8);
    codec io = codec_writing(&self->transcript);
    codec_real(&io, &self->evidence.stated_bits);
    codec_bytes(&io, &self->evidence.counts, sizeof self->evidence.counts);
}

void block_release(block_state *self)
{
    if (self->session != NULL)
        self->session->close(self->session);
    verifier_free(&self->check);
    secret_free(self->symbols);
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
    leak_ledger *ledger = &self->record.leak;
    uint64_t *account = !from_alice                       ? &ledger->reply_bits
                        : passing->step == STEP_RECONCILE ? &ledger->syndrome_bits
                                                          : &ledger->tag_bits;
    *account += passing->body.disclosed.bits;
    self->record.round_trips += from_alice && passing->step != STEP_ABORT;

    block_message copy = *passing;
    codec io = codec_writing(&self->transcript);
    block_message_format_sealed_part(&io, &copy);
    const uint64_t per_symbol = TRANSCRIPT_BITS_A_SYMBOL +
                                TRANSCRIPT_BITS_A_BIT * bit_width(self->setup->model->alphabet - 1);
    return self->transcript.bits <= TRANSCRIPT_BITS_BESIDES + self->evidence.symbols * per_symbol;
}

uint64_t block_output_bytes(const block_state *self, uint64_t more_leak_bits)
{
    const uint64_t lost =
        ledger_total(&self->record.leak) + more_leak_bits + self->check.forfeited_bits;
    const uint64_t secure = model_key_bytes(self->setup->model, &self->evidence, lost);
    const size_t subset = self->check.subset.bits;
    const uint64_t there = subset > VERIFY_TAG_BITS ? (subset - VERIFY_TAG_BITS) / 8 : 0;
    const uint64_t bytes = secure < there ? secure : there;
    return bytes > self->setup->reserve_bytes ? bytes : 0;
}

void block_weigh_sample(block_state *self)
{
    block_evidence *evidence = &self->evidence;
    evidence->sample_symbols = self->sample.count;
    for (size_t i = 0; i < self->sample.count; i++)
        evidence->sample_errors += self->sample.values[i] != self->bob_sample[i];
    self->record.sample_symbols = evidence->sample_symbols;
    self->record.sample_errors = evidence->sample_errors;
    self->record.entropy_bits = model_entropy_bits(self->setup->model, evidence);
}

void block_begin_reconciling(block_state *self)
{
    const size_t kept = self->evidence.symbols - self->sample.count;
    uint16_t *shuffled = secret_alloc_unset(kept, sizeof *shuffled);
    shuffle_symbols(shuffled, self->symbols, kept, self->sample.shuffle_seed);
    secret_free(self->symbols);
    self->symbols = shuffled;
    self->input = (reconcile_input){.symbols = shuffled,
                                    .count = kept,
                                    .alice_sample = self->sample.values,
                                    .bob_sample = self->bob_sample,
                                    .sample_count = self->sample.count,
                                    .pool = self->setup->pool};
    self->session = self->setup->scheme->open(self->setup->scheme, &self->input);
}

void block_end_reconciling(block_state *self)
{
    const reconcile_summary summary = self->session->summary(self->session);
    verifier_start(&self->check, self->session, VERIFY_TAG_BITS);
    self->session->close(self->session);
    self->session = NULL;
    secret_free(self->symbols);
    self->symbols = NULL;

    block_record *record = &self->record;
    record->frames = summary.frames;
    record->decoded_symbols = summary.decoded_symbols;
    record->symbol_errors = summary.symbol_errors;
    record->channel_bits = summary.channel_entropy * (double)self->input.count;
    record->msc_finishes = summary.msc_finishes;
    record->failed_frames = self->check.failed_frames;
    record->forfeited_bits = self->check.forfeited_bits;
}

void block_narrow_search(block_state *self, const bitvec *differing)
{
    verifier_narrow(&self->check, differing);
    self->record.wrong_frames = self->check.wrong_frames;
    self->record.forfeited_bits = self->check.forfeited_bits;
}

size_t block_tag_seed_bits(const block_state *self)
{
    return toeplitz_seed_bits(self->check.subset.bits);
}

size_t block_hash_seed_bits(const block_state *self)
{
    return toeplitz_seed_bits(self->check.subset.bits - VERIFY_TAG_BITS);
}

void block_hash(block_state *self, uint64_t bytes)
{
    bitvec input = {0};
    verifier_untagged_bits(&self->check, &input);
    bitvec_resize(&self->output, 8 * bytes);
    toeplitz_hash(self->output.words, self->output.bits, input.words, input.bits,
                  self->seeds.hash_seed.words, self->setup->pool);
    bitvec_free(&input);
}

turn_result block_give_up(block_state *self, block_outcome reason, block_message *out)
{
    self->record.outcome = reason;
    parcel_free(&out->body);
    out->step = STEP_ABORT;
    codec io = codec_writing(&out->body.open);
    abort_format(&io, &reason);
    return TURN_GIVES_UP;
}

turn_result block_malformed(const block_message *in, error_msg *err)
{
    error_set(err, "a malformed or untimely message (step %d) about block %llu", (int)in->step,
              (unsigned long long)in->id);
    return TURN_MALFORMED;
}
