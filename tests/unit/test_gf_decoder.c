#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "lib/analysis/simulate.h"
#include "lib/base/cpu.h"
#include "lib/base/memory.h"
#include "lib/formats/codes/code_file.h"
#include "lib/schemes/blockmds/msc_finish.h"
#include "tests/support/qc_dense.h"
#include "tests/unit/unit.h"

enum {
    MAX_LENGTH = 4096,
    MAX_DEGREE = 160
};

typedef struct {
    const qc_code *code;
    uint8_t sent[MAX_LENGTH], received[MAX_LENGTH], syndrome[MAX_LENGTH], word[MAX_LENGTH];
    float priors[GF_MAX_ORDER * GF_MAX_ORDER];
    gf_frame frame;
} trial;

/* The priors are uneven, so that mixing up x and y would show. */
static trial *trial_new(prng *random, const qc_code *code, double error_rate)
{
    const uint32_t q = code->field->order;
    trial *t = xcalloc(1, sizeof *t);
    t->code = code;
    t->frame = (gf_frame){t->received, t->syndrome, t->priors};
    for (size_t i = 0; i < (size_t)q * q; i++)
        t->priors[i] = (float)(i / q == i % q ? 1 - error_rate
                                              : (0.5 + prng_unit(random)) * error_rate / (q - 1));
    for (size_t i = 0; i < qc_length(code); i++) {
        t->sent[i] = t->received[i] = (uint8_t)prng_below(random, q);
        if (prng_unit(random) < error_rate)
            t->received[i] ^= (uint8_t)(1 + prng_below(random, q - 1));
    }
    qc_syndrome(code, t->syndrome, t->sent);
    return t;
}

/* Sum-product from its definition: doubles, direct convolutions and no transform. */
typedef struct {
    const trial *t;
    size_t q;
    double *messages; /* [symbol][block row][value] */
} reference;

static void reference_belief(const reference *r, const double *messages, size_t symbol,
                             size_t without_row, double *belief)
{
    const size_t rows = r->t->code->rows;
    double total = 0;
    for (size_t a = 0; a < r->q; a++) {
        belief[a] = r->t->priors[a * r->q + r->t->received[symbol]];
        for (size_t row = 0; row < rows; row++)
            belief[a] *= row != without_row ? messages[(symbol * rows + row) * r->q + a] : 1;
        total += belief[a];
    }
    for (size_t a = 0; a < r->q; a++)
        belief[a] /= total;
}

static void reference_check(const reference *r, const double *incoming, size_t check)
{
    const qc_code *code = r->t->code;
    const size_t row = check / code->lift;
    size_t symbols[MAX_DEGREE], degree = 0;
    for (size_t symbol = 0; symbol < qc_length(code); symbol++)
        if (dense_entry(code, check, symbol) != 0)
            symbols[degree++] = symbol;
    for (size_t target = 0; target < degree; target++) {
        double sum[GF_MAX_ORDER] = {0}, belief[GF_MAX_ORDER];
        sum[r->t->syndrome[check]] = 1;
        for (size_t k = 0; k < degree; k++) {
            if (k == target)
                continue;
            double next[GF_MAX_ORDER] = {0};
            reference_belief(r, incoming, symbols[k], row, belief);
            for (size_t a = 0; a < r->q; a++) {
                const uint8_t product =
                    dense_multiply(code->field, dense_entry(code, check, symbols[k]), (uint8_t)a);
                for (size_t s = 0; s < r->q; s++)
                    next[s ^ product] += sum[s] * belief[a];
            }
            memcpy(sum, next, r->q * sizeof *sum);
        }
        for (size_t a = 0; a < r->q; a++)
            r->messages[(symbols[target] * code->rows + row) * r->q + a] = sum[dense_multiply(
                code->field, dense_entry(code, check, symbols[target]), (uint8_t)a)];
    }
}

static reference reference_run(const trial *t, bool flooding, uint32_t iterations)
{
    const size_t values = qc_length(t->code) * t->code->rows * t->code->field->order;
    const reference r = {t, t->code->field->order, xcalloc(2 * values, sizeof(double))};
    for (size_t i = 0; i < values; i++)
        r.messages[i] = 1;
    for (uint32_t iteration = 0; iteration < iterations; iteration++) {
        memcpy(r.messages + values, r.messages, values * sizeof(double));
        for (size_t check = 0; check < qc_checks(t->code); check++)
            reference_check(&r, flooding ? r.messages + values : r.messages, check);
    }
    return r;
}

static const struct {
    uint32_t field, lift, rows, columns;
    double empty, error_rate;
} shapes[] = {
    {2, 64, 4, 9, 0.35, 0.12}, {4, 37, 3, 6, 0.1, 0.2}, {8, 43, 3, 4, 0, 0.36},
    {8, 5, 5, 7, 0.4, 0.4},    {16, 17, 2, 5, 0, 0.25}, {32, 16, 2, 3, 0, 0.5},
    {64, 9, 2, 3, 0.1, 0.5},   {128, 7, 2, 3, 0, 0.55}, {256, 3, 2, 3, 0, 0.6},
    {2, 3, 1, 150, 0, 0.01},   {8, 2, 1, 50, 0, 0.03},
};

