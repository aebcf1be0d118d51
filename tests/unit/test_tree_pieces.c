/* The pieces of the tree scheme, each against a plain calculation. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"
#include "lib/base/prng.h"
#include "lib/schemes/adaptive/channel_prior.h"
#include "lib/schemes/adaptive/plane_plan.h"
#include "lib/schemes/tree/bob_kernel.h"
#include "lib/schemes/tree/bob_solver.h"
#include "lib/schemes/tree/transform.h"
#include "lib/schemes/tree/tree_plan.h"
#include "tests/unit/unit.h"

enum {
    WORDS = 40,
    BELIEFS = 64 * WORDS
};

typedef struct {
    belief plain[BELIEFS], left[BELIEFS], right[BELIEFS];
    uint64_t bits[WORDS];
    uint16_t weakest[WORDS];
    int8_t priors[BELIEFS];
    int32_t surprise[BELIEFS]; /* of each head */
} kernel_results;

static void run_kernel(const belief_kernel *kernel, const belief *a, const belief *b,
                       const uint64_t *sums, kernel_results *out)
{
    kernel->from_bits(out->plain, sums, WORDS, 300, -77);
    kernel->left(out->left, a, b, BELIEFS);
    kernel->right(out->right, a, b, sums, BELIEFS);
    kernel->decide(out->bits, out->weakest, a, WORDS);
    kernel->to_priors(out->priors, a, BELIEFS);
    for (size_t i = 0; i < BELIEFS; i++)
        out->surprise[i] = kernel->surprise(a, sums, i + 1);
}

static belief any_belief(prng *random)
{
    const int32_t reach = BELIEF_CERTAIN >> prng_below(random, 14);
    return (belief)((int32_t)prng_below(random, 2 * (uint32_t)reach + 1) - reach);
}

START_TEST(beliefs_follow_probability_in_every_kernel)
{
    static belief a[BELIEFS], b[BELIEFS];
    static kernel_results portable, fastest;
    uint64_t sums[WORDS];
    prng random = prng_seeded((uint64_t)_i, 0);
    for (size_t i = 0; i < BELIEFS; i++) {
        a[i] = any_belief(&random);
        b[i] = any_belief(&random);
        sums[i / 64] = prng_next(&random);
    }
    run_kernel(&belief_kernel_portable, a, b, sums, &portable);
    run_kernel(belief_kernel_fastest(), a, b, sums, &fastest);
    ck_assert_mem_eq(&portable, &fastest, sizeof portable);

    size_t wrong = 0;
    int least = 0;
    for (size_t i = 0; i < BELIEFS; i++) {
        const double x = exp2((double)a[i] / (double)BELIEF_PER_BIT),
                     y = exp2((double)b[i] / (double)BELIEF_PER_BIT);
        const double sum = b[i] + (bit_at(sums, i) ? -a[i] : a[i]);
        wrong += fabs((double)portable.left[i] / (double)BELIEF_PER_BIT -
                      log2((1 + x * y) / (x + y))) > 0.04;
        wrong += portable.right[i] != fmax(fmin(sum, BELIEF_CERTAIN), -BELIEF_CERTAIN);
        wrong += portable.plain[i] != (bit_at(sums, i) ? -77 : 300);
        wrong += bit_at(portable.bits, i) != (a[i] < 0);
        least = i % 64 == 0 || abs(a[i]) < least ? abs(a[i]) : least;
        wrong += i % 64 == 63 && portable.weakest[i / 64] != least;
        wrong += fabs(portable.priors[i] - fmax(fmin(a[i] / 16.0, 80), -80)) > 1.4;
        const int32_t surprise = portable.surprise[i] - (i > 0 ? portable.surprise[i - 1] : 0);
        wrong += fabs((double)surprise / (double)BELIEF_PER_BIT -
                      log2(1 + (bit_at(sums, i) ? x : 1 / x))) > 0.04;
    }
    ck_assert_uint_eq(wrong, 0);
}
END_TEST

