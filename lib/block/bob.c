/* Bob's side of a block, in the order in which it happens. He checks what Alice asks, and answers.
 */
#include "lib/base/memory.h"
#include "lib/block/internal.h"
#include "lib/bounds/sample.h"

static block_stage take_offer;                                  /* 1. match */
static block_stage announce_clicks, take_sifting;               /* 2. sift */
static block_stage check_source, take_sample, take_layout;      /* 3. split */
static block_stage begin_decoding, decode, tally;               /* 4. reconcile */
static block_stage await_tags, take_probe, verify, take_groups; /* 5. measure and verify */
static block_stage hash, seal_verdict, take_commit, store;      /* 6. hash and seal */

static block_need answer(block_engine *self)
{
    return send_out(self, self->in.step);
}

static block_need answer_and_expect(block_engine *self, block_step step, block_stage *stage)
{
    expect(self, step, stage);
    return answer(self);
}

/* 1. Match. The input is spent by now, and must be that which she offers. */

block_need bob_begin(block_engine *self)
{
    expect_at_once(self, STEP_OFFER, take_offer);
    return BLOCK_NEEDS_MESSAGE;
}

static block_need take_offer(block_engine *self)
{
    const block_offer *ours = &self->offer;
    block_offer hers = {.listed = ours->listed};
    codec io = codec_reading(&self->in.parcels[0].open);
    offer_format(&io, &hers, self->model->protocol);
    if (!codec_finished(&io) || hers.position != ours->position || hers.symbols != ours->symbols ||
        hers.listed.first != ours->listed.first || hers.listed.last != ours->listed.last)
        return malformed(self);
    return wait_for(self, BLOCK_NEEDS_INPUT, self->model->sifts ? announce_clicks : check_source);
}

/* 2. Sift. He announces his clicks and bases, and she says which to keep. */

static block_need announce_clicks(block_engine *self)
{
    block_sifting *sifting = &self->sifting;
    if (clicks_announce(&sifting->clicks, sifting->feed, &self->out.parcels[0].open) != CLICKS_DONE)
        return give_up(self, OUTCOME_UNREADABLE_INPUT);
    self->record.events = sifting->clicks.count;
    if (sift_can_be_steered(self))
        return give_up(self, OUTCOME_CROSSED_CLICKS);
    return answer_and_expect(self, STEP_SIFT, take_sifting);
}

static bool take_word_on_states(block_engine *self)
{
    const block_message *in = &self->in;
    const bitvec *first = &in->parcels[0].disclosed, *second = &in->parcels[1].disclosed;
    self->sifting.lacks_states = bitvec_ones(first) + bitvec_ones(second) > 0;
    return first->bits == self->rules->rests_on_bases && in->has_second == self->rules->has_parts &&
           second->bits == in->has_second;
}

static block_need take_sifting(block_engine *self)
{
    block_sifting *sifting = &self->sifting;
    const bool disclosed = self->rules->test_basis != TEST_BASIS_KEPT;
    sift_reply reply = {0};
    codec io = codec_reading(&self->in.parcels[0].open);
    sift_reply_format(&io, &reply, sifting->clicks.count, self->rules->level_planes);
    const bool kept = sift_keep(self, &reply);
    sift_reply_free(&reply);
    if (disclosed) {
        sift_set_test_basis_apart(self);
        symbols_format(&io, &sifting->peer_test, self->model->alphabet);
    }
    if (!kept || !codec_finished(&io) || !take_word_on_states(self))
        return malformed(self);
    if (disclosed && !sifting->lacks_states) {
        io = codec_writing(&self->out.parcels[0].open);
        symbols_format(&io, &sifting->own_test, self->model->alphabet);
        sift_weigh_test_basis(self);
    }
    const block_outcome verdict = sift_judge(self);
    return verdict == OUTCOME_IN_FLIGHT ? check_source(self) : give_up(self, verdict);
}

/* 3. Split, into two parts or into a sample and the rest, as she has drawn it. */

