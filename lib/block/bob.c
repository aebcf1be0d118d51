#include "lib/block/bob.h"

#include "lib/base/memory.h"
#include "lib/block/length.h"
#include "lib/block/parts.h"
#include "lib/block/sifting.h"
#include "lib/bounds/sample.h"

static turn_result expect(block_state *self, block_step next)
{
    self->expected = next;
    return TURN_CONTINUES;
}

/* The key is made of Alice's symbols, so their bias is for her to judge; noise may skew Bob's. */
static turn_result check_source(block_state *self, block_message *out)
{
    if (health_measure(self->setup->model, &self->evidence, &self->symbols).stuck)
        return block_give_up(self, OUTCOME_STUCK_SOURCE, out);
    return expect(self, STEP_SAMPLE);
}

static turn_result answer_sifting(block_state *self, const block_message *in, block_message *out,
                                  error_msg *err)
{
    const turn_result result = sifting_follow(self, in, out, err);
    return result == TURN_CONTINUES ? check_source(self, out) : result;
}

static bool has_parts(const block_state *self)
{
    return bound_has_parts(self->setup->model, self->setup->scheme->granule);
}

static turn_result answer_sample(block_state *self, const block_message *in, block_message *out,
                                 error_msg *err)
{
    if (has_parts(self) || sifting_gave_sample(self))
        return block_malformed(in, err);
    const uint32_t alphabet = self->setup->model->alphabet;
    const uint64_t symbols = self->evidence.symbols;
    sample_terms *sample = &self->sample;
    codec io = codec_reading(&in->body.open);
    sample_format(&io, sample, symbols, alphabet);
    const size_t granule = self->setup->scheme->granule;
    if (!codec_finished(&io) || sample->count > sample_limit(self->setup->model, symbols, granule))
        return block_malformed(in, err);

    self->bob_sample = xcalloc(sample->count, sizeof *self->bob_sample);
    sample_remove(&self->symbols, sample->positions, sample->count, self->bob_sample);
    if (!block_fit_frames(self))
        return block_malformed(in, err);
    io = codec_writing(&out->body.open);
    sample_values_format(&io, self->bob_sample, sample->count, alphabet);
    block_weigh_sample(self);
    return expect(self, STEP_RECONCILE);
}

static turn_result decode(block_state *self, const block_message *in, block_message *out,
                          error_msg *err)
{
    if (self->reconcile_rounds++ == RECONCILE_MAX_ROUNDS)
        return block_malformed(in, err);
    if (self->part_count == 0)
        REQUIRE(parts_begin(self, NULL));
    switch (parts_reconcile(self, in, out, err)) {
    case RECONCILE_MALFORMED:
        return TURN_MALFORMED;
    case RECONCILE_FINISHED:
        return expect(self, sifting_owes_tally(self) ? STEP_TALLY : STEP_VERIFY);
    default:
        return expect(self, STEP_RECONCILE);
    }
}

static turn_result answer_start(block_state *self, const block_message *in, block_message *out,
                                error_msg *err)
{
    const bool drawn = has_parts(self) && !self->setup->model->sifts;
    bitvec mask = {0};
    codec io = codec_reading(&in->layout);
    layout_format(&io, &self->sample.shuffle_seed, &mask, drawn ? self->symbols.count : 0);
    const bitvec *split = drawn ? &mask : &self->sifting.bases;
    const bool begun = codec_finished(&io) && block_fit_frames(self) &&
                       parts_begin(self, has_parts(self) ? split : NULL);
    bitvec_free(&mask);
    return begun ? decode(self, in, out, err) : block_malformed(in, err);
}

static turn_result answer_tally(block_state *self, block_message *out)
{
    codec io = codec_writing(&out->body.disclosed);
    sifting_tally_format(self, &io);
    length_weigh(self);
    return expect(self, STEP_VERIFY);
}

