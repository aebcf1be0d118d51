/* Alice's side of a block, in the order in which it happens. She asks, and Bob answers. */
#include "lib/base/memory.h"
#include "lib/block/internal.h"
#include "lib/bounds/sample.h"

/* Making up for lost one-time keys takes at most one byte in so many of a block's key. */
enum {
    REFILL_SHARE = 16
};

static block_stage take_acceptance;                               /* 1. match */
static block_stage sift, send_sifting, take_test_basis;           /* 2. sift */
static block_stage split, take_sample;                            /* 3. split */
static block_stage take_replies, take_tally;                      /* 4. reconcile */
static block_stage verify, take_probe, take_verdict, take_groups; /* 5. measure and verify */
static block_stage check_seal, hash, commit;                      /* 6. hash and seal */
static block_need reconcile(block_engine *self, bool first, block_step step);

static block_need ask(block_engine *self, block_step step, block_stage *with_answer)
{
    expect(self, step, with_answer);
    return send_out(self, step);
}

static bool draw_bits(const block_engine *self, bitvec *out, size_t count)
{
    bitvec_resize(out, 64 * words_for_bits(count));
    const bool drawn = random_fill(&self->setup->settings.random, out->words, out->bits / 8);
    bitvec_resize(out, count);
    return drawn;
}

static block_need lack_randomness(block_engine *self)
{
    /* Release 1 would take an outcome that it does not know for a broken protocol. */
    return give_up(self, self->model->protocol->explains_aborts ? OUTCOME_NO_RANDOMNESS
                                                                : OUTCOME_INTERRUPTED);
}

static bool source_supports(const block_engine *self, double entropy_bits)
{
    const block_evidence *evidence = &self->evidence;
    const uint64_t kept = evidence->symbols - evidence->sample_symbols - evidence->dropped_symbols;
    return health_supports(&self->health, self->model->alphabet, entropy_bits / (double)kept);
}

/* 1. Match. The input is spent by now. She names it, and the seals will show that his is the same.
 */

block_need alice_begin(block_engine *self)
{
    codec io = codec_writing(&self->out.parcels[0].open);
    offer_format(&io, &self->offer, self->model->protocol);
    expect_at_once(self, STEP_OFFER, take_acceptance);
    return send_out(self, STEP_OFFER);
}

static block_need take_acceptance(block_engine *self)
{
    return wait_for(self, BLOCK_NEEDS_INPUT, self->model->sifts ? sift : split);
}

/* 2. Sift. His answer has his clicks and bases. She says which to keep, and at what intensity. */

/* It depends on her symbols, so the ledger charges it: to each part for its own basis. */
static void say_if_states_are_missing(block_engine *self)
{
    bool missing[BASES];
    sift_find_missing_states(self, missing);
    self->sifting.lacks_states = missing[BASIS_KEY] || missing[BASIS_TEST];
    self->out.has_second = self->rules->has_parts;
    for (size_t i = 0; i <= self->out.has_second; i++)
        bitvec_put(&self->out.parcels[i].disclosed,
                   self->out.has_second ? missing[i] : self->sifting.lacks_states, 1);
}

