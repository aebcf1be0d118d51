/*
 * A short binary frame. Its tree is split down to single bits, and Alice discloses the least
 * predictable of those, a few more in each round, until Bob's list decoder finds her digest.
 */
#ifndef QKDRECON_LIB_SCHEMES_TREE_POLAR_PLAN_H
#define QKDRECON_LIB_SCHEMES_TREE_POLAR_PLAN_H

#include "lib/base/bitvec.h"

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

/* Splits fully, and adds the pads. The head of the result depends on that node of the spine alone.
 */
void polar_encode(uint64_t *word, size_t bits);
void polar_encode_undo(uint64_t *word, size_t bits);

uint32_t polar_digest(const uint64_t *word, size_t bits);

/* x_S is the bits of the transformed word that have not been sent. */
void polar_plan_append_subset(const polar_plan *plan, const uint64_t *word, bitvec *out);

#endif