static bool read_tags(block_state *self, const block_message *in, uint64_t tags[BLOCK_PARTS_MAX])
{
    bitvec_free(&self->seeds.tag_seed);
    bitvec_free(&self->seeds.hash_seed);
    codec io = codec_reading(&in->body.open);
    verify_format(&io, &self->seeds, length_tag_seed_bits(self), length_hash_seed_bits(self));
    bool ok = codec_finished(&io) && parts_fit(self, in);
    for (size_t i = 0; ok && i < self->part_count; i++) {
        io = codec_reading(&block_message_read(in, i)->disclosed);
        length_tag_format(self, i, &io, &tags[i]);
        ok = codec_finished(&io);
    }
    return ok;
}

static turn_result answer_tags(block_state *self, const block_message *in, block_message *out,
                               error_msg *err)
{
    uint64_t tags[BLOCK_PARTS_MAX] = {0};
    if (self->verify_attempts++ == VERIFY_MAX_ATTEMPTS || !read_tags(self, in, tags))
        return block_malformed(in, err);
    if (length_settle(self, VERDICT_DUE) == 0)
        return block_give_up(self, OUTCOME_LENGTH_MISMATCH, out);

    out->has_second = self->part_count == 2;
    for (size_t i = 0; i < self->part_count; i++) {
        const uint64_t ours = length_tag(self, i);
        bitvec_put(&block_message_part(out, i)->disclosed,
                   secret_equal(&ours, &tags[i], sizeof ours), 1);
    }
    if (!block_message_accepts(out)) {
        /* Each part's length rests on the other's count of errors, which is now in doubt. */
        if (self->part_count == 2)
            return expect(self, STEP_NONE);
        verifier_begin_search(&self->parts[0].check);
        return expect(self, STEP_LOCATE);
    }
    for (size_t i = 0; i < self->part_count; i++)
        bitvec_put(&block_message_part(out, i)->open, self->record.parts[i].key_bits / 8, 64);
    length_hash(self);
    self->expected = STEP_COMMIT;
    return TURN_HAS_KEY;
}

static turn_result answer_group_tags(block_state *self, const block_message *in, block_message *out,
                                     error_msg *err)
{
    bitvec ours = {0};
    verifier_group_tags(&self->parts[0].check, &self->seeds.tag_seed, &ours, self->setup->pool);
    const bool comparable = ours.bits == in->body.disclosed.bits;
    if (comparable)
        verifier_compare_tags(&self->parts[0].check, &ours, &in->body.disclosed,
                              &out->body.disclosed);
    bitvec_free(&ours);
    if (!comparable)
        return block_malformed(in, err);
    parts_narrow_search(self, &out->body.disclosed);
    return expect(self, self->parts[0].check.group_count > 0 ? STEP_LOCATE : STEP_VERIFY);
}

static turn_result answer_probe(block_state *self, const block_message *in, block_message *out,
                                error_msg *err)
{
    if (!block_read_probe(self, &in->body.open))
        return block_malformed(in, err);
    block_write_probe(self, &out->body.open);
    return TURN_CONTINUES;
}

static bool is_timely(const block_state *self, block_step step)
{
    if (step == self->expected || !self->setup->model->protocol->may_skip_sample)
        return step == self->expected;
    if (step == STEP_START)
        return self->expected == STEP_SAMPLE;
    return step == STEP_PROBE && self->expected == STEP_VERIFY &&
           self->record.sample_symbols == 0 && self->record.failed_frames > 0;
}

turn_result bob_block_turn(block_state *self, const block_message *in, block_message *out,
                           error_msg *err)
{
    out->step = in->step;
    switch (is_timely(self, in->step) ? in->step : STEP_NONE) {
    case STEP_OFFER:
        return self->setup->model->sifts ? sifting_announce(self, out) : check_source(self, out);
    case STEP_SIFT:
        return answer_sifting(self, in, out, err);
    case STEP_TALLY:
        return answer_tally(self, out);
    case STEP_SAMPLE:
        return answer_sample(self, in, out, err);
    case STEP_RECONCILE:
        return decode(self, in, out, err);
    case STEP_VERIFY:
        return answer_tags(self, in, out, err);
    case STEP_START:
        return answer_start(self, in, out, err);
    case STEP_PROBE:
        return answer_probe(self, in, out, err);
    case STEP_LOCATE:
        return answer_group_tags(self, in, out, err);
    default:
        return block_malformed(in, err);
    }
}