/* Bit i of the transform is the sum of the bits j that have all the binary digits of i. */
START_TEST(the_full_transform_is_the_polar_matrix)
{
    uint64_t word[8], transformed[8];
    prng random = prng_seeded(1, 0);
    for (size_t w = 0; w < 8; w++)
        word[w] = transformed[w] = prng_next(&random);
    transform_fully(transformed, 512);
    size_t wrong = 0;
    for (size_t i = 0; i < 512; i++) {
        bool sum = false;
        for (size_t j = 0; j < 512; j++)
            sum ^= (i & j) == i && bit_at(word, j);
        wrong += sum != bit_at(transformed, i);
    }
    ck_assert_uint_eq(wrong, 0);
}
END_TEST

START_TEST(spreading_moves_each_bit_to_a_place_of_its_own)
{
    static const size_t counts[] = {1, 100, 4096, 4096 * 9 + 77};
    const size_t count = counts[_i], words = words_for_bits(count);
    uint64_t *in = xcalloc(3 * words, sizeof *in), *out = in + words, *back = out + words;
    size_t *origin = xcalloc(2 * count, sizeof *origin), *uses = origin + count;
    for (unsigned digit = 0; digit < bit_width(count); digit++) {
        memset(in, 0, 3 * words * sizeof *in);
        for (size_t i = 0; i < count; i++)
            in[i / 64] |= (uint64_t)(i >> digit & 1) << i % 64;
        spread_bits(out, in, count, 5);
        for (size_t i = 0; i < count; i++)
            origin[i] |= (size_t)bit_at(out, i) << digit;
        spread_undo(back, out, count, 5);
        ck_assert_mem_eq(back, in, words * sizeof *in);
    }
    size_t reused = 0, stayed = 0;
    for (size_t i = 0; i < count; i++) {
        reused += origin[i] >= count || uses[origin[i]]++ > 0;
        stayed += origin[i] == i;
    }
    ck_assert_uint_eq(reused, 0);
    ck_assert_uint_lt(stayed, 8);
    free(in);
    free(origin);
}
END_TEST

/* Whole tiles, and the bits that fill none, take their places from the seed in different ways. */
START_TEST(another_seed_spreads_bits_elsewhere)
{
    const size_t count = _i == 0 ? 2048 : 2 * 4096;
    uint64_t in[128] = {0}, out[2][128];
    for (size_t i = 0; i < count; i += 16)
        flip_bit(in, i);
    spread_bits(out[0], in, count, 5);
    spread_bits(out[1], in, count, 6);
    for (size_t w = 0; w < count / 64; w++)
        out[0][w] &= out[1][w];
    /* By chance, one in 16 of the ones meet. */
    ck_assert_uint_lt(transform_ones(out[0], count), count / 16 / 4);
}
END_TEST

/* Adds a row to a basis in echelon form, and returns whether it was independent. */
static bool add_row(bitvec *basis, bitvec *row)
{
    for (size_t i = 0; i < row->bits; i++) {
        if (!bit_at(row->words, i))
            continue;
        if (basis[i].bits == 0) {
            basis[i] = *row;
            return true;
        }
        for (size_t w = 0; w < words_for_bits(row->bits); w++)
            row->words[w] ^= basis[i].words[w];
    }
    bitvec_free(row);
    return false;
}

/* One leaf of each kind, on a length that is no whole number of words. */
static void ask_for_every_kind(tree_plan *plan, bitvec *request)
{
    ck_assert(tree_plan_split(plan, 0) && tree_plan_split(plan, 0));
    ck_assert(tree_plan_ask_set(plan, 0, 0, (check_set){.kind = SET_RAW}));
    ck_assert(tree_plan_ask_dense(plan, 1, 1));
    ck_assert(tree_plan_ask_set(plan, 2, 32, (check_set){.kind = SET_BASE, .rows = 5, .shape = 9}));
    tree_plan_write_request(plan, request);
}