static qc_code *shaped_code(prng *random, size_t i)
{
    return random_qc_code(random, shapes[i].field, shapes[i].lift, shapes[i].rows,
                          shapes[i].columns, shapes[i].empty);
}

START_TEST(beliefs_follow_exact_sum_product)
{
    const bool flooding = _i % 2;
    const size_t shape = (size_t)_i / 2;
    prng random = prng_seeded(1, shape);
    qc_code *code = shaped_code(&random, shape);
    trial *t = trial_new(&random, code, shapes[shape].error_rate);
    gf_decoder *decoder = gf_decoder_new(code, flooding);
    gf_decode(decoder, &t->frame, 2, t->word);
    double reliability[MAX_DEGREE], difference = 0, doubt = 0, worst_choice = 1;
    gf_decoder_reliability(decoder, reliability);
    const reference exact = reference_run(t, flooding, gf_decoder_iterations(decoder));
    for (size_t i = 0; i < qc_length(code); i++) {
        double belief[GF_MAX_ORDER] = {0}, best = 0;
        reference_belief(&exact, exact.messages, i, SIZE_MAX, belief);
        for (size_t a = 0; a < exact.q; a++)
            best = fmax(best, belief[a]);
        worst_choice = fmin(worst_choice, belief[t->word[i]] / best);
        reliability[i / code->lift] -= log2(best);
        doubt -= log2(best);
    }
    for (size_t j = 0; j < code->columns; j++)
        difference += fabs(reliability[j]);
    /* Levels are within a few percent of the true weights, so only near ties may differ. */
    ck_assert_double_gt(worst_choice, 0.85);
    ck_assert_double_lt(difference, 0.05 * doubt);
    free(exact.messages);
    gf_decoder_free(decoder);
    free(t);
    qc_code_free(code);
}
END_TEST

/*
 * Eight checks are sure of a bit, and then six of the opposite. A belief that was clipped after the
 * first eight would give way, which is how a layered decoder gets an error floor.
 */
START_TEST(heavy_columns_keep_their_beliefs)
{
    enum {
        ROWS = 14,
        LIFT = 20
    };
    error_msg err;
    prng random = prng_seeded(5, 0);
    qc_code *code = qc_code_new(2, LIFT, ROWS, ROWS + 1, &err);
    for (size_t row = 0; row < ROWS; row++)
        qc_block_at(code, row, 0)->scale = 1;
    trial *t = trial_new(&random, code, 0.1);
    for (size_t check = 0; check < qc_checks(code); check++)
        t->syndrome[check] = (check / LIFT >= 8) ^ (check % LIFT >= LIFT / 2);
    gf_decoder *decoder = gf_decoder_new(code, _i);
    for (uint32_t iterations = 1; iterations <= 3; iterations++) {
        ck_assert(!gf_decode(decoder, &t->frame, iterations, t->word));
        ck_assert_mem_eq(t->word, t->syndrome, LIFT);
    }
    gf_decoder_free(decoder);
    free(t);
    qc_code_free(code);
}
END_TEST

START_TEST(both_paths_give_the_same_bits)
{
    const size_t shape = (size_t)_i / 2;
    prng random = prng_seeded(2, shape);
    qc_code *code = shaped_code(&random, shape);
    trial *t = trial_new(&random, code, shapes[shape].error_rate);
    uint8_t words[2][MAX_LENGTH];
    double reliability[2][MAX_DEGREE];
    for (size_t path = 0; path < 2; path++) {
        cpu_allow(path == 0 ? CPU_PORTABLE : CPU_ALL);
        gf_decoder *decoder = gf_decoder_new(code, _i % 2);
        /* Nor may an earlier frame leave a trace. */
        if (path == 1)
            gf_decode(decoder, &(gf_frame){t->sent, t->received, t->priors}, 3, t->word);
        gf_decode(decoder, &t->frame, 20, words[path]);
        gf_decoder_reliability(decoder, reliability[path]);
        gf_decoder_free(decoder);
    }
    ck_assert_mem_eq(words[0], words[1], qc_length(code));
    ck_assert_mem_eq(reliability[0], reliability[1], code->columns * sizeof(double));
    free(t);
    qc_code_free(code);
}
END_TEST

