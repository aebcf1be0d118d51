#include "lib/schemes/blockmds/qc_search.h"

#include <inttypes.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"

enum {
    MAX_GIRTH = 12,
    /* The powers tried for one column before an earlier column is given up. */
    TRIALS_PER_COLUMN = 64
};
/* A lift that meets the paper's condition is preferred if it is this close to the target. */
static const double LIFT_TOLERANCE = 0.1;
/* Over factors of lower degree, a column set is singular by chance too often. */
static const double LEAST_FACTOR_BITS = 16;

/* Two rows need distinct nonzero ratios. The rest are the lengths of the longest MDS codes. */
uint32_t qc_scaling_max_columns(uint32_t field, uint32_t rows)
{
    if (rows == 2)
        return field - 1;
    return rows == 3 ? field + 2 : rows >= field ? rows + 1 : field + 1;
}

/*
 * An MDS matrix that may have zeros. Its columns are the powers of 1 to q - 1, then those of 0 and
 * of infinity, then the nucleus that completes a hyperoval. With rows >= q it is [I | 1].
 */
static uint8_t mds_entry(const qc_code *code, uint32_t row, uint32_t column)
{
    const uint32_t q = code->field->order;
    if (code->rows >= q)
        return column == row || column == code->rows;
    if (column >= q - 1)
        return row == (column == q - 1 ? 0 : column == q ? code->rows - 1 : 1);
    uint8_t power = 1;
    for (uint32_t i = 0; i < row; i++)
        power = gf_multiply(code->field, power, (uint8_t)(column + 1));
    return power;
}

/* Draws a combination of the rows that is independent of those in `basis`, kept in echelon form. */
static bool draw_mix(const qc_code *code, prng *random, uint8_t basis[][QC_SCALING_MAX_ROWS],
                     uint32_t row)
{
    uint8_t mix[QC_SCALING_MAX_ROWS] = {0};
    for (uint32_t k = 0; k < code->rows; k++)
        mix[k] = (uint8_t)prng_below(random, code->field->order);
    for (uint32_t j = 0; j < code->columns; j++) {
        uint8_t scale = 0;
        for (uint32_t k = 0; k < code->rows; k++)
            scale ^= gf_multiply(code->field, mix[k], mds_entry(code, k, j));
        if (scale == 0)
            return false;
        qc_block_at(code, row, j)->scale = scale;
    }
    for (uint32_t k = 0; k < code->rows; k++) {
        if (mix[k] != 0 && basis[k][k] == 0) {
            memcpy(basis[k], mix, sizeof mix);
            return true;
        }
        gf_add_scaled(code->field, mix, basis[k], gf_divide(code->field, mix[k], basis[k][k]),
                      code->rows);
    }
    return false;
}

void qc_scaling_fill(qc_code *code, prng *random)
{
    REQUIRE(code->field->order >= 4 && code->rows >= 2 && code->rows <= QC_SCALING_MAX_ROWS &&
            code->columns <= qc_scaling_max_columns(code->field->order, code->rows));
    uint8_t basis[QC_SCALING_MAX_ROWS][QC_SCALING_MAX_ROWS] = {{0}};
    for (uint32_t i = 0; i < code->rows; i++) {
        if (code->columns < code->field->order) {
            for (uint32_t j = 0; j < code->columns; j++)
                qc_block_at(code, i, j)->scale = mds_entry(code, i, j);
        } else {
            /* Invertible row operations keep the matrix MDS, and can clear it of zeros. */
            while (!draw_mix(code, random, basis, i))
                continue;
        }
    }
}

/* Refuses what no lift can make possible. */
static bool check_shape(const qc_request *request, error_msg *err)
{
    if (request->field == 2)
        return FAIL(err, "no binary code without empty blocks is Block-MDS, because its block rows "
                         "all have the same sum; use a field of 4 or more");
    if (gf_get(request->field) == NULL)
        return FAIL(err, "the field has order %u; use a power of two from 4 to %d", request->field,
                    GF_MAX_ORDER);
    if (request->rows < 2 || request->rows > QC_SCALING_MAX_ROWS)
        return FAIL(err,
                    "gamma must be from 2 to %d: the girth must be 2 gamma + 2 or more, and "
                    "never exceeds 12",
                    QC_SCALING_MAX_ROWS);
    if (request->columns <= request->rows)
        return FAIL(err, "kappa must exceed gamma, or the syndrome leaves no key");
    const uint32_t widest = qc_scaling_max_columns(request->field, request->rows);
    if (request->columns > widest)
        return FAIL(err,
                    "over GF(%u), an MDS scaling matrix with %u rows has at most %u columns; use a "
                    "larger field or a smaller kappa",
                    request->field, request->rows, widest);
    if (request->girth > MAX_GIRTH)
        return FAIL(err, "a QC code without empty blocks always has cycles of length 12; ask for a "
                         "girth of 12 or less");
    return (request->girth % 2 == 0 && request->girth >= 2 * request->rows + 2) ||
           FAIL(err, "the girth must be even and at least 2 gamma + 2, which is %u",
                2 * request->rows + 2);
}

