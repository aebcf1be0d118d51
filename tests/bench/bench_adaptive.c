/* Efficiency and speed of --code auto. Given a folder, it also draws the manual's plots there. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "cli/output/plot.h"
#include "common/runtime/clock.h"
#include "common/runtime/cpu.h"
#include "common/runtime/memory.h"
#include "tests/support/adaptive_rig.h"

enum {
    IN_FLIGHT = 6,
    START_BITS = 16000000,
    MAX_POINTS = 8
};

static const char *const effort_names[] = {"fast", "balanced", "thorough"};
static const char *plot_folder;
static size_t wrong_frames;

typedef struct {
    plot_point points[MAX_POINTS];
    size_t count;
} curve;

static size_t default_block(uint32_t alphabet)
{
    return alphabet == 2 ? 1 << 21 : 1 << 20;
}

static rig_totals run(rig_link *link, const rig_channel *channel, size_t symbols, size_t blocks,
                      size_t in_flight)
{
    const rig_totals totals = rig_run(link, channel, symbols, blocks, in_flight);
    wrong_frames += totals.wrong_frames;
    return totals;
}

static double per_block(size_t count, const rig_totals *totals)
{
    return (double)count / (double)totals->blocks;
}

static double megabits_per_second(const rig_totals *totals, uint32_t alphabet)
{
    return (double)totals->symbols * log2(alphabet) / 1e6 /
           (totals->alice_seconds + totals->bob_seconds);
}

static void save_plot(const char *name, plot figure, const curve *curves, const char *const *labels)
{
    if (plot_folder == NULL)
        return;
    plot_series series[MAX_POINTS];
    for (size_t i = 0; i < figure.series_count; i++)
        series[i] =
            (plot_series){.label = labels[i], .points = curves[i].points, .count = curves[i].count};
    figure.series = series;
    figure.y.label = "efficiency f";
    char *path = xasprintf("%s/reconciliation-%s.svg", plot_folder, name);
    error_msg err;
    if (!plot_save(&figure, path, &err)) {
        fprintf(stderr, "%s\n", err.text);
        exit(EXIT_FAILURE);
    }
    free(path);
}

/* So many bits on a new link, then half as many blocks again. Returns f for the latter. */
static double measure_channel(const char *name, rig_channel channel, adaptive_effort effort,
                              size_t bits)
{
    const double symbols = (double)bits / log2(channel.alphabet);
    const size_t blocks = (size_t)ceil(symbols / (double)default_block(channel.alphabet));
    rig_link link = rig_link_new(channel.alphabet, effort, 1);
    const rig_totals start = run(&link, &channel, (size_t)symbols / blocks, blocks, IN_FLIGHT);
    const rig_totals later =
        run(&link, &channel, default_block(channel.alphabet), (blocks + 1) / 2, IN_FLIGHT);
    rig_link_free(&link);
    const double efficiency = rig_efficiency(&later, &channel);
    printf("  %-18s %4u %5.1f%%  %6.3f %6.1f  %6.3f %6.1f %6zu %4zu %7.1f\n", name,
           channel.alphabet, 100 * channel.error_rate, rig_all_in_efficiency(&start, &channel),
           per_block(start.rounds, &start), efficiency, per_block(later.rounds, &later),
           start.failed_frames + later.failed_frames, start.msc_finishes + later.msc_finishes,
           megabits_per_second(&later, channel.alphabet));
    return efficiency;
}

static void add_point(curve *line, double x, double y)
{
    line->points[line->count++] = (plot_point){.x = x, .y = y};
}

static void measure_binary(void)
{
    static const double rates[] = {0.01, 0.02, 0.05, 0.1};
    curve curves[3] = {0};
    for (adaptive_effort effort = EFFORT_FAST; effort <= EFFORT_THOROUGH; effort++) {
        for (size_t i = 0; i < ARRAY_LENGTH(rates); i++)
            add_point(&curves[effort], 100 * rates[i],
                      measure_channel(effort_names[effort],
                                      (rig_channel){.alphabet = 2, .error_rate = rates[i]}, effort,
                                      effort == EFFORT_THOROUGH ? START_BITS / 2 : START_BITS));
    }
    save_plot("binary",
              (plot){.title = "Two symbols, at each effort",
                     .x = {.label = "error rate, %", .log = true},
                     .y = {.min = 1, .max = 1.25},
                     .series_count = 3},
              curves, effort_names);
}

