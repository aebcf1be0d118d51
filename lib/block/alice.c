#include "lib/block/alice.h"

#include "lib/base/memory.h"
#include "lib/block/diagnosis.h"
#include "lib/block/length.h"
#include "lib/block/parts.h"
#include "lib/block/sifting.h"
#include "lib/bounds/forecast.h"
#include "lib/bounds/sample.h"

static turn_result await_answer(block_state *self, block_step step, block_message *out)
{
    out->step = self->expected = step;
    return TURN_CONTINUES;
}

static bool draw_bits(const block_state *self, bitvec *out, size_t count)
{
    bitvec_resize(out, 64 * words_for_bits(count));
    const bool drawn = random_fill(&self->setup->random, out->words, out->bits / 8);
    bitvec_resize(out, count);
    return drawn;
}

static turn_result lack_randomness(block_state *self, block_message *out)
{
    /* Release 1 would take an outcome that it does not know for a broken protocol. */
    return block_give_up(self,
                         !self->setup->model->protocol->explains_aborts ? OUTCOME_INTERRUPTED
                                                                        : OUTCOME_NO_RANDOMNESS,
                         out);
}

static bool source_supports(const block_state *self, double entropy_bits)
{
    const block_evidence *evidence = &self->evidence;
    const uint64_t kept = evidence->symbols - evidence->sample_symbols - evidence->dropped_symbols;
    return health_supports(&self->health, self->setup->model->alphabet,
                           entropy_bits / (double)kept);
}

/* Where neither a sample nor the decoder has shown the error rate, a probe does. */
static turn_result end_without_key(block_state *self, block_message *out)
{
    if (!self->setup->model->protocol->may_skip_sample || self->record.sample_symbols > 0 ||
        self->record.failed_frames == 0)
        return block_give_up(self, diagnose(self), out);
    block_message_clear(out);
    block_write_probe(self, &out->body.open);
    return await_answer(self, STEP_PROBE, out);
}

static turn_result send_tags(block_state *self, block_message *out)
{
    if (!source_supports(self, self->parts[0].bound.bits + self->parts[1].bound.bits))
        return block_give_up(self, OUTCOME_BIASED_SOURCE, out);
    if (length_settle(self, TAGS_DUE) == 0)
        return end_without_key(self, out);
    if (self->verify_attempts++ == VERIFY_MAX_ATTEMPTS)
        return block_give_up(self, OUTCOME_VERIFICATION_FAILED, out);

    if (!draw_bits(self, &self->seeds.tag_seed, length_tag_seed_bits(self)) ||
        !draw_bits(self, &self->seeds.hash_seed, length_hash_seed_bits(self)))
        return lack_randomness(self, out);
    codec io = codec_writing(&out->body.open);
    verify_format(&io, &self->seeds, self->seeds.tag_seed.bits, self->seeds.hash_seed.bits);
    out->has_second = self->part_count == 2;
    for (size_t i = 0; i < self->part_count; i++) {
        io = codec_writing(&block_message_part(out, i)->disclosed);
        length_tag_format(self, i, &io, &(uint64_t){length_tag(self, i)});
    }
    return await_answer(self, STEP_VERIFY, out);
}

static turn_result reconcile(block_state *self, const block_message *reply, block_step step,
                             block_message *out, error_msg *err)
{
    switch (parts_reconcile(self, reply, out, err)) {
    case RECONCILE_MALFORMED:
        return TURN_MALFORMED;
    case RECONCILE_FINISHED:
        return sifting_owes_tally(self) ? await_answer(self, STEP_TALLY, out)
                                        : send_tags(self, out);
    default:
        if (self->reconcile_rounds++ == RECONCILE_MAX_ROUNDS)
            return block_give_up(self, OUTCOME_DECODING_FAILED, out);
        return await_answer(self, step, out);
    }
}

