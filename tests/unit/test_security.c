/* Key lengths, claims, health checks, the sample and the shuffle. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "lib/base/cpu.h"
#include "lib/base/maths.h"
#include "lib/base/memory.h"
#include "lib/bounds/health.h"
#include "lib/bounds/model.h"
#include "lib/bounds/sample.h"
#include "lib/schemes/shuffle.h"
#include "lib/simulation/synthetic.h"
#include "tests/support/block_pair.h"
#include "tests/unit/unit.h"

static security_model model_of(security_kind kind, uint32_t alphabet)
{
    return (security_model){.kind = kind,
                            .alphabet = alphabet,
                            .eps_sec = 1e-10,
                            .min_entropy = 0.8,
                            .protocol = protocol_numbered(PROTOCOL_NEWEST)};
}

static uint64_t model_key_bytes(const security_model *model, const block_evidence *block,
                                uint64_t lost_bits)
{
    const entropy_bound bound = bound_of_block(model, block);
    return bound_key_bytes(&bound, lost_bits);
}

/* The lengths were worked out apart from this code. */
START_TEST(version_1_keeps_its_lengths)
{
    const block_evidence block = {
        .symbols = 1000000, .sample_symbols = 50000, .sample_errors = 1500, .stated_bits = 800000};
    security_model model = model_of(SECURITY_BB84, 2);
    model.protocol = protocol_numbered(1);
    ck_assert_uint_eq(model_key_bytes(&model, &block, 200000), 58397);
    model.alphabet = 8;
    ck_assert_uint_eq(model_key_bytes(&model, &block, 1710000), 89588);
    model.kind = SECURITY_SAMPLING;
    model.alphabet = 5;
    ck_assert_uint_eq(model_key_bytes(&model, &block, 200000), 250720);
    model.kind = SECURITY_EXTERNAL;
    model.alphabet = 2;
    ck_assert_uint_eq(model_key_bytes(&model, &block, 200000), (800000 - 50000 - 200000 - 67) / 8);
    ck_assert_uint_eq(model_key_bytes(&model, &block, 749930), 0);
}
END_TEST

START_TEST(both_halves_of_a_sample_are_charged)
{
    const block_evidence block = {
        .symbols = 1000000, .sample_symbols = 5000, .stated_bits = 2400000};
    security_model model = model_of(SECURITY_EXTERNAL, 8);
    ck_assert_uint_eq(model_key_bytes(&model, &block, 200000),
                      (2400000 - 2 * 3 * 5000 - 200000 - 67) / 8);
    /* Independent symbols tell nothing of each other. */
    model.kind = SECURITY_SAMPLING;
    ck_assert_uint_eq(model_key_bytes(&model, &block, 200000), (3 * 995000 - 200000 - 67) / 8);
}
END_TEST

START_TEST(each_seam_between_claims_costs_the_chain_rule)
{
    const security_model model = model_of(SECURITY_EXTERNAL, 2);
    block_evidence block = {.symbols = 100000, .stated_bits = 80000, .seams = 1};
    ck_assert_double_eq_tol(bound_of_block(&model, &block).bits, 80000 - 71.4386, 1e-3);
    block.seams = 64;
    ck_assert_double_eq_tol(bound_of_block(&model, &block).bits, 80000 - 64 * 83.4386, 1e-2);
}
END_TEST

/* Key bits a bit with a leak of 1.09 n h(Q) and a tag a part, worked out apart from this code. */
START_TEST(tight_bounds_match_worked_examples)
{
    static const struct {
        double error_rate, symbols, share, key;
    } cases[] = {{0.02, 1e4, 0.5, 0.5055}, {0.02, 1e5, 0.1, 0.612}, {0.02, 1 << 21, 0.5, 0.694},
                 {0.05, 1e5, 0.5, 0.341},  {0.08, 1e5, 0.5, 0.098}, {0.08, 1 << 21, 0.1, 0.138}};
    const security_model model = model_of(SECURITY_BB84, 2);
    for (size_t i = 0; i < ARRAY_LENGTH(cases); i++) {
        const double rate = cases[i].error_rate, second = round(cases[i].symbols * cases[i].share);
        const double sizes[] = {cases[i].symbols - second, second};
        double key = 0;
        for (size_t part = 0; part < 2; part++) {
            const entropy_bound bound =
                bound_of_part(&model, (uint64_t)sizes[part], (uint64_t)sizes[!part],
                              (uint64_t)round(rate * sizes[!part]));
            key += 8 * (double)bound_key_bytes(&bound, 64 + (uint64_t)(1.09 * sizes[part] *
                                                                       entropy_symmetric(rate, 2)));
        }
        ck_assert_double_eq_tol(key / cases[i].symbols, cases[i].key, 0.002);
    }
}
END_TEST