static void measure_alphabets(void)
{
    static const uint32_t alphabets[] = {4, 8, 32};
    static const char *const labels[] = {"4 symbols", "8 symbols", "32 symbols"};
    static const double rates[] = {0.05, 0.1, 0.2};
    curve curves[3] = {0};
    for (size_t a = 0; a < ARRAY_LENGTH(alphabets); a++) {
        for (size_t i = 0; i < ARRAY_LENGTH(rates); i++)
            add_point(
                &curves[a], 100 * rates[i],
                measure_channel("balanced",
                                (rig_channel){.alphabet = alphabets[a], .error_rate = rates[i]},
                                EFFORT_BALANCED, START_BITS));
    }
    save_plot("alphabets",
              (plot){.title = "Larger alphabets, at the default effort",
                     .x = {.label = "symbol error rate, %"},
                     .y = {.min = 1, .max = 1.12},
                     .series_count = 3},
              curves, labels);
}

static void measure_other_channels(void)
{
    static const struct {
        const char *name;
        rig_channel channel;
    } others[] = {
        {"few errors", {2, 0.001, RIG_SYMMETRIC, 0}},
        {"lopsided", {2, 0.02, RIG_LOPSIDED, 0}},
        {"no power of two", {3, 0.05, RIG_SYMMETRIC, 0}},
        {"many errors", {4096, 0.3, RIG_SYMMETRIC, 0}},
        {"time bins", {1024, 0.064, RIG_TIME_BINS, 0}},
        {"  floor of 0.1%", {1024, 0.064, RIG_TIME_BINS, 0.001}},
        {"  floor of 1%", {1024, 0.064, RIG_TIME_BINS, 0.01}},
    };
    for (size_t i = 0; i < ARRAY_LENGTH(others); i++)
        measure_channel(others[i].name, others[i].channel, EFFORT_BALANCED,
                        others[i].channel.alphabet < 4 ? START_BITS / 4 : START_BITS);
}

/* A rate that wanders about 1% as a real link's does, and once leaps ninefold. */
static void measure_drift(void)
{
    enum {
        BLOCKS = 16,
        LEAP = 10
    };
    rig_link link = rig_link_new(2, EFFORT_BALANCED, 2);
    double wander = 0, disclosed = 0, entropy = 0, at_leap = 0, after_leap = 0;
    size_t rounds = 0, failed = 0;
    for (int i = 0; i < BLOCKS; i++) {
        wander = 0.76 * wander + 0.3 * (prng_unit(&link.random) - 0.5);
        const rig_channel channel = {.alphabet = 2,
                                     .error_rate = 0.0104 * exp(wander) * (i == LEAP ? 9 : 1)};
        const rig_totals totals = run(&link, &channel, default_block(2), 1, 1);
        const double efficiency = rig_efficiency(&totals, &channel);
        at_leap = i == LEAP ? efficiency : at_leap;
        after_leap = i == LEAP + 1 ? efficiency : after_leap;
        disclosed += (double)totals.disclosed;
        entropy += (double)totals.disclosed / efficiency;
        rounds += totals.rounds;
        failed += totals.failed_frames;
    }
    printf("Drift about 1%% with a ninefold leap: f %.3f (at the leap %.3f, after it %.3f), "
           "%.1f rounds, %zu frames failed\n",
           disclosed / entropy, at_leap, after_leap, (double)rounds / BLOCKS, failed);
    rig_link_free(&link);
}

static void measure_lengths(void)
{
    static const size_t lengths[] = {2000, 6000, 20000, 60000, 200000, 1000000};
    static const double rates[] = {0.01, 0.05};
    static const char *const labels[] = {"1% errors", "5% errors"};
    curve curves[2] = {0};
    printf("Short binary blocks\n  %8s %6s %6s %6s %s\n", "bits", "errors", "f", "rounds",
           "requests saved by the MSC finish");
    for (size_t r = 0; r < ARRAY_LENGTH(rates); r++) {
        const rig_channel channel = {.alphabet = 2, .error_rate = rates[r]};
        for (size_t i = 0; i < ARRAY_LENGTH(lengths); i++) {
            rig_link link = rig_link_new(2, EFFORT_BALANCED, 3);
            const rig_totals totals = run(&link, &channel, lengths[i], 4 + 2000000 / lengths[i], 1);
            add_point(&curves[r], (double)lengths[i] / 1000, rig_efficiency(&totals, &channel));
            printf("  %8zu %5.0f%% %6.3f %6.1f %zu in %zu frames\n", lengths[i], 100 * rates[r],
                   rig_efficiency(&totals, &channel), per_block(totals.rounds, &totals),
                   totals.msc_finishes, totals.frames);
            rig_link_free(&link);
        }
    }
    save_plot("lengths",
              (plot){.title = "Short binary blocks, at the default effort",
                     .x = {.label = "thousands of bits in a block", .log = true},
                     .y = {.min = 1, .max = 2.4},
                     .series_count = 2},
              curves, labels);
}

