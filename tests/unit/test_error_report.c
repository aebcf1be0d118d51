/* The count of errors on which the key length rests, against a plain comparison of the words. */
#include <stdlib.h>

#include "lib/base/memory.h"
#include "lib/schemes/tree/tree_block.h"
#include "lib/schemes/version1/version1_block.h"
#include "tests/support/adaptive_rig.h"
#include "tests/unit/unit.h"

static void expect_exact(error_tally tally, const uint16_t *x, const uint16_t *y, size_t count)
{
    const uint32_t q = tally.alphabet;
    size_t *differences = xcalloc(q, sizeof *differences), ones = 0, wrong_ones = 0;
    for (size_t i = 0; i < count; i++) {
        differences[x[i] >= y[i] ? (uint32_t)(x[i] - y[i]) : x[i] + q - y[i]]++;
        ones += q == 2 && y[i] == 1;
        wrong_ones += q == 2 && y[i] == 1 && x[i] == 0;
    }
    ck_assert_mem_eq(tally.differences + 1, differences + 1, (q - 1) * sizeof *differences);

    const error_report written = error_report_of(&tally);
    error_report report;
    bitvec wire = {0};
    error_report_write(&written, &wire);
    bit_reader in = {.source = &wire};
    ck_assert(error_report_read(&report, q, count, &in) && bit_reader_done(&in));
    ck_assert_uint_eq(written.symbols, count);
    ck_assert_uint_eq(report.errors, count - differences[0]);
    ck_assert_uint_eq(report.ones, ones);
    ck_assert_uint_eq(report.wrong_ones, wrong_ones);
    bitvec_free(&wire);
    free(differences);
    error_tally_free(&tally);
}

START_TEST(every_tally_counts_each_difference)
{
    static const uint32_t alphabets[] = {2, 3, 16, 1000, 4096};
    static const size_t counts[] = {1, 63, 4096, 4097, 10001};
    enum {
        MOST = 10001
    };
    static uint16_t x[MOST], y[MOST], shifted[MOST];
    const uint32_t q = alphabets[_i];
    prng random = prng_seeded(q, 0);
    for (size_t c = 0; c < 2 * ARRAY_LENGTH(counts); c++) {
        const size_t count = counts[c / 2], words = words_for_bits(count);
        const uint32_t shift = c % 2 == 0 || q == 2 ? 0 : 1 + prng_below(&random, q - 1);
        for (size_t i = 0; i < count; i++) {
            x[i] = (uint16_t)prng_below(&random, q);
            shifted[i] = prng_below(&random, 3) > 0 ? x[i] : (uint16_t)prng_below(&random, q);
            y[i] = (uint16_t)((shifted[i] + q - shift) % q);
        }
        uint64_t *packed = xcalloc(TREE_MAX_PLANES * words, sizeof *packed);
        const uint64_t *planes[TREE_MAX_PLANES];
        for (unsigned p = 0; p < TREE_MAX_PLANES; p++) {
            bitplane_pack(packed + p * words, x, count, p);
            planes[p] = packed + p * words;
        }
        expect_exact(error_tally_of_symbols(q, x, y, count), x, y, count);
        expect_exact(error_tally_of_planes(q, planes, shifted, shift, count), x, y, count);
        free(packed);
    }
}
END_TEST

/* Where the second of two frames starts among the block's symbols. */
static size_t second_frame(const rig_block *block, bool version1)
{
    if (version1)
        return (size_t)(((const version1_block *)block->bob)->frames[1].symbols - block->y);
    const tree_block *state = (const tree_block *)block->bob;
    return state->preface + state->frames[1].first;
}

/* The head of the block stays related, so that the preface or the sample holds errors to count. */
START_TEST(a_failed_frame_is_left_out_and_the_other_is_counted)
{
    static const struct {
        bool version1;
        uint32_t alphabet, shift;
        size_t symbols;
    } kinds[] = {{false, 2, 0, 5300000},
                 {false, 100, 0, 1320000},
                 {false, 64, 7, 1320000},
                 {true, 2, 0, 1060000},
                 {true, 6, 0, 1060000}};
    const size_t kind = (size_t)_i / 2, failing = (size_t)_i % 2, n = kinds[kind].symbols;
    const uint32_t q = kinds[kind].alphabet;
    rig_link link = (kinds[kind].version1 ? rig_link_of_version1 : rig_link_new)(q, EFFORT_FAST, 1);
    rig_block block = rig_block_draw(&link, &(rig_channel){.alphabet = q, .error_rate = 0.04}, n);
    for (size_t i = 0; i < n; i++) {
        const bool noise = failing == 0 ? i >= TREE_MAX_PREFACE && i < n / 2 : i >= n / 2;
        block.y[i] =
            (uint16_t)(noise ? prng_below(&link.random, q) : (block.y[i] + kinds[kind].shift) % q);
    }
    block.sample = link.alice->wanted_sample(link.alice, n);
    rig_block_start(&link, &block);
    rig_totals totals = {0};
    rig_block_run(&block, &totals);
    ck_assert_uint_eq(totals.frames, 2);
    ck_assert(!block.alice->frame(block.alice, failing).decoded);
    ck_assert_uint_eq(totals.failed_frames + totals.wrong_frames, 1);

    const size_t middle = second_frame(&block, kinds[kind].version1);
    const size_t first = failing == 0 ? middle : block.sample, end = failing == 0 ? n : middle;
    size_t errors = 0;
    for (size_t i = first; i < end; i++)
        errors += block.x[i] != block.y[i];
    for (int side = 0; side < 2; side++) {
        const reconcile_session *session = side == 0 ? block.alice : block.bob;
        ck_assert_uint_eq(session->summary(session).decoded_symbols, end - first);
        ck_assert_uint_eq(session->summary(session).symbol_errors, errors);
    }
    rig_block_close(&block);
    rig_link_free(&link);
}
END_TEST

void unit_tests(TCase *tests)
{
    tcase_add_loop_test(tests, every_tally_counts_each_difference, 0, 5);
    tcase_add_loop_test(tests, a_failed_frame_is_left_out_and_the_other_is_counted, 0, 10);
}
