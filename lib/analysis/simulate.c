#include "lib/analysis/simulate.h"

#include <math.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>

#include "lib/base/maths.h"
#include "lib/base/memory.h"
#include "lib/schemes/blockmds/fixed_frames.h"
#include "lib/schemes/blockmds/msc_finish.h"
#include "lib/simulation/synthetic.h"

enum {
    MAX_ROUND_FRAMES = 1 << 16
};
/* Rounds grow to about this long. Their length changes no result. */
static const double ROUND_SECONDS = 0.05;

typedef struct {
    bool failed[DECODER_COUNT];
    bool undetected;
    uint32_t iterations;
} frame_outcome;

/* One thread's memory. */
typedef struct {
    gf_decoder *decoder;
    uint16_t *alice, *bob;
    uint8_t *sent, *received, *syndrome, *word;
    double *reliability;
    bool *erased;
} workspace;

struct simulation {
    simulation_settings settings;
    fixed_framing framing;
    msc_finisher *finisher;
    workers *pool;
    workspace *spaces;
    frame_outcome *outcomes;
};

typedef struct {
    const simulation *run;
    synthetic_model channel;
    float *priors;
    uint64_t first_frame;
    size_t frames;
    atomic_size_t next;
} frame_round;

static workspace workspace_new(const simulation *run)
{
    const qc_code *code = run->settings.code;
    return (workspace){
        .decoder = gf_decoder_new(code, run->settings.flooding),
        .alice = xcalloc(fixed_frame_symbols(&run->framing), sizeof(uint16_t)),
        .bob = xcalloc(fixed_frame_symbols(&run->framing), sizeof(uint16_t)),
        .sent = xcalloc(qc_length(code), 1),
        .received = xcalloc(qc_length(code), 1),
        .syndrome = xcalloc(qc_checks(code), 1),
        .word = xcalloc(qc_length(code), 1),
        .reliability = xcalloc(code->columns, sizeof(double)),
        .erased = xcalloc(code->columns, sizeof(bool)),
    };
}

static void workspace_free(workspace *space)
{
    gf_decoder_free(space->decoder);
    void *buffers[] = {space->alice,    space->bob,  space->sent,        space->received,
                       space->syndrome, space->word, space->reliability, space->erased};
    for (size_t i = 0; i < ARRAY_LENGTH(buffers); i++)
        free(buffers[i]);
}

simulation *simulation_new(const simulation_settings *settings, error_msg *err)
{
    fixed_framing framing;
    if (!fixed_framing_init(&framing, settings->code, settings->alphabet, err))
        return NULL;
    simulation *run = xcalloc(1, sizeof *run);
    *run = (simulation){
        .settings = *settings,
        .framing = framing,
        .finisher = msc_finisher_new(settings->code),
        .pool = settings->threads > 1 ? workers_start(settings->threads - 1) : NULL,
        .spaces = xcalloc(settings->threads, sizeof(workspace)),
        .outcomes = xcalloc(MAX_ROUND_FRAMES, sizeof(frame_outcome)),
    };
    return run;
}

void simulation_free(simulation *run)
{
    if (run == NULL)
        return;
    workers_stop(run->pool);
    for (size_t i = 0; i < run->settings.threads; i++)
        workspace_free(&run->spaces[i]);
    free(run->spaces);
    free(run->outcomes);
    msc_finisher_free(run->finisher);
    fixed_framing_free(&run->framing);
    free(run);
}

static void draw_frame(const frame_round *round, const workspace *space, uint64_t index)
{
    const fixed_framing *framing = &round->run->framing;
    prng seeds = prng_seeded(round->run->settings.seed, index);
    synthetic source = synthetic_start(&round->channel, prng_next(&seeds));
    synthetic_fill(&source, space->alice, space->bob, fixed_frame_symbols(framing));
    fixed_pack_frame(framing, space->sent, space->alice, 0);
    fixed_pack_frame(framing, space->received, space->bob, 0);
    qc_syndrome(framing->code, space->syndrome, space->sent);
}

static bool wrong_between(const workspace *space, size_t start, size_t end)
{
    return memcmp(space->word + start, space->sent + start, end - start) != 0;
}

