#include "bob/block.h"

#include "common/runtime/memory.h"
#include "common/security/sample.h"

static turn_result expect(block_state *self, block_step next)
{
    self->expected = next;
    return TURN_CONTINUES;
}

/* The key is made of Alice's symbols, so their bias is for her to judge; noise may skew Bob's. */
static turn_result answer_offer(block_state *self, block_message *out)
{
    if (health_measure(self->setup->model, &self->evidence, self->symbols).stuck)
        return block_give_up(self, OUTCOME_STUCK_SOURCE, out);
    return expect(self, STEP_SAMPLE);
}

static turn_result answer_sample(block_state *self, const block_message *in, block_message *out,
                                 error_msg *err)
{
    const uint32_t alphabet = self->setup->model->alphabet;
    const uint64_t symbols = self->evidence.symbols;
    sample_terms *sample = &self->sample;
    codec io = codec_reading(&in->body.open);
    sample_format(&io, sample, symbols, alphabet);
    if (!codec_finished(&io) || (symbols - sample->count) % self->setup->scheme->granule != 0)
        return block_malformed(in, err);

    self->bob_sample = xcalloc(sample->count, sizeof *self->bob_sample);
    sample_remove(self->symbols, symbols, sample->positions, sample->count, self->bob_sample);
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
    if (self->session == NULL)
        block_begin_reconciling(self);
    switch (self->session->step(self->session, &in->body, &out->body, err)) {
    case RECONCILE_MALFORMED:
        return TURN_MALFORMED;
    case RECONCILE_FINISHED:
        block_end_reconciling(self);
        return expect(self, STEP_VERIFY);
    default:
        return expect(self, STEP_RECONCILE);
    }
}

static turn_result answer_tag(block_state *self, const block_message *in, block_message *out,
                              error_msg *err)
{
    if (self->verify_attempts++ == VERIFY_MAX_ATTEMPTS ||
        in->body.disclosed.bits != VERIFY_TAG_BITS)
        return block_malformed(in, err);
    const uint64_t bytes = block_output_bytes(self, 1); /* the verdict is a bit, too */
    if (bytes == 0)
        return block_give_up(self, OUTCOME_LENGTH_MISMATCH, out);
    bitvec_free(&self->seeds.tag_seed);
    bitvec_free(&self->seeds.hash_seed);
    codec io = codec_reading(&in->body.open);
    verify_format(&io, &self->seeds, block_tag_seed_bits(self), block_hash_seed_bits(self));
    if (!codec_finished(&io))
        return block_malformed(in, err);

    const uint64_t tag = verifier_tag(&self->check, &self->seeds.tag_seed, self->setup->pool);
    const bool equal = secret_equal(&tag, in->body.disclosed.words, sizeof tag);
    bitvec_put(&out->body.disclosed, equal, 1);
    if (!equal) {
        verifier_begin_search(&self->check);
        return expect(self, STEP_LOCATE);
    }
    bitvec_put(&out->body.open, bytes, 64);
    block_hash(self, bytes);
    self->expected = STEP_COMMIT;
    return TURN_HAS_KEY;
}

static turn_result answer_group_tags(block_state *self, const block_message *in, block_message *out,
                                     error_msg *err)
{
    bitvec ours = {0};
    verifier_group_tags(&self->check, &self->seeds.tag_seed, &ours, self->setup->pool);
    const bool comparable = ours.bits == in->body.disclosed.bits;
    if (comparable)
        verifier_compare_tags(&self->check, &ours, &in->body.disclosed, &out->body.disclosed);
    bitvec_free(&ours);
    if (!comparable)
        return block_malformed(in, err);
    block_narrow_search(self, &out->body.disclosed);
    return expect(self, self->check.group_count > 0 ? STEP_LOCATE : STEP_VERIFY);
}

turn_result bob_block_turn(block_state *self, const block_message *in, block_message *out,
                           error_msg *err)
{
    out->step = in->step;
    switch (in->step == self->expected ? in->step : STEP_NONE) {
    case STEP_OFFER:
        return answer_offer(self, out);
    case STEP_SAMPLE:
        return answer_sample(self, in, out, err);
    case STEP_RECONCILE:
        return decode(self, in, out, err);
    case STEP_VERIFY:
        return answer_tag(self, in, out, err);
    case STEP_LOCATE:
        return answer_group_tags(self, in, out, err);
    default:
        return block_malformed(in, err);
    }
}
