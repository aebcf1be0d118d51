#include <stdlib.h>
#include <string.h>

#include "lib/base/bitvec.h"
#include "lib/base/memory.h"
#include "lib/simulation/synthetic.h"
#include "node/input/fingerprint.h"
#include "tests/unit/unit.h"

enum {
    LONG = 1 << 20
};

static uint16_t symbols[LONG], other[LONG];
static uint8_t salt[16];

typedef struct {
    fingerprint *list;
    size_t count;
    bool distinct;
} marks;

static void draw(size_t count, uint32_t alphabet, double ones, uint64_t seed)
{
    synthetic source =
        synthetic_start(&(synthetic_model){.alphabet = alphabet, .ones = ones}, seed);
    synthetic_fill(&source, symbols, other, count);
}

static marks mark_in_steps(const uint16_t *input, size_t count, size_t step)
{
    fingerprinter *marker = fingerprinter_new(salt, 1024);
    for (size_t done = 0; done < count; done += step)
        fingerprinter_update(marker, input + done, count - done < step ? count - done : step);
    marks made;
    made.distinct = fingerprinter_finish(marker, &made.list, &made.count);
    return made;
}

static marks mark(const uint16_t *input, size_t count)
{
    return mark_in_steps(input, count, 10000);
}

/* Whether a history made from one stretch of `symbols` recognises another. */
static bool caught(size_t old_first, size_t old_count, size_t new_first, size_t new_count)
{
    const marks old = mark(symbols + old_first, old_count);
    const marks new = mark(symbols + new_first, new_count);
    ck_assert(old.distinct && new.distinct);
    bool found = false;
    for (size_t i = 0; i < old.count; i++)
        for (size_t j = 0; old.list[i].keep && j < new.count; j++)
            found |= old.list[i].value == new.list[j].value;
    free(old.list);
    free(new.list);
    return found;
}

START_TEST(overlaps_are_caught)
{
    salt[0] = (uint8_t)_i;
    draw(LONG, _i % 2 ? 2 : 1024, _i % 4 == 1 ? 0.8 : 0, (uint64_t)_i);
    ck_assert(caught(0, 400, 0, 400));
    ck_assert(caught(0, 1024, 0, 50001));         /* grown */
    ck_assert(caught(0, 50001, 0, 1024));         /* a prefix */
    ck_assert(caught(0, 50001, 49001, 1000));     /* a suffix */
    ck_assert(caught(0, 20000, 12001, 20000));    /* shifted, and short */
    ck_assert(caught(0, 300000, 200001, 300000)); /* shifted */
    ck_assert(caught(200001, 300000, 0, 300000)); /* shifted back */
    ck_assert(caught(300001, 100000, 0, LONG));   /* inside the new input */
    ck_assert(caught(0, LONG, 500001, 230000));   /* inside the old input */
    ck_assert(!caught(0, 500000, 500000, 500000));
}
END_TEST

START_TEST(honest_inputs_never_match)
{
    static const double ones[] = {0.5, 0.57, 0.9, 0.97, 0.999};
    draw(LONG, 2, ones[_i], 7);
    ck_assert(!caught(0, LONG / 2, LONG / 2, LONG / 2));
    for (size_t length = 0; length < 3000; length += 1 + length / 8)
        for (size_t first = 0; first < 5 * length; first += length)
            ck_assert(!caught(first, length, first + length, length));
}
END_TEST

START_TEST(cycles_of_any_length_are_caught)
{
    static const size_t periods[] = {2, 3, 17, 100, 1000, 20421, 150000};
    draw(LONG, 2, 0, 3);
    symbols[0] = !symbols[1];
    for (size_t i = periods[_i]; i < LONG; i++)
        symbols[i] = symbols[i - periods[_i]];
    ck_assert(!mark(symbols, 4 * periods[_i] + 2048).distinct);

    /* The same cycle after an honest start. */
    memcpy(symbols, other + LONG / 2, LONG / 2 * sizeof *symbols);
    ck_assert(!mark(symbols, LONG).distinct);
}
END_TEST

