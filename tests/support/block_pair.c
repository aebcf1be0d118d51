#include "tests/support/block_pair.h"

#include <stdlib.h>
#include <string.h>

#include "lib/base/bitvec.h"
#include "lib/base/memory.h"

symbol_array symbols_from(const uint16_t *symbols, size_t count, uint32_t alphabet)
{
    symbol_array made = {.count = count};
    if (alphabet == 2) {
        bitvec_resize(&made.bits, count);
        bitplane_pack(made.bits.words, symbols, count, 0);
    } else {
        made.wide =
            memcpy(secret_alloc_unset(count, sizeof *symbols), symbols, count * sizeof *symbols);
    }
    return made;
}

static bool fill_seeded(void *generator, void *out, size_t bytes)
{
    for (size_t at = 0; at < bytes; at += sizeof(uint64_t)) {
        const uint64_t word = prng_next(generator);
        memcpy((uint8_t *)out + at, &word, bytes - at < sizeof word ? bytes - at : sizeof word);
    }
    return true;
}

randomness seeded_randomness(prng *generator)
{
    return (randomness){fill_seeded, generator};
}

void block_message_encode(block_message *contents, bitvec *out)
{
    codec io = codec_writing(out);
    body_format(&io, contents);
    seal_format(&io, contents);
}

block_pair *block_pair_new(security_model model, const qc_code *code)
{
    if (model.protocol == NULL)
        model.protocol = protocol_numbered(PROTOCOL_NEWEST);
    block_pair *self = xcalloc(1, sizeof *self);
    for (int side = ALICE; side <= BOB; side++)
        self->settings[side] = (block_settings){.is_alice = side == ALICE,
                                                .model = model,
                                                .code = code,
                                                .effort = EFFORT_FAST,
                                                .iterations = 50};
    return self;
}

void block_pair_free(block_pair *self)
{
    for (int side = ALICE; side <= BOB; side++) {
        block_free(self->sides[side]);
        block_setup_close(&self->setups[side]);
        symbols_free(&self->symbols[side]);
        bitvec_free(&self->stored[side]);
    }
    free(self);
}

void block_pair_draw(block_pair *self, synthetic source, uint64_t symbols)
{
    uint16_t *both = xcalloc(2 * symbols, sizeof *both);
    synthetic_fill(&source, both, both + symbols, symbols);
    self->symbols[ALICE] = symbols_from(both, symbols, source.model.alphabet);
    self->symbols[BOB] = symbols_from(both + symbols, symbols, source.model.alphabet);
    self->length = symbols;
    free(both);
}

void block_pair_start(block_pair *self)
{
    for (int side = ALICE; side <= BOB; side++) {
        error_msg err;
        REQUIRE(block_setup_open(&self->setups[side], &self->settings[side], &err));
        block_inputs inputs = {.model = &self->setups[side].settings.model};
        const arrival input = {.id = 1,
                               .name = "input",
                               .length = self->length,
                               .extent.kind = inputs.model->sifts ? INPUT_LISTED : INPUT_SIFTED};
        REQUIRE(inputs_add(&inputs, &(input_pair){.alice = input, .bob = input}, 0, self->length,
                           self->length, &err));
        inputs_list(&inputs, &input);
        self->sides[side] =
            block_new(&self->setups[side], &(block_offer){1, 0, self->length, {1, 1}}, &inputs, 0);
        inputs_free(&inputs);
    }
}

static void meet(block_pair *self, int side, block_need need)
{
    static const uint8_t auth_key[AUTH_KEY_BYTES] =
        "Bob's half of the one-time key, and then Alice's, for tests.";
    block_engine *engine = self->sides[side];
    if (self->need_counts[side] < PAIR_NEEDS_MAX)
        self->needs[side][self->need_counts[side]++] = need;
    if (self->refuses[side][need]) {
        block_refuse(engine);
    } else if (need == BLOCK_NEEDS_INPUT && self->feeds[side] != NULL) {
        block_give_events(engine, self->feeds[side]);
    } else if (need == BLOCK_NEEDS_INPUT) {
        block_give_symbols(engine, &self->symbols[side]);
    } else if (need == BLOCK_NEEDS_AUTH_KEY) {
        block_give_auth_key(engine, 0, auth_key);
    } else if (need == BLOCK_NEEDS_KEY_PLACE) {
        block_give_key_place(engine, 0, 1);
    } else {
        if (need == BLOCK_NEEDS_KEY_STORED) {
            const block_secrets output = block_output(engine);
            bitvec_append_bytes(&self->stored[side], output.auth, output.auth_bytes);
            bitvec_append_bytes(&self->stored[side], output.key, output.key_bytes);
        }
        block_proceed(engine);
    }
}

block_need block_pair_advance(block_pair *self, int side)
{
    for (;;) {
        const block_need need = block_needs(self->sides[side]);
        if (need == BLOCK_NEEDS_MESSAGE || need == BLOCK_NEEDS_SENDING || need >= BLOCK_ENDED)
            return need;
        meet(self, side, need);
    }
}

static void count_disclosed(block_pair *self, int side, const block_message *passing)
{
    for (size_t i = 0; i <= passing->has_second; i++)
        self->disclosed[side][i] += passing->parcels[i].disclosed.bits;
}

void block_pair_deliver(block_pair *self, int to, block_message *passing)
{
    bitvec bytes = {0};
    block_message_encode(passing, &bytes);
    count_disclosed(self, to, passing);
    block_pair_advance(self, to);
    block_receive(self->sides[to], (block_bytes){(const uint8_t *)bytes.words, bytes.bits / 8});
    self->turns++;
    bitvec_free(&bytes);
}

void block_pair_run(block_pair *self)
{
    if (self->sides[ALICE] == NULL)
        block_pair_start(self);
    for (int from = ALICE; block_pair_advance(self, from) == BLOCK_NEEDS_SENDING; from = !from) {
        block_message passing;
        REQUIRE(block_message_decode(block_outgoing(self->sides[from]), &passing));
        meet(self, from, BLOCK_NEEDS_SENDING);
        count_disclosed(self, from, &passing);
        if (self->meddle != NULL)
            self->meddle(self, &passing, from);
        if (block_needs(self->sides[!from]) < BLOCK_ENDED)
            block_pair_deliver(self, !from, &passing);
        block_message_clear(&passing);
    }
}

bool block_pair_agrees(const block_pair *self)
{
    const bitvec *alice = &self->stored[ALICE], *bob = &self->stored[BOB];
    return alice->bits > 0 && alice->bits == bob->bits &&
           memcmp(alice->words, bob->words, bob->bits / 8) == 0;
}
