/* Syndromes, certificates, sampling sets and girths, each against the dense matrix. */
#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"
#include "lib/schemes/blockmds/qc_search.h"
#include "tests/support/qc_dense.h"
#include "tests/unit/unit.h"

enum {
    MAX_COLUMNS = 12,
    MAX_VERTICES = 256
};

static error_msg err;

static qc_code *small_code(prng *random, uint32_t max_field_bits)
{
    const uint32_t field = 2U << prng_below(random, max_field_bits);
    const uint32_t lift = 1 + prng_below(random, 14), rows = 1 + prng_below(random, 4);
    const uint32_t columns = rows + 1 + prng_below(random, 2);
    return random_qc_code(random, field, lift, rows, columns, 0.2 * prng_below(random, 3));
}

START_TEST(the_syndrome_is_the_matrix_product)
{
    prng random = prng_seeded(1, 0);
    for (size_t trial = 0; trial < 50; trial++) {
        qc_code *code = small_code(&random, GF_MAX_BITS);
        uint8_t word[MAX_VERTICES], syndrome[MAX_VERTICES], expected[MAX_VERTICES] = {0};
        for (size_t j = 0; j < qc_length(code); j++) {
            word[j] = (uint8_t)prng_below(&random, code->field->order);
            for (size_t i = 0; i < qc_checks(code); i++)
                expected[i] ^= dense_multiply(code->field, dense_entry(code, i, j), word[j]);
        }
        qc_syndrome(code, syndrome, word);
        ck_assert_mem_eq(syndrome, expected, qc_checks(code));
        qc_code_free(code);
    }
}
END_TEST

static bool densely_invertible(const qc_code *code, const uint16_t *set)
{
    uint32_t taken[MAX_COLUMNS] = {0};
    for (size_t k = 0; k < code->rows; k++)
        taken[set[k]] = code->lift;
    return dense_rank(code, taken) == qc_checks(code);
}

/* Returns whether the code is Block-MDS. */
static bool check_certificate(const qc_code *code)
{
    const qc_certificate certificate = qc_certify(code, NULL);
    uint16_t set[MAX_COLUMNS];
    size_t failures = 0;
    qc_column_set_first(set, code->rows);
    for (size_t i = 0; i < certificate.tested; i++) {
        if (!densely_invertible(code, set)) {
            ck_assert_uint_lt(failures, certificate.failures);
            ck_assert_mem_eq(set, certificate.failing + code->rows * failures++,
                             code->rows * sizeof *set);
        }
        qc_column_set_next(set, code->rows, code->columns);
    }
    ck_assert_uint_eq(failures, certificate.failures);
    const bool all = (double)certificate.tested == qc_column_set_count(code->rows, code->columns);
    ck_assert(failures > 0 || all);
    ck_assert(certificate.complete == all);
    free(certificate.failing);
    return failures == 0;
}

START_TEST(the_gcd_test_names_the_sets_that_elimination_finds_singular)
{
    prng random = prng_seeded(2, 0);
    size_t block_mds = 0;
    for (size_t trial = 0; trial < 600; trial++) {
        qc_code *code =
            trial % 30 > 0 ? small_code(&random, 5) : random_qc_code(&random, 32, 3, 9, 10, 0.3);
        block_mds += check_certificate(code);
        qc_code_free(code);
    }
    ck_assert(block_mds > 60 && block_mds < 540);
}
END_TEST

START_TEST(every_code_of_full_rank_gets_a_true_sampling_set)
{
    prng random = prng_seeded(3, 0);
    size_t found = 0, split = 0;
    for (size_t trial = 0; trial < 1500; trial++) {
        qc_code *code = small_code(&random, 2);
        uint32_t dropped[MAX_COLUMNS], all[MAX_COLUMNS];
        memset(all, 0xff, sizeof all);
        const bool full_rank = dense_rank(code, all) == qc_checks(code);
        ck_assert_int_eq(qc_sampling_find(code, dropped, &err),
                         full_rank ? QC_SAMPLING_FOUND : QC_SAMPLING_NONE);
        size_t total = 0, cut_columns = 0;
        for (size_t j = 0; full_rank && j < code->columns; j++) {
            total += dropped[j];
            cut_columns += dropped[j] % code->lift != 0;
        }
        ck_assert(!full_rank || (total == qc_checks(code) && dense_rank(code, dropped) == total));
        found += full_rank;
        split += cut_columns > 0;
        qc_code_free(code);
    }
    ck_assert(found > 500 && found < 1400 && split >= 10);
}
END_TEST

