#include "lib/schemes/tree/bob_solver.h"

#include <math.h>
#include <string.h>

#include "lib/base/memory.h"
#include "lib/schemes/adaptive/binary_decoder.h"

enum {
    /* A decoder is kept while it waits if it takes a byte a symbol, and so many more. */
    KEPT_BYTES = 1 << 19,
    /* A pause pays only if both frames have codes on so many bits before them. */
    WORTH_A_PAUSE = 1 << 17
};

/* A stall costs a round trip, so even the fast effort is patient. */
static const binary_patience patience[] = {
    [EFFORT_FAST] = {5, 0.03},
    [EFFORT_BALANCED] = {8, 0.015},
    [EFFORT_THOROUGH] = {20, 0.01},
};

/* Beliefs are computed afresh once the logarithm of the rate has moved so far. */
static const double stale_rate = 0.08;
/* The errors that a plane is taken to hold at least, and that each failure of dense rows adds. */
static const double fewest_errors = 0.02, errors_per_failure = 1.5;
/* The relative error of the prior for a higher plane, with and without a measured floor. */
static const double measured_deviation = 0.05, guessed_deviation = 1;
/* However steady the earlier blocks were, the rate may have moved by this share. */
static const double least_drift = 0.06;
/* The lowest plane tells the scale of all errors only if it shows this share of them. */
static const double telling_share = 0.25;

tree_solver tree_solver_new(const tree_block *block, tree_frame *frame,
                            const channel_forecast *forecast, frame_view view)
{
    return (tree_solver){.block = block,
                         .frame = frame,
                         .forecast = forecast,
                         .view = view,
                         .channel = plane_channel_new(&forecast->prior, forecast->from_history)};
}

static void drop_decoder(tree_solver *solver)
{
    binary_decoder_free(&solver->decoder);
    solver->primed = false;
}

void tree_solver_free(tree_solver *solver)
{
    drop_decoder(solver);
    belief_path_free(&solver->path);
    plane_channel_free(&solver->channel);
    frame_view_free(&solver->view);
}

static bool has_much_to_decode(const tree_solver *solver)
{
    size_t bits = 0, from = solver->plane.leaf;
    for (unsigned p = solver->view.level; p < solver->block->plane_count; p++, from = 0) {
        const tree_plan *plan = &solver->frame->planes[p];
        for (size_t i = from; i < plan->leaf_count; i++) {
            const plane_plan *code = &plan->leaves[i].code;
            bits += code->set_count > 0 && !code->raw ? code->bits : 0;
        }
    }
    return bits >= WORTH_A_PAUSE;
}

static bool should_pause(const tree_solver *solver)
{
    const turn_timer *timer = solver->block->input.timer;
    return timer != NULL && tree_block_may_pause(solver->block, solver->frame) &&
           turn_timer_wants_pause(timer) && has_much_to_decode(solver);
}

void tree_solver_rest(tree_solver *solver)
{
    if (solver->block->input.timer != NULL && has_much_to_decode(solver))
        turn_timer_note_request(solver->block->input.timer);
    belief_path_free(&solver->path);
    /* The request may have dropped the leaf's code, or have added only to other leaves. */
    const plane_plan *code = &tree_solver_plan(solver)->leaves[solver->plane.leaf].code;
    const bool same_code = code->set_count > 0 && code->sets[0].syndrome != NULL && !code->raw;
    if (!same_code || binary_decoder_bytes(&solver->decoder) > solver->view.count + KEPT_BYTES)
        drop_decoder(solver);
}

