/*
 * Both block state machines and all schemes against a peer that spoils its messages. Neither may
 * crash, and no key may be longer than what the side that made it has seen allows.
 */
#include "lib/base/memory.h"
#include "lib/block/alice.h"
#include "lib/block/bob.h"
#include "lib/formats/codes/code_file.h"
#include "lib/schemes/blockmds/fixed.h"
#include "lib/schemes/tree/tree.h"
#include "lib/schemes/version1/version1.h"
#include "lib/simulation/synthetic.h"
#include "tests/fuzz/fuzz.h"
#include "tests/support/block_pair.h"
#include "tests/support/event_source.h"

enum {
    ALICE,
    BOB
};

static void spoil(fuzz_input *input, block_message *passing)
{
    bitvec *const fields[] = {&passing->body.open, &passing->body.disclosed, &passing->layout,
                              &passing->second.open, &passing->second.disclosed};
    for (uint64_t what; (what = fuzz_take(input, 1) % 12) >= 5;) {
        if (what == 5)
            passing->step = (block_step)(fuzz_take(input, 1) % STEP_COUNT);
        else if (what == 6)
            passing->has_second = !passing->has_second;
        else
            fuzz_spoil(input, fields[what - 7], 1);
    }
}

static void count_disclosed(uint64_t bits[BLOCK_PARTS_MAX], const block_message *passing)
{
    bits[0] += passing->body.disclosed.bits;
    bits[1] += passing->second.disclosed.bits;
}

static void check_length(const block_state *side, const uint64_t disclosed[BLOCK_PARTS_MAX])
{
    const part_record *parts = side->record.parts;
    REQUIRE(side->output.bits == parts[0].key_bits + parts[1].key_bits);
    for (size_t i = 0; i < BLOCK_PARTS_MAX; i++)
        REQUIRE(parts[i].key_bits == 0 ||
                (double)(parts[i].key_bits + disclosed[i] + parts[i].forfeited_bits + 66) <
                    parts[i].entropy_bits);
}

static void converse(block_state sides[2], fuzz_input *input)
{
    block_turn *const turns[] = {alice_block_turn, bob_block_turn};
    uint64_t disclosed[2][BLOCK_PARTS_MAX] = {{0}};
    block_message passing = {.step = STEP_OFFER};
    for (int from = ALICE, to = BOB;; from = to, to = !to) {
        count_disclosed(disclosed[from], &passing);
        block_account(&sides[from], &passing, from == ALICE);
        spoil(input, &passing);
        count_disclosed(disclosed[to], &passing);
        block_message answer = {0};
        error_msg err;
        const turn_result result = block_account(&sides[to], &passing, from == ALICE)
                                       ? turns[to](&sides[to], &passing, &answer, &err)
                                       : TURN_MALFORMED;
        block_message_clear(&passing);
        passing = answer;
        if (result == TURN_HAS_KEY)
            check_length(&sides[to], disclosed[to]);
        else
            REQUIRE(to == BOB || sides[to].output.bits == 0);
        if (result != TURN_CONTINUES && !(result == TURN_HAS_KEY && to == BOB))
            break;
    }
    block_message_clear(&passing);
}

static void give_events(block_state sides[2], event_list events[2], double error_rate)
{
    const security_model *model = sides[ALICE].setup->model;
    event_lists_draw(
        events,
        &(event_model){
            model->alphabet, sides[BOB].evidence.symbols, 0.4, {error_rate, error_rate}, 3},
        1);
    for (size_t i = 0; model->decoy.levels > 0 && i < events[ALICE].run.count; i++)
        events[ALICE].run.codes[i] |= event_code(0, 0, (unsigned)(i % model->decoy.levels));
    for (int side = ALICE; side <= BOB; side++)
        sides[side].sifting.feed = &events[side].feed;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static const char small_code[] = "field = 4; lift = 13; powers = ([0,0,0], [0,1,3]);"
                                     "scales = ([1,1,1], [1,2,3]);";
    static const uint32_t alphabets[] = {2, 4, 5, 64};
    fuzz_input input = {data, size};
    const uint64_t choice = fuzz_take(&input, 1), rules = fuzz_take(&input, 1);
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
    const block_setup setups[] = {
        {&model,
         code                        ? fixed_encoder_new(code, model.alphabet, &err)
         : !model.protocol->has_tree ? version1_encoder_new(model.alphabet, EFFORT_FAST)
                                     : tree_encoder_new(model.alphabet, EFFORT_FAST),
         .terms = ""},
        {&model,
         code                        ? fixed_decoder_new(code, model.alphabet, 5, false, &err)
         : !model.protocol->has_tree ? version1_decoder_new(model.alphabet, EFFORT_FAST)
                                     : tree_decoder_new(model.alphabet, EFFORT_FAST),
         .terms = ""}};

    const block_evidence evidence = {.symbols = 1 + 5 * (255 - fuzz_take(&input, 1))};
    block_state sides[2];
    for (int side = ALICE; side <= BOB; side++)
        block_init(&sides[side], &setups[side], 1, &evidence);
    synthetic source = synthetic_start(
        &(synthetic_model){.alphabet = model.alphabet, .error_rate = (double)(choice >> 3) / 100},
        1);
    event_list events[2] = {{.clicks = 0}};
    if (model.sifts)
        give_events(sides, events, source.model.error_rate);
    else
        block_pair_fill(&sides[ALICE], &sides[BOB], &source);
    converse(sides, &input);
    event_lists_free(events);

    for (int side = ALICE; side <= BOB; side++) {
        block_release(&sides[side]);
        setups[side].scheme->free(setups[side].scheme);
    }
    if (code != NULL)
        qc_code_free(code);
    return 0;
}