static block_need sift(block_engine *self)
{
    const model_rules *rules = self->rules;
    block_sifting *sifting = &self->sifting;
    const clicks_result read =
        clicks_match(&sifting->clicks, sifting->feed, &self->in.parcels[0].open);
    if (read != CLICKS_DONE)
        return read == CLICKS_UNREADABLE ? give_up(self, OUTCOME_UNREADABLE_INPUT)
                                         : malformed(self);
    self->record.events = sifting->clicks.count;
    sifting->pulses.from.pulse = sifting->clicks.first_pulse;
    sifting->pulses.to.pulse = sifting->clicks.end_pulse;
    /* With an entangled source she has a receiver too. With decoys, her marks are intensities. */
    if (!rules->counts_decoys && sift_can_be_steered(self))
        return give_up(self, OUTCOME_CROSSED_CLICKS);

    sift_reply reply = {0};
    const size_t unmatched = sift_compare_bases(self, &reply);
    /* Without the clicks of some intensity, the counts would show too good a channel. */
    if (unmatched > 0 && rules->counts_decoys) {
        sift_reply_free(&reply);
        return give_up(self, OUTCOME_UNMATCHED_CLICKS);
    }
    codec io = codec_writing(&self->out.parcels[0].open);
    sift_reply_format(&io, &reply, sifting->clicks.count, rules->level_planes);
    sift_keep(self, &reply);
    sift_reply_free(&reply);
    if (rules->rests_on_bases)
        say_if_states_are_missing(self);
    if (rules->test_basis != TEST_BASIS_KEPT) {
        sift_set_test_basis_apart(self);
        symbols_format(&io, &sifting->own_test, self->model->alphabet);
    }
    /* Eve may have written the clicks, and could so ask about one pulse in two blocks. */
    return wait_for(self, BLOCK_NEEDS_PULSES_SPENT, send_sifting);
}

static block_need send_sifting(block_engine *self)
{
    return ask(self, STEP_SIFT, take_test_basis);
}

static block_need take_test_basis(block_engine *self)
{
    const bool disclosed = self->rules->test_basis != TEST_BASIS_KEPT;
    codec io = codec_reading(&self->in.parcels[0].open);
    if (disclosed)
        symbols_format(&io, &self->sifting.peer_test, self->model->alphabet);
    if (!codec_finished(&io))
        return malformed(self);
    if (disclosed)
        sift_weigh_test_basis(self);
    const block_outcome verdict = sift_judge(self);
    return verdict == OUTCOME_IN_FLIGHT ? split(self) : give_up(self, verdict);
}

/*
 * 3. Split, into two parts or into a sample and the rest. Bob has said that he holds the block, so
 * what she draws from here on cannot steer Eve.
 */

/* Without a sample to wait for, the first syndromes leave with the layout. */
static block_need start(block_engine *self)
{
    const bool drawn = self->rules->has_parts && !self->model->sifts;
    bitvec drawn_split = {0};
    if (drawn && !draw_bits(self, &drawn_split, self->symbols.count)) {
        bitvec_free(&drawn_split);
        return lack_randomness(self);
    }
    codec io = codec_writing(&self->out.layout);
    layout_format(&io, &self->shuffle_seed, &drawn_split, drawn_split.bits);
    const bool begun =
        parts_fit_frames(self) && parts_begin(self, drawn ? &drawn_split : &self->sifting.bases);
    bitvec_free(&drawn_split);
    return begun ? reconcile(self, true, STEP_START) : give_up(self, diagnose_too_short(self));
}

static block_need send_sample(block_engine *self, size_t count)
{
    const uint64_t symbols = self->evidence.symbols;
    block_sample *sample = &self->sample;
    sample->count = count;
    sample->positions = xcalloc(count, sizeof *sample->positions);
    sample->values = xcalloc(count, sizeof *sample->values);
    if (!sample_draw(sample->positions, count, (uint32_t)symbols, &self->setup->settings.random))
        return lack_randomness(self);
    sample_remove(&self->symbols, sample->positions, count, sample->values);
    codec io = codec_writing(&self->out.parcels[0].open);
    sample_format(&io, &self->shuffle_seed, sample, symbols, self->model->alphabet);
    return ask(self, STEP_SAMPLE, take_sample);
}

static block_need split(block_engine *self)
{
    const security_model *model = self->model;
    self->health = health_measure(model, &self->evidence, &self->symbols);
    if (self->health.stuck)
        return give_up(self, OUTCOME_STUCK_SOURCE);
    if (!random_fill(&self->setup->settings.random, &self->shuffle_seed, sizeof self->shuffle_seed))
        return lack_randomness(self);
    if (self->rules->has_parts)
        return start(self);
    if (model->sifts && diagnosis_unrelated(self))
        return give_up(self, OUTCOME_UNRELATED_INPUT);
    if (!source_supports(self, bound_of_block(model, &self->evidence).bits))
        return give_up(self, OUTCOME_BIASED_SOURCE);
    if (self->rules->test_basis == TEST_BASIS_SAMPLED)
        return start(self);

    const forecast_setup outlook = {.model = model, .scheme = self->setup->scheme};
    const uint64_t count =
        forecast_block(&outlook, &self->evidence, self->expected_error_rate).sample_symbols;
    if (count == self->evidence.symbols)
        return give_up(self, diagnose_too_short(self));
    return count == 0 && model->protocol->may_skip_sample ? start(self) : send_sample(self, count);
}