/* What Alice sends for a word, without the digest, which is not linear; and then its x_S. */
static bitvec image_of(uint64_t *word, size_t bits, const bitvec *request, size_t *subset_bits)
{
    tree_plan plan = tree_plan_new(word, bits);
    bitvec answer = {0}, image = {0};
    size_t digest_at = 0, digest_bits = POLAR_DIGEST_BITS;
    if (request == NULL) {
        plan.polar = polar_plan_new(bits);
    } else {
        bool asks = false;
        bit_reader in = {.source = request};
        ck_assert(tree_plan_read_request(&plan, &in, &asks) && asks && bit_reader_done(&in));
        digest_at = plan.leaves[0].code.bits + 64;
        digest_bits = plane_digest_bits(plan.leaves[2].code.bits);
    }
    tree_plan_write_answer(&plan, &answer);
    bitvec_append(&image, answer.words, 0, digest_at);
    bitvec_append(&image, answer.words, digest_at + digest_bits,
                  answer.bits - digest_at - digest_bits);
    const size_t sent = image.bits;
    tree_plan_append_subset(&plan, &image);
    *subset_bits = image.bits - sent;
    ck_assert_uint_eq(*subset_bits, tree_plan_subset_bits(&plan));
    bitvec_free(&answer);
    tree_plan_free(&plan);
    return image;
}

START_TEST(checks_and_subset_determine_the_plane)
{
    enum {
        BITS = 901,
        ROOM = 1024
    };
    bitvec request = {0}, *basis = xcalloc(ROOM, sizeof *basis);
    tree_plan bobs = tree_plan_new(NULL, BITS);
    ask_for_every_kind(&bobs, &request);
    size_t rank = 0, subset_bits = 0;
    for (size_t i = 0; i < BITS; i++) {
        uint64_t word[ROOM / 64] = {0};
        flip_bit(word, i);
        bitvec image = image_of(word, BITS, _i == 0 ? &request : NULL, &subset_bits);
        ck_assert_uint_le(image.bits, ROOM);
        rank += add_row(basis, &image);
    }
    ck_assert_uint_eq(rank, BITS);
    ck_assert_uint_eq(subset_bits, _i == 0 ? BITS - 256 - 5 * 32 : BITS - polar_opening_bits(BITS));
    for (size_t i = 0; i < ROOM; i++)
        bitvec_free(&basis[i]);
    free(basis);
    bitvec_free(&request);
    tree_plan_free(&bobs);
}
END_TEST

START_TEST(dense_rows_find_weak_errors_and_expose_strong_ones)
{
    static belief beliefs[BELIEFS];
    uint64_t hers[WORDS], his[WORDS], checks[DENSE_MAX_ROWS];
    const uint32_t rows = (uint32_t)_i;
    prng random = prng_seeded(rows, 0);
    for (size_t w = 0; w < WORDS; w++)
        hers[w] = prng_next(&random);
    for (uint32_t row = 0; row < rows; row++)
        checks[row] = dense_row(row, hers, WORDS);
    belief_kernel_portable.from_bits(beliefs, hers, WORDS, 1000, -1000);
    for (size_t s = 0; s < dense_suspects(rows); s++)
        beliefs[s * 37 % BELIEFS] = (belief)((int32_t)prng_below(&random, 401) - 200);
    ck_assert(dense_solve(his, beliefs, BELIEFS, checks, rows));
    ck_assert_mem_eq(his, hers, sizeof hers);
    const size_t strong = dense_suspects(rows) * 37 % BELIEFS;
    beliefs[strong] = (belief)-beliefs[strong];
    ck_assert(!dense_solve(his, beliefs, BELIEFS, checks, rows));
}
END_TEST

