#include "lib/block/inputs.h"

#include <inttypes.h>
#include <math.h>
#include <stdlib.h>

#include "lib/base/memory.h"

void claim_format(codec *io, entropy_claim *claim)
{
    claim->kind = (claim_kind)codec_value(io, claim->kind, 8, CLAIM_DECOY);
    if (claim->kind == CLAIM_MIN_ENTROPY)
        codec_real(io, &claim->min_entropy);
    for (size_t i = 0; claim->kind == CLAIM_DECOY && i < DECOY_LEVELS; i++) {
        codec_u64(io, &claim->counts.key_detections[i]);
        codec_u64(io, &claim->counts.test_detections[i]);
        codec_u64(io, &claim->counts.test_errors[i]);
    }
}

void extent_format(codec *io, input_extent *extent)
{
    extent->kind = (input_kind)codec_value(io, extent->kind, 8, INPUT_LISTED);
    codec_counter(io, &extent->pulses);
}

/* A claim says nothing about a piece of its input. Protocol 1 splits all but decoy counts. */
static bool stays_whole(const entropy_claim *alice, const entropy_claim *bob, bool sealed)
{
    return sealed ? alice->kind != CLAIM_NONE || bob->kind != CLAIM_NONE
                  : alice->kind == CLAIM_DECOY || bob->kind == CLAIM_DECOY;
}

/* Where Alice has a row for each pulse, a click beyond them shows a slip. */
static bool extents_agree(input_extent alice, input_extent bob, error_msg *err)
{
    if (alice.kind == INPUT_EVERY_PULSE && bob.kind == INPUT_EVERY_PULSE)
        return alice.pulses == bob.pulses ||
               FAIL(err,
                    "the lengths differ: Alice's file has %" PRIu64 " pulses and Bob's %" PRIu64
                    "; if his has only the clicks, name the column of their index",
                    alice.pulses, bob.pulses);
    return alice.kind == INPUT_LISTED || bob.pulses <= alice.pulses ||
           FAIL(err,
                "Bob has a click at pulse %" PRIu64
                ", counted from 0, but Alice's file has %" PRIu64
                " pulses; check his offset, or name the column of her index",
                bob.pulses - 1, alice.pulses);
}

static bool events_agree(const security_model *model, const arrival *alice, const arrival *bob,
                         entropy_claim *agreed, error_msg *err)
{
    if (!model->sifts || alice->extent.kind == INPUT_SIFTED || bob->extent.kind == INPUT_SIFTED ||
        bob->length == 0)
        return FAIL(err, "events and sifted symbols do not go together");
    /* Its share of the entropy is settled once it is sifted. */
    *agreed = (entropy_claim){.kind = CLAIM_NONE};
    return extents_agree(alice->extent, bob->extent, err);
}

bool inputs_agree(const security_model *model, const arrival *alice, const arrival *bob,
                  entropy_claim *agreed, error_msg *err)
{
    if (model->sifts || alice->extent.kind != INPUT_SIFTED || bob->extent.kind != INPUT_SIFTED)
        return events_agree(model, alice, bob, agreed, err);
    if (alice->length != bob->length)
        return FAIL(err,
                    "the lengths differ: Alice's file has %" PRIu64 " symbols and Bob's %" PRIu64,
                    alice->length, bob->length);
    if (alice->length > BLOCK_SYMBOLS_MAX &&
        stays_whole(&alice->claim, &bob->claim, model->protocol->seals_inputs))
        return FAIL(err,
                    "an input with a claim stays in one block, so it may have at most %d symbols; "
                    "split it, with a claim that holds for each piece",
                    BLOCK_SYMBOLS_MAX);
    return model_agree_claim(model, &alice->claim, &bob->claim, alice->length, agreed, err);
}

bool input_pair_agrees(const security_model *model, const input_pair *pair, entropy_claim *agreed,
                       error_msg *err)
{
    if (!pair->from_version1)
        return inputs_agree(model, &pair->alice, &pair->bob, agreed, err);
    const entropy_claim *kept = &pair->alice.claim;
    if (!model_agree_claim(model, kept, kept, pair->alice.length, agreed, err))
        return false;
    if (!model->protocol->seals_inputs)
        return agreed->kind == kept->kind ||
               FAIL(err, "it was paired under another security model");
    /* The claim may have come from the network, so it counts for no more than the setting. */
    if (agreed->kind == CLAIM_MIN_ENTROPY)
        agreed->min_entropy = fmin(agreed->min_entropy, model->min_entropy);
    return true;
}