static block_need take_sample(block_engine *self)
{
    reconciler *scheme = self->setup->scheme;
    self->bob_sample = xcalloc(self->sample.count, sizeof *self->bob_sample);
    codec io = codec_reading(&self->in.parcels[0].open);
    values_format(&io, self->bob_sample, self->sample.count, self->model->alphabet);
    if (!codec_finished(&io))
        return malformed(self);
    REQUIRE(parts_fit_frames(self));
    parts_weigh_sample(self);

    if (diagnosis_unrelated(self))
        return give_up(self, OUTCOME_UNRELATED_INPUT);
    /* Only what is certain ends a block here: the least that the scheme ever discloses. */
    const entropy_bound bound = bound_of_block(self->model, &self->evidence);
    const double least_leak =
        scheme->granule > 1 ? scheme->expected_leak(scheme, self->symbols.count, 0) : 0;
    self->record.entropy_bits = bound.bits;
    if (!source_supports(self, bound.bits))
        return give_up(self, OUTCOME_BIASED_SOURCE);
    if (bound_key_bytes(&bound, (uint64_t)least_leak) == 0)
        return give_up(self, diagnose(self));
    REQUIRE(parts_begin(self, NULL));
    return reconcile(self, true, STEP_RECONCILE);
}

/* 4. Reconcile. She sends syndromes until he has decoded each frame, or given it up. */

static block_need reconcile(block_engine *self, bool first, block_step step)
{
    switch (parts_reconcile(self, first)) {
    case RECONCILE_MALFORMED:
        return BLOCK_BROKEN;
    case RECONCILE_FINISHED:
        length_measure(self);
        return self->rules->tallies_errors ? ask(self, STEP_TALLY, take_tally) : verify(self);
    default:
        return self->reconcile_rounds++ < RECONCILE_MAX_ROUNDS
                   ? ask(self, step, take_replies)
                   : give_up(self, OUTCOME_DECODING_FAILED);
    }
}

static block_need take_replies(block_engine *self)
{
    return reconcile(self, false, STEP_RECONCILE);
}

static block_need take_tally(block_engine *self)
{
    codec io = codec_reading(&self->in.parcels[0].disclosed);
    tally_format(&io, &self->sifting.errors_at_decoy, self->evidence.counts.key_detections[1]);
    if (!codec_finished(&io))
        return malformed(self);
    self->sifting.tallied = true;
    length_measure(self);
    return verify(self);
}

/* 5. Measure and verify. If any key would be left, a tag for each part tests his word. */

/* Where neither a sample nor the decoder has shown the error rate, a probe does. */
static block_need end_without_key(block_engine *self)
{
    if (!parts_may_probe(self))
        return give_up(self, diagnose(self));
    block_message_clear(&self->out);
    parts_write_probe(self);
    return ask(self, STEP_PROBE, take_probe);
}

static block_need take_probe(block_engine *self)
{
    return parts_read_probe(self) ? give_up(self, diagnose(self)) : malformed(self);
}

