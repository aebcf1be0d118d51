#include "lib/schemes/version1/version1.h"

#include <stdlib.h>

#include "lib/base/memory.h"
#include "lib/schemes/version1/adaptive_solver.h"

typedef struct {
    adaptive_block block;
    adaptive_solver *solvers; /* secret; one for each frame */
} session;

static bool read_opening(session *self, const bitvec *open, bit_reader *disclosed)
{
    bit_reader in = {.source = open};
    for (size_t f = 0; f < self->block.frame_count; f++) {
        adaptive_frame *frame = &self->block.frames[f];
        plane_plan *lowest = &frame->planes[0];
        if (!plane_plan_read_request(lowest, &in) || lowest->pivot_bits > 0)
            return false;
        for (unsigned p = 0; p < self->block.plane_count; p++)
            self->solvers[f].digests[p] =
                (uint32_t)bit_reader_get(disclosed, plane_digest_bits(frame->count));
    }
    return bit_reader_done(&in);
}

static void read_pending(plane_plan *plane, bit_reader *in)
{
    if (!plane->pending)
        return;
    const size_t last = plane->part_count - 1, bits = plane_plan_part_bits(plane, last);
    plane->parts[last].syndrome = secret_alloc(words_for_bits(bits), sizeof(uint64_t));
    bit_reader_copy(in, plane->parts[last].syndrome, bits);
    plane->pending = false;
}

static bool read_parcel(session *self, const parcel *in)
{
    bit_reader disclosed = {.source = &in->disclosed};
    if (self->block.rounds++ == 0 ? !read_opening(self, &in->open, &disclosed) : in->open.bits != 0)
        return false;
    for (size_t f = 0; f < self->block.frame_count; f++) {
        for (unsigned p = 0; p < self->block.plane_count; p++)
            read_pending(&self->block.frames[f].planes[p], &disclosed);
    }
    return bit_reader_done(&disclosed);
}

static void advance_frame(void *context, size_t index)
{
    session *self = context;
    if (self->block.frames[index].state == FRAME_OPEN)
        adaptive_solver_advance(&self->solvers[index]);
}

static void draw_up_report(session *self)
{
    channel_tally sum = channel_tally_new(self->block.link->alphabet);
    for (size_t f = 0; f < self->block.frame_count; f++) {
        if (self->block.frames[f].state == FRAME_DECODED)
            channel_tally_merge(&sum, &self->solvers[f].tally);
        self->block.msc_finishes += self->solvers[f].msc_finishes;
    }
    self->block.report = channel_model_fit(&sum);
    channel_tally_free(&sum);
    channel_history_record(&self->block.link->history, &self->block.report);
}

static reconcile_step step(reconcile_session *base, const parcel *in, parcel *out, error_msg *err)
{
    session *self = (session *)base;
    REQUIRE(in != NULL);
    if (adaptive_block_finished(&self->block) || !read_parcel(self, in)) {
        error_set(err, "Alice's parcel %zu does not hold the syndromes that were agreed",
                  self->block.rounds);
        return RECONCILE_MALFORMED;
    }
    workers_for(self->block.pool, self->block.frame_count, advance_frame, self);
    const bool finished = adaptive_block_finished(&self->block);
    if (finished)
        draw_up_report(self);
    adaptive_block_write_reply(&self->block, &out->disclosed);
    return finished ? RECONCILE_FINISHED : RECONCILE_CONTINUE;
}

static void close_session(reconcile_session *base)
{
    session *self = (session *)base;
    for (size_t f = 0; f < self->block.frame_count; f++)
        adaptive_solver_free(&self->solvers[f]);
    secret_free(self->solvers);
    adaptive_block_destroy(&self->block);
    free(self);
}

static reconcile_session *open_session(reconciler *link, const reconcile_input *input)
{
    session *self = xcalloc(1, sizeof *self);
    adaptive_block_init(&self->block, link, input);
    self->block.base.step = step;
    self->block.base.close = close_session;
    self->solvers = secret_alloc(self->block.frame_count, sizeof *self->solvers);
    for (size_t f = 0; f < self->block.frame_count; f++)
        self->solvers[f] = adaptive_solver_new(&self->block, &self->block.frames[f]);
    return &self->block.base;
}

reconciler *version1_decoder_new(uint32_t alphabet, adaptive_effort effort)
{
    adaptive_link *link = adaptive_link_new(alphabet, effort);
    link->base.open = open_session;
    return &link->base;
}
