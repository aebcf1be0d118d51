/* Cutting a block into its parts, and reconciling those side by side. */
#include "lib/base/memory.h"
#include "lib/block/internal.h"
#include "lib/schemes/shuffle.h"

bool parts_fit_frames(block_engine *self)
{
    symbol_array *kept = &self->symbols;
    const size_t remainder = kept->count % self->setup->scheme->granule;
    if (remainder > 0 && self->rules->drops_remainder) {
        self->evidence.dropped_symbols = remainder;
        kept->count -= remainder;
        if (kept->wide == NULL)
            bitvec_resize(&kept->bits, kept->count);
    }
    return kept->count > 0 && kept->count % self->setup->scheme->granule == 0;
}

void parts_weigh_sample(block_engine *self)
{
    block_evidence *evidence = &self->evidence;
    evidence->sample_symbols = self->sample.count;
    for (size_t i = 0; i < self->sample.count; i++)
        evidence->sample_errors += self->sample.values[i] != self->bob_sample[i];
    self->record.sample_symbols += evidence->sample_symbols;
    self->record.sample_errors += evidence->sample_errors;
    if (!self->rules->counts_decoys)
        return;
    /* So that a block that ends here shows why. */
    const entropy_bound bound = bound_of_block(self->model, evidence);
    self->record.vacuum_bits = bound.vacuum_bits;
    self->record.single_bits = bound.single_bits;
    self->record.parts[0].phase_error_rate = bound.phase_error_rate;
}

static void keep_probe(block_engine *self)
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
    block_engine *self = context;
    block_part *part = &self->parts[index];
    reconciler *scheme = self->setup->scheme;
    if (self->is_alice && self->rules->allows_for_bias)
        self->record.parts[index].bias_bits =
            health_bias_bits(self->model->alphabet, &part->symbols);
    if (!scheme->packed)
        shuffle(&part->symbols, self->shuffle_seed);
    part->input = (reconcile_input){.symbols = part->symbols.wide,
                                    .bits = part->symbols.bits.words,
                                    .shuffle_seed = self->shuffle_seed,
                                    .count = part->symbols.count,
                                    .alice_sample = self->sample.values,
                                    .bob_sample = self->bob_sample,
                                    .sample_count = self->sample.count,
                                    .pool = self->setup->settings.pool,
                                    .timer = &self->timer};
    part->session = scheme->open(scheme, &part->input);
}

bool parts_begin(block_engine *self, const bitvec *split)
{
    keep_probe(self);
    symbol_array cut[BLOCK_PARTS_MAX] = {self->symbols};
    if (self->rules->has_parts) {
        symbols_split(cut, &self->symbols, split);
        symbols_free(&self->symbols);
    }
    self->symbols = (symbol_array){0};
    self->part_count = self->rules->has_parts ? 2 : 1;
    for (size_t i = 0; i < self->part_count; i++) {
        self->parts[i].symbols = cut[i];
        self->record.parts[i].symbols = cut[i].count;
    }
    if (cut[0].count == 0 || cut[self->part_count - 1].count == 0)
        return false;
    /* Both are open before either takes a step, so neither learns from the other. */
    workers_for(self->setup->settings.pool, self->part_count, open_part, self);
    return true;
}

bool parts_match_parcels(const block_engine *self)
{
    return self->in.has_second == (self->part_count == 2);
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
    block_engine *owner;
    bool first;
    reconcile_step results[BLOCK_PARTS_MAX];
    error_msg problems[BLOCK_PARTS_MAX];
} turn;

static void step_part(void *context, size_t index)
{
    turn *now = context;
    block_engine *self = now->owner;
    block_part *part = &self->parts[index];
    const parcel *in = now->first ? NULL : &self->in.parcels[index];
    reconcile_step *result = &now->results[index];
    if (part->session == NULL) {
        *result = in != NULL && in->open.bits + in->disclosed.bits == 0 ? RECONCILE_FINISHED
                                                                        : RECONCILE_MALFORMED;
        error_set(&now->problems[index], "a parcel for a part that is finished");
        return;
    }
    *result =
        part->session->step(part->session, in, &self->out.parcels[index], &now->problems[index]);
    if (*result != RECONCILE_FINISHED)
        return;
    if (!self->is_alice && self->rules->tallies_errors)
        sift_tally(self, part->session);
    end_part(part);
}

static void record_summaries(block_engine *self)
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

reconcile_step parts_reconcile(block_engine *self, bool first)
{
    if (!first && !parts_match_parcels(self)) {
        malformed(self);
        return RECONCILE_MALFORMED;
    }
    turn now = {.owner = self, .first = first};
    self->out.has_second = self->part_count == 2;
    turn_timer_start(&self->timer, self->setup->settings.pool);
    workers_for(self->setup->settings.pool, self->part_count, step_part, &now);
    turn_timer_stop(&self->timer);
    bool finished = true, related = true;
    for (size_t i = 0; i < self->part_count; i++) {
        if (now.results[i] == RECONCILE_MALFORMED) {
            broken(self, OUTCOME_INTERRUPTED, now.problems[i].text);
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
    return RECONCILE_FINISHED;
}

bool parts_may_probe(const block_engine *self)
{
    return self->model->protocol->may_skip_sample && self->record.sample_symbols == 0 &&
           self->record.failed_frames > 0;
}

void parts_write_probe(block_engine *self)
{
    codec io = codec_writing(&self->out.parcels[0].open);
    values_format(&io, self->probe, self->probe_count, self->model->alphabet);
}

bool parts_read_probe(block_engine *self)
{
    uint16_t theirs[PROBE_SYMBOLS] = {0};
    codec io = codec_reading(&self->in.parcels[0].open);
    values_format(&io, theirs, self->probe_count, self->model->alphabet);
    if (!codec_finished(&io))
        return false;
    /* The frames that were decoded are the better ones, and would outweigh the probe. */
    self->record.decoded_symbols = self->record.symbol_errors = 0;
    self->record.sample_symbols = self->probe_count;
    for (size_t i = 0; i < self->probe_count; i++)
        self->record.sample_errors += theirs[i] != self->probe[i];
    return true;
}