START_TEST(bb84_gives_nothing_without_a_sample_or_past_the_peak)
{
    const security_model model = model_of(SECURITY_BB84, 2);
    ck_assert_uint_eq(model_key_bytes(&model, &(block_evidence){.symbols = 1000000}, 0), 0);
    for (uint64_t errors = 5000; errors <= 10000; errors += 1250)
        ck_assert_uint_eq(
            model_key_bytes(&model, &(block_evidence){1000000, 10000, errors, .stated_bits = 0}, 0),
            0);
    ck_assert_double_eq_tol(entropy_symmetric(0.11, 2), 0.499916, 1e-6);
}
END_TEST

START_TEST(the_lower_claim_counts_and_a_stray_one_is_refused)
{
    const entropy_claim none = {.kind = CLAIM_NONE};
    const entropy_claim low = {CLAIM_MIN_ENTROPY, .min_entropy = 0.5};
    const entropy_claim high = {CLAIM_MIN_ENTROPY, .min_entropy = 0.9};
    const security_model external = model_of(SECURITY_EXTERNAL, 2);
    const struct {
        const entropy_claim *alice, *bob;
        double agreed;
    } cases[] = {{&none, &none, 0.8}, {&high, &none, 0.9}, {&high, &low, 0.5}, {&low, &high, 0.5}};
    entropy_claim agreed;
    error_msg err;
    for (size_t i = 0; i < ARRAY_LENGTH(cases); i++) {
        ck_assert(model_agree_claim(&external, cases[i].alice, cases[i].bob, 100, &agreed, &err));
        ck_assert_double_eq(agreed.min_entropy, cases[i].agreed);
    }
    const double impossible[] = {1.01, -1, NAN};
    for (size_t i = 0; i < ARRAY_LENGTH(impossible); i++) {
        const entropy_claim claim = {CLAIM_MIN_ENTROPY, .min_entropy = impossible[i]};
        ck_assert(!model_agree_claim(&external, &none, &claim, 100, &agreed, &err));
    }
    const security_model sampling = model_of(SECURITY_SAMPLING, 2),
                         decoy = model_of(SECURITY_DECOY, 2);
    ck_assert(!model_agree_claim(&sampling, &none, &low, 100, &agreed, &err));
    ck_assert(!model_agree_claim(&decoy, &none, &none, 100, &agreed, &err));
}
END_TEST

typedef enum {
    PASSES,
    BIASED,
    STUCK
} verdict;

static verdict judge(const security_model *model, double ones, size_t count, uint64_t seed)
{
    uint16_t *symbols = xcalloc(2 * count, sizeof *symbols);
    synthetic source =
        synthetic_start(&(synthetic_model){.alphabet = model->alphabet, .ones = ones}, seed);
    synthetic_fill(&source, symbols, symbols + count, count);
    const block_evidence block = {.symbols = count,
                                  .sample_symbols = model->kind == SECURITY_BB84 ? count / 10 : 0,
                                  .sample_errors = model->kind == SECURITY_BB84 ? count / 1000 : 0,
                                  .stated_bits = model->min_entropy * (double)count};
    symbol_array held = symbols_from(symbols, count, model->alphabet);
    const source_health health = health_measure(model, &block, &held);
    symbols_free(&held);
    free(symbols);
    const double claimed =
        bound_of_block(model, &block).bits / (double)(count - block.sample_symbols);
    return health.stuck                                         ? STUCK
           : health_supports(&health, model->alphabet, claimed) ? PASSES
                                                                : BIASED;
}

START_TEST(honest_sources_pass)
{
    const uint32_t alphabets[] = {2, 3, 8, 1000, 4096};
    size_t refused = 0;
    for (uint64_t seed = 0; seed < 200; seed++) {
        security_model model = model_of((security_kind)(seed % 3), alphabets[_i]);
        model.min_entropy = log2(model.alphabet) - (seed % 2 ? 0 : 1e-3);
        refused += judge(&model, 0, 100 + 97 * seed, seed) != PASSES;
    }
    ck_assert_uint_eq(refused, 0);
}
END_TEST

START_TEST(bias_is_weighed_against_the_model)
{
    static const struct {
        security_kind kind;
        verdict expected;
        double ones;
    } cases[] = {{SECURITY_SAMPLING, BIASED, 0.51}, {SECURITY_BB84, PASSES, 0.57},
                 {SECURITY_BB84, BIASED, 0.8},      {SECURITY_BB84, STUCK, 0.93},
                 {SECURITY_EXTERNAL, PASSES, 0.7},  {SECURITY_EXTERNAL, BIASED, 0.8}};
    const security_model model = model_of(cases[_i].kind, 2);
    ck_assert_int_eq(judge(&model, cases[_i].ones, 500000, 1), cases[_i].expected);
}
END_TEST