START_TEST(a_few_errors_suggest_jitter_but_no_other_peak)
{
    static const struct {
        uint32_t alphabet;
        size_t up, down, two_up;
        uint32_t peaks;
    } cases[] = {{1024, 0, 0, 0, 2}, {1024, 1, 0, 0, 2}, {1024, 0, 0, 1, 0}, {1024, 9, 0, 5, 3},
                 {8, 0, 0, 0, 0},    {8, 1, 0, 0, 0},    {8, 5, 0, 0, 2},    {8, 2, 1, 4, 0},
                 {4, 2, 2, 14, 0},   {4, 8, 7, 0, 2},    {3, 5, 5, 0, 0}};
    for (size_t i = 0; i < ARRAY_LENGTH(cases); i++) {
        error_tally tally = error_tally_new(cases[i].alphabet);
        tally.symbols = 256;
        tally.differences[2] = cases[i].two_up;
        tally.differences[1] = cases[i].up;
        tally.differences[cases[i].alphabet - 1] = cases[i].down;
        ck_assert_msg(channel_prior_guess(&tally).peaks.count == cases[i].peaks, "case %zu", i);
        error_tally_free(&tally);
    }
}
END_TEST

/* Orders in three bits, each followed by the given numbers; 0 ends a list. */
START_TEST(requests_beyond_the_limits_are_refused)
{
    enum {
        SKIP = 1,
        CLEAR,
        SPLIT,
        DENSE,
        SET,
        LADDER,
        UNKNOWN
    };
    static const struct {
        bool valid;
        uint32_t orders[4][3];
    } requests[] = {
        {true, {{SPLIT}, {SPLIT}, {SKIP, 2}, {DENSE, DENSE_MAX_ROWS}}},
        {true, {{LADDER, LADDER_MAX_WIDTH, TREE_MAX_DEPTH}}},
        {false, {{SPLIT}, {SPLIT}, {SPLIT}}},
        {false, {{SKIP, 1}, {DENSE, 1}}},
        {false, {{DENSE, DENSE_MAX_ROWS + 1}}},
        {false, {{CLEAR}}},
        {false, {{SET}}},
        {false, {{LADDER, LADDER_MAX_WIDTH + 1, 1}}},
        {false, {{LADDER, 1, TREE_MAX_DEPTH + 1}}},
        {false, {{LADDER, 1, 1}, {LADDER, 1, 1}}},
        {false, {{UNKNOWN}}},
    };
    for (size_t r = 0; r < ARRAY_LENGTH(requests); r++) {
        bitvec request = {0};
        bitvec_put(&request, 1, 1);
        for (size_t i = 0; i < 4 && requests[r].orders[i][0] != 0; i++) {
            bitvec_put(&request, requests[r].orders[i][0], 3);
            for (size_t n = 1; n < 3 && requests[r].orders[i][n] != 0; n++)
                gamma_put(&request, requests[r].orders[i][n]);
        }
        bitvec_put(&request, 0, 3);
        uint64_t word[4] = {0};
        tree_plan plan = tree_plan_new(word, 256);
        bool asks = false;
        ck_assert_msg(tree_plan_read_request(&plan, &(bit_reader){.source = &request}, &asks) ==
                          requests[r].valid,
                      "request %zu", r);
        tree_plan_free(&plan);
        bitvec_free(&request);
    }
}
END_TEST

void unit_tests(TCase *tests)
{
    tcase_add_loop_test(tests, beliefs_follow_probability_in_every_kernel, 0, 8);
    tcase_add_test(tests, the_full_transform_is_the_polar_matrix);
    tcase_add_loop_test(tests, spreading_moves_each_bit_to_a_place_of_its_own, 0, 4);
    tcase_add_loop_test(tests, another_seed_spreads_bits_elsewhere, 0, 2);
    tcase_add_loop_test(tests, checks_and_subset_determine_the_plane, 0, 2);
    tcase_add_loop_test(tests, dense_rows_find_weak_errors_and_expose_strong_ones, 1,
                        DENSE_MAX_ROWS + 1);
    tcase_add_test(tests, a_few_errors_suggest_jitter_but_no_other_peak);
    tcase_add_test(tests, requests_beyond_the_limits_are_refused);
}
