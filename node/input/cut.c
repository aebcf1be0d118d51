#include "node/input/cut.h"

#include <inttypes.h>
#include <math.h>
#include <stdlib.h>

#include "lib/base/memory.h"
#include "node/store/store.h"

/* A claim says nothing about a part of its input. Protocol 1 splits all but decoy counts. */
static bool stays_whole(const node_config *config, const entropy_claim *one,
                        const entropy_claim *other)
{
    if (!config->model.protocol->seals_inputs)
        return one->kind == CLAIM_DECOY || other->kind == CLAIM_DECOY;
    return one->kind != CLAIM_NONE || other->kind != CLAIM_NONE;
}

/* Where Alice has a row for each pulse, a click beyond them shows a slip, and is not just left out.
 */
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
        bob->symbols == 0)
        return FAIL(err, "events and sifted symbols do not go together");
    /* Its share of the entropy is settled once it is sifted. */
    *agreed = (entropy_claim){.kind = CLAIM_NONE};
    return extents_agree(alice->extent, bob->extent, err);
}

bool inputs_agree(const node_config *config, const arrival *alice, const arrival *bob,
                  entropy_claim *agreed, error_msg *err)
{
    if (config->model.sifts || alice->extent.kind != INPUT_SIFTED ||
        bob->extent.kind != INPUT_SIFTED)
        return events_agree(&config->model, alice, bob, agreed, err);
    if (alice->symbols != bob->symbols)
        return FAIL(err,
                    "the lengths differ: Alice's file has %" PRIu64 " symbols and Bob's %" PRIu64,
                    alice->symbols, bob->symbols);
    if (alice->symbols > BLOCK_SYMBOLS_MAX && stays_whole(config, &alice->claim, &bob->claim))
        return FAIL(err,
                    "an input with a claim stays in one block, so it may have at most %d symbols; "
                    "split it, with a claim that holds for each part",
                    BLOCK_SYMBOLS_MAX);
    return model_agree_claim(&config->model, &alice->claim, &bob->claim, alice->symbols, agreed,
                             err);
}

/*
 * Protocol 1 kept only the outcome, which may have come from an earlier setting or from the
 * network. Under protocol 2, it counts for no more than the present setting.
 */
static bool renew_claim(const node_config *config, const raw_chunk *chunk, entropy_claim *agreed,
                        error_msg *err)
{
    if (!model_agree_claim(&config->model, &chunk->claim, &chunk->claim, chunk->symbols, agreed,
                           err))
        return false;
    if (!config->model.protocol->seals_inputs && agreed->kind != chunk->claim.kind)
        return FAIL(err, "it was paired under another security model");
    if (config->model.protocol->seals_inputs && agreed->kind == CLAIM_MIN_ENTROPY)
        agreed->min_entropy = fmin(agreed->min_entropy, config->model.min_entropy);
    return true;
}

/* Fills in all but the share, and settles the claim under the present settings. */
static bool look_up(const node *owner, cut_input *input, entropy_claim *agreed, bool *whole,
                    error_msg *err)
{
    const node_config *config = owner->config;
    const raw_chunk *chunk = &input->chunk;
    input->bob_id = config->is_alice ? chunk->partner : chunk->id;
    arrival theirs;
    input->from_version1 = !arrivals_find(owner->store, ARRIVED_AT_PEER, input->bob_id, &theirs);
    if (input->from_version1) {
        *whole = chunk->claim.kind == CLAIM_DECOY;
        return renew_claim(config, chunk, agreed, err);
    }
    const arrival ours = arrival_of(chunk);
    arrival record = {0};
    arrivals_find(owner->store, ARRIVED_HERE, chunk->id, &record);
    input->own_namesakes = record.namesakes;
    input->bobs_namesakes = config->is_alice ? theirs.namesakes : record.namesakes;
    input->peer_claim = theirs.claim;
    *whole = stays_whole(config, &ours.claim, &theirs.claim);
    return config->is_alice ? inputs_agree(config, &ours, &theirs, agreed, err)
                            : inputs_agree(config, &theirs, &ours, agreed, err);
}

