#include "alice/block.h"

#include <math.h>

#include "common/runtime/memory.h"
#include "common/runtime/random.h"
#include "common/security/sample.h"

/* What a block that passes at once has yet to disclose: the tag, and Bob's verdict on it. */
enum {
    CLOSING_LEAK_BITS = VERIFY_TAG_BITS + 1
};

static turn_result await_answer(block_state *self, block_step step, block_message *out)
{
    out->step = self->expected = step;
    return TURN_CONTINUES;
}

static turn_result send_sample(block_state *self, block_message *out)
{
    const security_model *model = self->setup->model;
    const uint64_t symbols = self->evidence.symbols;
    self->health = health_measure(model, &self->evidence, self->symbols);
    if (self->health.stuck)
        return block_give_up(self, OUTCOME_STUCK_SOURCE, out);
    if (!health_supports(&self->health, model, &self->evidence))
        return block_give_up(self, OUTCOME_BIASED_SOURCE, out);

    const uint64_t count =
        sample_choose_size(model, &self->evidence, self->setup->scheme, self->expected_error_rate)
            .sample_symbols;
    if (count == symbols)
        return block_give_up(self, OUTCOME_TOO_SHORT, out);
    sample_terms *sample = &self->sample;
    *sample = (sample_terms){.shuffle_seed = random_u64(),
                             .count = count,
                             .positions = xcalloc(count, sizeof *sample->positions),
                             .values = xcalloc(count, sizeof *sample->values)};
    sample_draw(sample->positions, count, (uint32_t)symbols);
    sample_remove(self->symbols, symbols, sample->positions, count, sample->values);
    codec io = codec_writing(&out->body.open);
    sample_format(&io, sample, symbols, model->alphabet);
    return await_answer(self, STEP_SAMPLE, out);
}

static double expected_leak(const block_state *self, double error_rate)
{
    reconciler *scheme = self->setup->scheme;
    return scheme->expected_leak(scheme, self->evidence.symbols - self->sample.count, error_rate);
}

/* Why disclosing so much leaves no key. */
static block_outcome diagnose(const block_state *self, double leak_bits)
{
    const security_model *model = self->setup->model;
    const double spare = model_asymptotic_bits(model, &self->evidence) - leak_bits;
    if (spare > 0)
        return self->check.forfeited_bits > 0 ? OUTCOME_DECODING_FAILED : OUTCOME_TOO_SHORT;
    block_evidence flawless = self->evidence;
    flawless.sample_errors = 0;
    return model_asymptotic_bits(model, &flawless) <= expected_leak(self, 0) ? OUTCOME_LOW_ENTROPY
                                                                             : OUTCOME_ERROR_RATE;
}

/* Near the error rate of unrelated data, and so far above any that could give key: 44% for bits. */
static bool looks_unrelated(const block_state *self)
{
    const double k = (double)self->sample.count, errors = (double)self->evidence.sample_errors;
    const double chance = 1 - 1.0 / self->setup->model->alphabet, variance = chance * (1 - chance);
    const double scatter = fmin(4 * sqrt(k * variance), k / 8);
    return k >= 64 && errors >= k * chance - fmax(scatter, k * variance / 4);
}

static turn_result send_tag(block_state *self, block_message *out)
{
    if (block_output_bytes(self, CLOSING_LEAK_BITS) == 0)
        return block_give_up(self, diagnose(self, (double)self->record.leak.syndrome_bits), out);
    if (self->verify_attempts++ == VERIFY_MAX_ATTEMPTS)
        return block_give_up(self, OUTCOME_VERIFICATION_FAILED, out);

    bitvec *const seeds[] = {&self->seeds.tag_seed, &self->seeds.hash_seed};
    const size_t lengths[] = {block_tag_seed_bits(self), block_hash_seed_bits(self)};
    for (size_t i = 0; i < ARRAY_LENGTH(seeds); i++) {
        bitvec_resize(seeds[i], 64 * words_for_bits(lengths[i]));
        random_bytes(seeds[i]->words, seeds[i]->bits / 8);
        bitvec_resize(seeds[i], lengths[i]);
    }
    codec io = codec_writing(&out->body.open);
    verify_format(&io, &self->seeds, lengths[0], lengths[1]);
    bitvec_put(&out->body.disclosed,
               verifier_tag(&self->check, &self->seeds.tag_seed, self->setup->pool),
               VERIFY_TAG_BITS);
    return await_answer(self, STEP_VERIFY, out);
}