/* The key is made of Alice's symbols, so their bias is for her to judge; noise may skew his. */
static block_need check_source(block_engine *self)
{
    if (health_measure(self->model, &self->evidence, &self->symbols).stuck)
        return give_up(self, OUTCOME_STUCK_SOURCE);
    if (!self->rules->has_parts && self->rules->test_basis != TEST_BASIS_SAMPLED)
        expect(self, STEP_SAMPLE, take_sample);
    if (self->model->protocol->may_skip_sample)
        expect(self, STEP_START, take_layout);
    return answer(self);
}

static block_need take_sample(block_engine *self)
{
    const uint32_t alphabet = self->model->alphabet;
    const uint64_t symbols = self->evidence.symbols;
    block_sample *sample = &self->sample;
    codec io = codec_reading(&self->in.parcels[0].open);
    sample_format(&io, &self->shuffle_seed, sample, symbols, alphabet);
    if (!codec_finished(&io) ||
        sample->count > sample_limit(self->model, symbols, self->setup->scheme->granule))
        return malformed(self);

    self->bob_sample = xcalloc(sample->count, sizeof *self->bob_sample);
    sample_remove(&self->symbols, sample->positions, sample->count, self->bob_sample);
    if (!parts_fit_frames(self))
        return malformed(self);
    io = codec_writing(&self->out.parcels[0].open);
    values_format(&io, self->bob_sample, sample->count, alphabet);
    parts_weigh_sample(self);
    return answer_and_expect(self, STEP_RECONCILE, begin_decoding);
}

static block_need take_layout(block_engine *self)
{
    const bool drawn = self->rules->has_parts && !self->model->sifts;
    bitvec drawn_split = {0};
    codec io = codec_reading(&self->in.layout);
    layout_format(&io, &self->shuffle_seed, &drawn_split, drawn ? self->symbols.count : 0);
    const bool begun = codec_finished(&io) && parts_fit_frames(self) &&
                       parts_begin(self, drawn ? &drawn_split : &self->sifting.bases);
    bitvec_free(&drawn_split);
    return begun ? decode(self) : malformed(self);
}

/* 4. Reconcile. He decodes, and says which frames he has, and how much he corrected. */

static block_need begin_decoding(block_engine *self)
{
    REQUIRE(parts_begin(self, NULL));
    return decode(self);
}

static block_need decode(block_engine *self)
{
    if (self->reconcile_rounds++ == RECONCILE_MAX_ROUNDS)
        return malformed(self);
    switch (parts_reconcile(self, false)) {
    case RECONCILE_MALFORMED:
        return BLOCK_BROKEN;
    case RECONCILE_FINISHED:
        length_measure(self);
        return self->rules->tallies_errors ? answer_and_expect(self, STEP_TALLY, tally)
                                           : await_tags(self);
    default:
        return answer_and_expect(self, STEP_RECONCILE, decode);
    }
}

static block_need tally(block_engine *self)
{
    codec io = codec_writing(&self->out.parcels[0].disclosed);
    tally_format(&io, &self->sifting.errors_at_decoy, self->evidence.counts.key_detections[1]);
    self->sifting.tallied = true;
    length_measure(self);
    return await_tags(self);
}

/* 5. Measure and verify. He works out the length for himself, and compares her tags with his. */

static block_need await_tags(block_engine *self)
{
    if (parts_may_probe(self))
        expect(self, STEP_PROBE, take_probe);
    return answer_and_expect(self, STEP_VERIFY, verify);
}

/* He expects nothing after it, so only an abort can follow. */
static block_need take_probe(block_engine *self)
{
    if (!parts_read_probe(self))
        return malformed(self);
    parts_write_probe(self);
    return answer(self);
}

