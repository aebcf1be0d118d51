#include "lib/schemes/adaptive/binary_code.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "lib/base/bitvec.h"
#include "lib/base/error.h"
#include "lib/base/memory.h"
#include "lib/base/prng.h"

/* Fewer block rows than this leave the heavy columns too much alike. */
static const double wanted_block_rows = 72;

static uint32_t mix_stops(const profile_family *family)
{
    return (FAMILY_MIXES - 1) * family->mix_steps + 1;
}

uint32_t family_members(const profile_family *family)
{
    return FAMILY_EFFORTS * mix_stops(family) * FAMILY_POINT_STOPS;
}

adaptive_effort family_effort(const profile_family *family, uint32_t member)
{
    return (adaptive_effort)(member / (mix_stops(family) * FAMILY_POINT_STOPS));
}

double family_position(const profile_family *family, double entropy)
{
    const degree_profile *table = family->table;
    const double wanted = fmax(entropy * (double)PROFILE_UNIT, table[0].entropy);
    for (int i = 1; i < FAMILY_POINTS; i++) {
        const double below = table[i - 1].entropy;
        if (wanted < table[i].entropy)
            return i - 1 + log(wanted / below) / log(table[i].entropy / below);
    }
    return FAMILY_POINTS - 1;
}

uint32_t family_choose(const profile_family *family, adaptive_effort effort, double entropy,
                       double erased)
{
    const uint32_t mix = (uint32_t)lround(fmax(fmin(erased, 1), 0) * (mix_stops(family) - 1));
    const uint32_t point =
        (uint32_t)lround(family_position(family, entropy) * (double)FAMILY_STEPS);
    return (effort * mix_stops(family) + mix) * FAMILY_POINT_STOPS + point;
}

degree_profile family_profile(const profile_family *family, uint32_t member)
{
    REQUIRE(member < family_members(family));
    const uint32_t point = member % FAMILY_POINT_STOPS, series = member / FAMILY_POINT_STOPS;
    const uint32_t mix = series % mix_stops(family), effort = series / mix_stops(family);

    /* Rounding down after each possible offset meets the neighbours in just the right shares. */
    uint32_t entropy = 0, efficiency = 0, share[PROFILE_CLASSES] = {0};
    const degree_profile *entry = family->table;
    const uint32_t offsets = family->mix_steps * FAMILY_STEPS;
    REQUIRE(offsets > 0);
    for (uint32_t offset = 0; offset < offsets; offset++) {
        const uint32_t row =
            effort * FAMILY_MIXES + (mix + offset / FAMILY_STEPS) / family->mix_steps;
        entry =
            &family->table[row * FAMILY_POINTS + (point + offset % FAMILY_STEPS) / FAMILY_STEPS];
        entropy += entry->entropy;
        efficiency += entry->efficiency;
        for (int i = 0; i < PROFILE_CLASSES; i++)
            share[i] += entry->share[i];
    }
    degree_profile profile = *entry;
    profile.entropy = (uint16_t)(entropy / offsets);
    profile.efficiency = (uint16_t)((efficiency + offsets / 2) / offsets);
    for (int i = 0; i < PROFILE_CLASSES; i++)
        profile.share[i] = (uint16_t)(share[i] / offsets);
    return profile;
}

uint32_t family_lift(double syndrome_bits)
{
    uint32_t lift = BINARY_MAX_LIFT;
    while (lift > BINARY_MIN_LIFT && lift * wanted_block_rows > syndrome_bits)
        lift /= 2;
    return lift;
}

void binary_code_free(binary_code *code)
{
    free(code->row_start);
    free(code->edges);
    *code = (binary_code){0};
}

/*
 * Adds up all block rows. If a single circulant is left among the pivot columns, its column is
 * determined, and is returned. Otherwise the result is code->rows.
 */
static uint32_t column_left_by_row_sum(const binary_code *code)
{
    const size_t words = words_for_bits(binary_code_checks(code));
    uint64_t *sum = xcalloc(words, sizeof *sum);
    for (uint32_t e = 0; e < code->row_start[code->rows]; e++) {
        const binary_edge edge = code->edges[e];
        const size_t place = (size_t)edge.column * code->lift + edge.shift;
        if (edge.column < code->rows)
            sum[place / 64] ^= UINT64_C(1) << place % 64;
    }
    size_t ones = 0, last = 0;
    for (size_t w = 0; w < words; w++) {
        if (sum[w] == 0)
            continue;
        ones += (size_t)__builtin_popcountll(sum[w]);
        last = w * 64 + (size_t)__builtin_ctzll(sum[w]);
    }
    free(sum);
    return ones == 1 ? (uint32_t)(last / code->lift) : code->rows;
}

/* A row with one circulant on undetermined pivot columns determines that column. */
static bool peel_row(const binary_code *code, uint32_t row, bool *determined)
{
    uint32_t open = 0, column = 0;
    for (uint32_t e = code->row_start[row]; e < code->row_start[row + 1]; e++) {
        if (code->edges[e].column < code->rows && !determined[code->edges[e].column]) {
            open++;
            column = code->edges[e].column;
        }
    }
    if (open == 1)
        determined[column] = true;
    return open == 1;
}

