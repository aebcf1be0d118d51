/* Draws the graphs of binary_code.h. Any change here changes the protocol. */
#include <stdlib.h>

#include "lib/base/bitvec.h"
#include "lib/base/memory.h"
#include "lib/base/prng.h"
#include "lib/schemes/adaptive/binary_code.h"

enum {
    MAX_COLUMN_DEGREE = 64,
    /* Short cycles through heavier columns do no measurable harm, and cost the most to avoid. */
    GUARDED_DEGREE = 9,
    SHIFT_TRIES = 24,
    PAIR_FILTER_LOG = 21,
    PAIR_FILTER_SIZE = 1 << PAIR_FILTER_LOG,
    TIERS = 3
};

/* Deals the numbers below size evenly: each once, in random order, before any comes again. */
typedef struct {
    uint32_t *cards;
    uint32_t size, next;
} deck;

static deck deck_new(uint32_t size)
{
    const deck fresh = {.cards = xcalloc(size, sizeof(uint32_t)), .size = size};
    for (uint32_t i = 0; i < size; i++)
        fresh.cards[i] = i;
    return fresh;
}

static void swap_cards(deck *pile, uint32_t a, uint32_t b)
{
    const uint32_t card = pile->cards[a];
    pile->cards[a] = pile->cards[b];
    pile->cards[b] = card;
}

/* The count <= size cards of one hand all differ. */
static void deck_deal(deck *pile, prng *random, uint32_t *hand, uint32_t count)
{
    /* When the deck runs out, this hand's cards lie at its end, and are kept out of the draw. */
    uint32_t held = 0;
    for (uint32_t i = 0; i < count; i++) {
        if (pile->next == pile->size) {
            pile->next = 0;
            held = i;
        }
        const uint32_t choices = pile->size - held - pile->next;
        swap_cards(pile, pile->next, pile->next + prng_below(random, choices));
        hand[i] = pile->cards[pile->next++];
    }
}

typedef struct {
    uint32_t row;
    binary_edge edge;
} entry;

typedef struct {
    uint32_t lift;
    prng random;
    deck rows;
    entry *entries;
    uint32_t count;
    uint64_t *pairs; /* a filter of the (row, row, shift difference) that columns have used */
    size_t room;     /* for more of them, before avoiding them all becomes a long search */
} builder;

/* Two columns with the same key close a cycle of length four. */
static size_t pair_key(const builder *build, const entry *a, const entry *b)
{
    const entry *low = a->row < b->row ? a : b, *high = a->row < b->row ? b : a;
    const uint64_t difference = (high->edge.shift - low->edge.shift) & (build->lift - 1);
    const uint64_t key = (uint64_t)low->row << 40 | (uint64_t)high->row << 16 | difference;
    const uint64_t mixed = key * UINT64_C(0x9e3779b97f4a7c15);
    return (mixed ^ mixed >> 32) * UINT64_C(0x9e3779b97f4a7c15) >> (64 - PAIR_FILTER_LOG);
}

/* Equal shifts in one column count too, for they close a cycle along the staircase. */
static uint32_t conflicts(const builder *build, const entry *column, uint32_t placed)
{
    uint32_t found = 0;
    for (uint32_t i = 0; i < placed; i++) {
        found += bit_at(build->pairs, pair_key(build, &column[i], &column[placed]));
        found += column[i].edge.shift == column[placed].edge.shift;
    }
    return found;
}

static void choose_shift(builder *build, entry *column, uint32_t placed)
{
    uint32_t fewest = UINT32_MAX, best = 0;
    for (int attempt = 0; attempt < SHIFT_TRIES && fewest > 0; attempt++) {
        column[placed].edge.shift = prng_below(&build->random, build->lift);
        const uint32_t found = conflicts(build, column, placed);
        if (found < fewest) {
            fewest = found;
            best = column[placed].edge.shift;
        }
    }
    column[placed].edge.shift = best;
    for (uint32_t i = 0; i < placed; i++) {
        const size_t key = pair_key(build, &column[i], &column[placed]);
        build->pairs[key / 64] |= UINT64_C(1) << key % 64;
    }
}

static void add_column(builder *build, uint32_t index, uint32_t degree)
{
    uint32_t rows[MAX_COLUMN_DEGREE];
    deck_deal(&build->rows, &build->random, rows, degree);
    entry *column = build->entries + build->count;
    const size_t pairs = (size_t)degree * (degree - 1) / 2;
    const bool guarded = degree <= GUARDED_DEGREE && pairs <= build->room;
    build->room -= guarded ? pairs : 0;
    for (uint32_t i = 0; i < degree; i++) {
        column[i] = (entry){.row = rows[i], .edge.column = index};
        if (guarded)
            choose_shift(build, column, i);
        else
            column[i].edge.shift = prng_below(&build->random, build->lift);
    }
    build->count += degree;
}

/* Columns of degree two that join neighbouring rows, and one of degree three that closes them. */
static void add_staircase(builder *build, uint32_t rows)
{
    build->entries[build->count++] = (entry){0, {0, 0}};
    build->entries[build->count++] = (entry){rows / 2, {0, 1}};
    build->entries[build->count++] = (entry){rows - 1, {0, 0}};
    for (uint32_t column = 1; column < rows; column++) {
        build->entries[build->count++] = (entry){column - 1, {column, 0}};
        build->entries[build->count++] = (entry){column, {column, 0}};
    }
}