/* Without a sample to wait for, the first syndromes leave with the layout. */
static turn_result start(block_state *self, bool in_parts, block_message *out, error_msg *err)
{
    const bool by_basis = in_parts && self->setup->model->sifts;
    bitvec mask = {0};
    if (in_parts && !by_basis && !draw_bits(self, &mask, self->symbols.count)) {
        bitvec_free(&mask);
        return lack_randomness(self, out);
    }
    codec io = codec_writing(&out->layout);
    layout_format(&io, &self->sample.shuffle_seed, &mask, mask.bits);
    const bool begun = block_fit_frames(self) && parts_begin(self, by_basis   ? &self->sifting.bases
                                                                   : in_parts ? &mask
                                                                              : NULL);
    bitvec_free(&mask);
    return begun ? reconcile(self, NULL, STEP_START, out, err)
                 : block_give_up(self, diagnose_too_short(self), out);
}

static turn_result send_sample(block_state *self, size_t count, block_message *out)
{
    const uint64_t symbols = self->evidence.symbols;
    sample_terms *sample = &self->sample;
    sample->count = count;
    sample->positions = xcalloc(count, sizeof *sample->positions);
    sample->values = xcalloc(count, sizeof *sample->values);
    if (!sample_draw(sample->positions, count, (uint32_t)symbols, &self->setup->random))
        return lack_randomness(self, out);
    sample_remove(&self->symbols, sample->positions, count, sample->values);
    codec io = codec_writing(&out->body.open);
    sample_format(&io, sample, symbols, self->setup->model->alphabet);
    return await_answer(self, STEP_SAMPLE, out);
}

/* Bob has said that he holds the block, so what is drawn from here on cannot steer Eve. */
static turn_result begin(block_state *self, block_message *out, error_msg *err)
{
    const block_setup *setup = self->setup;
    const security_model *model = setup->model;
    self->health = health_measure(model, &self->evidence, &self->symbols);
    if (self->health.stuck)
        return block_give_up(self, OUTCOME_STUCK_SOURCE, out);
    self->measures_bias = length_allows_for_bias(model);
    if (!random_fill(&setup->random, &self->sample.shuffle_seed, sizeof(uint64_t)))
        return lack_randomness(self, out);
    if (bound_has_parts(model, setup->scheme->granule))
        return start(self, true, out, err);
    if (model->sifts && diagnosis_unrelated(self))
        return block_give_up(self, OUTCOME_UNRELATED_INPUT, out);
    if (!source_supports(self, bound_of_block(model, &self->evidence).bits))
        return block_give_up(self, OUTCOME_BIASED_SOURCE, out);
    if (sifting_gave_sample(self))
        return start(self, false, out, err);

    const forecast_setup outlook = {.model = model, .scheme = setup->scheme};
    const uint64_t count =
        forecast_block(&outlook, &self->evidence, self->expected_error_rate).sample_symbols;
    if (count == self->evidence.symbols)
        return block_give_up(self, diagnose_too_short(self), out);
    return count == 0 && model->protocol->may_skip_sample ? start(self, false, out, err)
                                                          : send_sample(self, count, out);
}

static turn_result take_sample(block_state *self, const block_message *in, block_message *out,
                               error_msg *err)
{
    const security_model *model = self->setup->model;
    reconciler *scheme = self->setup->scheme;
    self->bob_sample = xcalloc(self->sample.count, sizeof *self->bob_sample);
    codec io = codec_reading(&in->body.open);
    sample_values_format(&io, self->bob_sample, self->sample.count, model->alphabet);
    if (!codec_finished(&io))
        return block_malformed(in, err);
    REQUIRE(block_fit_frames(self));
    block_weigh_sample(self);

    if (diagnosis_unrelated(self))
        return block_give_up(self, OUTCOME_UNRELATED_INPUT, out);
    /* Only what is certain ends a block here: the least that the scheme ever discloses. */
    const entropy_bound bound = bound_of_block(model, &self->evidence);
    const double least_leak =
        scheme->granule > 1 ? scheme->expected_leak(scheme, self->symbols.count, 0) : 0;
    self->record.entropy_bits = bound.bits;
    if (!source_supports(self, bound.bits))
        return block_give_up(self, OUTCOME_BIASED_SOURCE, out);
    if (bound_key_bytes(&bound, (uint64_t)least_leak) == 0)
        return block_give_up(self, diagnose(self), out);
    REQUIRE(parts_begin(self, NULL));
    return reconcile(self, NULL, STEP_RECONCILE, out, err);
}

