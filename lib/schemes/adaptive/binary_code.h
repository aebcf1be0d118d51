/*
 * Binary quasi-cyclic parity checks, and the families of degree profiles that they follow. They are
 * built from a few integers, with integers only, so that both nodes get the same ones.
 */
#ifndef QKDRECON_LIB_SCHEMES_ADAPTIVE_BINARY_CODE_H
#define QKDRECON_LIB_SCHEMES_ADAPTIVE_BINARY_CODE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "lib/schemes/scheme.h"

/*
 * A plane's channel is described by its entropy, and by the share of that which erasures cause: a
 * bit is little but a guess where a lower plane was wrong. The table holds a profile for each of
 * several efforts, such shares and entropies, and members of the family lie between its entries.
 */
enum {
    FAMILY_EFFORTS = EFFORT_THOROUGH + 1,
    FAMILY_MIXES = 4,
    FAMILY_POINTS = 12,
    FAMILY_TABLE_SIZE = FAMILY_EFFORTS * FAMILY_MIXES * FAMILY_POINTS,
    FAMILY_STEPS = 4, /* from one entropy to the next */
    FAMILY_POINT_STOPS = (FAMILY_POINTS - 1) * FAMILY_STEPS + 1,
    PROFILE_CLASSES = 4,
    PROFILE_UNIT = 1000,
    PROFILE_LIGHTEST = 3
};

/* Of the columns in S, share[i] thousandths have degree[i], and the rest PROFILE_LIGHTEST. */
typedef struct {
    uint16_t entropy;    /* of the channel that it was designed for, in thousandths of a bit */
    uint16_t efficiency; /* syndrome over entropy there, in thousandths, for an endless frame */
    uint16_t degree[PROFILE_CLASSES];
    uint16_t share[PROFILE_CLASSES];
} degree_profile;

typedef struct {
    const degree_profile *table; /* ordered by effort, then mix, then entropy */
    uint32_t mix_steps;          /* from one mix to the next */
} profile_family;

uint32_t family_members(const profile_family *family);

/* Where the entropy lies among the table's design points, from 0 to FAMILY_POINTS - 1. */
double family_position(const profile_family *family, double entropy);
/* The member that suits a plane with this entropy a bit and this erased share of it. */
uint32_t family_choose(const profile_family *family, adaptive_effort effort, double entropy,
                       double erased);
adaptive_effort family_effort(const profile_family *family, uint32_t member);
/* In integers, so that both nodes agree. */
degree_profile family_profile(const profile_family *family, uint32_t member);

/* The lift for a plane that is expected to need so much syndrome. */
uint32_t family_lift(double syndrome_bits);

enum {
    BINARY_MIN_LIFT = 32, /* lifts are powers of two */
    BINARY_MAX_LIFT = 1024,
    BINARY_MIN_BASE_ROWS = 3,
    BINARY_MIN_DEGREE = 2
};

/* Check t of the block row covers bit (t + shift) % lift of the block column. */
typedef struct {
    uint32_t column;
    uint32_t shift;
} binary_edge;

typedef struct {
    uint32_t lift, columns, rows;
    uint32_t *row_start; /* rows + 1 indices into edges */
    binary_edge *edges;
} binary_code;

/*
 * An irregular code whose first `rows` block columns are certified to be invertible, so that the
 * others are a sampling set. Needs BINARY_MIN_BASE_ROWS <= rows < columns.
 */
binary_code binary_code_base(uint32_t lift, uint32_t columns, uint32_t rows,
                             const degree_profile *profile);

/*
 * Checks on the heavy columns, which a base code puts last, help most while much is in doubt. The
 * last few errors hide in the light columns.
 */
typedef enum {
    AIM_HEAVY,
    AIM_EVEN
} binary_aim;

/* Rows of one degree that add to any code on the same columns; each seed gives other ones. */
binary_code binary_code_extra(uint32_t lift, uint32_t columns, uint32_t rows, uint32_t degree,
                              binary_aim aim, uint32_t seed);

void binary_code_free(binary_code *code);

/* Whether elimination over circulants shows the first `rows` block columns to be invertible. */
bool binary_code_certify(const binary_code *code);

/* Adds H * word to the rows * lift bits of syndrome. The word has columns * lift bits. */
void binary_code_add_syndrome(const binary_code *code, const uint64_t *word, uint64_t *syndrome);

static inline size_t binary_code_checks(const binary_code *code)
{
    return (size_t)code->rows * code->lift;
}

static inline uint32_t binary_code_degree(const binary_code *code, uint32_t row)
{
    return code->row_start[row + 1] - code->row_start[row];
}

#endif