/*
 * No smaller lift can reach the girth, for the paths of less than half of it from one check, to one
 * block, all end at distinct vertices. Searches need a lift that is several times as large.
 */
static uint64_t least_lift(const qc_request *request)
{
    const uint64_t turns = (uint64_t)(request->rows - 1) * (request->columns - 1);
    return request->girth == 6    ? request->columns
           : request->girth == 8  ? 1 + turns
           : request->girth == 10 ? 1 + turns * request->columns
                                  : 1 + turns + turns * turns;
}

/* All powers are zero. */
static qc_code *scaled_code(const qc_request *request, prng *random, error_msg *err)
{
    qc_code *code =
        qc_code_new(request->field, request->lift, request->rows, request->columns, err);
    if (code != NULL)
        qc_scaling_fill(code, random);
    return code;
}

bool qc_request_check(const qc_request *request, error_msg *err)
{
    if (!check_shape(request, err))
        return false;
    if (request->lift < least_lift(request))
        return FAIL(
            err, "a lift of %u is too small: no (%u,%u) code of girth %u has one below %" PRIu64,
            request->lift, request->rows, request->columns, request->girth, least_lift(request));
    prng random = prng_seeded(request->seed, 0);
    qc_code *code = scaled_code(request, &random, err);
    const bool fits = code != NULL && qc_code_validate(code, err);
    qc_code_free(code);
    return fits;
}

static bool is_odd_prime(uint32_t number)
{
    for (uint32_t divisor = 2; divisor * divisor <= number; divisor++)
        if (number % divisor == 0)
            return false;
    return number > 2;
}

static void add_lift(qc_lifts *found, uint32_t lift)
{
    size_t place = found->count++;
    for (; place > 0 && found->lifts[place - 1] > lift; place--)
        found->lifts[place] = found->lifts[place - 1];
    found->lifts[place] = lift;
}

static int merit(uint32_t field, uint32_t lift, double target)
{
    if (fabs(lift - target) > LIFT_TOLERANCE * target)
        return 0;
    return qc_lift_irreducible(field, lift)
               ? 2
               : qc_lift_least_degree(field, lift) * log2(field) >= LEAST_FACTOR_BITS;
}

bool qc_lifts_suggest(qc_lifts *found, qc_request request, uint64_t length, error_msg *err)
{
    if (!check_shape(&request, err))
        return false;
    const double target = (double)length / request.columns;
    const uint32_t centre = request.lift = (uint32_t)lround(target);
    if (!qc_request_check(&request, err))
        return false;
    /* 1 + x + ... + x^(lift - 1) always splits over a field whose order is a square. */
    bool irreducible_wanted = gf_get(request.field)->bits % 2 == 1;
    *found = (qc_lifts){0};
    for (uint32_t step = 0; step < 2 * QC_MAX_LIFT; step++) {
        const bool room = found->count < QC_MAX_SUGGESTED_LIFTS - 1;
        request.lift = step % 2 == 0 ? centre - step / 2 : centre + step / 2 + 1;
        if (!room && !irreducible_wanted)
            break;
        if (request.lift > QC_MAX_LIFT || !is_odd_prime(request.lift) ||
            !qc_request_check(&request, err))
            continue;
        const bool irreducible = qc_lift_irreducible(request.field, request.lift);
        if (!room && !irreducible)
            continue;
        add_lift(found, request.lift);
        irreducible_wanted = irreducible_wanted && !irreducible;
        if (found->best == 0 ||
            merit(request.field, request.lift, target) > merit(request.field, found->best, target))
            found->best = request.lift;
    }
    return found->count > 0 || FAIL(err, "no prime lift fits the limits; give one with --lift");
}

