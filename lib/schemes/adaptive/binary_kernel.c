/* The portable kernel. Each loop over the lanes is written for the compiler to vectorise. */
#include "lib/schemes/adaptive/binary_kernel.h"

#include <string.h>

typedef struct {
    uint8_t lane[BINARY_LANES];
} lanes;

/* What a group of checks knows of all its inputs. */
typedef struct {
    lanes signs, lowest;
    lanes all;                /* the level of the sum of all doubts */
    lanes weakest, strongest; /* the bounds of the messages */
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

static inline uint8_t magnitude_of(uint8_t level)
{
    const int8_t plain = (int8_t)(level - LEVEL_ZERO), least = weak_output(plain);
    return (uint8_t)(plain > least ? plain : least);
}

static void take_input(const uint8_t *restrict beliefs, const uint8_t *restrict messages,
                       lanes *restrict input, lanes *restrict level, totals *restrict total)
{
    for (int i = 0; i < BINARY_LANES; i++) {
        const uint8_t x = add_signed(beliefs[i], (uint8_t)-messages[i]);
        const uint8_t magnitude = lower(x, (uint8_t)-x);
        input->lane[i] = x;
        level->lane[i] = (uint8_t)(LEVEL_ZERO + magnitude - weak_input_drop(magnitude));
        total->signs.lane[i] ^= x;
    }
}

/* Keeps the lowest level so far apart, and joins the other two. */
static void make_leaf(const lanes *restrict pair, lanes *restrict leaf, totals *restrict total)
{
    for (int i = 0; i < BINARY_LANES; i++) {
        const uint8_t a = pair[0].lane[i], b = pair[1].lane[i], lowest = total->lowest.lane[i];
        leaf->lane[i] = join(higher(a, b), higher(lower(a, b), lowest));
        total->lowest.lane[i] = lower(lower(a, b), lowest);
    }
}

static void join_pair(const lanes *restrict pair, lanes *restrict sum)
{
    for (int i = 0; i < BINARY_LANES; i++)
        sum->lane[i] = join(pair[0].lane[i], pair[1].lane[i]);
}

static void sum_up(const lanes *restrict root, totals *restrict total,
                   binary_progress *restrict sums)
{
    uint16_t disagreeing = 0, strength = 0;
    for (int i = 0; i < BINARY_LANES; i++) {
        const uint8_t others = lower(root->lane[i], LEVEL_ZERO + MESSAGE_LIMIT);
        total->all.lane[i] = higher(join(others, total->lowest.lane[i]), LEVEL_ZERO + LOWEST_LEVEL);
        total->weakest.lane[i] = magnitude_of(total->all.lane[i]);
        total->strongest.lane[i] = magnitude_of(others);
        strength += total->weakest.lane[i];
        disagreeing += total->signs.lane[i] >> 7;
        total->signs.lane[i] = (int8_t)total->signs.lane[i] < 0 ? SIGN_MINUS : SIGN_PLUS;
    }
    sums->disagreeing += disagreeing;
    sums->strength += strength;
}

static void give_output(uint8_t *restrict beliefs, uint8_t *restrict messages,
                        const lanes *restrict input, const lanes *restrict level,
                        const totals *restrict total)
{
    for (int i = 0; i < BINARY_LANES; i++) {
        const uint8_t x = input->lane[i];
        const uint8_t rise = leaving_rise((uint8_t)(level->lane[i] - total->all.lane[i]));
        const uint8_t magnitude =
            lower((uint8_t)(total->weakest.lane[i] + rise), total->strongest.lane[i]);
        const int8_t sign = (int8_t)(x ^ total->signs.lane[i]);
        const uint8_t heard = sign == 0 ? 0 : magnitude;
        const uint8_t change = (uint8_t)((sign < 0 ? -heard : heard) - messages[i]);
        const uint8_t changed = add_signed(beliefs[i], change);
        /*
         * Only what fitted is recorded, so a belief stays the exact sum of its messages. Otherwise
         * one lasting contradiction would wear a saturated belief down, and start an avalanche.
         */
        messages[i] = (uint8_t)(messages[i] + changed - beliefs[i]);
        beliefs[i] = changed;
    }
}

static void update_lanes(const binary_row *row, uint32_t first, binary_progress *sums)
{
    const size_t degree = row->degree, leaves = (degree + 1) / 2;
    lanes *inputs = row->scratch, *levels = inputs + degree, *tree = levels + degree + 1;
    uint8_t *messages = (uint8_t *)row->messages + first * degree;
    totals total;
    for (uint32_t i = 0; i < BINARY_LANES; i++) {
        total.signs.lane[i] = (uint8_t)(row->syndrome[(first + i) / 8] >> i % 8 << 7);
        total.lowest.lane[i] = levels[degree].lane[i] = UINT8_MAX;
    }
    for (size_t e = 0; e < degree; e++)
        take_input((uint8_t *)binary_lanes(row, e, first), messages + e * BINARY_LANES, &inputs[e],
                   &levels[e], &total);

    /* Summed in pairs, since a running sum would round the many small doubts away. */
    for (size_t i = 0; i < leaves; i++)
        make_leaf(&levels[2 * i], &tree[i], &total);
    for (size_t i = 0; i + 1 < leaves; i++)
        join_pair(&tree[2 * i], &tree[leaves + i]);
    sum_up(&tree[2 * leaves - 2], &total, sums);

    for (size_t e = 0; e < degree; e++)
        give_output((uint8_t *)binary_lanes(row, e, first), messages + e * BINARY_LANES, &inputs[e],
                    &levels[e], &total);
}

static void update(const binary_row *row, binary_progress *sums)
{
    for (uint32_t first = 0; first < row->lift; first += BINARY_LANES)
        update_lanes(row, first, sums);
    /* The first lanes of each column were written in its overhang, and the others at its head. */
    for (size_t e = 0; e < row->degree; e++) {
        int8_t *column = binary_column(row, e);
        memcpy(column, column + row->lift, row->edges[e].shift % BINARY_LANES);
        memcpy(column + row->lift, column, BINARY_LANES);
    }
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
