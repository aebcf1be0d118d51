/* The GF(q) decoder and what surrounds it. Times are processor time on one thread. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "common/clock.h"
#include "lib/analysis/simulate.h"
#include "lib/base/cpu.h"
#include "lib/base/memory.h"
#include "lib/formats/codes/code_file.h"
#include "lib/schemes/blockmds/fixed_frames.h"
#include "lib/schemes/blockmds/msc_finish.h"
#include "lib/simulation/synthetic.h"

enum {
    FRAMES = 32,
    ROUNDS = 5
};
static const double ROUND_SECONDS = 0.06;

typedef struct {
    qc_code *code;
    float *priors;
    uint8_t *sent, *received, *syndromes, *word;
    gf_decoder *decoder;
    msc_finisher *finisher;
    uint32_t iterations;
} rig;

/* C1's powers over any field. */
static qc_code *c1_over(uint32_t order)
{
    error_msg err;
    qc_code *code = code_load("C1", &err);
    code->field = gf_get(order);
    for (size_t i = 0; i < qc_circulants(code); i++)
        code->blocks[i].scale = (uint8_t)(1 + (code->blocks[i].scale - 1U) % (order - 1));
    return code;
}

static rig rig_new(uint32_t order, double error_rate, bool flooding, uint32_t iterations)
{
    qc_code *code = c1_over(order);
    const size_t length = qc_length(code);
    const fixed_framing framing = {code, order, code->field->bits, 1, NULL};
    const rig made = {
        .code = code,
        .priors = fixed_priors_symmetric(&framing, error_rate),
        .sent = xcalloc(FRAMES, length),
        .received = xcalloc(FRAMES, length),
        .syndromes = xcalloc(FRAMES, qc_checks(code)),
        .word = xcalloc(length, 1),
        .decoder = gf_decoder_new(code, flooding),
        .finisher = msc_finisher_new(code),
        .iterations = iterations,
    };
    uint16_t *raw = xcalloc(2 * length, sizeof *raw);
    synthetic source =
        synthetic_start(&(synthetic_model){.alphabet = order, .error_rate = error_rate}, 1);
    for (size_t i = 0; i < FRAMES; i++) {
        synthetic_fill(&source, raw, raw + length, length);
        fixed_pack_frame(&framing, made.sent + i * length, raw, 0);
        fixed_pack_frame(&framing, made.received + i * length, raw, 1);
        qc_syndrome(code, made.syndromes + i * qc_checks(code), made.sent + i * length);
    }
    free(raw);
    return made;
}

static void rig_free(rig *r)
{
    msc_finisher_free(r->finisher);
    gf_decoder_free(r->decoder);
    free(r->word);
    free(r->syndromes);
    free(r->received);
    free(r->sent);
    free(r->priors);
    qc_code_free(r->code);
}

static gf_frame frame_of(const rig *r, size_t call)
{
    return (gf_frame){r->received + call % FRAMES * qc_length(r->code),
                      r->syndromes + call % FRAMES * qc_checks(r->code), r->priors};
}

/* Each task returns the units of work that it did. */
typedef double task(rig *r, size_t call);

static double update_edges(rig *r, size_t call)
{
    const gf_frame frame = frame_of(r, call);
    gf_decode(r->decoder, &frame, r->iterations, r->word);
    return (double)(gf_decoder_iterations(r->decoder) * qc_circulants(r->code) * r->code->lift);
}

static double take_syndrome(rig *r, size_t call)
{
    qc_syndrome(r->code, r->word, r->sent + call % FRAMES * qc_length(r->code));
    return (double)qc_length(r->code);
}

/* Mends a word with ten wrong symbols in its least reliable column, or fails on the raw word. */
static double finish(rig *r, size_t call, bool hopeless)
{
    static const double reliability[] = {-9, -1, -2, -3};
    const gf_frame frame = frame_of(r, call);
    const size_t length = qc_length(r->code);
    memcpy(r->word, hopeless ? frame.received : r->sent + call % FRAMES * length, length);
    for (size_t i = 0; i < 10; i++)
        r->word[37 * i] ^= 1;
    REQUIRE(msc_finish(r->finisher, &frame, reliability, r->word) != hopeless);
    return 1;
}

