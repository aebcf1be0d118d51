/*
 * A word of bits, and the sets of checks that the two sides have agreed on for it. It is a leaf
 * of a tree or, in version 1, a whole bit plane.
 */
#ifndef QKDRECON_LIB_SCHEMES_ADAPTIVE_PLANE_PLAN_H
#define QKDRECON_LIB_SCHEMES_ADAPTIVE_PLANE_PLAN_H

#include "lib/base/bitvec.h"
#include "lib/schemes/adaptive/binary_decoder.h"

enum {
    /* Limits on all extra sets of a plane, as multiples of its size. */
    PLANE_MAX_EXTRA_EDGES = 16,
    PLANE_MAX_EXTRA_CHECKS = 2
};

typedef enum {
    FRAME_OPEN,
    FRAME_DECODED,
    FRAME_FAILED
} frame_state;

/* A set of checks is what one request asks for. */
typedef enum {
    SET_EXTRA, /* further checks; `shape` is their degree */
    SET_BASE,  /* the code that fixes S, once a plane; `shape` is its member of the family */
    SET_RAW    /* the bits themselves, which leaves S empty */
} set_kind;

typedef struct {
    set_kind kind;
    uint32_t rows, shape;
    binary_aim aim;     /* of an extra set */
    uint64_t *syndrome; /* secret; NULL while it is not at hand */
} check_set;

typedef struct {
    size_t bits;
    const profile_family *family;
    uint64_t *word; /* version 1 only; secret; padded with zeros to whole columns of any lift */
    uint32_t lift;  /* to be chosen before the first set is added */
    check_set *sets;
    size_t set_count;
    bool pending;       /* the last set has been asked for, but not yet sent */
    size_t checks;      /* in all sets */
    size_t extra_edges; /* circulants in the extra sets */
    size_t pivot_bits;  /* the leading bits, which are not in S */
    bool raw;
} plane_plan;

void plane_plan_free(plane_plan *plane);
void plane_plan_drop_syndromes(plane_plan *plane);

static inline uint32_t plane_plan_columns(const plane_plan *plane)
{
    return (uint32_t)((plane->bits + plane->lift - 1) / plane->lift);
}

/* Makes the set pending, unless it is impossible or beyond the limits. */
bool plane_plan_add(plane_plan *plane, check_set set);

/* Fitted to the degrees that did best in trials, for a word that is to have so many checks. */
uint32_t plane_plan_extra_degree(const plane_plan *plane, double checks, binary_aim aim);

/* Writes the pending set, if any, and reads it into the other side's plan. */
void plane_plan_write_request(const plane_plan *plane, bitvec *out);
bool plane_plan_read_request(plane_plan *plane, bit_reader *in);

size_t plane_plan_set_bits(const plane_plan *plane, size_t set);
/* Not for a raw set. */
binary_code plane_plan_code(const plane_plan *plane, size_t set);

/* Bob keeps the syndrome of the pending set, if there is one. */
void plane_plan_read_answer(plane_plan *plane, bit_reader *in);
/* Gives a decoder, which may be {0}, the sets that it lacks. There must be one, and no raw one. */
void plane_plan_load(const plane_plan *plane, binary_decoder *decoder);

/* A few bits by which Bob tells the right word from another that meets all checks. */
unsigned plane_digest_bits(size_t bits);
uint32_t plane_digest(const uint64_t *word, size_t bits);
/* A digest is the top of this. */
uint64_t plane_hash(const uint64_t *word, size_t bits);

enum {
    GAMMA_MAX_BITS = 24
};

/* Elias's gamma code, for a positive number of k + 1 bits: k zeros, a one, and the low k bits. */
static inline void gamma_put(bitvec *out, uint32_t value)
{
    const unsigned tail = bit_width(value >> 1);
    bitvec_put(out, UINT64_C(1) << tail, tail + 1);
    bitvec_put(out, value ^ UINT64_C(1) << tail, tail);
}

/* Gives zero for a number that is too long. */
static inline uint32_t gamma_get(bit_reader *in)
{
    for (unsigned tail = 0; tail < GAMMA_MAX_BITS; tail++) {
        if (bit_reader_get(in, 1) == 1)
            return UINT32_C(1) << tail | (uint32_t)bit_reader_get(in, tail);
    }
    return 0;
}

#endif
