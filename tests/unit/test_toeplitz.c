#include <stdlib.h>
#include <string.h>

#include "lib/base/bitvec.h"
#include "lib/base/cpu.h"
#include "lib/base/memory.h"
#include "lib/base/prng.h"
#include "lib/hash/carryless.h"
#include "lib/hash/toeplitz.h"
#include "tests/unit/unit.h"

/* The best kernel, the next best on x86, and the portable one. */
static const uint32_t KERNELS[] = {CPU_ALL, CPU_ALL & ~(uint32_t)CPU_VPCLMUL, CPU_PORTABLE};

/* No spare words, so that a sanitizer sees any overrun; and random bits past the ends. */
typedef struct {
    size_t in_bits, out_bits;
    uint64_t *in, *seed;
} problem;

static uint64_t *random_string(size_t bits, prng *generator)
{
    uint64_t *words = xcalloc(words_for_bits(bits), sizeof *words);
    for (size_t i = 0; i < words_for_bits(bits); i++)
        words[i] = prng_next(generator);
    return words;
}

static problem random_problem(size_t in_bits, size_t out_bits)
{
    prng generator = prng_seeded(in_bits, out_bits);
    uint64_t *in = random_string(in_bits, &generator);
    return (problem){in_bits, out_bits, in, random_string(toeplitz_seed_bits(in_bits), &generator)};
}

static void problem_free(problem *given)
{
    free(given->in);
    free(given->seed);
}

static uint64_t *hash(const problem *given, uint32_t kernel, workers *pool)
{
    prng generator = prng_seeded(0, 0);
    uint64_t *out = random_string(given->out_bits, &generator);
    cpu_allow(kernel);
    REQUIRE(kernel != CPU_PORTABLE || carryless_kernel_best() == &carryless_portable);
    toeplitz_hash(out, given->out_bits, given->in, given->in_bits, given->seed, pool);
    return out;
}

/* One word of [I | T] in, as the sum of the columns that the input selects. */
static uint64_t word_by_definition(const problem *given, size_t word)
{
    const size_t row = 64 * word, columns = given->in_bits - given->out_bits;
    const unsigned height = (unsigned)smaller(64, given->out_bits - row);
    uint64_t sum = bits_at(given->in, row, height);
    for (size_t j = 0; j < columns; j++)
        if (bit_at(given->in, given->out_bits + j))
            sum ^= bits_at(given->seed, columns - 1 + row - j, height);
    return sum;
}

/* The kernels agree on every word, and with the definition on each `step`-th from the last. */
static void check(const problem *given, size_t kernels, size_t step, workers *pool)
{
    const size_t words = words_for_bits(given->out_bits);
    uint64_t *best = hash(given, KERNELS[0], pool);
    size_t wrong = 0;
    for (size_t back = 0; back < words; back += step)
        wrong += best[words - 1 - back] != word_by_definition(given, words - 1 - back);
    for (size_t kernel = 1; kernel < kernels; kernel++) {
        uint64_t *other = hash(given, KERNELS[kernel], NULL);
        wrong += memcmp(best, other, words * sizeof *best) != 0;
        free(other);
    }
    ck_assert_msg(wrong == 0, "%zu bits to %zu", given->in_bits, given->out_bits);
    free(best);
}

static void check_shape(size_t in_bits, size_t out_bits, size_t step)
{
    problem given = random_problem(in_bits, out_bits);
    check(&given, ARRAY_LENGTH(KERNELS), step, NULL);
    problem_free(&given);
}

START_TEST(the_documented_example_holds)
{
    const uint64_t in = 0x16, seed = 0xb;
    uint64_t out = 0;
    toeplitz_hash(&out, 2, &in, 5, &seed, NULL);
    ck_assert_uint_eq(out, 0x3);
    ck_assert_uint_eq(toeplitz_seed_bits(5), 4);
    ck_assert_uint_eq(toeplitz_seed_bits(0), 0);
}
END_TEST

START_TEST(each_nonzero_input_hashes_to_zero_under_few_seeds)
{
    enum {
        IN_BITS = 7,
        OUT_BITS = 3,
        SEEDS = 1 << (IN_BITS - 1)
    };
    for (uint64_t in = 1; in < 1 << IN_BITS; in++) {
        size_t zeros = 0;
        for (uint64_t seed = 0, out = 0; seed < SEEDS; seed++) {
            toeplitz_hash(&out, OUT_BITS, &in, IN_BITS, &seed, NULL);
            zeros += out == 0;
        }
        ck_assert_uint_eq(zeros, in >> OUT_BITS ? SEEDS >> OUT_BITS : 0);
    }
}
END_TEST

START_TEST(sides_near_word_boundaries_match_the_definition)
{
    static const size_t SIDES[] = {0, 1, 2, 16, 63, 64, 65, 127, 128, 129, 321, 3072, 3073, 4096};
    for (size_t i = 0; i < ARRAY_LENGTH(SIDES); i++)
        for (size_t j = 0; j < ARRAY_LENGTH(SIDES); j++)
            check_shape(SIDES[i] + SIDES[j], SIDES[i], 1);
}
END_TEST

START_TEST(narrow_matrices_match_the_definition)
{
    static const size_t SHORT_SIDES[] = {16, 64, 700, 3100, 5461};
    const size_t in_bits = 100003;
    check_shape(in_bits, SHORT_SIDES[_i], 3);
    check_shape(in_bits, in_bits - SHORT_SIDES[_i], 3);
}
END_TEST

/* Each further 128 bits add a point, and so truncate the transform differently. */
START_TEST(every_truncation_matches_the_definition)
{
    prng generator = prng_seeded(2, 0);
    for (uint32_t in_bits = 7000; in_bits < 17000; in_bits += 127)
        check_shape(in_bits, 3100 + prng_below(&generator, in_bits - 6200), 1);
}
END_TEST

/* The portable multiply is nearest to overflow when every bit is set. */
START_TEST(all_ones_match_the_definition)
{
    problem given = random_problem(12800, _i ? 6400 : 640);
    memset(given.in, 0xff, given.in_bits / 8);
    memset(given.seed, 0xff, given.in_bits / 8);
    check(&given, ARRAY_LENGTH(KERNELS), 1, NULL);
    problem_free(&given);
}
END_TEST

START_TEST(large_blocks_match_with_and_without_workers)
{
    workers *pool = workers_start(3);
    problem given = random_problem(2500001, 1000003);
    check(&given, 2, 1201, pool);
    problem_free(&given);
    workers_stop(pool);
}
END_TEST

void unit_tests(TCase *tests)
{
    tcase_add_test(tests, the_documented_example_holds);
    tcase_add_test(tests, each_nonzero_input_hashes_to_zero_under_few_seeds);
    tcase_add_test(tests, sides_near_word_boundaries_match_the_definition);
    tcase_add_loop_test(tests, narrow_matrices_match_the_definition, 0, 5);
    tcase_add_test(tests, every_truncation_matches_the_definition);
    tcase_add_loop_test(tests, all_ones_match_the_definition, 0, 2);
    tcase_add_test(tests, large_blocks_match_with_and_without_workers);
}
