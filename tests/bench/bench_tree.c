/* Efficiency and speed of --code auto. Given a folder, it also draws the manual's plots there. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "cli/output/plot.h"
#include "common/clock.h"
#include "lib/base/cpu.h"
#include "lib/base/memory.h"
#include "lib/schemes/tree/tree_block.h"
#include "tests/support/adaptive_rig.h"

enum {
    MAX_POINTS = 8
};

static const char *const effort_names[] = {"fast", "balanced", "thorough"};
static const char *plot_folder;
static size_t wrong_frames, failed_frames;

typedef struct {
    plot_point points[MAX_POINTS];
    size_t count;
} curve;

/* So many blocks, one after another. `fresh` gives each a new link, which has learnt nothing. */
static rig_totals run(const rig_channel *channel, adaptive_effort effort, size_t symbols,
                      size_t blocks, bool fresh)
{
    rig_totals totals = {0};
    rig_link link = rig_link_new(channel->alphabet, effort, 0);
    while (totals.blocks < blocks) {
        rig_block block = rig_block_open(&link, channel, symbols);
        rig_block_run(&block, &totals);
        rig_block_close(&block);
        if (fresh) {
            rig_link_free(&link);
            link = rig_link_new(channel->alphabet, effort, totals.blocks);
        }
    }
    rig_link_free(&link);
    wrong_frames += totals.wrong_frames;
    failed_frames += totals.failed_frames;
    return totals;
}

/* What expected_leak foretells, over what was disclosed. */
static double foretold(const rig_totals *totals, const rig_channel *channel, adaptive_effort effort)
{
    const double leak =
        tree_leak(channel->alphabet, effort, totals->symbols / totals->blocks, channel->error_rate);
    return channel->noise == RIG_SYMMETRIC
               ? leak * (double)totals->blocks / (double)totals->disclosed
               : NAN;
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

/* The first two blocks of the default size. Returns f. */
static double measure_channel(const char *name, rig_channel channel, adaptive_effort effort)
{
    const rig_totals totals = run(&channel, effort, tree_usual_block(channel.alphabet), 2, false);
    const double efficiency = rig_all_in_efficiency(&totals, &channel);
    printf("  %-18s %4u %5.1f%%  %6.3f %6.1f %8.3f %4zu %7.1f\n", name, channel.alphabet,
           100 * channel.error_rate, efficiency, per_block(totals.rounds, &totals),
           foretold(&totals, &channel, effort), totals.msc_finishes,
           megabits_per_second(&totals, channel.alphabet));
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
                                      (rig_channel){.alphabet = 2, .error_rate = rates[i]},
                                      effort));
    }
    save_plot("binary",
              (plot){.title = "Two symbols, at each effort",
                     .x = {.label = "error rate, %", .log = true},
                     .y = {.min = 1, .max = 1.2},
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
                                EFFORT_BALANCED));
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
        measure_channel(others[i].name, others[i].channel, EFFORT_BALANCED);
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
        const rig_totals totals = rig_run(&link, &channel, tree_usual_block(2) / 2, 1, 1);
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
           disclosed / entropy, at_leap, after_leap, (double)rounds / (double)BLOCKS, failed);
    rig_link_free(&link);
}

static void measure_lengths(void)
{
    static const size_t lengths[] = {2000, 5000, 20000, 50000, 200000, 1 << 20};
    static const double rates[] = {0.01, 0.05};
    static const char *const labels[] = {"1% errors", "5% errors"};
    curve curves[2] = {0};
    printf("Short binary blocks: each the first on its link, and one after another\n"
           "  %8s %6s %6s %6s %8s %6s %6s %7s\n",
           "bits", "errors", "first", "rounds", "foretold", "later", "rounds", "Mbit/s");
    for (size_t r = 0; r < ARRAY_LENGTH(rates); r++) {
        const rig_channel channel = {.alphabet = 2, .error_rate = rates[r]};
        for (size_t i = 0; i < ARRAY_LENGTH(lengths); i++) {
            const size_t blocks = lengths[i] <= POLAR_MAX_BITS
                                      ? (size_t)fmin(100, 2e6 / (double)lengths[i])
                                      : 4 + 4000000 / lengths[i];
            const rig_totals first = run(&channel, EFFORT_BALANCED, lengths[i], blocks, true);
            const rig_totals later = run(&channel, EFFORT_BALANCED, lengths[i], blocks, false);
            add_point(&curves[r], (double)lengths[i] / 1000, rig_efficiency(&later, &channel));
            printf("  %8zu %5.0f%% %6.3f %6.1f %8.3f %6.3f %6.1f %7.1f\n", lengths[i],
                   100 * rates[r], rig_efficiency(&first, &channel),
                   per_block(first.rounds, &first), foretold(&first, &channel, EFFORT_BALANCED),
                   rig_efficiency(&later, &channel), per_block(later.rounds, &later),
                   megabits_per_second(&later, 2));
        }
    }
    save_plot("lengths",
              (plot){.title = "Short binary blocks, at the default effort",
                     .x = {.label = "thousands of bits in a block", .log = true},
                     .y = {.min = 1, .max = 1.6},
                     .series_count = 2},
              curves, labels);
}

