/*
 * Both sides of the engine, with all schemes, against a link that spoils their messages. Neither
 * may crash, no key may be longer than what its side has seen allows, and seals let no spoilt one
 * pass.
 */
#include <string.h>

#include "lib/base/memory.h"
#include "lib/formats/codes/code_file.h"
#include "tests/fuzz/fuzz.h"
#include "tests/support/block_pair.h"
#include "tests/support/event_source.h"

typedef struct {
    fuzz_input input;
    bool misled[2]; /* that side was given a message that the other did not send */
} spoiler;

static void spoil(block_pair *pair, block_message *passing, int from)
{
    spoiler *self = pair->context;
    bitvec before = {0}, after = {0};
    block_message_encode(passing, &before);
    parcel *parcels = passing->parcels;
    bitvec *const fields[] = {&parcels[0].open, &parcels[0].disclosed, &passing->layout,
                              &parcels[1].open, &parcels[1].disclosed};
    for (uint64_t what; (what = fuzz_take(&self->input, 1) % 12) >= 5;) {
        if (what == 5)
            passing->step = (block_step)(fuzz_take(&self->input, 1) % STEP_COUNT);
        else if (what == 6)
            passing->has_second = !passing->has_second;
        else
            fuzz_spoil(&self->input, fields[what - 7], 1);
    }
    block_message_encode(passing, &after);
    self->misled[!from] |=
        before.bits != after.bits || memcmp(before.words, after.words, after.bits / 8) != 0;
    bitvec_free(&before);
    bitvec_free(&after);
}

static void check_length(const block_pair *pair, int side)
{
    const part_record *parts = block_pair_record(pair, side)->parts;
    uint64_t total = 0;
    for (size_t i = 0; i < BLOCK_PARTS_MAX; i++) {
        const uint64_t bits = parts[i].key_bits + parts[i].auth_bits;
        REQUIRE(bits == 0 || (double)(bits + pair->disclosed[side][i] + parts[i].forfeited_bits +
                                      66) < parts[i].entropy_bits);
        total += bits;
    }
    REQUIRE(pair->stored[side].bits == total);
}

static void check_keys(const block_pair *pair, const spoiler *link)
{
    for (int side = ALICE; side <= BOB; side++)
        if (pair->stored[side].bits > 0)
            check_length(pair, side);
    if (pair->settings[ALICE].without_seals)
        return;
    REQUIRE(pair->stored[ALICE].bits == 0 || !link->misled[ALICE]);
    REQUIRE(pair->stored[BOB].bits == 0 || (block_pair_agrees(pair) && !link->misled[BOB]));
}

static void give_events(block_pair *pair, event_list events[2], uint64_t clicks, double error_rate)
{
    const security_model *model = &pair->settings[ALICE].model;
    event_lists_draw(events,
                     &(event_model){model->alphabet, clicks, 0.4, {error_rate, error_rate}, 3}, 1);
    for (size_t i = 0; model->decoy.levels > 0 && i < events[ALICE].run.count; i++)
        events[ALICE].run.codes[i] |= event_code(0, 0, (unsigned)(i % model->decoy.levels));
    for (int side = ALICE; side <= BOB; side++)
        pair->feeds[side] = &events[side].feed;
    pair->length = clicks;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static const char small_code[] = "field = 4; lift = 13; powers = ([0,0,0], [0,1,3]);"
                                     "scales = ([1,1,1], [1,2,3]);";
    static const uint32_t alphabets[] = {2, 4, 5, 64};
    spoiler link = {.input = {data, size}};
    const uint64_t choice = fuzz_take(&link.input, 1), rules = fuzz_take(&link.input, 1);
    security_model model = {.kind = rules & 1 ? SECURITY_BB84 : SECURITY_SAMPLING,
                            .alphabet = alphabets[choice % 4],
                            .eps_sec = 1e-10,
                            .protocol = protocol_numbered((rules & 6) == 2 ? 1 : 2),
                            .sifts = (rules & 4) != 0};
    if ((rules & 6) == 6 && model.alphabet == 2) {
        model.kind = SECURITY_DECOY;
        model.decoy = rules & 1 ? (decoy_settings){{0.5, 0.1}, {0.5, 0.5}, 2}
                                : (decoy_settings){{0.5, 0.1, 0}, {0.5, 0.3, 0.2}, 3};
    }
    error_msg err;
    qc_code *code = choice & 4 && model.alphabet <= 4
                        ? code_parse("", small_code, sizeof small_code - 1, &err)
                        : NULL;
    block_pair *pair = block_pair_new(model, code);
    prng chance = prng_seeded(1, 0);
    pair->settings[ALICE].random = seeded_randomness(&chance);
    pair->settings[BOB].iterations = 5;
    pair->settings[ALICE].without_seals = pair->settings[BOB].without_seals = (rules & 8) == 0;
    pair->meddle = spoil;
    pair->context = &link;

    const uint64_t length = 1 + 5 * (255 - fuzz_take(&link.input, 1));
    const synthetic_model channel = {.alphabet = model.alphabet,
                                     .error_rate = (double)(choice >> 3) / 100};
    event_list events[2] = {{.clicks = 0}};
    if (model.sifts)
        give_events(pair, events, length, channel.error_rate);
    else
        block_pair_draw(pair, synthetic_start(&channel, 1), length);
    block_pair_run(pair);
    check_keys(pair, &link);

    block_pair_free(pair);
    event_lists_free(events);
    if (code != NULL)
        qc_code_free(code);
    return 0;
}