static turn_result reconcile(block_state *self, const parcel *reply, block_message *out,
                             error_msg *err)
{
    switch (self->session->step(self->session, reply, &out->body, err)) {
    case RECONCILE_MALFORMED:
        return TURN_MALFORMED;
    case RECONCILE_FINISHED:
        block_end_reconciling(self);
        return send_tag(self, out);
    default:
        if (self->reconcile_rounds++ == RECONCILE_MAX_ROUNDS)
            return block_give_up(self, OUTCOME_DECODING_FAILED, out);
        return await_answer(self, STEP_RECONCILE, out);
    }
}

static turn_result take_sample(block_state *self, const block_message *in, block_message *out,
                               error_msg *err)
{
    const security_model *model = self->setup->model;
    self->bob_sample = xcalloc(self->sample.count, sizeof *self->bob_sample);
    codec io = codec_reading(&in->body.open);
    sample_values_format(&io, self->bob_sample, self->sample.count, model->alphabet);
    if (!codec_finished(&io))
        return block_malformed(in, err);
    block_weigh_sample(self);

    if (looks_unrelated(self))
        return block_give_up(self, OUTCOME_UNRELATED_INPUT, out);
    if (!health_supports(&self->health, model, &self->evidence))
        return block_give_up(self, OUTCOME_BIASED_SOURCE, out);
    /* Only what is certain ends a block here: the least that the scheme ever discloses. */
    const double least_leak = self->setup->scheme->granule > 1 ? expected_leak(self, 0) : 0;
    if (model_key_bytes(model, &self->evidence, (uint64_t)least_leak) == 0)
        return block_give_up(
            self, diagnose(self, expected_leak(self, fmax(record_error_rate(&self->record), 0))),
            out);
    block_begin_reconciling(self);
    return reconcile(self, NULL, out, err);
}

static turn_result send_group_tags(block_state *self, block_message *out)
{
    verifier_group_tags(&self->check, &self->seeds.tag_seed, &out->body.disclosed,
                        self->setup->pool);
    return await_answer(self, STEP_LOCATE, out);
}

static turn_result take_verdict(block_state *self, const block_message *in, block_message *out,
                                error_msg *err)
{
    if (in->body.disclosed.bits != 1)
        return block_malformed(in, err);
    if (!bit_at(in->body.disclosed.words, 0)) {
        verifier_begin_search(&self->check);
        return send_group_tags(self, out);
    }
    uint64_t bob_bytes = 0;
    codec io = codec_reading(&in->body.open);
    codec_u64(&io, &bob_bytes);
    if (!codec_finished(&io))
        return block_malformed(in, err);
    if (bob_bytes != block_output_bytes(self, 0))
        return block_give_up(self, OUTCOME_LENGTH_MISMATCH, out);
    block_hash(self, bob_bytes);
    self->expected = STEP_NONE;
    return TURN_HAS_KEY;
}

static turn_result take_search_reply(block_state *self, const block_message *in, block_message *out,
                                     error_msg *err)
{
    if (in->body.disclosed.bits != self->check.group_count)
        return block_malformed(in, err);
    block_narrow_search(self, &in->body.disclosed);
    return self->check.group_count > 0 ? send_group_tags(self, out) : send_tag(self, out);
}

turn_result alice_block_turn(block_state *self, const block_message *in, block_message *out,
                             error_msg *err)
{
    switch (in->step == self->expected ? in->step : STEP_NONE) {
    case STEP_OFFER:
        return send_sample(self, out);
    case STEP_SAMPLE:
        return take_sample(self, in, out, err);
    case STEP_RECONCILE:
        return reconcile(self, &in->body, out, err);
    case STEP_VERIFY:
        return take_verdict(self, in, out, err);
    case STEP_LOCATE:
        return take_search_reply(self, in, out, err);
    default:
        return block_malformed(in, err);
    }
}
