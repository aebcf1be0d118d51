#include "lib/block/parts.h"

#include "lib/base/memory.h"
#include "lib/block/length.h"
#include "lib/block/sifting.h"
#include "lib/schemes/shuffle.h"

static void keep_probe(block_state *self)
{
    const size_t symbols = self->symbols.count;
    self->probe_count = symbols < PROBE_SYMBOLS ? symbols : PROBE_SYMBOLS;
    for (size_t i = 0; i < self->probe_count; i++)
        self->probe[i] = symbols_at(&self->symbols, i * symbols / self->probe_count);
}

static void shuffle(symbol_array *symbols, uint64_t seed)
{
    symbols_widen(symbols);
    uint16_t *shuffled = secret_alloc_unset(symbols->count, sizeof *shuffled);
    shuffle_symbols(shuffled, symbols->wide, symbols->count, seed);
    secret_free(symbols->wide);
    symbols->wide = shuffled;
}

static void open_part(void *context, size_t index)
{
    block_state *self = context;
    block_part *part = &self->parts[index];
    reconciler *scheme = self->setup->scheme;
    if (self->measures_bias)
        self->record.parts[index].bias_bits =
            health_bias_bits(self->setup->model->alphabet, &part->symbols);
    if (!scheme->packed)
        shuffle(&part->symbols, self->sample.shuffle_seed);
    part->input = (reconcile_input){.symbols = part->symbols.wide,
                                    .bits = part->symbols.bits.words,
                                    .shuffle_seed = self->sample.shuffle_seed,
                                    .count = part->symbols.count,
                                    .alice_sample = self->sample.values,
                                    .bob_sample = self->bob_sample,
                                    .sample_count = self->sample.count,
                                    .pool = self->setup->pool,
                                    .timer = &self->timer};
    part->session = scheme->open(scheme, &part->input);
}

bool parts_begin(block_state *self, const bitvec *mask)
{
    keep_probe(self);
    symbol_array cut[BLOCK_PARTS_MAX] = {self->symbols};
    if (mask != NULL) {
        symbols_split(cut, &self->symbols, mask);
        symbols_free(&self->symbols);
    }
    self->symbols = (symbol_array){0};
    self->part_count = mask != NULL ? 2 : 1;
    for (size_t i = 0; i < self->part_count; i++) {
        self->parts[i].symbols = cut[i];
        self->record.parts[i].symbols = cut[i].count;
    }
    if (cut[0].count == 0 || cut[self->part_count - 1].count == 0)
        return false;
    /* Both are open before either takes a step, so neither learns from the other. */
    workers_for(self->setup->pool, self->part_count, open_part, self);
    return true;
}

bool parts_fit(const block_state *self, const block_message *in)
{
    return in->has_second == (self->part_count == 2);
}

static void end_part(block_part *part)
{
    part->summary = part->session->summary(part->session);
    verifier_start(&part->check, part->session, VERIFY_TAG_BITS);
    part->session->close(part->session);
    part->session = NULL;
    symbols_free(&part->symbols);
}

typedef struct {
    block_state *block;
    const block_message *in;
    block_message *out;
    reconcile_step results[BLOCK_PARTS_MAX];
    error_msg problems[BLOCK_PARTS_MAX];
} turn;

static void step_part(void *context, size_t index)
{
    turn *now = context;
    block_part *part = &now->block->parts[index];
    const parcel *in = now->in != NULL ? block_message_read(now->in, index) : NULL;
    reconcile_step *result = &now->results[index];
    if (part->session == NULL) {
        *result = in != NULL && in->open.bits + in->disclosed.bits == 0 ? RECONCILE_FINISHED
                                                                        : RECONCILE_MALFORMED;
        error_set(&now->problems[index], "a parcel for a part that is finished");
        return;
    }
    *result = part->session->step(part->session, in, block_message_part(now->out, index),
                                  &now->problems[index]);
    if (*result != RECONCILE_FINISHED)
        return;
    if (now->block->sifting.counts_errors)
        sifting_tally(now->block, part->session);
    end_part(part);
}

static void record_summaries(block_state *self)
{
    block_record *record = &self->record;
    for (const block_part *part = self->parts; part < self->parts + self->part_count; part++) {
        record->frames += part->summary.frames;
        record->decoded_symbols += part->summary.decoded_symbols;
        record->symbol_errors += part->summary.symbol_errors;
        record->channel_bits += part->summary.channel_entropy * (double)part->input.count;
        record->msc_finishes += part->summary.msc_finishes;
        record->failed_frames += part->check.failed_frames;
    }
}

reconcile_step parts_reconcile(block_state *self, const block_message *in, block_message *out,
                               error_msg *err)
{
    if (in != NULL && !parts_fit(self, in)) {
        block_malformed(in, err);
        return RECONCILE_MALFORMED;
    }
    turn now = {.block = self, .in = in, .out = out};
    out->has_second = self->part_count == 2;
    turn_timer_start(&self->timer, self->setup->pool);
    workers_for(self->setup->pool, self->part_count, step_part, &now);
    turn_timer_stop(&self->timer);
    bool finished = true, related = true;
    for (size_t i = 0; i < self->part_count; i++) {
        if (now.results[i] == RECONCILE_MALFORMED) {
            *err = now.problems[i];
            return RECONCILE_MALFORMED;
        }
        finished = finished && now.results[i] == RECONCILE_FINISHED;
        related =
            related && self->parts[i].session != NULL && self->parts[i].session->looks_related;
    }
    self->looks_related |= related;
    if (!finished)
        return RECONCILE_CONTINUE;
    record_summaries(self);
    length_weigh(self);
    return RECONCILE_FINISHED;
}

void parts_narrow_search(block_state *self, const bitvec *differing)
{
    REQUIRE(self->part_count == 1);
    verifier_narrow(&self->parts[0].check, differing);
    self->record.wrong_frames = self->parts[0].check.wrong_frames;
    length_weigh(self);
}
