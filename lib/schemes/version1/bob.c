/* Bob's half of protocol version 1's scheme. */
#include "lib/schemes/version1/bob.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"
#include "lib/schemes/version1/version1.h"

enum {
    MAX_ROUNDS = RECONCILE_MAX_ROUNDS / 2,
    /* A decoder that is larger, for each symbol, is not kept while it waits. */
    KEPT_BYTES = 10
};

/* With fewer errors expected, the likeliest word is tried before any code is asked for. */
static const double worth_a_guess = 10;
/* With fewer, a plane's code is not even asked for ahead of its turn. */
static const double likely_clean = 0.7;
/* Too small a code is mended more cheaply than too large a one: aim so many deviations low. */
static const double aim_low = 0.7;
static const double hopeless_share = 0.97;

/* Bob's work on one frame: plane after plane, as far as the syndrome at hand goes. */
typedef struct {
    const version1_block *block;
    version1_frame *frame;
    uint32_t digests[VERSION1_MAX_PLANES]; /* Alice's */
    plane_channel channel;
    plane_context context;

    /* For the plane at hand. */
    binary_decoder decoder;
    bool primed;
    unsigned stalls;

    error_tally tally; /* once the frame is decoded */
    size_t msc_finishes;
} frame_solver;

static void drop_decoder(frame_solver *solver)
{
    binary_decoder_free(&solver->decoder);
    solver->primed = false;
}

static void release_work(frame_solver *solver)
{
    drop_decoder(solver);
    plane_channel_free(&solver->channel);
    plane_context_free(&solver->context);
    for (unsigned p = 0; p < solver->block->plane_count; p++)
        plane_plan_drop_syndromes(&solver->frame->planes[p]);
}

static void frame_solver_free(frame_solver *solver)
{
    release_work(solver);
    error_tally_free(&solver->tally);
}

static plane_plan *current_plane(const frame_solver *solver)
{
    return &solver->frame->planes[solver->context.level];
}

static plane_demand demand_of(const frame_solver *solver, unsigned level)
{
    return policy_demand(solver->block->link->effort, &solver->channel, level,
                         solver->frame->count);
}

static void estimate_error_rate(frame_solver *solver)
{
    const plane_plan *plane = current_plane(solver);
    if (plane->set_count > 0)
        memcpy(solver->decoder.word, plane->word, words_for_bits(plane->bits) * sizeof(uint64_t));
    const channel_belief rate =
        plane_estimate(&solver->block->forecast, &solver->decoder, plane->bits);
    const double low = plane->pivot_bits == 0 ? aim_low * fmin(sqrt(rate.variance), 0.3) : 0;
    plane_channel_rescale(&solver->channel, exp(rate.mean - low));
}

/* Whether the syndrome would leave nothing of the symbols. */
static bool hopeless(const frame_solver *solver)
{
    return plane_channel_entropy(&solver->channel) >
           hopeless_share * log2(solver->block->link->alphabet);
}

static bool accept_if_right(frame_solver *solver, const uint64_t *word)
{
    plane_plan *plane = current_plane(solver);
    if (plane_digest(word, plane->bits) != solver->digests[solver->context.level])
        return false;
    plane_context_accept(&solver->context, plane, word);
    return true;
}

static bool try_guess(frame_solver *solver)
{
    uint64_t *word = secret_alloc(words_for_bits(solver->frame->count), sizeof *word);
    plane_context_guess(&solver->context, &solver->channel, word);
    const bool right = accept_if_right(solver, word);
    secret_free(word);
    return right;
}

static bool try_decoding(frame_solver *solver, const plane_demand *demand)
{
    const plane_plan *plane = current_plane(solver);
    binary_decoder *decoder = &solver->decoder;
    const double doubt = solver->stalls > 1 ? policy_doubt(plane, demand) : 0;
    if (!solver->primed || doubt > 0)
        plane_context_prime(&solver->context, &solver->channel, doubt, decoder);
    solver->primed = true;

    if (binary_decoder_run(decoder, policy_patience(solver->block->link->effort))) {
        /* Should this be the wrong word, its beliefs are too firm to go on from. */
        solver->primed = false;
        return accept_if_right(solver, decoder->word);
    }
    const bool finished =
        binary_finish(decoder, plane->bits) && accept_if_right(solver, decoder->word);
    solver->msc_finishes += finished;
    return finished;
}