/* The time on the wall for one block at 2%, which is the same block each time. */
static double time_block(size_t bits, uint32_t cpu, uint32_t workers_in_all)
{
    cpu_allow(cpu);
    rig_link link = rig_link_new(2, EFFORT_BALANCED, 4);
    link.pool = workers_in_all > 1 ? workers_start(workers_in_all - 1) : NULL;
    rig_block block =
        rig_block_open(&link, &(rig_channel){.alphabet = 2, .error_rate = 0.02}, bits);
    rig_totals totals = {0};
    const double start = clock_monotonic();
    rig_block_run(&block, &totals);
    const double seconds = clock_monotonic() - start;
    rig_block_close(&block);
    if (link.pool != NULL)
        workers_stop(link.pool);
    rig_link_free(&link);
    cpu_allow(CPU_ALL);
    return seconds;
}

typedef struct {
    job work;
    rig_block block;
} block_job;

static void run_block_job(void *context)
{
    rig_block_run(&((block_job *)context)->block, &(rig_totals){0});
}

static void close_block_job(void *context)
{
    rig_block_close(&((block_job *)context)->block);
}

/* As in a daemon: each block of the default size is a job, and idle workers help with frames. */
static double time_blocks_in_flight(uint32_t workers_in_all)
{
    block_job jobs[16];
    rig_link link = rig_link_new(2, EFFORT_BALANCED, 4);
    link.pool = workers_start(workers_in_all);
    for (size_t i = 0; i < ARRAY_LENGTH(jobs); i++)
        jobs[i] = (block_job){
            {.run = run_block_job, .done = close_block_job, .context = &jobs[i]},
            rig_block_open(&link, &(rig_channel){.alphabet = 2, .error_rate = 0.02}, 1 << 21)};
    const double start = clock_monotonic();
    for (size_t i = 0; i < ARRAY_LENGTH(jobs); i++)
        workers_submit(link.pool, &jobs[i].work);
    workers_stop(link.pool);
    const double seconds = clock_monotonic() - start;
    rig_link_free(&link);
    return seconds;
}

/* Totals of several tries, taken in turns, since a shared machine's speed wanders. */
static void measure_scaling(void)
{
    double long_block[2] = {0}, in_flight[2] = {0};
    for (int repeat = 0; repeat < 7; repeat++) {
        for (uint32_t i = 0; i < 2; i++) {
            long_block[i] += time_block(1 << 24, CPU_ALL, i + 1);
            in_flight[i] += time_blocks_in_flight(i + 1);
        }
    }
    printf("Two workers against one: %.2f times on a run of blocks, %.2f within one block\n",
           in_flight[0] / in_flight[1], long_block[0] / long_block[1]);
}

int main(int argc, char **argv)
{
    memory_keep_for_reuse();
    plot_folder = argc > 1 ? argv[1] : NULL;
    printf(
        "Adaptive reconciliation. Start: f on a new link, samples included. Speed: both halves.\n"
        "  %-18s %4s %6s  %6s %6s  %6s %6s %6s %4s %7s\n",
        "", "q", "errors", "start", "rounds", "later", "rounds", "failed", "MSC", "Mbit/s");
    measure_binary();
    measure_alphabets();
    measure_other_channels();
    measure_drift();
    measure_lengths();
    printf("Best kernel against portable: %.1f times\n",
           time_block(1 << 21, CPU_PORTABLE, 1) / time_block(1 << 21, CPU_ALL, 1));
    measure_scaling();
    printf("Frames decoded wrongly: %zu\n\n", wrong_frames);
    return wrong_frames == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}