bool binary_code_certify(const binary_code *code)
{
    const uint32_t first = column_left_by_row_sum(code);
    if (first == code->rows)
        return false;
    bool *determined = xcalloc(code->rows, sizeof *determined);
    determined[first] = true;
    uint32_t count = 1;
    for (uint32_t row = 0; row < code->rows; row++)
        count += peel_row(code, row, determined);
    free(determined);
    return count == code->rows;
}

/* Inlined for each lift, so that the loop over a circulant has a fixed length and is vectorised. */
static inline __attribute__((always_inline)) void
add_rows(const binary_code *code, size_t words, const uint32_t *doubled, uint64_t *syndrome)
{
    uint32_t sum[BINARY_MAX_LIFT / 32];
    for (uint32_t row = 0; row < code->rows; row++) {
        char *out = (char *)syndrome + row * words * sizeof *sum;
        memcpy(sum, out, words * sizeof *sum);
        for (uint32_t e = code->row_start[row]; e < code->row_start[row + 1]; e++) {
            const binary_edge edge = code->edges[e];
            const uint32_t *from = doubled + 2 * words * edge.column + edge.shift / 32;
            const uint32_t offset = edge.shift % 32;
            for (size_t w = 0; w < words; w++)
                sum[w] ^= from[w] >> offset | from[w + 1] << 1 << (31 - offset);
        }
        memcpy(out, sum, words * sizeof *sum);
    }
    secret_wipe(sum, sizeof sum);
}

void binary_code_add_syndrome(const binary_code *code, const uint64_t *word, uint64_t *syndrome)
{
    /* With each column written twice in a row, any rotation of it is one run of bits. */
    const size_t words = code->lift / 32, bytes = code->lift / 8;
    uint32_t *doubled = secret_alloc(code->columns, 2 * bytes);
    for (size_t copy = 0; copy < 2 * (size_t)code->columns; copy++)
        memcpy(doubled + copy * words, (const char *)word + copy / 2 * bytes, bytes);

    if (code->lift == BINARY_MAX_LIFT)
        add_rows(code, BINARY_MAX_LIFT / 32, doubled, syndrome);
    else
        add_rows(code, words, doubled, syndrome);
    secret_free(doubled);
}

/* Drawing the graphs. Any change from here on changes the protocol. */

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
} circulant;

typedef struct {
    uint32_t lift;
    prng random;
    deck rows;
    circulant *entries;
    uint32_t count;
    uint64_t *pairs; /* a filter of the (row, row, shift difference) that columns have used */
    size_t room;     /* for more of them, before avoiding them all becomes a long search */
} builder;

/* Two columns with the same key close a cycle of length four. */
static size_t pair_key(const builder *build, const circulant *a, const circulant *b)
{
    const circulant *low = a->row < b->row ? a : b, *high = a->row < b->row ? b : a;
    const uint64_t difference = (high->edge.shift - low->edge.shift) & (build->lift - 1);
    const uint64_t key = (uint64_t)low->row << 40 | (uint64_t)high->row << 16 | difference;
    const uint64_t mixed = key * UINT64_C(0x9e3779b97f4a7c15);
    return (mixed ^ mixed >> 32) * UINT64_C(0x9e3779b97f4a7c15) >> (64 - PAIR_FILTER_LOG);
}

/* Equal shifts in one column count too, for they close a cycle along the staircase. */
static uint32_t conflicts(const builder *build, const circulant *column, uint32_t placed)
{
    uint32_t found = 0;
    for (uint32_t i = 0; i < placed; i++) {
        found += bit_at(build->pairs, pair_key(build, &column[i], &column[placed]));
        found += column[i].edge.shift == column[placed].edge.shift;
    }
    return found;
}

static void choose_shift(builder *build, circulant *column, uint32_t placed)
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
    circulant *column = build->entries + build->count;
    const size_t pairs = (size_t)degree * (degree - 1) / 2;
    const bool guarded = degree <= GUARDED_DEGREE && pairs <= build->room;
    build->room -= guarded ? pairs : 0;
    for (uint32_t i = 0; i < degree; i++) {
        column[i] = (circulant){.row = rows[i], .edge.column = index};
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
    build->entries[build->count++] = (circulant){0, {0, 0}};
    build->entries[build->count++] = (circulant){rows / 2, {0, 1}};
    build->entries[build->count++] = (circulant){rows - 1, {0, 0}};
    for (uint32_t column = 1; column < rows; column++) {
        build->entries[build->count++] = (circulant){column - 1, {column, 0}};
        build->entries[build->count++] = (circulant){column, {column, 0}};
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
                     .entries = xcalloc(edges, sizeof(circulant)),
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

/* A run of columns, and the share of each extra row that lies on it. */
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