/* The shortest way round an edge, from its check to its symbol, plus that edge; or 0. */
static uint32_t cycle_through(const qc_code *code, const uint8_t *h, size_t check, size_t symbol)
{
    const size_t m = qc_checks(code), n = qc_length(code);
    uint32_t steps[MAX_VERTICES] = {0};
    size_t queue[MAX_VERTICES] = {check};
    steps[check] = 1;
    for (size_t head = 0, tail = 1; head < tail; head++) {
        const size_t from = queue[head];
        for (size_t to = from < m ? m : 0; to < (from < m ? m + n : m); to++) {
            const size_t entry = from < m ? from * n + to - m : to * n + from - m;
            if (h[entry] != 0 && steps[to] == 0 && entry != check * n + symbol) {
                steps[to] = steps[from] + 1;
                queue[tail++] = to;
            }
        }
    }
    return steps[m + symbol];
}

static uint32_t dense_girth(const qc_code *code)
{
    const size_t n = qc_length(code), entries = qc_checks(code) * n;
    uint8_t *h = xcalloc(entries, 1);
    for (size_t i = 0; i < entries; i++)
        h[i] = dense_entry(code, i / n, i % n);
    uint32_t girth = 0;
    for (size_t i = 0; i < entries; i++) {
        const uint32_t cycle = h[i] != 0 ? cycle_through(code, h, i / n, i % n) : 0;
        girth = cycle > 0 && (girth == 0 || cycle < girth) ? cycle : girth;
    }
    free(h);
    return girth;
}

START_TEST(the_girth_is_the_shortest_cycle)
{
    prng random = prng_seeded(4, 0);
    uint64_t seen = 0;
    for (size_t trial = 0; trial < 150; trial++) {
        qc_code *code = small_code(&random, 1);
        const uint32_t girth = qc_girth(code);
        ck_assert_uint_eq(girth, dense_girth(code));
        seen |= UINT64_C(1) << girth / 2 % 64;
        qc_code_free(code);
    }
    ck_assert_uint_eq(seen & 0x1d, 0x1d); /* no cycle, and girths 4, 6 and 8 */
}
END_TEST

START_TEST(the_widest_scaling_matrices_are_mds)
{
    /* As in docs/codes.md, by field and by rows. */
    static const uint32_t widest[][QC_SCALING_MAX_ROWS - 1] = {{3, 6, 5, 6}, {7, 10, 9, 9}};
    const uint32_t rows = (uint32_t)_i;
    prng random = prng_seeded(5, 0);
    for (uint32_t field = 4; field <= 8; field *= 2) {
        qc_code *code = qc_code_new(field, 1, rows, qc_scaling_max_columns(field, rows), &err);
        ck_assert_uint_eq(code->columns, widest[field / 8][rows - 2]);
        qc_scaling_fill(code, &random);
        ck_assert_uint_eq(qc_circulants(code), (size_t)code->rows * code->columns);
        ck_assert(check_certificate(code));
        qc_code_free(code);
    }
}
END_TEST

static bool count_down(void *context, double fraction)
{
    (void)fraction;
    return --*(int *)context > 0;
}

static const qc_request requests[] = {
    {4, 2, 3, 7, 12, 1}, {8, 3, 4, 13, 8, 2}, {4, 3, 5, 23, 8, 3}, {256, 2, 9, 16, 6, 4}};

START_TEST(a_search_meets_its_request)
{
    const qc_request *request = &requests[_i];
    ck_assert_msg(qc_request_check(request, &err), "%s", err.text);
    ck_assert_ptr_null(qc_search(request, &(qc_watcher){count_down, &(int){3}}));
    qc_code *code = qc_search(request, &(qc_watcher){count_down, &(int){100000}});
    ck_assert_ptr_nonnull(code);
    ck_assert_uint_eq(qc_circulants(code), (size_t)request->rows * request->columns);
    ck_assert_uint_ge(dense_girth(code), request->girth);
    ck_assert(check_certificate(code));
    qc_code_free(code);
}
END_TEST

START_TEST(irreducible_lifts_are_primes_with_the_field_order_as_a_primitive_root)
{
    static const uint32_t binary[] = {3, 5, 11, 13, 19, 29, 37, 53, 59, 61, 67, 83, 101};
    for (uint32_t lift = 1, next = 0; lift <= 101; lift++) {
        const bool listed = lift == binary[next];
        next += listed;
        ck_assert(qc_lift_irreducible(2, lift) == listed);
        ck_assert(qc_lift_irreducible(8, lift) == (listed && lift % 3 != 1));
        ck_assert(!qc_lift_irreducible(16, lift));
    }
}
END_TEST

void unit_tests(TCase *tests)
{
    tcase_add_test(tests, the_syndrome_is_the_matrix_product);
    tcase_add_test(tests, the_gcd_test_names_the_sets_that_elimination_finds_singular);
    tcase_add_test(tests, every_code_of_full_rank_gets_a_true_sampling_set);
    tcase_add_test(tests, the_girth_is_the_shortest_cycle);
    tcase_add_loop_test(tests, the_widest_scaling_matrices_are_mds, 2, QC_SCALING_MAX_ROWS + 1);
    tcase_add_loop_test(tests, a_search_meets_its_request, 0, ARRAY_LENGTH(requests));
    tcase_add_test(tests, irreducible_lifts_are_primes_with_the_field_order_as_a_primitive_root);
}
