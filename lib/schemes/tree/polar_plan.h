/*
 * A short binary frame. Its tree is split down to single bits, and Alice discloses the least
 * predictable of those, a few more in each round, until Bob's list decoder finds her digest.
 */
#ifndef QKDRECON_LIB_SCHEMES_TREE_POLAR_PLAN_H
#define QKDRECON_LIB_SCHEMES_TREE_POLAR_PLAN_H

#include "lib/base/bitvec.h"
#include "lib/schemes/adaptive/plane_plan.h"

enum {
    POLAR_MAX_BITS = 1 << 16,
    POLAR_DIGEST_BITS = 24,
    POLAR_MAX_STEPS = 511 /* of one request: more than any frame has */
};

typedef struct {
    size_t bits;
    size_t sent, asked;
    uint64_t *known;      /* marks the bits that have been sent */
    uint64_t *values;     /* Bob only; secret; those bits, in their places */
    uint32_t digest;      /* Bob only */
    uint32_t steps, pace; /* of his latest request, and of each that repeats it in silence */
    bool request_is_new;  /* silence would have asked for something else */
    uint32_t silences;    /* since he last spoke */
} polar_plan;

size_t polar_opening_bits(size_t bits);

polar_plan polar_plan_new(size_t bits);
void polar_plan_free(polar_plan *plan);

/* The bits that would have been sent after so many more steps. */
size_t polar_plan_reach(const polar_plan *plan, uint32_t steps);
/* Returns false if either number is 0 or too great, or nothing is left to send. */
bool polar_plan_ask(polar_plan *plan, uint32_t steps, uint32_t pace);

/* The first answer transforms Alice's word. */
void polar_plan_write_answer(polar_plan *plan, uint64_t *word, bitvec *out);
void polar_plan_read_answer(polar_plan *plan, bit_reader *in);

/*
 * Each word of the split frame is added to a pad, which is a linear function of the words before
 * it. So a path that has gone wrong anywhere fails the next disclosed bits, and leaves the list.
 */
static inline uint64_t polar_next_pad(uint64_t pad, uint64_t word)
{
    pad ^= word;
    for (int round = 0; round < 2; round++) {
        pad ^= pad << 13;
        pad ^= pad >> 7;
        pad ^= pad << 17;
    }
    return pad;
}

/* Splits fully, and adds the pads. The result's head depends on its branch of the spine alone. */
void polar_encode(uint64_t *word, size_t bits);
void polar_encode_undo(uint64_t *word, size_t bits);

uint32_t polar_digest(const uint64_t *word, size_t bits);

/* x_S is the bits of the transformed word that have not been sent. */
void polar_plan_append_subset(const polar_plan *plan, const uint64_t *word, bitvec *out);

/*
 * Which bits of a fully transformed frame are the least predictable. Both sides must choose alike,
 * so polar_order.c uses only the operations that IEEE 754 rounds exactly.
 */

/* The disclosed bits that are about enough for an error rate, and the reverse. */
double polar_bits_for(size_t bits, double rate);
double polar_rate_for(size_t bits, size_t disclosed);

/* Marks in `fresh` the `more` bits to add to the `count` in `known`. It must start as zeros. */
void polar_choose(uint64_t *fresh, const uint64_t *known, size_t bits, size_t count, size_t more);

/*
 * Bob's replies for a short frame. Most of them are empty, which asks for more as before. One that
 * is not begins with the number of empty ones before it, and so pays for them all.
 */

/* For FRAME_OPEN it writes the plan's latest request. `errors` goes with FRAME_DECODED. */
void polar_reply_write(polar_plan *plan, frame_state news, size_t errors, bitvec *out);
/* Makes the request in the plan, if it is one. False unless the reply is just one valid reply. */
bool polar_reply_read(polar_plan *plan, const bitvec *reply, frame_state *news, size_t *errors);

#endif
