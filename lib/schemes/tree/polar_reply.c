#include "lib/schemes/tree/polar_reply.h"

#include "lib/schemes/adaptive/gamma.h"
#include "lib/schemes/tree/polar_order.h"

enum {
    SILENCE_LOW_BITS = 3,
    /* The bits that sufficed tell the errors to about one part in so many. */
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

void polar_reply_write(polar_plan *plan, tree_state news, size_t errors, bitvec *out)
{
    if (news == TREE_OPEN && !plan->request_is_new) {
        plan->silences++;
        return;
    }
    put_number(out, plan->silences, SILENCE_LOW_BITS);
    plan->silences = 0;
    bitvec_put(out, news == TREE_DECODED, 1);
    if (news == TREE_DECODED) {
        put_errors(out, plan, errors);
        return;
    }
    gamma_put(out, news == TREE_FAILED ? 1 : plan->steps + 1);
    if (news == TREE_OPEN)
        gamma_put(out, plan->pace);
}

static bool read_news(polar_plan *plan, bit_reader *in, tree_state *news, size_t *errors)
{
    if (bit_reader_get(in, 1) == 1) {
        *news = TREE_DECODED;
        return get_errors(in, plan, errors);
    }
    const uint32_t steps = gamma_get(in) - 1;
    *news = steps == 0 ? TREE_FAILED : TREE_OPEN;
    return steps == 0 || polar_plan_ask(plan, steps, gamma_get(in));
}

bool polar_reply_read(polar_plan *plan, const bitvec *reply, tree_state *news, size_t *errors)
{
    if (reply->bits == 0) {
        *news = TREE_OPEN;
        plan->silences++;
        return polar_plan_ask(plan, plan->pace, plan->pace);
    }
    bit_reader in = {.source = reply};
    /* The key length rests on this count. */
    const bool counted = get_number(&in, SILENCE_LOW_BITS) == plan->silences;
    plan->silences = 0;
    return counted && read_news(plan, &in, news, errors) && bit_reader_done(&in);
}
