#include <stdlib.h>
#include <string.h>

#include "lib/base/bitvec.h"
#include "lib/base/memory.h"
#include "lib/base/prng.h"
#include "lib/schemes/adaptive/binary_code.h"
#include "lib/schemes/version1/version1_block.h"
#include "tests/unit/unit.h"

typedef struct {
    size_t rows, words;
    uint64_t *bits;
} dense;

static dense expand(const binary_code *code)
{
    dense matrix = {binary_code_checks(code), words_for_bits((size_t)code->columns * code->lift),
                    NULL};
    matrix.bits = xcalloc(matrix.rows * matrix.words, sizeof(uint64_t));
    for (size_t check = 0; check < matrix.rows; check++) {
        const size_t row = check / code->lift;
        for (uint32_t e = code->row_start[row]; e < code->row_start[row + 1]; e++) {
            const size_t bit = (size_t)code->edges[e].column * code->lift +
                               (check + code->edges[e].shift) % code->lift;
            matrix.bits[check * matrix.words + bit / 64] ^= UINT64_C(1) << bit % 64;
        }
    }
    return matrix;
}

/* Gaussian elimination on the leading square. */
static bool pivots_invertible(const binary_code *code)
{
    const dense matrix = expand(code);
    bool invertible = true;
    for (size_t column = 0; column < matrix.rows && invertible; column++) {
        uint64_t *pivot = matrix.bits + column * matrix.words;
        for (size_t r = column + 1; r < matrix.rows; r++) {
            uint64_t *other = matrix.bits + r * matrix.words;
            if (!bit_at(other, column))
                continue;
            const bool borrow = !bit_at(pivot, column);
            for (size_t w = 0; w < matrix.words; w++) {
                pivot[w] ^= borrow ? other[w] : 0;
                other[w] ^= pivot[w];
            }
        }
        invertible = bit_at(pivot, column);
    }
    free(matrix.bits);
    return invertible;
}

static binary_code random_base(prng *random)
{
    const uint32_t rows = BINARY_MIN_BASE_ROWS + prng_below(random, 14);
    const uint32_t lift = (uint32_t)BINARY_MIN_LIFT << prng_below(random, 2);
    const degree_profile profile =
        family_profile(&plane_family, prng_below(random, family_members(&plane_family)));
    return binary_code_base(lift, rows + 1 + prng_below(random, 40), rows, &profile);
}

START_TEST(the_certificate_agrees_with_dense_elimination)
{
    prng random = prng_seeded(1, (uint64_t)_i);
    binary_code code = random_base(&random);
    ck_assert(pivots_invertible(&code));

    /* Whatever is done to the pivot columns, a singular code must not pass. */
    for (int attempt = 0; attempt < 12; attempt++) {
        binary_edge *edge = &code.edges[code.row_start[prng_below(&random, code.rows)]];
        const binary_edge kept = *edge;
        *edge = (binary_edge){attempt % 2 == 0 ? code.rows : prng_below(&random, code.rows),
                              prng_below(&random, code.lift)};
        ck_assert(!binary_code_certify(&code) || pivots_invertible(&code));
        *edge = kept;
    }
    /* Without its middle circulant, the closing column leaves every column an even weight. */
    ck_assert_uint_eq(code.edges[code.row_start[code.rows / 2]].column, 0);
    code.edges[code.row_start[code.rows / 2]].column = code.rows;
    ck_assert(!pivots_invertible(&code));
    ck_assert(!binary_code_certify(&code));
    binary_code_free(&code);
}
END_TEST

static void check_syndrome(binary_code code, prng *random)
{
    const dense matrix = expand(&code);
    uint64_t *word = xcalloc(matrix.words, sizeof *word);
    uint64_t *syndrome = xcalloc(words_for_bits(matrix.rows), sizeof *syndrome);
    for (size_t w = 0; w < matrix.words; w++)
        word[w] = prng_next(random);
    binary_code_add_syndrome(&code, word, syndrome);
    size_t wrong = 0, ones = 0;
    for (size_t r = 0; r < matrix.rows; r++) {
        uint64_t sum = 0;
        for (size_t w = 0; w < matrix.words; w++) {
            sum ^= matrix.bits[r * matrix.words + w] & word[w];
            ones += (size_t)__builtin_popcountll(matrix.bits[r * matrix.words + w]);
        }
        wrong += __builtin_parityll(sum) != bit_at(syndrome, r);
    }
    ck_assert_uint_eq(wrong, 0);
    ck_assert_uint_eq(ones, (size_t)code.row_start[code.rows] * code.lift);

    /* The kernels rely on a block row meeting each column once at most. */
    size_t repeats = 0;
    for (uint32_t row = 0; row < code.rows; row++) {
        for (uint32_t a = code.row_start[row]; a < code.row_start[row + 1]; a++) {
            for (uint32_t b = code.row_start[row]; b < a; b++)
                repeats += code.edges[a].column == code.edges[b].column;
        }
    }
    ck_assert_uint_eq(repeats, 0);
    free(word);
    free(syndrome);
    free(matrix.bits);
    binary_code_free(&code);
}

START_TEST(syndromes_match_a_dense_product)
{
    prng random = prng_seeded(2, (uint64_t)_i);
    check_syndrome(random_base(&random), &random);
    const uint32_t lift = (uint32_t)BINARY_MIN_LIFT << _i % 6;
    const uint32_t columns = 2 + prng_below(&random, 30);
    const uint32_t degree = _i < 6 ? columns : 2 + prng_below(&random, columns - 1);
    check_syndrome(
        binary_code_extra(lift, columns, 3, degree, _i % 4 < 2 ? AIM_HEAVY : AIM_EVEN, 1), &random);
}
END_TEST

static uint64_t fingerprint(binary_code code)
{
    uint64_t sum = 0;
    for (uint32_t e = 0; e < code.row_start[code.rows]; e++)
        sum = (sum * 1000003 + code.edges[e].column) * 1000003 + code.edges[e].shift;
    binary_code_free(&code);
    return sum;
}

/* If these change, nodes of different versions or processors no longer understand each other. */
START_TEST(codes_are_the_same_everywhere)
{
    const degree_profile profile =
        family_profile(&plane_family, family_members(&plane_family) / 2 + 7);
    ck_assert_uint_eq(fingerprint(binary_code_base(512, 1000, 150, &profile)),
                      UINT64_C(2027839568240868382));
    ck_assert_uint_eq(fingerprint(binary_code_extra(64, 300, 9, 25, AIM_HEAVY, 2)),
                      UINT64_C(11959838562853117903));
}
END_TEST

START_TEST(members_of_the_family_lie_between_its_entries)
{
    const degree_profile *low = &profile_table[FAMILY_MIXES * FAMILY_POINTS + 5], *high = low + 1;
    const uint32_t member = family_choose(&plane_family, EFFORT_BALANCED, low->entropy / 1000.0, 0);
    const degree_profile on = family_profile(&plane_family, member),
                         between = family_profile(&plane_family, member + 1);
    ck_assert_mem_eq(&on, low, sizeof on);
    for (int i = 0; i < PROFILE_CLASSES; i++)
        ck_assert_int_eq(between.share[i], (3 * low->share[i] + high->share[i]) / 4);
}
END_TEST

void unit_tests(TCase *tests)
{
    tcase_add_loop_test(tests, the_certificate_agrees_with_dense_elimination, 0, 10);
    tcase_add_loop_test(tests, syndromes_match_a_dense_product, 0, 18);
    tcase_add_test(tests, codes_are_the_same_everywhere);
    tcase_add_test(tests, members_of_the_family_lie_between_its_entries);
}
