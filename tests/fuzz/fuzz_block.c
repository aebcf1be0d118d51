/*
 * Both block state machines and both schemes against a peer that spoils its messages. Neither may
 * crash, and no key may be longer than what the side that made it has seen allows.
 */
#include "alice/adaptive_encoder.h"
#include "alice/block.h"
#include "alice/fixed_encoder.h"
#include "bob/adaptive/adaptive_decoder.h"
#include "bob/block.h"
#include "bob/blockmds/fixed_decoder.h"
#include "common/codefile/code_file.h"
#include "common/runtime/memory.h"
#include "common/simulation/synthetic.h"
#include "tests/fuzz/fuzz.h"

enum {
    ALICE,
    BOB
};

static void spoil(fuzz_input *input, block_message *passing)
{
    for (uint64_t what; (what = fuzz_take(input, 1) % 8) >= 3;) {
        if (what == 3)
            passing->step = (block_step)(fuzz_take(input, 1) % STEP_ABORT);
        else
            fuzz_spoil(input, what % 2 == 0 ? &passing->body.open : &passing->body.disclosed, 1);
    }
}

static void converse(block_state sides[2], fuzz_input *input)
{
    block_turn *const turns[] = {alice_block_turn, bob_block_turn};
    uint64_t disclosed[2] = {0, 0};
    block_message passing = {.step = STEP_OFFER};
    for (int from = ALICE, to = BOB;; from = to, to = !to) {
        disclosed[from] += passing.body.disclosed.bits;
        block_account(&sides[from], &passing, from == ALICE);
        spoil(input, &passing);
        disclosed[to] += passing.body.disclosed.bits;
        block_message answer = {0};
        error_msg err;
        const turn_result result = block_account(&sides[to], &passing, from == ALICE)
                                       ? turns[to](&sides[to], &passing, &answer, &err)
                                       : TURN_MALFORMED;
        parcel_free(&passing.body);
        passing = answer;
        const block_record *record = &sides[to].record;
        REQUIRE(result == TURN_HAS_KEY
                    ? (double)(sides[to].output.bits + disclosed[to] + record->forfeited_bits +
                               66) < record->entropy_bits
                    : to == BOB || sides[to].output.bits == 0);
        if (result != TURN_CONTINUES && !(result == TURN_HAS_KEY && to == BOB))
            break;
    }
    parcel_free(&passing.body);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static const char small_code[] = "field = 4; lift = 13; powers = ([0,0,0], [0,1,3]);"
                                     "scales = ([1,1,1], [1,2,3]);";
    static const uint32_t alphabets[] = {2, 4, 5, 64};
    fuzz_input input = {data, size};
    const uint64_t choice = fuzz_take(&input, 1);
    const security_model model = {
        .kind = SECURITY_SAMPLING, .alphabet = alphabets[choice % 4], .eps_sec = 1e-10};
    error_msg err;
    qc_code *code = choice & 4 && model.alphabet <= 4
                        ? code_parse("", small_code, sizeof small_code - 1, &err)
                        : NULL;
    const block_setup setups[] = {{&model,
                                   code ? fixed_encoder_new(code, model.alphabet, &err)
                                        : adaptive_encoder_new(model.alphabet, EFFORT_FAST),
                                   .terms = ""},
                                  {&model,
                                   code ? fixed_decoder_new(code, model.alphabet, 5, false, &err)
                                        : adaptive_decoder_new(model.alphabet, EFFORT_FAST),
                                   .terms = ""}};

    const block_evidence evidence = {.symbols = 1 + 5 * (255 - fuzz_take(&input, 1))};
    block_state sides[2];
    for (int side = ALICE; side <= BOB; side++) {
        block_init(&sides[side], &setups[side], 1, &evidence);
        sides[side].symbols = secret_alloc(evidence.symbols, sizeof(uint16_t));
    }
    synthetic source = synthetic_start(
        &(synthetic_model){.alphabet = model.alphabet, .error_rate = (double)(choice >> 3) / 100},
        1);
    synthetic_fill(&source, sides[ALICE].symbols, sides[BOB].symbols, evidence.symbols);
    converse(sides, &input);

    for (int side = ALICE; side <= BOB; side++) {
        block_release(&sides[side]);
        setups[side].scheme->free(setups[side].scheme);
    }
    if (code != NULL)
        qc_code_free(code);
    return 0;
}