static turn_result send_group_tags(block_state *self, block_message *out)
{
    verifier_group_tags(&self->parts[0].check, &self->seeds.tag_seed, &out->body.disclosed,
                        self->setup->pool);
    return await_answer(self, STEP_LOCATE, out);
}

static turn_result take_verdict(block_state *self, const block_message *in, block_message *out,
                                error_msg *err)
{
    if (!parts_fit(self, in) || in->body.disclosed.bits != 1 ||
        in->second.disclosed.bits != in->has_second)
        return block_malformed(in, err);
    if (!block_message_accepts(in)) {
        if (self->part_count == 2)
            return block_give_up(self, OUTCOME_VERIFICATION_FAILED, out);
        verifier_begin_search(&self->parts[0].check);
        return send_group_tags(self, out);
    }
    bool agreed = length_settle(self, NOTHING_DUE) > 0;
    for (size_t i = 0; i < self->part_count; i++) {
        uint64_t bob_bytes = 0;
        codec io = codec_reading(&block_message_read(in, i)->open);
        codec_u64(&io, &bob_bytes);
        if (!codec_finished(&io))
            return block_malformed(in, err);
        agreed = agreed && bob_bytes == self->record.parts[i].key_bits / 8;
    }
    if (!agreed)
        return block_give_up(self, OUTCOME_LENGTH_MISMATCH, out);
    length_hash(self);
    self->expected = STEP_NONE;
    return TURN_HAS_KEY;
}

static turn_result take_search_reply(block_state *self, const block_message *in, block_message *out,
                                     error_msg *err)
{
    const verifier *check = &self->parts[0].check;
    if (in->body.disclosed.bits != check->group_count)
        return block_malformed(in, err);
    parts_narrow_search(self, &in->body.disclosed);
    return check->group_count > 0 ? send_group_tags(self, out) : send_tags(self, out);
}

static turn_result take_sifting(block_state *self, const block_message *in, block_message *out,
                                error_msg *err)
{
    const turn_result result = sifting_close(self, in, out, err);
    return result == TURN_CONTINUES ? begin(self, out, err) : result;
}

static turn_result take_tally(block_state *self, const block_message *in, block_message *out,
                              error_msg *err)
{
    codec io = codec_reading(&in->body.disclosed);
    sifting_tally_format(self, &io);
    if (!codec_finished(&io))
        return block_malformed(in, err);
    length_weigh(self);
    return send_tags(self, out);
}

turn_result alice_block_turn(block_state *self, const block_message *in, block_message *out,
                             error_msg *err)
{
    switch (in->step == self->expected ? in->step : STEP_NONE) {
    case STEP_OFFER:
        return self->setup->model->sifts ? sifting_reply(self, in, out, err)
                                         : begin(self, out, err);
    case STEP_SIFT:
        return take_sifting(self, in, out, err);
    case STEP_TALLY:
        return take_tally(self, in, out, err);
    case STEP_SAMPLE:
        return take_sample(self, in, out, err);
    case STEP_START:
    case STEP_RECONCILE:
        return reconcile(self, in, STEP_RECONCILE, out, err);
    case STEP_VERIFY:
        return take_verdict(self, in, out, err);
    case STEP_LOCATE:
        return take_search_reply(self, in, out, err);
    case STEP_PROBE:
        return block_read_probe(self, &in->body.open) ? block_give_up(self, diagnose(self), out)
                                                      : block_malformed(in, err);
    default:
        return block_malformed(in, err);
    }
}
