/* The list decoder against an exhaustive search, and the price of Bob's replies. */
#include <math.h>
#include <string.h>

#include "lib/base/memory.h"
#include "lib/base/prng.h"
#include "lib/schemes/tree/bob_list.h"
#include "lib/schemes/tree/polar_plan.h"
#include "lib/schemes/tree/transform.h"
#include "tests/unit/unit.h"

enum {
    BITS = 150,
    WORDS = 3,
    HIDDEN = 7,
    RIVALS = 1 << HIDDEN
};

static double surprise_of(const uint64_t *word, const belief *beliefs)
{
    double sum = 0;
    for (size_t i = 0; i < BITS; i++)
        sum += log2(1 + exp2((bit_at(word, i) ? 1.0 : -1.0) * beliefs[i] / (double)BELIEF_PER_BIT));
    return sum;
}

/* Beliefs so weak that the words which meet the disclosed bits are close rivals. */
static void draw_word(uint64_t *word, belief *beliefs, prng *random)
{
    for (size_t i = 0; i < (size_t)64 * WORDS; i++) {
        beliefs[i] = (belief)(i < BITS ? (int)prng_below(random, 101) - 50 : BELIEF_CERTAIN);
        if (i < BITS &&
            prng_unit(random) < 1 / (1 + exp2((double)beliefs[i] / (double)BELIEF_PER_BIT)))
            flip_bit(word, i);
    }
}

/* Hides some bits, and makes every word that has the others. */
static void make_rivals(uint64_t rivals[RIVALS][WORDS], uint64_t *known, uint64_t *values,
                        prng *random)
{
    size_t hidden[HIDDEN];
    for (size_t i = 0; i < BITS; i++)
        flip_bit(known, i);
    for (size_t h = 0; h < HIDDEN; h++) {
        hidden[h] = h * (BITS / HIDDEN) + prng_below(random, BITS / HIDDEN);
        flip_bit(known, hidden[h]);
    }
    for (size_t r = 0; r < RIVALS; r++) {
        for (size_t w = 0; w < WORDS; w++)
            rivals[r][w] = values[w] &= known[w];
        for (size_t h = 0; h < HIDDEN; h++) {
            if (r >> h & 1)
                flip_bit(rivals[r], hidden[h]);
        }
        polar_encode_undo(rivals[r], BITS);
    }
}

START_TEST(the_list_holds_the_likely_words_and_no_others)
{
    static uint64_t rivals[RIVALS][WORDS], list[RIVALS][WORDS];
    size_t wrong = 0, rivals_listed = 0;
    for (uint64_t seed = 0; seed < 100; seed++) {
        prng random = prng_seeded(seed, 0);
        uint64_t known[WORDS] = {0}, values[WORDS] = {0};
        belief beliefs[64 * WORDS];
        draw_word(values, beliefs, &random);
        polar_encode(values, BITS);
        make_rivals(rivals, known, values, &random);
        const size_t listed =
            list_decode(&(list_task){BITS, beliefs, known, values, RIVALS}, list[0]).words;

        double best = INFINITY;
        for (size_t r = 0; r < RIVALS; r++)
            best = fmin(best, surprise_of(rivals[r], beliefs));
        const double limit = fmin(best + 16, BITS - HIDDEN + 6);
        size_t matched = 0;
        for (size_t r = 0; r < RIVALS; r++) {
            size_t copies = 0;
            for (size_t i = 0; i < listed; i++)
                copies += memcmp(list[i], rivals[r], sizeof list[i]) == 0;
            const double excess = surprise_of(rivals[r], beliefs) - limit;
            wrong += fabs(excess) > 2 && copies != (excess < 0);
            matched += copies;
        }
        wrong += matched != listed;
        rivals_listed += listed > 1;
    }
    ck_assert_uint_eq(wrong, 0);
    ck_assert_uint_gt(rivals_listed, 30);
}
END_TEST