START_TEST(every_subset_is_an_equally_likely_sample)
{
    enum {
        SYMBOLS = 6,
        SUBSETS = 20,
        DRAWS = 20000
    };
    unsigned counts[1 << SYMBOLS] = {0};
    for (int i = 0; i < DRAWS; i++) {
        uint32_t at[3];
        REQUIRE(sample_draw(at, 3, SYMBOLS, &(randomness){0}));
        REQUIRE(at[0] < at[1] && at[1] < at[2] && at[2] < SYMBOLS);
        counts[1U << at[0] | 1U << at[1] | 1U << at[2]]++;
    }
    /* Eight standard deviations, as OpenSSL's generator takes no seed. */
    for (unsigned subset = 0; subset < ARRAY_LENGTH(counts); subset++)
        if (__builtin_popcount(subset) == 3)
            ck_assert_double_eq_tol(counts[subset], (double)DRAWS / (double)SUBSETS, 250);
}
END_TEST

START_TEST(the_sample_leaves_the_block)
{
    symbol_array symbols = symbols_from((const uint16_t[]){10, 11, 12, 13, 14, 15, 16}, 7, 17);
    uint16_t sample[4];
    sample_remove(&symbols, (const uint32_t[]){0, 3, 4, 6}, 4, sample);
    ck_assert_mem_eq(sample, ((const uint16_t[]){10, 13, 14, 16}), sizeof sample);
    ck_assert_uint_eq(symbols.count, 3);
    ck_assert_mem_eq(symbols.wide, ((const uint16_t[]){11, 12, 15}), 3 * sizeof *sample);
    symbols_free(&symbols);
}
END_TEST

START_TEST(a_split_keeps_each_symbol_in_its_order)
{
    cpu_allow(_i % 2 == 0 ? CPU_ALL : CPU_PORTABLE);
    const uint32_t alphabet = _i < 2 ? 2 : 1000;
    prng chance = prng_seeded(1, 0);
    for (size_t count = 0; count < 600; count++) {
        uint16_t symbols[600], expected[2][600];
        size_t sizes[2] = {0, 0};
        bitvec mask = {0};
        const uint32_t density = prng_below(&chance, 9);
        for (size_t i = 0; i < count; i++) {
            const bool side = prng_below(&chance, 8) < density;
            expected[side][sizes[side]++] = symbols[i] = (uint16_t)prng_below(&chance, alphabet);
            bitvec_put(&mask, side, 1);
        }
        symbol_array whole = symbols_from(symbols, count, alphabet), parts[2];
        symbols_split(parts, &whole, &mask);
        for (size_t side = 0; side < 2; side++) {
            ck_assert_uint_eq(parts[side].count, sizes[side]);
            ck_assert(alphabet > 2 || bits_at(parts[side].bits.words, sizes[side], 64) == 0);
            symbols_widen(&parts[side]);
            ck_assert(memcmp(parts[side].wide, expected[side], sizes[side] * sizeof *symbols) == 0);
            symbols_free(&parts[side]);
        }
        symbols_free(&whole);
        bitvec_free(&mask);
    }
    cpu_allow(CPU_ALL);
}
END_TEST

START_TEST(the_shuffle_is_a_permutation_that_spreads_a_burst)
{
    const size_t counts[] = {1, 255, 256, 8449, 65535}, count = counts[_i];
    uint16_t *in = xcalloc(count, sizeof *in), *out = xcalloc(count, sizeof *out);
    for (size_t i = 0; i < count; i++)
        in[i] = (uint16_t)i;
    shuffle_symbols(out, in, count, 5);
    size_t in_share[16] = {0}, distinct = 0;
    bool *seen = xcalloc(count, sizeof *seen);
    for (size_t i = 0; i < count; i++) {
        distinct += !seen[out[i]];
        seen[out[i]] = true;
        in_share[16 * i / count] += out[i] >= 3000 && out[i] < 4600;
    }
    ck_assert_uint_eq(distinct, count);
    for (size_t share = 0; count > 4600 && share < 16; share++)
        ck_assert_double_eq_tol((double)in_share[share], 100, 25);
    free(seen);
    free(out);
    free(in);
}
END_TEST

void unit_tests(TCase *tests)
{
    tcase_add_test(tests, version_1_keeps_its_lengths);
    tcase_add_test(tests, both_halves_of_a_sample_are_charged);
    tcase_add_test(tests, each_seam_between_claims_costs_the_chain_rule);
    tcase_add_test(tests, tight_bounds_match_worked_examples);
    tcase_add_test(tests, bb84_gives_nothing_without_a_sample_or_past_the_peak);
    tcase_add_test(tests, the_lower_claim_counts_and_a_stray_one_is_refused);
    tcase_add_loop_test(tests, honest_sources_pass, 0, 5);
    tcase_add_loop_test(tests, bias_is_weighed_against_the_model, 0, 6);
    tcase_add_test(tests, every_subset_is_an_equally_likely_sample);
    tcase_add_test(tests, the_sample_leaves_the_block);
    tcase_add_loop_test(tests, a_split_keeps_each_symbol_in_its_order, 0, 4);
    tcase_add_loop_test(tests, the_shuffle_is_a_permutation_that_spreads_a_burst, 0, 5);
}