/*
 * Columns are placed one at a time, and each power is drawn from those that close no short cycle.
 * Where a column cannot be placed, a random earlier one is taken out again.
 */
typedef struct {
    const qc_request *request;
    const qc_watcher *watcher;
    prng random;
    qc_code *scales; /* a column for each place in the code */
    qc_code *code;   /* its columns from `placed` on are empty */
    uint32_t placed, most_placed, trials_left;
    qc_graph *graph;
    uint16_t *open_powers; /* `lift` for each row */
    uint8_t *minors;
    bool stopped;
} search;

static bool proceed(search *s)
{
    const double fraction = (double)s->most_placed / s->code->columns;
    s->stopped = s->stopped || !s->watcher->proceed(s->watcher->context, fraction);
    return !s->stopped;
}

static void set_block(search *s, size_t row, uint16_t power, bool present)
{
    const uint8_t scale = qc_block_at(s->scales, row, s->placed)->scale;
    *qc_block_at(s->code, row, s->placed) = present ? (qc_block){power, scale} : (qc_block){0};
    qc_graph_refresh(s->graph);
}

/* Tests the sets that hold the new column. */
static bool keeps_block_mds(search *s)
{
    const size_t others = s->code->rows - 1;
    if (s->placed < others)
        return true;
    uint16_t set[QC_SCALING_MAX_ROWS];
    qc_column_set_first(set, others);
    set[others] = (uint16_t)s->placed;
    do {
        if (!proceed(s) || !qc_set_invertible(s->code, set, s->minors))
            return false;
    } while (qc_column_set_next(set, others, s->placed));
    return true;
}

/* Fills the new column from this row down, depth first. */
static bool fill_from(search *s, size_t row)
{
    if (row == s->code->rows)
        return keeps_block_mds(s);
    uint16_t *open = s->open_powers + row * s->code->lift;
    /* Rotating a block row or column changes nothing, so the first of each can be zero. */
    size_t count = 1;
    open[0] = 0;
    if (row > 0 && s->placed > 0)
        count = qc_graph_open_powers(s->graph, row, s->placed, s->request->girth, open);
    while (count > 0 && s->trials_left > 0 && proceed(s)) {
        s->trials_left--;
        const size_t choice = prng_below(&s->random, (uint32_t)count);
        set_block(s, row, open[choice], true);
        open[choice] = open[--count];
        if (qc_graph_cycle(s->graph, row, s->request->girth) == 0 && fill_from(s, row + 1))
            return true;
        set_block(s, row, 0, false);
    }
    return false;
}

static void drop_random_column(search *s)
{
    const size_t dropped = 1 + prng_below(&s->random, s->placed - 1), last = --s->placed;
    for (size_t row = 0; row < s->code->rows; row++) {
        const qc_block scale = *qc_block_at(s->scales, row, dropped);
        *qc_block_at(s->scales, row, dropped) = *qc_block_at(s->scales, row, last);
        *qc_block_at(s->scales, row, last) = scale;
        *qc_block_at(s->code, row, dropped) = *qc_block_at(s->code, row, last);
        set_block(s, row, 0, false);
    }
}

qc_code *qc_search(const qc_request *request, const qc_watcher *watcher)
{
    error_msg err;
    search s = {.request = request, .watcher = watcher, .random = prng_seeded(request->seed, 0)};
    s.scales = scaled_code(request, &s.random, &err);
    s.code = qc_code_new(request->field, request->lift, request->rows, request->columns, &err);
    REQUIRE(s.scales != NULL && s.code != NULL);
    s.graph = qc_graph_new(s.code);
    s.open_powers = xcalloc(qc_checks(s.code), sizeof *s.open_powers);
    s.minors = xcalloc(qc_minor_scratch_bytes(s.code), 1);

    while (s.placed < request->columns && !s.stopped) {
        s.trials_left = TRIALS_PER_COLUMN;
        if (fill_from(&s, 0))
            s.placed++;
        else if (s.placed > 1)
            drop_random_column(&s);
        s.most_placed = s.placed > s.most_placed ? s.placed : s.most_placed;
    }
    free(s.minors);
    free(s.open_powers);
    qc_graph_free(s.graph);
    qc_code_free(s.scales);
    if (!s.stopped)
        return s.code;
    qc_code_free(s.code);
    return NULL;
}
