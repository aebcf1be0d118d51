#include "lib/block/length.h"

#include <math.h>

#include "lib/hash/toeplitz.h"

/* Bob's count is only as good as his decoding: what he did not get right may be all errors. */
static uint64_t most_errors(const block_part *part)
{
    const uint64_t symbols = part->input.count;
    return part->check.wrong_frames > 0
               ? symbols
               : part->summary.symbol_errors + symbols - part->summary.decoded_symbols;
}

static uint64_t most_errors_at_decoy(const block_state *self)
{
    const block_part *part = &self->parts[0];
    const uint64_t all = most_errors(part);
    return self->sifting.tallied && part->check.wrong_frames == 0
               ? self->sifting.errors_at_decoy + all - part->summary.symbol_errors
               : all;
}

void length_weigh(block_state *self)
{
    const security_model *model = self->setup->model;
    part_record *terms = self->record.parts;
    for (size_t i = 0; i < self->part_count; i++)
        terms[i].errors = most_errors(&self->parts[i]);
    self->evidence.weak_key_errors = self->evidence.sample_errors + most_errors_at_decoy(self);
    for (size_t i = 0; i < self->part_count; i++)
        self->parts[i].bound =
            self->part_count == 1
                ? bound_of_block(model, &self->evidence)
                : bound_of_part(model, terms[i].symbols, terms[!i].symbols, terms[!i].errors);
    self->record.vacuum_bits = self->parts[0].bound.vacuum_bits;
    self->record.single_bits = self->parts[0].bound.single_bits;
    length_settle(self, NOTHING_DUE);
}

bool length_allows_for_bias(const security_model *model)
{
    return model->kind == SECURITY_BB84 && model->protocol->allows_for_bias;
}

void length_tag_format(block_state *self, size_t part, codec *io, uint64_t *tag)
{
    codec_u64(io, tag);
    const security_model *model = self->setup->model;
    if (!length_allows_for_bias(model))
        return;
    part_record *terms = &self->record.parts[part];
    const uint64_t most = terms->symbols * bit_width(model->alphabet - 1) + 1;
    const bool biased = codec_value(io, terms->bias_bits > 0, 1, 1);
    terms->bias_bits = biased ? codec_value(io, terms->bias_bits, bit_width(most), most) : 0;
}

static uint64_t bits_due(block_state *self, size_t part, closing_stage stage)
{
    if (stage != TAGS_DUE)
        return stage == VERDICT_DUE;
    bitvec rehearsal = {0};
    codec io = codec_writing(&rehearsal);
    length_tag_format(self, part, &io, &(uint64_t){0});
    const uint64_t bits = rehearsal.bits + 1;
    bitvec_free(&rehearsal);
    return bits;
}

static uint64_t settle_part(block_state *self, size_t index, closing_stage stage)
{
    const block_part *part = &self->parts[index];
    part_record *terms = &self->record.parts[index];
    entropy_bound bound = part->bound;
    terms->entropy_bits = bound.bits = fmax(bound.bits - (double)terms->bias_bits, 0);
    terms->margin_bits = bound.margin_bits;
    terms->phase_error_rate = bound.phase_error_rate;
    terms->forfeited_bits = part->check.forfeited_bits;

    const uint64_t secure = bound_key_bytes(
        &bound, terms->leak_bits + bits_due(self, index, stage) + terms->forfeited_bits);
    const size_t subset = part->check.subset.bits;
    const uint64_t there = subset > VERIFY_TAG_BITS ? (subset - VERIFY_TAG_BITS) / 8 : 0;
    terms->key_bits = 8 * (secure < there ? secure : there);
    return terms->key_bits / 8;
}

uint64_t length_settle(block_state *self, closing_stage stage)
{
    block_record *record = &self->record;
    record->entropy_bits = record->margin_bits = 0;
    record->forfeited_bits = 0;
    uint64_t bytes = 0;
    for (size_t i = 0; i < self->part_count; i++) {
        bytes += settle_part(self, i, stage);
        record->entropy_bits += record->parts[i].entropy_bits;
        record->margin_bits += record->parts[i].margin_bits;
        record->forfeited_bits += record->parts[i].forfeited_bits;
    }
    return bytes > self->setup->reserve_bytes ? bytes : 0;
}

static size_t longest_subset(const block_state *self)
{
    const size_t first = self->parts[0].check.subset.bits,
                 second = self->parts[1].check.subset.bits;
    return first > second ? first : second;
}

size_t length_tag_seed_bits(const block_state *self)
{
    return toeplitz_seed_bits(longest_subset(self));
}

size_t length_hash_seed_bits(const block_state *self)
{
    const size_t longest = longest_subset(self);
    return toeplitz_seed_bits(longest > VERIFY_TAG_BITS ? longest - VERIFY_TAG_BITS : 0);
}

uint64_t length_tag(const block_state *self, size_t part)
{
    return verifier_tag(&self->parts[part].check, &self->seeds.tag_seed, self->setup->pool);
}

static void hash_part(void *context, size_t index)
{
    block_state *self = context;
    block_part *part = &self->parts[index];
    const bitvec *subset = &part->check.subset;
    bitvec_resize(&part->output, self->record.parts[index].key_bits);
    /* The bits under the tag are left out, and they are just the first word. */
    _Static_assert(VERIFY_TAG_BITS == 64, "one word");
    if (part->output.bits > 0)
        toeplitz_hash(part->output.words, part->output.bits, subset->words + 1,
                      subset->bits - VERIFY_TAG_BITS, self->seeds.hash_seed.words,
                      self->setup->pool);
}

void length_hash(block_state *self)
{
    workers_for(self->setup->pool, self->part_count, hash_part, self);
    bitvec_reserve(&self->output, self->parts[0].output.bits + self->parts[1].output.bits);
    for (block_part *part = self->parts; part < self->parts + self->part_count; part++) {
        bitvec_append(&self->output, part->output.words, 0, part->output.bits);
        bitvec_free(&part->output);
    }
}