static frame_outcome decode_frame(const frame_round *round, const workspace *space)
{
    const simulation *run = round->run;
    const qc_code *code = run->settings.code;
    const gf_frame frame = {space->received, space->syndrome, round->priors};
    bool fits = gf_decode(space->decoder, &frame, run->settings.iterations, space->word);
    frame_outcome outcome = {.iterations = gf_decoder_iterations(space->decoder)};
    outcome.failed[DECODER_FC] = wrong_between(space, 0, qc_length(code));
    if (!outcome.failed[DECODER_FC])
        return outcome;

    gf_decoder_reliability(space->decoder, space->reliability);
    msc_likeliest(run->finisher, space->reliability, space->erased);
    for (size_t j = 0; j < code->columns; j++) {
        const size_t start = j * code->lift, end = start + code->lift;
        outcome.failed[DECODER_SC] |= wrong_between(space, start + run->framing.dropped[j], end);
        outcome.failed[DECODER_MSC] |= !space->erased[j] && wrong_between(space, start, end);
    }
    fits = fits || msc_finish(run->finisher, &frame, space->reliability, space->word);
    outcome.failed[DECODER_MSC_ANY] = wrong_between(space, 0, qc_length(code));
    outcome.undetected = fits && outcome.failed[DECODER_MSC_ANY];
    return outcome;
}

static void take_frames(void *context, size_t thread)
{
    frame_round *round = context;
    workspace *space = &round->run->spaces[thread];
    for (size_t i; (i = round->next++) < round->frames;) {
        if (space->decoder == NULL)
            *space = workspace_new(round->run);
        draw_frame(round, space, round->first_frame + i);
        round->run->outcomes[i] = decode_frame(round, space);
    }
}

/* It reaches 1 exactly when the run is over. */
static double share_done(const simulation_settings *settings, const simulation_point *point)
{
    uint64_t fewest = UINT64_MAX;
    for (size_t kind = 0; kind < DECODER_COUNT; kind++)
        fewest = point->failures[kind] < fewest ? point->failures[kind] : fewest;
    const double by_frames = (double)point->frames / (double)settings->frames;
    const double by_failures =
        settings->enough_failures > 0 ? (double)fewest / (double)settings->enough_failures : 0;
    return by_frames > by_failures ? by_frames : by_failures;
}

static void count_frame(simulation_point *point, const frame_outcome *outcome)
{
    point->frames++;
    point->iterations += outcome->iterations;
    point->undetected += outcome->undetected;
    for (size_t kind = 0; kind < DECODER_COUNT; kind++)
        point->failures[kind] += outcome->failed[kind];
}

simulation_point simulation_measure(simulation *run, double error_rate, const qc_watcher *watcher)
{
    const simulation_settings *settings = &run->settings;
    simulation_point point = {.error_rate = error_rate};
    frame_round round = {
        .run = run,
        .channel = {.alphabet = settings->alphabet, .error_rate = error_rate},
        .priors = fixed_priors_symmetric(&run->framing, error_rate),
    };
    for (size_t size = settings->threads; share_done(settings, &point) < 1;) {
        const double start = settings->clock();
        const uint64_t left = settings->frames - point.frames;
        round.first_frame = point.frames;
        round.frames = left < size ? left : size;
        round.next = 0;
        workers_for(run->pool, settings->threads, take_frames, &round);
        for (size_t i = 0; i < round.frames && share_done(settings, &point) < 1; i++)
            count_frame(&point, &run->outcomes[i]);
        if (watcher != NULL && !watcher->proceed(watcher->context, share_done(settings, &point)))
            break;
        const bool brief = settings->clock() - start < ROUND_SECONDS;
        if ((brief || size / settings->threads < 8) && 2 * size <= MAX_ROUND_FRAMES)
            size *= 2;
    }
    free(round.priors);
    return point;
}

rate_estimate simulation_estimate(const simulation_settings *settings,
                                  const simulation_point *point, measure_kind measure,
                                  decoder_kind decoder)
{
    const double z = 1.959963984540054;
    const double n = (double)point->frames, k = (double)point->failures[decoder];
    const double centre = (k + z * z / 2) / (n + z * z);
    const double reach = z * sqrt(k * (n - k) / n + z * z / 4) / (n + z * z);
    const rate_estimate fer = {k / n, k > 0 ? centre - reach : 0, k < n ? centre + reach : 1};
    if (measure == MEASURE_FER)
        return fer;
    const double ceiling = qc_rate(settings->code) * log2(settings->alphabet);
    return (rate_estimate){(1 - fer.value) * ceiling, (1 - fer.high) * ceiling,
                           (1 - fer.low) * ceiling};
}

double simulation_efficiency(const simulation_settings *settings, const simulation_point *point)
{
    return (1 - qc_rate(settings->code)) * log2(settings->alphabet) /
           entropy_symmetric(point->error_rate, settings->alphabet);
}