/* A plane that no code can serve is disclosed whole, if other planes may still give key. */
static bool request(const frame_solver *solver, plane_plan *plane, const plane_demand *demand,
                    double checks, binary_aim aim)
{
    const bool worth_disclosing = solver->block->plane_count > 1 || plane->pivot_bits == 0;
    return policy_request(plane, demand, checks, aim) ||
           (worth_disclosing && plane_plan_add(plane, (check_set){.kind = SET_RAW}));
}

/* Uses a round trip that is due anyway to supply the planes whose turn is yet to come. */
static void request_ahead(const frame_solver *solver)
{
    const unsigned level = solver->context.level;
    const unsigned last = solver->channel.floor_measured ? VERSION1_MAX_PLANES : level + 1;
    for (unsigned p = level + 1; p < solver->block->plane_count && p <= last; p++) {
        plane_plan *plane = &solver->frame->planes[p];
        const plane_demand demand = demand_of(solver, p);
        if (demand.errors >= likely_clean &&
            demand.checks - (double)plane->checks > (plane->checks > 0 ? demand.step / 2 : 0))
            request(solver, plane, &demand, demand.checks, AIM_HEAVY);
    }
}

/* Returns false once the frame must wait for more syndrome, or has failed. */
static bool solve_plane(frame_solver *solver)
{
    plane_plan *plane = current_plane(solver);
    const unsigned level = solver->context.level;
    if (plane->raw) {
        plane_context_accept(&solver->context, plane, plane->sets[plane->set_count - 1].syndrome);
        return true;
    }
    if (plane->set_count > 0)
        plane_plan_load(plane, &solver->decoder);
    if (level == 0 && solver->stalls == 0)
        estimate_error_rate(solver);
    const plane_demand demand = demand_of(solver, level);
    const bool coded = plane->pivot_bits > 0;

    double wanted = demand.checks;
    binary_aim aim = AIM_HEAVY;
    if (!coded) {
        if (demand.errors < worth_a_guess && try_guess(solver))
            return true;
    } else if (solver->stalls > 0 ||
               wanted - (double)plane->checks < fmax(demand.step, plane->lift)) {
        if (try_decoding(solver, &demand))
            return true;
        wanted = policy_after_stall(plane, &demand, ++solver->stalls);
        aim = policy_aim(plane, binary_decoder_all_unsatisfied(&solver->decoder));
    }

    if (solver->block->rounds >= MAX_ROUNDS || hopeless(solver) ||
        !request(solver, plane, &demand, wanted, aim))
        solver->frame->state = FRAME_FAILED;
    else if (coded || level > 0)
        request_ahead(solver);
    return false;
}

static error_tally tally_frame(const version1_block *block, const version1_frame *frame)
{
    const uint64_t *planes[VERSION1_MAX_PLANES];
    for (unsigned p = 0; p < block->plane_count; p++)
        planes[p] = frame->planes[p].word;
    return error_tally_of_planes(block->link->alphabet, planes, frame->symbols, 0, frame->count);
}

static void start(frame_solver *solver)
{
    const channel_forecast *forecast = &solver->block->forecast;
    solver->channel = plane_channel_new(&forecast->prior, forecast->from_history);
    solver->context = plane_context_new(solver->frame, solver->block->plane_count);
}

/* Leaves the frame decoded, failed, or open with a pending set in at least one plane. */
static void frame_solver_advance(frame_solver *solver)
{
    if (solver->context.frame == NULL)
        start(solver);
    while (solver->frame->state == FRAME_OPEN && solve_plane(solver)) {
        drop_decoder(solver);
        solver->stalls = 0;
        if (solver->context.level < solver->block->plane_count) {
            plane_context_refit(&solver->context, &solver->channel);
        } else {
            solver->tally = tally_frame(solver->block, solver->frame);
            solver->frame->state = FRAME_DECODED;
        }
    }
    if (solver->frame->state != FRAME_OPEN)
        release_work(solver);
    else if (binary_decoder_bytes(&solver->decoder) > KEPT_BYTES * solver->frame->count)
        drop_decoder(solver);
}