static rate_prior prior_of(const tree_solver *solver, const plane_odds *odds)
{
    const channel_forecast *forecast = solver->forecast;
    const double count = (double)solver->view.count;
    rate_prior prior = {.least = fmax(solver->plane.least_rate, fewest_errors / count)};
    if (solver->view.level == 0) {
        prior.sampled = (parity_count){1, (double)forecast->sample, (double)forecast->odd};
        if (forecast->from_history) {
            prior.expected = exp(forecast->odd_rate.mean);
            prior.deviation = sqrt(forecast->odd_rate.variance + least_drift * least_drift +
                                   1 / (1 + prior.expected * count));
        }
    } else {
        prior.expected = fmax(plane_odds_clean_rate(odds), prior.least);
        const bool trusted = solver->channel.floor_measured && solver->plane.dense_failures == 0;
        prior.deviation = hypot(trusted ? measured_deviation : guessed_deviation,
                                1 / sqrt(1 + prior.expected * count));
    }
    return prior;
}

static bool lowest_plane_tells_scale(const channel_prior *prior)
{
    return prior->errors == 0 || channel_prior_odd_rate(prior) * (double)prior->symbols >=
                                     telling_share * (double)prior->errors;
}

plane_odds tree_solver_odds(tree_solver *solver)
{
    plane_progress *plane = &solver->plane;
    plane_odds odds = plane_odds_new(&solver->channel, solver->view.level);
    if (!plane->estimate_fresh) {
        const rate_prior prior = prior_of(solver, &odds);
        plane->estimate =
            rate_estimate_from(&prior, &solver->view, tree_solver_plan(solver), plane->spine_bits);
        plane->estimate_fresh = true;
        if (solver->view.level == 0 && lowest_plane_tells_scale(&solver->forecast->prior))
            plane_channel_rescale(&solver->channel, plane->estimate.rate);
    }
    plane_odds_correct(&odds, plane->estimate.rate, plane->doubt);
    return odds;
}

static void renew_stale_odds(tree_solver *solver)
{
    plane_progress *plane = &solver->plane;
    /* A sharp estimate is not worth sharpening between two leaves. */
    if (plane->primed_rate > 0 && plane->stalls == 0 &&
        plane->estimate.deviation < stale_rate / 2 &&
        fabs(log(plane->estimate.rate / plane->primed_rate)) < stale_rate)
        return;
    plane_odds odds = tree_solver_odds(solver);
    if (plane->primed_rate == 0 || plane->doubt != plane->primed_doubt ||
        fabs(log(plane->estimate.rate / plane->primed_rate)) >= stale_rate) {
        frame_view_set_odds(&solver->view, &odds);
        plane->primed_rate = plane->estimate.rate;
        plane->primed_doubt = plane->doubt;
        belief_path_forget(&solver->path);
        solver->primed = false;
    }
    plane_odds_free(&odds);
}

static const belief *beliefs_of(tree_solver *solver, const tree_leaf *leaf)
{
    return belief_path_to(&solver->path, &solver->view, tree_solver_plan(solver)->word, leaf->first,
                          leaf->code.bits);
}

static void prime(binary_decoder *decoder, const belief *beliefs, size_t bits)
{
    const belief_kernel *kernel = belief_kernel_fastest();
    const size_t lift = decoder->lift, held = 64 * words_for_bits(bits);
    for (size_t c = 0; c < decoder->columns; c++) {
        int8_t *column = binary_decoder_column(decoder, c);
        const size_t first = c * lift;
        kernel->to_priors(column, beliefs + first, held - first < lift ? held - first : lift);
        if (bits - first < lift) /* the padding is known to be zero */
            memset(column + (bits - first), INT8_MAX, lift - (bits - first));
    }
    binary_decoder_start(decoder);
}

/* Whether the decoder's word, which meets every check, is Alice's. */
static bool is_hers(const binary_decoder *decoder, const tree_leaf *leaf)
{
    const size_t bits = leaf->code.bits, padded = (size_t)decoder->columns * decoder->lift;
    for (size_t i = bits; i < padded; i += 64) {
        if (bits_at(decoder->word, i, padded - i < 64 ? (unsigned)(padded - i) : 64) != 0)
            return false;
    }
    return plane_digest(decoder->word, bits) == leaf->told[0];
}

