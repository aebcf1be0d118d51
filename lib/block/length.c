/*
 * The length of each part's key, and its hash:
 *
 *     length = entropy - bias - leak - forfeited - margin
 *
 * The model gives the entropy and the margin, the ledger the leak, and the verifier what is
 * forfeited. A length is rounded down to bytes, and is at most x_S less its tag. A block gives
 * nothing unless its parts together give more than the next one-time key.
 */
#include <math.h>

#include "lib/block/internal.h"
#include "lib/hash/toeplitz.h"

/* Bob's count is only as good as his decoding: what he did not get right may be all errors. */
static uint64_t most_errors(const block_part *part)
{
    const uint64_t symbols = part->input.count;
    return part->check.wrong_frames > 0
               ? symbols
               : part->summary.symbol_errors + symbols - part->summary.decoded_symbols;
}

static uint64_t most_errors_at_decoy(const block_engine *self)
{
    const block_part *part = &self->parts[0];
    const uint64_t all = most_errors(part);
    return self->sifting.tallied && part->check.wrong_frames == 0
               ? self->sifting.errors_at_decoy + all - part->summary.symbol_errors
               : all;
}

void length_measure(block_engine *self)
{
    const security_model *model = self->model;
    part_record *booked = self->record.parts;
    for (size_t i = 0; i < self->part_count; i++)
        booked[i].errors = most_errors(&self->parts[i]);
    self->evidence.weak_key_errors = self->evidence.sample_errors + most_errors_at_decoy(self);
    for (size_t i = 0; i < self->part_count; i++)
        self->parts[i].bound =
            self->part_count == 1
                ? bound_of_block(model, &self->evidence)
                : bound_of_part(model, booked[i].symbols, booked[!i].symbols, booked[!i].errors);
    self->record.vacuum_bits = self->parts[0].bound.vacuum_bits;
    self->record.single_bits = self->parts[0].bound.single_bits;
    length_settle(self, NOTHING_DUE);
}

/* The verdict is one bit. */
static uint64_t bits_due(const block_engine *self, size_t part, still_due due)
{
    return due == TAGS_DUE ? tag_format_bits(&self->record.parts[part], self->setup) + 1
                           : due == VERDICT_DUE;
}

static uint64_t settle_part(block_engine *self, size_t index, still_due due)
{
    const block_part *part = &self->parts[index];
    part_record *booked = &self->record.parts[index];
    entropy_bound bound = part->bound;
    booked->entropy_bits = bound.bits = fmax(bound.bits - (double)booked->bias_bits, 0);
    booked->margin_bits = bound.margin_bits;
    booked->phase_error_rate = bound.phase_error_rate;
    booked->forfeited_bits = part->check.forfeited_bits;

    const uint64_t secure = bound_key_bytes(&bound, booked->leak_bits + bits_due(self, index, due) +
                                                        booked->forfeited_bits);
    const size_t subset = part->check.subset.bits;
    const uint64_t there = subset > VERIFY_TAG_BITS ? (subset - VERIFY_TAG_BITS) / 8 : 0;
    booked->key_bits = 8 * (secure < there ? secure : there);
    return booked->key_bits / 8;
}

uint64_t length_settle(block_engine *self, still_due due)
{
    block_record *record = &self->record;
    record->entropy_bits = record->margin_bits = 0;
    record->forfeited_bits = 0;
    uint64_t bytes = 0;
    for (size_t i = 0; i < self->part_count; i++) {
        bytes += settle_part(self, i, due);
        record->entropy_bits += record->parts[i].entropy_bits;
        record->margin_bits += record->parts[i].margin_bits;
        record->forfeited_bits += record->parts[i].forfeited_bits;
    }
    return bytes > block_reserve_bytes(self->setup) ? bytes : 0;
}

static size_t longest_subset(const block_engine *self)
{
    const size_t first = self->parts[0].check.subset.bits,
                 second = self->parts[1].check.subset.bits;
    return first > second ? first : second;
}

size_t length_tag_seed_bits(const block_engine *self)
{
    return toeplitz_seed_bits(longest_subset(self));
}

size_t length_hash_seed_bits(const block_engine *self)
{
    const size_t longest = longest_subset(self);
    return toeplitz_seed_bits(longest > VERIFY_TAG_BITS ? longest - VERIFY_TAG_BITS : 0);
}

uint64_t length_tag(const block_engine *self, size_t part)
{
    return verifier_tag(&self->parts[part].check, &self->seeds.tag, self->setup->settings.pool);
}

void length_narrow_search(block_engine *self, const bitvec *differing)
{
    REQUIRE(self->part_count == 1);
    verifier_narrow(&self->parts[0].check, differing);
    self->record.wrong_frames = self->parts[0].check.wrong_frames;
    length_measure(self);
}

static void hash_part(void *context, size_t index)
{
    block_engine *self = context;
    block_part *part = &self->parts[index];
    const bitvec *subset = &part->check.subset;
    bitvec_resize(&part->output, self->record.parts[index].key_bits);
    /* The bits under the tag are left out, and they are just the first word. */
    _Static_assert(VERIFY_TAG_BITS == 64, "one word");
    if (part->output.bits > 0)
        toeplitz_hash(part->output.words, part->output.bits, subset->words + 1,
                      subset->bits - VERIFY_TAG_BITS, self->seeds.hash.words,
                      self->setup->settings.pool);
}

void length_hash(block_engine *self)
{
    workers_for(self->setup->settings.pool, self->part_count, hash_part, self);
    bitvec_reserve(&self->output, self->parts[0].output.bits + self->parts[1].output.bits);
    for (block_part *part = self->parts; part < self->parts + self->part_count; part++) {
        bitvec_append(&self->output, part->output.words, 0, part->output.bits);
        bitvec_free(&part->output);
    }
}