typedef struct {
    version1_block block;
    frame_solver *solvers; /* secret; one for each frame */
} session;

static bool read_opening(session *self, const bitvec *open, bit_reader *disclosed)
{
    bit_reader in = {.source = open};
    for (size_t f = 0; f < self->block.frame_count; f++) {
        version1_frame *frame = &self->block.frames[f];
        plane_plan *lowest = &frame->planes[0];
        if (!plane_plan_read_request(lowest, &in) || lowest->pivot_bits > 0)
            return false;
        for (unsigned p = 0; p < self->block.plane_count; p++)
            self->solvers[f].digests[p] =
                (uint32_t)bit_reader_get(disclosed, plane_digest_bits(frame->count));
    }
    return bit_reader_done(&in);
}

static bool read_parcel(session *self, const parcel *in)
{
    bit_reader disclosed = {.source = &in->disclosed};
    if (self->block.rounds++ == 0 ? !read_opening(self, &in->open, &disclosed) : in->open.bits != 0)
        return false;
    for (size_t f = 0; f < self->block.frame_count; f++) {
        for (unsigned p = 0; p < self->block.plane_count; p++)
            plane_plan_read_answer(&self->block.frames[f].planes[p], &disclosed);
    }
    return bit_reader_done(&disclosed);
}

static void advance_frame(void *context, size_t index)
{
    session *self = context;
    if (self->block.frames[index].state == FRAME_OPEN)
        frame_solver_advance(&self->solvers[index]);
}

static void draw_up_report(session *self)
{
    error_tally sum = error_tally_new(self->block.link->alphabet);
    for (size_t f = 0; f < self->block.frame_count; f++) {
        if (self->block.frames[f].state == FRAME_DECODED)
            error_tally_merge(&sum, &self->solvers[f].tally);
        self->block.msc_finishes += self->solvers[f].msc_finishes;
    }
    self->block.report = error_report_of(&sum);
    error_tally_free(&sum);
    channel_history_record(&self->block.link->history, &self->block.report);
}

static reconcile_step step(reconcile_session *base, const parcel *in, parcel *out, error_msg *err)
{
    session *self = (session *)base;
    REQUIRE(in != NULL);
    if (version1_block_finished(&self->block) || !read_parcel(self, in)) {
        error_set(err, "Alice's parcel %zu does not hold the syndromes that were agreed",
                  self->block.rounds);
        return RECONCILE_MALFORMED;
    }
    workers_for(self->block.pool, self->block.frame_count, advance_frame, self);
    const bool finished = version1_block_finished(&self->block);
    if (finished)
        draw_up_report(self);
    version1_block_write_reply(&self->block, &out->disclosed);
    return finished ? RECONCILE_FINISHED : RECONCILE_CONTINUE;
}

static void close_session(reconcile_session *base)
{
    session *self = (session *)base;
    for (size_t f = 0; f < self->block.frame_count; f++)
        frame_solver_free(&self->solvers[f]);
    secret_free(self->solvers);
    version1_block_destroy(&self->block);
    free(self);
}

static reconcile_session *open_session(reconciler *link, const reconcile_input *input)
{
    session *self = xcalloc(1, sizeof *self);
    version1_block_init(&self->block, link, input);
    self->block.base.step = step;
    self->block.base.close = close_session;
    self->solvers = secret_alloc(self->block.frame_count, sizeof *self->solvers);
    for (size_t f = 0; f < self->block.frame_count; f++)
        self->solvers[f] = (frame_solver){.block = &self->block, .frame = &self->block.frames[f]};
    return &self->block.base;
}

reconciler *version1_decoder_new(uint32_t alphabet, adaptive_effort effort)
{
    version1_link *link = version1_link_new(alphabet, effort);
    link->base.open = open_session;
    return &link->base;
}