/* One full block at 2%, which the seed decides. */
typedef struct {
    rig_link link;
    rig_block block;
    rig_totals totals;
} trial;

static void run_trial(void *context, size_t index)
{
    trial *each = (trial *)context + index;
    rig_block_run(&each->block, &each->totals);
}

/* Adds a block to the sums. With a neighbour, a copy of it runs beside it, and neither has help. */
static void time_block(rig_totals *sums, uint64_t seed, workers *helper, workers *neighbour)
{
    trial trials[2] = {0};
    const size_t count = neighbour != NULL ? 2 : 1;
    for (trial *each = trials; each < trials + count; each++) {
        each->link = rig_link_new(2, EFFORT_BALANCED, seed);
        each->link.pool = each->link.watched = helper;
        each->block = rig_block_open(&each->link, &(rig_channel){.alphabet = 2, .error_rate = 0.02},
                                     tree_usual_block(2));
    }
    workers_for(neighbour, count, run_trial, trials);
    for (trial *each = trials; each < trials + count; each++) {
        sums->wall_seconds += each->totals.wall_seconds / (double)count;
        rig_block_close(&each->block);
        rig_link_free(&each->link);
    }
    sums->bob_seconds += trials[0].totals.alice_seconds + trials[0].totals.bob_seconds;
    sums->rounds += trials[0].totals.rounds;
    sums->blocks++;
}

/*
 * Totals of several tries, taken in turns, since a shared machine's speed wanders. Two processors
 * that share a core slow each other down, which the run beside a neighbour takes out.
 */
static void measure_scaling(void)
{
    rig_totals alone = {0}, beside = {0}, paired = {0}, portable = {0};
    workers *second = workers_start(1);
    for (uint64_t seed = 1; seed <= 24; seed++) {
        time_block(&alone, seed, NULL, NULL);
        time_block(&beside, seed, NULL, second);
        time_block(&paired, seed, second, NULL);
        cpu_allow(CPU_PORTABLE);
        time_block(&portable, seed, NULL, NULL);
        cpu_allow(CPU_ALL);
    }
    workers_stop(second);
    printf(
        "One block keeps %.2f of two workers busy, in %.1f rounds instead of %.1f. They are %.2f "
        "times as fast as one worker alone, and %.2f times one beside a busy neighbour\n",
        paired.bob_seconds / paired.wall_seconds, per_block(paired.rounds, &paired),
        per_block(alone.rounds, &alone), alone.wall_seconds / paired.wall_seconds,
        beside.wall_seconds / paired.wall_seconds);
    printf("The best kernels are %.1f times as fast as the portable ones\n",
           portable.wall_seconds / alone.wall_seconds);
}

int main(int argc, char **argv)
{
    memory_keep_for_reuse();
    plot_folder = argc > 1 ? argv[1] : NULL;
    printf("Reconciliation with trees: a link's first two full blocks. Speed: both halves.\n"
           "  %-18s %4s %6s  %6s %6s %8s %4s %7s\n",
           "", "q", "errors", "f", "rounds", "foretold", "MSC", "Mbit/s");
    measure_binary();
    measure_alphabets();
    measure_other_channels();
    measure_drift();
    measure_lengths();
    measure_scaling();
    printf("Frames that failed: %zu; decoded wrongly: %zu\n\n", failed_frames, wrong_frames);
    return failed_frames + wrong_frames == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}
