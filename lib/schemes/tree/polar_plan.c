#include "lib/schemes/tree/polar_plan.h"

#include <math.h>
#include <stdlib.h>

#include "lib/base/memory.h"
#include "lib/schemes/adaptive/plane_plan.h"
#include "lib/schemes/tree/transform.h"

enum {
    /* The first parcel has so many bits, and one more for so many of the frame. */
    OPENING_BITS = 24,
    BITS_PER_OPENING_BIT = 160,
    LEAST_STEP = 6
};

/* Half a step is wasted by overshooting, and each step costs a round and an attempt to decode. */
static const double step_per_root = 1.1;

size_t polar_opening_bits(size_t bits)
{
    const size_t opening = OPENING_BITS + bits / BITS_PER_OPENING_BIT;
    return opening + POLAR_DIGEST_BITS < bits ? opening : bits;
}

polar_plan polar_plan_new(size_t bits)
{
    return (polar_plan){.bits = bits,
                        .asked = polar_opening_bits(bits),
                        .pace = 1,
                        .known = xcalloc(words_for_bits(bits), sizeof(uint64_t))};
}

void polar_plan_free(polar_plan *plan)
{
    free(plan->known);
    secret_free(plan->values);
    *plan = (polar_plan){0};
}

size_t polar_plan_reach(const polar_plan *plan, uint32_t steps)
{
    size_t reach = plan->sent;
    for (uint32_t i = 0; i < steps; i++) {
        const size_t step = (size_t)(step_per_root * sqrt((double)reach));
        reach += step > LEAST_STEP ? step : LEAST_STEP;
    }
    return reach < plan->bits ? reach : plan->bits;
}

bool polar_plan_ask(polar_plan *plan, uint32_t steps, uint32_t pace)
{
    if (steps == 0 || steps > POLAR_MAX_STEPS || pace == 0 || pace > POLAR_MAX_STEPS ||
        plan->sent == plan->bits)
        return false;
    plan->request_is_new = steps != plan->pace || pace != plan->pace;
    plan->steps = steps;
    plan->pace = pace;
    plan->asked = polar_plan_reach(plan, steps);
    return true;
}

static void add_pads(uint64_t *word, size_t bits, bool undoing)
{
    uint64_t pad = 0;
    for (size_t w = 0; w < words_for_bits(bits); w++) {
        const uint64_t before = word[w];
        word[w] ^= pad & transform_head_mask(bits - 64 * w);
        pad = polar_next_pad(pad, undoing ? word[w] : before);
    }
}

void polar_encode(uint64_t *word, size_t bits)
{
    transform_fully(word, bits);
    add_pads(word, bits, false);
}

void polar_encode_undo(uint64_t *word, size_t bits)
{
    add_pads(word, bits, true);
    transform_fully_undo(word, bits);
}

uint32_t polar_digest(const uint64_t *word, size_t bits)
{
    return (uint32_t)(plane_hash(word, bits) >> (64 - POLAR_DIGEST_BITS));
}

/* Returns the bits that are due, which the caller frees, and counts them as sent. */
static uint64_t *take_due(polar_plan *plan)
{
    uint64_t *due = xcalloc(words_for_bits(plan->bits), sizeof *due);
    polar_choose(due, plan->known, plan->bits, plan->sent, plan->asked - plan->sent);
    for (size_t w = 0; w < words_for_bits(plan->bits); w++)
        plan->known[w] |= due[w];
    plan->sent = plan->asked;
    return due;
}

/* A frame that is sent whole at once needs no digest. */
static bool digest_due(const polar_plan *plan)
{
    return plan->sent == 0 && plan->asked < plan->bits;
}

static void append_marked(bitvec *out, const uint64_t *word, const uint64_t *marks, size_t bits,
                          bool value)
{
    bitvec picked = {0};
    bitvec_select(&picked, &(bitvec){.words = (uint64_t *)word, .bits = bits},
                  &(bitvec){.words = (uint64_t *)marks, .bits = bits}, value);
    bitvec_append(out, picked.words, 0, picked.bits);
    bitvec_free(&picked);
}

void polar_plan_write_answer(polar_plan *plan, uint64_t *word, bitvec *out)
{
    if (digest_due(plan))
        bitvec_put(out, polar_digest(word, plan->bits), POLAR_DIGEST_BITS);
    if (plan->sent == 0)
        polar_encode(word, plan->bits);
    uint64_t *due = take_due(plan);
    append_marked(out, word, due, plan->bits, true);
    free(due);
}

