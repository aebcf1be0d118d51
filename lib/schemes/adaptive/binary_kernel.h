/*
 * One block row of layered sum-product, in bytes. The kernels agree to the last bit.
 *
 * Beliefs and messages are log-likelihood ratios in quarters of a bit, positive for a zero. A check
 * adds up the doubts -log tanh(|x| / 2) of its inputs. The kernels hold the logarithm of a doubt,
 * called a level, on the same scale as x. It equals |x| but for the weakest inputs, adding doubts
 * is a minimum less a small correction, and so is taking one out again.
 */
#ifndef QKDRECON_LIB_SCHEMES_ADAPTIVE_BINARY_KERNEL_H
#define QKDRECON_LIB_SCHEMES_ADAPTIVE_BINARY_KERNEL_H

#include "lib/schemes/adaptive/binary_code.h"

enum {
    BINARY_LANES = 32,
    BINARY_OVERHANG = 2 * BINARY_LANES,
    LLR_PER_BIT = 4,
    /* Levels are stored plus this, so that a byte shuffle sees all from 16 on as out of range. */
    LEVEL_ZERO = 112,
    LOWEST_LEVEL = -8,
    MESSAGE_LIMIT = 60,
    SCRATCH_PER_EDGE = 6 * BINARY_LANES
};

typedef struct {
    /* Columns of `lift` beliefs, each followed by an overhang in which the kernel repeats it. */
    int8_t *beliefs;
    const binary_edge *edges;
    uint32_t degree, lift;
    int8_t *messages;        /* degree * lift, in an order of the kernel's own */
    const uint8_t *syndrome; /* lift bits */
    void *scratch;           /* degree * SCRATCH_PER_EDGE bytes, aligned */
} binary_row;

/* Sums over checks, which tell how far decoding has come. */
typedef struct {
    size_t disagreeing; /* with the signs of their inputs */
    size_t strength;    /* of their weakest messages */
} binary_progress;

typedef struct {
    void (*update)(const binary_row *row, binary_progress *sums);
    /* Packs the signs of count beliefs, a multiple of BINARY_LANES. */
    void (*decide)(const int8_t *beliefs, size_t count, uint8_t *bits);
} binary_kernel;

extern const binary_kernel binary_kernel_portable, binary_kernel_avx2;

/* The four corrections are sums of comparisons, which any vector unit can do without a table. */

/* How far the level of an input lies below its magnitude. */
static inline uint8_t weak_input_drop(uint8_t magnitude)
{
    return (uint8_t)((magnitude < 1 ? 2 : 0) + (magnitude < 2 ? 2 : 0) + (magnitude < 6));
}

/* How far the level of a sum lies below the lower of two that are gap apart. */
static inline uint8_t joining_drop(uint8_t gap)
{
    return (uint8_t)((gap < 2) + (gap < 5) + (gap < 8) + (gap < 15));
}

/*
 * How far a sum rises when a term that lies gap above it is taken out. A term closer than 4 is the
 * weakest input; the sum without that one is kept apart, and bounds every message.
 */
static inline uint8_t leaving_rise(uint8_t gap)
{
    return (uint8_t)((gap < 4 ? MESSAGE_LIMIT : 0) + (gap < 5) + (gap < 6) + (gap < 9) +
                     (gap < 15));
}

/* The least magnitude that a level stands for; higher levels stand for themselves. */
static inline int8_t weak_output(int8_t level)
{
    return (int8_t)((level > -3) + (level > -1) + (level > 1) + (level > 2));
}

/*
 * A check's sign is held as one of these. The sign of a message is that of input ^ sign, which is
 * zero, and silences the message, only for an input that is saturated.
 */
enum {
    SIGN_PLUS = 0x7f,
    SIGN_MINUS = 0x80
};

static inline int8_t *binary_column(const binary_row *row, size_t edge)
{
    return row->beliefs + (size_t)row->edges[edge].column * (row->lift + BINARY_OVERHANG);
}

/* Where the beliefs lie that an edge joins to the checks from `first` on. */
static inline int8_t *binary_lanes(const binary_row *row, size_t edge, uint32_t first)
{
    return binary_column(row, edge) + ((row->edges[edge].shift + first) & (row->lift - 1));
}

#endif