static double finish_well(rig *r, size_t call)
{
    return finish(r, call, false);
}

static double finish_in_vain(rig *r, size_t call)
{
    return finish(r, call, true);
}

/* Units a second. */
static double time_round(task *work, rig *r)
{
    const double start = clock_process_cpu();
    double units = 0, spent = 0;
    for (size_t calls = 0, batch = 1; spent < ROUND_SECONDS; batch = 1 + calls / 4) {
        for (size_t i = 0; i < batch; i++)
            units += work(r, calls++);
        spent = clock_process_cpu() - start;
    }
    return units / spent;
}

/* Prints the best of alternating rounds on each path, and returns the vector path's. */
static double compare_paths(const char *name, const char *unit, double scale, task *work,
                            uint32_t order, double error_rate, bool flooding)
{
    const uint32_t paths[] = {CPU_PORTABLE, CPU_ALL};
    double best[2] = {0};
    for (size_t round = 0; round < 2 * ROUNDS; round++) {
        cpu_allow(paths[round % 2]);
        rig r = rig_new(order, error_rate, flooding, 30);
        best[round % 2] = fmax(best[round % 2], time_round(work, &r));
        rig_free(&r);
    }
    printf("  %-24s %-14s %9.1f %9.1f %6.1fx", name, unit, best[0] / scale, best[1] / scale,
           best[1] / best[0]);
    return best[1];
}

static void compare_simulation(double error_rate)
{
    rig r = rig_new(8, error_rate, false, 100);
    const simulation_settings settings = {.code = r.code,
                                          .alphabet = 8,
                                          .iterations = 100,
                                          .seed = 1,
                                          .frames = 500,
                                          .threads = 1,
                                          .clock = clock_monotonic};
    error_msg err;
    simulation *run = simulation_new(&settings, &err);
    double alone = 0, whole = 0;
    for (size_t round = 0; round < ROUNDS; round++) {
        alone = fmax(alone, time_round(update_edges, &r));
        const double start = clock_process_cpu();
        const simulation_point point = simulation_measure(run, error_rate, NULL);
        const double edges = (double)(point.iterations * qc_circulants(r.code) * r.code->lift);
        whole = fmax(whole, edges / (clock_process_cpu() - start));
    }
    printf("  simulate at %-5g        %.1f M edges/s, %.0f%% of the decoder alone\n", error_rate,
           whole / 1e6, 100 * whole / alone);
    simulation_free(run);
    rig_free(&r);
}

int main(void)
{
    printf("GF(q) sum-product on the graph of C1, with priors, decisions and stopping checks\n");
    printf("  %-24s %-14s %9s %9s\n", "", "", "portable", "vector");
    /* Error rates at which a frame takes some ten iterations. */
    static const double error_rates[] = {0.13, 0.22, 0.275, 0.32, 0.35, 0.38, 0.4, 0.42};
    for (uint32_t bits = 1; bits <= GF_MAX_BITS; bits++) {
        char name[32];
        snprintf(name, sizeof name, "GF(%u), layered", 1U << bits);
        const double rate = compare_paths(name, "M edges/s", 1e6, update_edges, 1U << bits,
                                          error_rates[bits - 1], false);
        printf("  %.3f ns / (q log2 q)\n", 1e9 / rate / (bits << bits));
    }
    static const struct {
        const char *name, *unit;
        double scale;
        task *work;
    } stages[] = {
        {"GF(8), flooding", "M edges/s", 1e6, update_edges},
        {"syndrome", "M symbols/s", 1e6, take_syndrome},
        {"finish, first set right", "k frames/s", 1e3, finish_well},
        {"finish, no set right", "k frames/s", 1e3, finish_in_vain},
    };
    for (size_t i = 0; i < ARRAY_LENGTH(stages); i++) {
        compare_paths(stages[i].name, stages[i].unit, stages[i].scale, stages[i].work, 8, 0.275,
                      true);
        putchar('\n');
    }
    compare_simulation(0.2);
    compare_simulation(0.275);
    return 0;
}