void polar_plan_read_answer(polar_plan *plan, bit_reader *in)
{
    if (digest_due(plan))
        plan->digest = (uint32_t)bit_reader_get(in, POLAR_DIGEST_BITS);
    if (plan->values == NULL)
        plan->values = secret_alloc(words_for_bits(plan->bits), sizeof *plan->values);
    uint64_t *due = take_due(plan);
    for (size_t w = 0; w < words_for_bits(plan->bits); w++) {
        for (uint64_t rest = due[w]; rest != 0; rest &= rest - 1)
            plan->values[w] |= bit_reader_get(in, 1) << __builtin_ctzll(rest);
    }
    free(due);
}

void polar_plan_append_subset(const polar_plan *plan, const uint64_t *word, bitvec *out)
{
    append_marked(out, word, plan->known, plan->bits, false);
}

/* Bob's replies. */

enum {
    SILENCE_LOW_BITS = 3,
    /* The bits that sufficed tell the errors to about one in so many. */
    ERRORS_PER_SURPRISE = 12
};

/* A long list mostly copes with so many times the errors that the bits were meant for. */
static const double usual_luck = 1.08;

/* For a number that is seldom much above 2^low_bits. */
static void put_number(bitvec *out, size_t number, unsigned low_bits)
{
    gamma_put(out, (uint32_t)(number >> low_bits) + 1);
    bitvec_put(out, number & ((UINT64_C(1) << low_bits) - 1), low_bits);
}

/* A damaged one is too great for any use. */
static uint64_t get_number(bit_reader *in, unsigned low_bits)
{
    const uint64_t high = gamma_get(in) - 1;
    return high << low_bits | bit_reader_get(in, low_bits);
}

static size_t likely_errors(const polar_plan *plan)
{
    return (size_t)(polar_rate_for(plan->bits, plan->sent) * (double)plan->bits * usual_luck);
}

static void put_errors(bitvec *out, const polar_plan *plan, size_t errors)
{
    const size_t likely = likely_errors(plan);
    put_number(out, errors < likely ? 2 * (likely - errors) - 1 : 2 * (errors - likely),
               bit_width(likely / ERRORS_PER_SURPRISE));
}

static bool get_errors(bit_reader *in, const polar_plan *plan, size_t *errors)
{
    const size_t likely = likely_errors(plan);
    const uint64_t number = get_number(in, bit_width(likely / ERRORS_PER_SURPRISE));
    const uint64_t distance = (number + 1) / 2;
    *errors = number % 2 == 1 ? likely - distance : likely + distance;
    return distance <= (number % 2 == 1 ? likely : plan->bits - likely);
}

void polar_reply_write(polar_plan *plan, frame_state news, size_t errors, bitvec *out)
{
    if (news == FRAME_OPEN && !plan->request_is_new) {
        plan->silences++;
        return;
    }
    put_number(out, plan->silences, SILENCE_LOW_BITS);
    plan->silences = 0;
    bitvec_put(out, news == FRAME_DECODED, 1);
    if (news == FRAME_DECODED) {
        put_errors(out, plan, errors);
        return;
    }
    gamma_put(out, news == FRAME_FAILED ? 1 : plan->steps + 1);
    if (news == FRAME_OPEN)
        gamma_put(out, plan->pace);
}

static bool read_news(polar_plan *plan, bit_reader *in, frame_state *news, size_t *errors)
{
    if (bit_reader_get(in, 1) == 1) {
        *news = FRAME_DECODED;
        return get_errors(in, plan, errors);
    }
    const uint32_t steps = gamma_get(in) - 1;
    *news = steps == 0 ? FRAME_FAILED : FRAME_OPEN;
    return steps == 0 || polar_plan_ask(plan, steps, gamma_get(in));
}

bool polar_reply_read(polar_plan *plan, const bitvec *reply, frame_state *news, size_t *errors)
{
    if (reply->bits == 0) {
        *news = FRAME_OPEN;
        plan->silences++;
        return polar_plan_ask(plan, plan->pace, plan->pace);
    }
    bit_reader in = {.source = reply};
    /* The key length rests on this count. */
    const bool counted = get_number(&in, SILENCE_LOW_BITS) == plan->silences;
    plan->silences = 0;
    return counted && read_news(plan, &in, news, errors) && bit_reader_done(&in);
}