void inputs_free(block_inputs *self)
{
    free(self->shares);
    bitvec_free(&self->shares_described);
    bitvec_free(&self->listed_described);
    *self = (block_inputs){0};
}

static void describe_arrival(codec *io, arrival input)
{
    codec_u64(io, &input.id);
    codec_text(io, input.name, sizeof input.name);
    codec_u64(io, &input.namesakes);
    codec_u64(io, &input.length);
    claim_format(io, &input.claim);
    extent_format(io, &input.extent);
}

static void describe_share(bitvec *out, const input_pair *pair, input_share share)
{
    /* Bob never learns Alice's id, namesakes or extent, and no bound rests on the extent. */
    arrival shared = pair->alice;
    shared.id = pair->bob.id;
    shared.namesakes = pair->bob.namesakes;
    shared.extent = (input_extent){0};
    entropy_claim bobs = pair->bob.claim;
    codec io = codec_writing(out);
    describe_arrival(&io, shared);
    claim_format(&io, &bobs);
    codec_flag(&io, &share.from_version1);
    codec_u64(&io, &share.offset);
    codec_u64(&io, &share.symbols);
}

bool inputs_add(block_inputs *self, const input_pair *pair, uint64_t offset, uint64_t wanted,
                uint64_t limit, error_msg *err)
{
    const uint64_t taken = self->evidence.symbols;
    REQUIRE(offset < pair->alice.length && taken < wanted && wanted <= limit &&
            limit <= BLOCK_SYMBOLS_MAX);
    entropy_claim agreed;
    if (!input_pair_agrees(self->model, pair, &agreed, err))
        return false;
    const bool sealed = self->model->protocol->seals_inputs && !pair->from_version1;
    input_share share = {.position = self->position + taken - offset,
                         .offset = offset,
                         .symbols = pair->alice.length - offset,
                         .alice_id = pair->alice.id,
                         .bob_id = pair->bob.id,
                         .namesakes_apart = pair->alice.namesakes - pair->bob.namesakes,
                         .from_version1 = pair->from_version1,
                         .stays_whole = stays_whole(&pair->alice.claim, &pair->bob.claim, sealed)};
    if (share.stays_whole && (offset > 0 || share.symbols > limit - taken))
        return FAIL(err, "its claim holds only for the whole of it");
    if (!share.stays_whole && share.symbols > wanted - taken)
        share.symbols = wanted - taken;

    if (self->count == self->room) {
        self->room = 2 * self->room + 1;
        self->shares = xrealloc(self->shares, self->room, sizeof *self->shares);
    }
    self->evidence.seams +=
        self->count > 0 && (share.stays_whole || self->shares[self->count - 1].stays_whole);
    self->shares[self->count++] = share;
    model_add_input(&self->evidence, &agreed, share.symbols);
    describe_share(&self->shares_described, pair, share);
    return true;
}

void inputs_list(block_inputs *self, const arrival *at_bob)
{
    codec io = codec_writing(&self->listed_described);
    describe_arrival(&io, *at_bob);
    self->listed_count++;
}

void inputs_describe(const block_inputs *self, bitvec *transcript)
{
    block_evidence evidence = self->evidence;
    codec io = codec_writing(transcript);
    codec_real(&io, &evidence.stated_bits);
    codec_bytes(&io, &evidence.counts, sizeof evidence.counts);
    if (!self->model->protocol->seals_inputs)
        return;
    bitvec_put(transcript, self->count, 64);
    bitvec_append(transcript, self->shares_described.words, 0, self->shares_described.bits);
    bitvec_put(transcript, self->listed_count, 64);
    bitvec_append(transcript, self->listed_described.words, 0, self->listed_described.bits);
}

size_t inputs_paired_alike(const block_inputs *self)
{
    size_t count = 0;
    while (count < self->count &&
           self->shares[count].namesakes_apart == self->shares[0].namesakes_apart)
        count++;
    return count;
}

bool inputs_come_after(const block_inputs *self, size_t count, uint64_t alice_id, uint64_t bob_id)
{
    for (const input_share *share = self->shares; share < self->shares + count; share++)
        if (!share->from_version1 && share->alice_id <= alice_id && share->bob_id <= bob_id)
            return false;
    return true;
}