/* The degree of the index-th of the count columns in S. The light ones come first. */
static uint32_t column_degree(const degree_profile *profile, uint32_t index, uint32_t count,
                              uint32_t rows)
{
    const uint32_t limit = rows * 2 / 3 < MAX_COLUMN_DEGREE ? rows * 2 / 3 : MAX_COLUMN_DEGREE;
    uint64_t heavier = 0;
    for (int i = PROFILE_CLASSES - 1; i >= 0 && limit > PROFILE_LIGHTEST; i--) {
        heavier += profile->share[i];
        if ((uint64_t)(count - index) * PROFILE_UNIT <= heavier * count)
            return profile->degree[i] < limit ? profile->degree[i] : limit;
    }
    return PROFILE_LIGHTEST;
}

static binary_code empty_code(uint32_t lift, uint32_t columns, uint32_t rows, size_t edges)
{
    return (binary_code){.lift = lift,
                         .columns = columns,
                         .rows = rows,
                         .row_start = xcalloc((size_t)rows + 1, sizeof(uint32_t)),
                         .edges = xcalloc(edges, sizeof(binary_edge))};
}

static void sort_into_rows(const builder *build, binary_code *code)
{
    for (uint32_t i = 0; i < build->count; i++)
        code->row_start[build->entries[i].row]++;
    for (uint32_t row = 0; row < code->rows; row++)
        code->row_start[row + 1] += code->row_start[row];
    for (uint32_t i = build->count; i-- > 0;)
        code->edges[--code->row_start[build->entries[i].row]] = build->entries[i].edge;
}

binary_code binary_code_base(uint32_t lift, uint32_t columns, uint32_t rows,
                             const degree_profile *profile)
{
    REQUIRE(rows >= BINARY_MIN_BASE_ROWS && rows < columns);
    const uint32_t subset = columns - rows;
    size_t edges = 2 * (size_t)rows + 1;
    for (uint32_t i = 0; i < subset; i++)
        edges += column_degree(profile, i, subset, rows);

    const size_t possible = (size_t)rows * (rows - 1) / 2 * lift;
    builder build = {.room = (possible < PAIR_FILTER_SIZE ? possible : PAIR_FILTER_SIZE) / 2,
                     .lift = lift,
                     .random = prng_seeded((uint64_t)columns << 32 | rows, 0),
                     .rows = deck_new(rows),
                     .entries = xcalloc(edges, sizeof(entry)),
                     .pairs = xcalloc(words_for_bits(PAIR_FILTER_SIZE), sizeof(uint64_t))};
    add_staircase(&build, rows);
    for (uint32_t i = 0; i < subset; i++)
        add_column(&build, rows + i, column_degree(profile, i, subset, rows));

    binary_code code = empty_code(lift, columns, rows, edges);
    sort_into_rows(&build, &code);
    free(build.rows.cards);
    free(build.entries);
    free(build.pairs);
    REQUIRE(binary_code_certify(&code));
    return code;
}

/* A run of columns, and the part of each extra row that lies on it. */
typedef struct {
    uint32_t first, degree;
    deck columns;
} tier;

/* Cuts the columns into tiers, from the heavy end. What one tier cannot take goes to the next. */
static void lay_tiers(tier *tiers, uint32_t columns, uint32_t degree, binary_aim aim)
{
    static const uint32_t percent_of_columns[TIERS - 1] = {10, 22};
    static const uint32_t percent_of_row[][TIERS - 1] = {
        [AIM_HEAVY] = {60, 33}, [AIM_EVEN] = {10, 22}};
    uint32_t end = columns, left = degree;
    for (int t = 0; t < TIERS; t++) {
        const bool last = t == TIERS - 1;
        const uint32_t size = last ? end : columns * percent_of_columns[t] / 100;
        uint32_t taken = last ? left : (degree * percent_of_row[aim][t] + 50) / 100;
        end -= size;
        if (taken + end < left)
            taken = left - end;
        taken = taken < size ? taken : size;
        taken = taken < left ? taken : left;
        left -= taken;
        tiers[t] = (tier){.first = end, .degree = taken, .columns = deck_new(size)};
    }
}

binary_code binary_code_extra(uint32_t lift, uint32_t columns, uint32_t rows, uint32_t degree,
                              binary_aim aim, uint32_t seed)
{
    REQUIRE(degree >= BINARY_MIN_DEGREE && degree <= columns);
    binary_code code = empty_code(lift, columns, rows, (size_t)rows * degree);
    prng random = prng_seeded(columns, (uint64_t)seed + 1);
    tier tiers[TIERS];
    lay_tiers(tiers, columns, degree, aim);
    uint32_t *hand = xcalloc(degree, sizeof *hand);
    binary_edge *edge = code.edges;
    for (uint32_t row = 0; row < rows; row++) {
        for (tier *at = tiers; at < tiers + TIERS; at++) {
            deck_deal(&at->columns, &random, hand, at->degree);
            for (uint32_t i = 0; i < at->degree; i++)
                *edge++ = (binary_edge){at->first + hand[i], prng_below(&random, lift)};
        }
        code.row_start[row + 1] = (row + 1) * degree;
    }
    free(hand);
    for (int t = 0; t < TIERS; t++)
        free(tiers[t].columns.cards);
    return code;
}