/* Both nodes must choose the same bits on any processor, so a change here changes the protocol. */
START_TEST(the_order_of_polar_bits_is_fixed)
{
    enum {
        LENGTH = 20000
    };
    static uint64_t known[LENGTH / 64 + 1], fresh[LENGTH / 64 + 1];
    polar_choose(known, fresh, LENGTH, 0, 500);
    polar_choose(fresh, known, LENGTH, 500, 1400);
    ck_assert_uint_eq(transform_ones(known, LENGTH), 500);
    ck_assert_uint_eq(transform_ones(fresh, LENGTH), 1400);
    ck_assert(bit_at(known, 0) && !bit_at(fresh, 0) && !bit_at(fresh, LENGTH - 1));
    ck_assert_uint_eq(plane_hash(fresh, LENGTH), UINT64_C(8850458388212013731));

    const double rate = polar_rate_for(LENGTH, 1900);
    const double entropy = -LENGTH * (rate * log2(rate) + (1 - rate) * log2(1 - rate));
    ck_assert_double_eq_tol(1900 / entropy, 1.2, 0.02);
}
END_TEST

static polar_plan opened_plan(void)
{
    return (polar_plan){.bits = 3000, .sent = 200, .asked = 200, .pace = 1};
}

static bool takes(polar_plan *plan, uint64_t reply, size_t bits)
{
    frame_state news = FRAME_OPEN;
    size_t errors = 0;
    return polar_reply_read(plan, &(bitvec){.words = &reply, .bits = bits}, &news, &errors);
}

/*
 * Kraft's sum over all that a Bob, honest or not, can do until he has spoken once. By induction it
 * bounds the sum over whole sessions, which is what lets the ledger charge bits and not rounds.
 */
START_TEST(silences_and_replies_together_meet_krafts_inequality)
{
    polar_plan plan = opened_plan();
    double sum = 0;
    for (size_t silences = 0; silences < 26; silences++) {
        for (size_t bits = 1; bits <= 13; bits++) {
            for (uint64_t reply = 0; reply >> bits == 0; reply++) {
                polar_plan trial = plan;
                sum += takes(&trial, reply, bits) ? exp2(-(double)bits) : 0;
            }
        }
        ck_assert(takes(&plan, 0, 0));
        plan.sent = plan.asked;
    }
    ck_assert_double_le(sum, 1);
    ck_assert_double_gt(sum, 0.6);
}
END_TEST

START_TEST(alice_reads_what_bob_meant)
{
    for (uint64_t seed = 0; seed < 200; seed++) {
        prng random = prng_seeded(seed, 1);
        polar_plan his = opened_plan(), hers = his;
        for (frame_state meant = FRAME_OPEN; meant == FRAME_OPEN;) {
            const bool repeats = prng_below(&random, 4) > 0;
            const uint32_t pace = repeats ? his.pace : 1 + prng_below(&random, 3);
            if (prng_below(&random, 12) == 0 ||
                !polar_plan_ask(&his, repeats ? pace : 4 + prng_below(&random, 9), pace))
                meant = seed % 4 == 0 ? FRAME_FAILED : FRAME_DECODED;
            const size_t errors = seed < 2 ? 0 : seed == 2 ? his.bits : prng_below(&random, 400);
            bitvec reply = {0};
            polar_reply_write(&his, meant, errors, &reply);
            ck_assert((reply.bits == 0) == (repeats && meant == FRAME_OPEN));

            frame_state news = FRAME_OPEN;
            size_t reported = 0;
            ck_assert(polar_reply_read(&hers, &reply, &news, &reported) && news == meant);
            ck_assert_uint_eq(reported, meant == FRAME_DECODED ? errors : 0);
            ck_assert_uint_eq(hers.asked, his.asked);
            his.sent = hers.sent = his.asked;
            bitvec_free(&reply);
        }
    }
}
END_TEST

void unit_tests(TCase *tests)
{
    tcase_add_test(tests, the_list_holds_the_likely_words_and_no_others);
    tcase_add_test(tests, the_order_of_polar_bits_is_fixed);
    tcase_add_test(tests, silences_and_replies_together_meet_krafts_inequality);
    tcase_add_test(tests, alice_reads_what_bob_meant);
}