static bool add_input(const node *owner, uint64_t wanted, uint64_t limit, block_cut *cut,
                      error_msg *err)
{
    const uint64_t taken = cut->evidence.symbols, at = owner->state->raw_spent + taken;
    cut_input next = {0};
    if (!chunks_at(owner->store, at, &next.chunk) || next.chunk.position > at)
        return FAIL(err, "no input is there");
    entropy_claim agreed;
    bool whole = false;
    if (!look_up(owner, &next, &agreed, &whole, err)) {
        error_prefix(err, "%s", next.chunk.name);
        return false;
    }
    next.offset = at - next.chunk.position;
    next.symbols = next.chunk.symbols - next.offset;
    if (whole && (next.offset > 0 || next.symbols > limit - taken))
        return FAIL(err, "%s: its claim holds only for the whole of it", next.chunk.name);
    if (!whole && next.symbols > wanted - taken)
        next.symbols = wanted - taken;

    if (cut->count == cut->room) {
        cut->room = 2 * cut->room + 1;
        cut->inputs = xrealloc(cut->inputs, cut->room, sizeof *cut->inputs);
    }
    next.stays_whole = whole;
    cut->evidence.seams += cut->count > 0 && (whole || cut->inputs[cut->count - 1].stays_whole);
    cut->inputs[cut->count++] = next;
    model_add_input(&cut->evidence, &agreed, next.symbols);
    return true;
}

bool unspent_cut(const node *owner, uint64_t wanted, uint64_t limit, block_cut *cut, error_msg *err)
{
    *cut = (block_cut){.inputs = cut->inputs, .room = cut->room, .listed = {1, 0}};
    if (wanted == 0 || wanted > limit)
        return FAIL(err, "a block of no symbols, or of too many");
    while (cut->evidence.symbols < wanted && add_input(owner, wanted, limit, cut, err))
        continue;
    return cut->count > 0;
}

uint64_t unspent_unfit_end(const node *owner, uint64_t limit)
{
    uint64_t end = owner->state->raw_spent;
    for (cut_input next = {0}; end < limit; end = next.chunk.position + next.chunk.symbols) {
        entropy_claim agreed;
        bool whole = false;
        error_msg ignored;
        if (!chunks_at(owner->store, end, &next.chunk))
            return limit;
        if (end > owner->state->raw_spent && look_up(owner, &next, &agreed, &whole, &ignored))
            break;
    }
    return end < limit ? end : limit;
}

void unspent_free(block_cut *cut)
{
    free(cut->inputs);
    *cut = (block_cut){0};
}

static void describe_arrival(codec *io, arrival input)
{
    codec_u64(io, &input.id);
    codec_text(io, input.name, sizeof input.name);
    codec_u64(io, &input.namesakes);
    codec_u64(io, &input.symbols);
    claim_format(io, &input.claim);
    extent_format(io, &input.extent);
}

static void describe_input(codec *io, bool is_alice, cut_input input)
{
    arrival alices = arrival_of(&input.chunk);
    entropy_claim bobs = input.chunk.claim;
    alices.id = input.bob_id;
    alices.namesakes = input.bobs_namesakes;
    alices.extent = (input_extent){0}; /* Bob never learns it, and no bound rests on it */
    if (!input.from_version1)
        *(is_alice ? &bobs : &alices.claim) = input.peer_claim;
    describe_arrival(io, alices);
    claim_format(io, &bobs);
    codec_flag(io, &input.from_version1);
    codec_u64(io, &input.offset);
    codec_u64(io, &input.symbols);
}

void unspent_describe(const node *owner, const block_cut *cut, bitvec *transcript)
{
    if (!node_protocol(owner)->seals_inputs)
        return;
    const bool is_alice = owner->config->is_alice;
    codec io = codec_writing(transcript);
    codec_u64(&io, &(uint64_t){cut->count});
    for (size_t i = 0; i < cut->count; i++)
        describe_input(&io, is_alice, cut->inputs[i]);

    const arrival_side at_bob = is_alice ? ARRIVED_AT_PEER : ARRIVED_HERE;
    codec_u64(&io, &(uint64_t){arrivals_count(owner->store, at_bob, cut->listed, INT64_MAX)});
    arrival next;
    for (id_range left = cut->listed; arrivals_first(owner->store, at_bob, left, &next);
         left.first = next.id + 1)
        describe_arrival(&io, next);
}

spool_span *unspent_take(node *owner, const block_cut *cut)
{
    spool_span *spans = xcalloc(cut->count, sizeof *spans);
    for (size_t i = 0; i < cut->count; i++) {
        const cut_input *input = &cut->inputs[i];
        spans[i] = chunk_span(&input->chunk, input->offset, input->symbols);
    }
    chunks_check_spool(owner->store, spans, cut->count);
    counters_spend_symbols(owner->store, owner->state->raw_spent + cut->evidence.symbols);
    /* The next block's list starts after this one's, or at an input that is still here. */
    if (cut->listed.first <= cut->listed.last)
        arrivals_prune(owner->store);
    return spans;
}

void unspent_format_listed(codec *io, const node *owner, id_range *listed)
{
    if (!node_protocol(owner)->seals_inputs)
        return;
    listed->first = codec_value(io, listed->first, 64, INT64_MAX - 1);
    listed->last = codec_value(io, listed->last, 64, INT64_MAX - 1);
}