static block_need verify(block_engine *self)
{
    if (!source_supports(self, self->parts[0].bound.bits + self->parts[1].bound.bits))
        return give_up(self, OUTCOME_BIASED_SOURCE);
    if (length_settle(self, TAGS_DUE) == 0)
        return end_without_key(self);
    if (self->verify_attempts++ == VERIFY_MAX_ATTEMPTS)
        return give_up(self, OUTCOME_VERIFICATION_FAILED);

    block_seeds *seeds = &self->seeds;
    if (!draw_bits(self, &seeds->tag, length_tag_seed_bits(self)) ||
        !draw_bits(self, &seeds->hash, length_hash_seed_bits(self)))
        return lack_randomness(self);
    codec io = codec_writing(&self->out.parcels[0].open);
    seeds_format(&io, seeds, seeds->tag.bits, seeds->hash.bits);
    self->out.has_second = self->part_count == 2;
    for (size_t i = 0; i < self->part_count; i++) {
        io = codec_writing(&self->out.parcels[i].disclosed);
        tag_format(&io, &(uint64_t){length_tag(self, i)}, &self->record.parts[i], self->setup);
    }
    expect_at_once(self, STEP_VERIFY, take_verdict);
    return send_out(self, STEP_VERIFY);
}

static bool is_verdict(const block_engine *self)
{
    const block_message *in = &self->in;
    return parts_match_parcels(self) && in->parcels[0].disclosed.bits == 1 &&
           in->parcels[1].disclosed.bits == in->has_second;
}

static block_need send_groups(block_engine *self)
{
    verifier_group_tags(&self->parts[0].check, &self->seeds.tag, &self->out.parcels[0].disclosed,
                        self->setup->settings.pool);
    return ask(self, STEP_LOCATE, take_groups);
}

static block_need take_verdict(block_engine *self)
{
    if (block_message_accepts(&self->in))
        return with_auth_key(self, check_seal);
    if (!is_verdict(self))
        return malformed(self);
    /* Each part's length rests on the other's count of errors, which is now in doubt. */
    if (self->part_count == 2)
        return give_up(self, OUTCOME_VERIFICATION_FAILED);
    verifier_begin_search(&self->parts[0].check);
    return wait_for(self, BLOCK_NEEDS_WORK, send_groups);
}

static block_need take_groups(block_engine *self)
{
    const verifier *check = &self->parts[0].check;
    const bitvec *differing = &self->in.parcels[0].disclosed;
    if (differing->bits != check->group_count)
        return malformed(self);
    length_narrow_search(self, differing);
    return check->group_count > 0 ? send_groups(self) : verify(self);
}

/* 6. Hash and seal. His seal shows that all so far was his. She stores the key, and then commits.
 */

static block_need check_seal(block_engine *self)
{
    return peer_seal_holds(self) ? wait_for(self, BLOCK_NEEDS_WORK, hash) : BLOCK_BROKEN;
}

static block_need hash(block_engine *self)
{
    if (!is_verdict(self))
        return malformed(self);
    bool agreed = length_settle(self, NOTHING_DUE) > 0;
    for (size_t i = 0; i < self->part_count; i++) {
        uint64_t bobs_bytes = 0;
        codec io = codec_reading(&self->in.parcels[i].open);
        codec_u64(&io, &bobs_bytes);
        if (!codec_finished(&io))
            return malformed(self);
        agreed = agreed && bobs_bytes == self->record.parts[i].key_bits / 8;
    }
    if (!agreed)
        return give_up(self, OUTCOME_LENGTH_MISMATCH);
    length_hash(self);
    return wait_for(self, BLOCK_NEEDS_KEY_PLACE, commit);
}

/* At least the one-time key that this block used, and more after losses, as far as it can afford.
 */
static uint64_t keys_to_refill(const block_engine *self, uint64_t output_bytes)
{
    if (self->setup->settings.without_seals)
        return 0;
    const uint64_t affordable = 1 + output_bytes / REFILL_SHARE / AUTH_KEY_BYTES;
    const uint64_t most = affordable < UINT16_MAX ? affordable : UINT16_MAX;
    return self->auth_keys_lacking < most ? self->auth_keys_lacking : most;
}

static block_need commit(block_engine *self)
{
    const uint64_t output_bytes = self->output.bits / 8;
    self->commit =
        (block_commit){self->key_position, output_bytes, keys_to_refill(self, output_bytes)};
    codec io = codec_writing(&self->out.parcels[0].open);
    commit_format(&io, &self->commit);
    write_sealed(self, STEP_COMMIT);
    return store_output(self, OUTCOME_PENDING, send_written);
}