START_TEST(the_finish_recovers_frames_that_full_word_decoding_does_not)
{
    error_msg err;
    qc_code *code = code_load("C1", &err);
    gf_decoder *decoder = gf_decoder_new(code, true);
    msc_finisher *finisher = msc_finisher_new(code);
    prng random = prng_seeded(3, 0);
    size_t recovered = 0, lost = 0;
    for (size_t frame = 0; frame < 60; frame++) {
        trial *t = trial_new(&random, code, 0.275);
        if (!gf_decode(decoder, &t->frame, 10, t->word)) {
            bool some_subset_right = false;
            for (size_t start = 0; start < qc_length(code); start += code->lift)
                some_subset_right |= memcmp(t->word + start, t->sent + start, code->lift) == 0;
            double reliability[4];
            gf_decoder_reliability(decoder, reliability);
            ck_assert(msc_finish(finisher, &t->frame, reliability, t->word) == some_subset_right);
            ck_assert((memcmp(t->word, t->sent, qc_length(code)) == 0) == some_subset_right);
            *(some_subset_right ? &recovered : &lost) += 1;
        }
        free(t);
    }
    ck_assert(recovered >= 5 && lost >= 5);
    msc_finisher_free(finisher);
    gf_decoder_free(decoder);
    qc_code_free(code);
}
END_TEST

/* Codes whose inverses are stored, are found for each frame, and are too large to find. */
static const struct {
    uint32_t field, lift, rows, columns;
    double empty;
    size_t ruined;
} finishes[] = {{256, 53, 3, 6, 0, 3}, {256, 53, 3, 20, 0, 3}, {2, 64, 24, 48, 0.85, 4}};

START_TEST(the_finish_solves_for_the_least_reliable_columns)
{
    prng random = prng_seeded(4, 0);
    qc_code *code = random_qc_code(&random, finishes[_i].field, finishes[_i].lift,
                                   finishes[_i].rows, finishes[_i].columns, finishes[_i].empty);
    msc_finisher *finisher = msc_finisher_new(code);
    trial *t = trial_new(&random, code, 0.05);
    double reliability[MAX_DEGREE] = {0};
    bool erased[MAX_DEGREE];
    memcpy(t->word, t->sent, qc_length(code));
    for (size_t k = 0; k < finishes[_i].ruined; k++) {
        reliability[2 * k + 1] = -1.0 - (double)k;
        memset(t->word + (2 * k + 1) * code->lift, 1, code->lift);
    }
    msc_likeliest(finisher, reliability, erased);
    for (size_t k = 0; k < finishes[_i].ruined; k++)
        ck_assert(erased[2 * k + 1]);
    size_t erasures = 0;
    for (size_t j = 0; j < code->columns; j++)
        erasures += erased[j];
    ck_assert_uint_le(erasures, code->rows);
    ck_assert(msc_finish(finisher, &t->frame, reliability, t->word));
    ck_assert_mem_eq(t->word, t->sent, qc_length(code));

    memcpy(t->word, t->received, qc_length(code));
    ck_assert(!msc_finish(finisher, &t->frame, reliability, t->word));
    ck_assert_mem_eq(t->word, t->received, qc_length(code));
    free(t);
    msc_finisher_free(finisher);
    qc_code_free(code);
}
END_TEST

static double stopped_clock(void)
{
    return 0;
}

static double racing_clock(void)
{
    static double now;
    return ++now;
}

static bool stop_at_a_quarter(void *context, double fraction)
{
    (void)context;
    return fraction < 0.25;
}

static simulation_point simulate(simulation_settings settings, const qc_watcher *watcher)
{
    error_msg err;
    simulation *run = simulation_new(&settings, &err);
    const simulation_point point = simulation_measure(run, 0.275, watcher);
    simulation_free(run);
    return point;
}

START_TEST(a_stopped_simulation_equals_a_shorter_one_on_another_clock)
{
    error_msg err;
    qc_code *code = code_load("C1", &err);
    simulation_settings settings = {.code = code,
                                    .alphabet = 8,
                                    .iterations = 10,
                                    .flooding = true,
                                    .frames = 200,
                                    .threads = 1,
                                    .clock = stopped_clock};
    const simulation_point stopped = simulate(settings, &(qc_watcher){stop_at_a_quarter, NULL});
    ck_assert(stopped.frames >= 50 && stopped.frames < 200);
    ck_assert(stopped.failures[DECODER_MSC_ANY] > 0 &&
              stopped.failures[DECODER_FC] < stopped.frames);
    settings.frames = stopped.frames;
    settings.threads = 2;
    settings.clock = racing_clock;
    const simulation_point shorter = simulate(settings, NULL);
    ck_assert_mem_eq(&shorter, &stopped, sizeof stopped);
    qc_code_free(code);
}
END_TEST

void unit_tests(TCase *tests)
{
    tcase_add_loop_test(tests, beliefs_follow_exact_sum_product, 0, 2 * ARRAY_LENGTH(shapes));
    tcase_add_loop_test(tests, heavy_columns_keep_their_beliefs, 0, 2);
    tcase_add_loop_test(tests, both_paths_give_the_same_bits, 0, 2 * ARRAY_LENGTH(shapes));
    tcase_add_test(tests, the_finish_recovers_frames_that_full_word_decoding_does_not);
    tcase_add_loop_test(tests, the_finish_solves_for_the_least_reliable_columns, 0,
                        ARRAY_LENGTH(finishes));
    tcase_add_test(tests, a_stopped_simulation_equals_a_shorter_one_on_another_clock);
}
