/* The portable kernel. Each loop over the lanes is written for the compiler to vectorise. */
#include "bob/decoder/binary_kernel.h"

#include <string.h>

typedef struct {
    uint8_t lane[BINARY_LANES];
} lanes;

/* What a group of checks knows of all its inputs. */
typedef struct {
    lanes signs, lowest, others, all;
} totals;

static inline uint8_t lower(uint8_t a, uint8_t b)
{
    return a < b ? a : b;
}

static inline uint8_t higher(uint8_t a, uint8_t b)
{
    return a > b ? a : b;
}

/* Saturates, without leaving eight bits. */
static inline uint8_t add_signed(uint8_t a, uint8_t b)
{
    const uint8_t sum = (uint8_t)(a + b);
    const uint8_t limit = (int8_t)a < 0 ? 0x80 : 0x7f;
    return (int8_t)((a ^ sum) & (b ^ sum)) < 0 ? limit : sum;
}

static inline uint8_t join(uint8_t a, uint8_t b)
{
    const uint8_t low = lower(a, b);
    return (uint8_t)(low - joining_drop((uint8_t)(higher(a, b) - low)));
}

static void take_input(const uint8_t *restrict beliefs, const uint8_t *restrict messages,
                       lanes *restrict input, lanes *restrict level, lanes *restrict loser,
                       totals *restrict total)
{
    for (int i = 0; i < BINARY_LANES; i++) {
        const uint8_t x = add_signed(beliefs[i], (uint8_t)-messages[i]);
        const uint8_t magnitude = lower(x, (uint8_t)-x);
        const uint8_t own = (uint8_t)(LEVEL_ZERO + magnitude - weak_input_drop(magnitude));
        input->lane[i] = x;
        level->lane[i] = own;
        loser->lane[i] = higher(total->lowest.lane[i], own);
        total->lowest.lane[i] = lower(total->lowest.lane[i], own);
        total->signs.lane[i] ^= x;
    }
}

static void join_pair(const lanes *restrict pair, lanes *restrict sum)
{
    for (int i = 0; i < BINARY_LANES; i++)
        sum->lane[i] = join(pair[0].lane[i], pair[1].lane[i]);
}

static void give_output(uint8_t *restrict beliefs, uint8_t *restrict messages,
                        const lanes *restrict input, const lanes *restrict level,
                        const totals *restrict total)
{
    for (int i = 0; i < BINARY_LANES; i++) {
        const uint8_t x = input->lane[i], own = level->lane[i];
        const uint8_t all = total->all.lane[i], others = total->others.lane[i];
        const uint8_t without = (uint8_t)(all + leaving_rise((uint8_t)(own - all)));
        const int8_t rest =
            (int8_t)((own == total->lowest.lane[i] ? others : without) - LEVEL_ZERO);
        const int8_t least = weak_output(rest);
        const uint8_t magnitude = (uint8_t)(rest > least ? rest : least);
        const bool negative = (int8_t)(x ^ total->signs.lane[i]) < 0;
        const uint8_t belief = add_signed(x, negative ? (uint8_t)-magnitude : magnitude);
        beliefs[i] = belief;
        /* Keeping only what fitted makes a belief stay the exact sum of its messages. */
        messages[i] = (uint8_t)(belief - x);
    }
}

static uint32_t update_lanes(const binary_row *row, uint32_t first)
{
    const size_t degree = row->degree;
    lanes *inputs = row->scratch, *levels = inputs + degree, *tree = levels + degree;
    uint8_t *messages = (uint8_t *)row->messages + first * degree;
    totals total;
    for (int i = 0; i < BINARY_LANES; i++) {
        total.signs.lane[i] = (uint8_t)(row->syndrome[(first + (uint32_t)i) / 8] >> i % 8 << 7);
        total.lowest.lane[i] = UINT8_MAX;
    }
    for (uint32_t e = 0; e < degree; e++)
        take_input((uint8_t *)binary_lanes(row, e, first), messages + e * BINARY_LANES, &inputs[e],
                   &levels[e], &tree[e], &total);

    /* Summed in pairs, since a running sum would round the many small doubts away. */
    for (size_t i = 0; i + 2 < degree; i++)
        join_pair(&tree[2 * i + 1], &tree[degree + i]);
    uint8_t disagreeing = 0;
    const lanes others = tree[2 * degree - 3];
    for (int i = 0; i < BINARY_LANES; i++) {
        total.others.lane[i] = lower(others.lane[i], LEVEL_ZERO + MESSAGE_LIMIT);
        total.all.lane[i] = join(total.others.lane[i], total.lowest.lane[i]);
        disagreeing += total.signs.lane[i] >> 7;
    }

    for (uint32_t e = 0; e < degree; e++)
        give_output((uint8_t *)binary_lanes(row, e, first), messages + e * BINARY_LANES, &inputs[e],
                    &levels[e], &total);
    return disagreeing;
}

/* The update wrote the first `split` lanes of the column at its tail, and the rest at its head. */
static void mend_wrap(int8_t *restrict head, int8_t *restrict tail, uint32_t split)
{
    memcpy(head, tail, split);
    memcpy(tail, head, BINARY_LANES);
}

static uint32_t update(const binary_row *row)
{
    uint32_t disagreeing = 0;
    for (uint32_t first = 0; first < row->lift; first += BINARY_LANES)
        disagreeing += update_lanes(row, first);
    for (uint32_t e = 0; e < row->degree; e++) {
        int8_t *column = binary_column(row, e);
        mend_wrap(column, column + row->lift, row->edges[e].shift % BINARY_LANES);
    }
    return disagreeing;
}

static void decide(const int8_t *beliefs, size_t count, uint8_t *bits)
{
    for (size_t i = 0; i < count / 8; i++) {
        uint64_t eight;
        memcpy(&eight, beliefs + 8 * i, sizeof eight);
        /* The product gathers the eight sign bits in its top byte. */
        bits[i] =
            (uint8_t)((eight & UINT64_C(0x8080808080808080)) * UINT64_C(0x2040810204081) >> 56);
    }
}

const binary_kernel binary_kernel_portable = {update, decide};