START_TEST(a_stuck_source_is_no_repeat)
{
    for (size_t i = 0; i < LONG; i++)
        symbols[i] = (uint16_t)(_i == 0 ? 1 : _i == 1 ? i % 100 == 0 : i / 5000 % 2);
    const marks made = mark(symbols, LONG);
    ck_assert(made.distinct);
    ck_assert_uint_eq(made.count, 0);
}
END_TEST

START_TEST(values_depend_on_salt_and_not_on_batches)
{
    draw(100000, 2, 0.9, 5);
    const marks whole = mark_in_steps(symbols, 100000, 100000);
    ck_assert_uint_gt(whole.count, 20);
    static const size_t steps[] = {7, 2047, 2048, 2049};
    for (size_t i = 0; i < ARRAY_LENGTH(steps); i++) {
        const marks cut = mark_in_steps(symbols, 100000, steps[i]);
        ck_assert_uint_eq(cut.count, whole.count);
        for (size_t j = 0; j < cut.count; j++)
            ck_assert(cut.list[j].value == whole.list[j].value &&
                      cut.list[j].keep == whole.list[j].keep);
        free(cut.list);
    }
    salt[15]++;
    const marks salted = mark(symbols, 100000);
    ck_assert_uint_gt(salted.count, 20);
    for (size_t i = 0; i < whole.count; i++)
        for (size_t j = 0; j < salted.count; j++)
            if (whole.list[i].value == salted.list[j].value)
                ck_abort_msg("a value survived a change of salt");
    free(whole.list);
    free(salted.list);
}
END_TEST

/* Stores hold the values of the symbol-by-symbol way, so the packed one may not differ in any. */
START_TEST(packed_bits_give_the_same_values)
{
    static const size_t lengths[] = {150, 4096, 4097, 40000, LONG}, steps[] = {LONG, 4999, 64};
    static uint64_t words[LONG / 64];
    const size_t count = lengths[_i % 5], step = steps[_i % 3], period = 64 * 3 + (size_t)_i;
    salt[1] = (uint8_t)_i;
    draw(count, 2, _i % 4 == 1 ? 0.93 : 0, (uint64_t)_i);
    /* Some end in a short cycle, which often only the hash of a probe can catch. */
    for (size_t i = count / 2 + period; _i >= 30 && i < count; i++)
        symbols[i] = symbols[i - period];
    fingerprinter *marker = fingerprinter_new(salt, 2);
    for (size_t done = 0; done < count; done += step) {
        const size_t piece = count - done < step ? count - done : step;
        memset(words, 0, (piece + 63) / 64 * sizeof *words);
        bitplane_pack(words, symbols + done, piece, 0);
        fingerprinter_update_bits(marker, words, piece);
    }
    marks packed, plain = mark(symbols, count);
    ck_assert_int_eq(fingerprinter_finish(marker, &packed.list, &packed.count), plain.distinct);
    ck_assert_uint_eq(packed.count, plain.count);
    for (size_t i = 0; i < packed.count; i++)
        ck_assert(packed.list[i].value == plain.list[i].value &&
                  packed.list[i].keep == plain.list[i].keep);
    free(packed.list);
    free(plain.list);
}
END_TEST

START_TEST(the_list_is_short)
{
    draw(LONG, 2, 0, 9);
    const marks made = mark(symbols, LONG);
    size_t kept = 0;
    for (size_t i = 0; i < made.count; i++)
        kept += made.list[i].keep;
    ck_assert(made.count > 150 && made.count < 260);
    ck_assert(kept > 12 && kept < 30);
    free(made.list);
}
END_TEST

void unit_tests(TCase *tests)
{
    tcase_add_loop_test(tests, overlaps_are_caught, 0, 8);
    tcase_add_loop_test(tests, honest_inputs_never_match, 0, 5);
    tcase_add_loop_test(tests, cycles_of_any_length_are_caught, 0, 7);
    tcase_add_loop_test(tests, a_stuck_source_is_no_repeat, 0, 3);
    tcase_add_test(tests, values_depend_on_salt_and_not_on_batches);
    tcase_add_loop_test(tests, packed_bits_give_the_same_values, 0, 50);
    tcase_add_test(tests, the_list_is_short);
}