static bool decode(tree_solver *solver, const tree_leaf *leaf, uint64_t *word)
{
    const plane_plan *code = &leaf->code;
    binary_decoder *decoder = &solver->decoder;
    plane_plan_load(code, decoder);
    if (!solver->primed)
        prime(decoder, beliefs_of(solver, leaf), code->bits);

    const bool converged = binary_decoder_run(decoder, patience[solver->block->link->effort]);
    /* Should it have come to the wrong word, its beliefs are too firm to go on from. */
    solver->primed = !converged;
    if (!(converged || binary_finish(decoder, code->bits)) || !is_hers(decoder, leaf))
        return false;
    solver->msc_finishes += !converged;
    memcpy(word, decoder->word, words_for_bits(code->bits) * sizeof *word);
    return true;
}

/* Returns false if the leaf lacks checks, or has stalled with those that it has. */
static bool solve_leaf(tree_solver *solver, const tree_leaf *leaf)
{
    plane_progress *plane = &solver->plane;
    const plane_plan *code = &leaf->code;
    uint64_t *word = tree_solver_plan(solver)->word + leaf->first / 64;
    if (code->raw) {
        memcpy(word, code->sets[code->set_count - 1].syndrome,
               words_for_bits(code->bits) * sizeof *word);
        return true;
    }
    const size_t checks = code->checks + 64 * (size_t)leaf->dense_rows;
    if (checks == 0 || checks == plane->tried_checks)
        return false;
    renew_stale_odds(solver);
    if (leaf->dense_rows > 0
            ? dense_solve(word, beliefs_of(solver, leaf), code->bits, leaf->told, leaf->dense_rows)
            : decode(solver, leaf, word))
        return true;
    plane->stalls++;
    plane->tried_checks = checks;
    if (leaf->dense_rows > 0) {
        plane->least_rate =
            errors_per_failure * ++plane->dense_failures / (double)solver->view.count;
        plane->estimate_fresh = false;
    }
    return false;
}

/* Joins, from the bottom up, the branches that end with the leaf. Returns the largest's start. */
static size_t join_above(uint64_t *word, size_t first, size_t bits, const tree_leaf *leaf)
{
    if (bits == leaf->code.bits)
        return first;
    const size_t left = transform_left_bits(bits);
    if (leaf->first < first + left)
        return join_above(word, first, left, leaf);
    const size_t joined = join_above(word, first + left, bits - left, leaf);
    if (joined != first + left || leaf->first + leaf->code.bits != first + bits)
        return joined;
    transform_split(word + first / 64, bits);
    return first;
}

static bool solve_plane(tree_solver *solver)
{
    tree_plan *plan = tree_solver_plan(solver);
    plane_progress *plane = &solver->plane;
    for (; plane->leaf < plan->leaf_count; plane->leaf++) {
        tree_leaf *leaf = &plan->leaves[plane->leaf];
        solver->frame->paused = should_pause(solver);
        if (solver->frame->paused || !solve_leaf(solver, leaf))
            return false;
        drop_decoder(solver);
        tree_leaf_forget(leaf);
        plane->stalls = 0;
        plane->tried_checks = 0;
        if (join_above(plan->word, 0, plan->bits, leaf) == 0) {
            plane->spine_bits = leaf->first + leaf->code.bits;
            plane->estimate_fresh = false;
        }
    }
    return true;
}

bool tree_solver_advance(tree_solver *solver)
{
    if (rate_estimate_has_syndrome(&solver->view, tree_solver_plan(solver)))
        solver->plane.estimate_fresh = false;
    while (solve_plane(solver)) {
        if (solver->view.level + 1 == solver->block->plane_count)
            return true;
        frame_view_accept(&solver->view, tree_solver_plan(solver)->word);
        frame_view_refit(&solver->view, &solver->channel);
        belief_path_forget(&solver->path);
        solver->plane = (plane_progress){0};
    }
    return false;
}