static bool read_tags(block_engine *self, uint64_t tags[BLOCK_PARTS_MAX])
{
    bitvec_free(&self->seeds.tag);
    bitvec_free(&self->seeds.hash);
    codec io = codec_reading(&self->in.parcels[0].open);
    seeds_format(&io, &self->seeds, length_tag_seed_bits(self), length_hash_seed_bits(self));
    bool ok = codec_finished(&io) && parts_match_parcels(self);
    for (size_t i = 0; ok && i < self->part_count; i++) {
        io = codec_reading(&self->in.parcels[i].disclosed);
        tag_format(&io, &tags[i], &self->record.parts[i], self->setup);
        ok = codec_finished(&io);
    }
    return ok;
}

static block_need verify(block_engine *self)
{
    uint64_t tags[BLOCK_PARTS_MAX] = {0};
    if (self->verify_attempts++ == VERIFY_MAX_ATTEMPTS || !read_tags(self, tags))
        return malformed(self);
    if (length_settle(self, VERDICT_DUE) == 0)
        return give_up(self, OUTCOME_LENGTH_MISMATCH);

    bool all_equal = true;
    self->out.has_second = self->part_count == 2;
    for (size_t i = 0; i < self->part_count; i++) {
        const uint64_t ours = length_tag(self, i);
        const bool equal = secret_equal(&ours, &tags[i], sizeof ours);
        bitvec_put(&self->out.parcels[i].disclosed, equal, 1);
        all_equal = all_equal && equal;
    }
    if (all_equal)
        return hash(self);
    /* Each part's length rests on the other's count of errors, which is now in doubt. */
    if (self->part_count == 2)
        return answer(self);
    verifier_begin_search(&self->parts[0].check);
    return answer_and_expect(self, STEP_LOCATE, take_groups);
}

static block_need take_groups(block_engine *self)
{
    const verifier *check = &self->parts[0].check;
    const bitvec *hers = &self->in.parcels[0].disclosed;
    bitvec ours = {0}, *differing = &self->out.parcels[0].disclosed;
    verifier_group_tags(check, &self->seeds.tag, &ours, self->setup->settings.pool);
    const bool comparable = ours.bits == hers->bits;
    if (comparable)
        verifier_compare_tags(check, &ours, hers, differing);
    bitvec_free(&ours);
    if (!comparable)
        return malformed(self);
    length_narrow_search(self, differing);
    return check->group_count > 0 ? answer_and_expect(self, STEP_LOCATE, take_groups)
                                  : await_tags(self);
}

/* 6. Hash and seal. He seals his verdict, and keeps the key only if her commit is sealed too. */

static block_need hash(block_engine *self)
{
    for (size_t i = 0; i < self->part_count; i++)
        bitvec_put(&self->out.parcels[i].open, self->record.parts[i].key_bits / 8, 64);
    length_hash(self);
    return with_auth_key(self, seal_verdict);
}

static block_need seal_verdict(block_engine *self)
{
    expect_at_once(self, STEP_COMMIT, take_commit);
    write_sealed(self, STEP_VERIFY);
    return send_written(self);
}

static block_need take_commit(block_engine *self)
{
    if (!peer_seal_holds(self))
        return BLOCK_BROKEN;
    block_commit *commit = &self->commit;
    codec io = codec_reading(&self->in.parcels[0].open);
    commit_format(&io, commit);
    if (!codec_finished(&io) || commit->refill_keys * AUTH_KEY_BYTES >= commit->output_bytes)
        return malformed(self);
    /* Worked out again, from a ledger that is now complete. */
    if (commit->output_bytes != length_settle(self, NOTHING_DUE) ||
        8 * commit->output_bytes != self->output.bits)
        return broken(self, OUTCOME_LENGTH_MISMATCH, "a commit of another key length");
    return wait_for(self, BLOCK_NEEDS_KEY_PLACE, store);
}

static block_need end(block_engine *self)
{
    (void)self;
    return BLOCK_ENDED;
}

/* Alice stored hers before she sent the commit. */
static block_need store(block_engine *self)
{
    return self->commit.key_position == self->key_position
               ? store_output(self, OUTCOME_OK, end)
               : broken(self, OUTCOME_INTERRUPTED, "a commit out of order");
}
