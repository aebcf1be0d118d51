/* Alice's half of the tree scheme. */
#include "lib/schemes/tree/tree.h"

#include <math.h>
#include <stdlib.h>

#include "lib/base/bitvec.h"
#include "lib/base/memory.h"
#include "lib/schemes/tree/transform.h"
#include "lib/schemes/tree/tree_block.h"

enum {
    /* A narrower ladder now and then takes noise for a channel. */
    TELLING_LADDER_WIDTH = 32
};

/* In bits. Beyond it a single code leaks little more than the list decoder, and is faster. */
static const double short_entropy[] = {
    [EFFORT_FAST] = 2000, [EFFORT_BALANCED] = 6500, [EFFORT_THOROUGH] = 12000};

typedef struct {
    tree_block block;
    bitvec *answers; /* one for each plane of each frame, while a parcel is made */
} session;

static void pack_plane(void *context, size_t index)
{
    const tree_block *block = context;
    const tree_frame *frame = &block->frames[index / block->plane_count];
    const unsigned level = (unsigned)(index % block->plane_count);
    const reconcile_input *input = &block->input;
    uint64_t *word = frame->planes[level].word;
    if (input->symbols == NULL)
        spread_bits(word, input->bits + frame->first / 64, frame->count, input->shuffle_seed);
    else
        bitplane_pack(word, input->symbols + block->preface + frame->first, frame->count, level);
}

static void open_block(tree_block *block, parcel *out)
{
    const reconcile_input *input = &block->input;
    workers_for(input->pool, block->frame_count * block->plane_count, pack_plane, block);
    bitvec_put(&out->open, block->preface,
               bit_width(tree_preface(block->link->alphabet, input->count, true)));
    if (tree_may_be_short(block->link->alphabet, input->count))
        bitvec_put(&out->open, tree_plan_is_short(&block->frames[0].planes[0]), 1);
    for (size_t i = 0; i < block->preface; i++)
        bitvec_put(&out->disclosed, input->symbols[i], block->plane_count);
}

static void answer_plane(void *context, size_t index)
{
    session *self = context;
    tree_frame *frame = &self->block.frames[index / self->block.plane_count];
    if (!frame->settled)
        tree_plan_write_answer(&frame->planes[index % self->block.plane_count],
                               &self->answers[index]);
}

static void send_answers(session *self, bitvec *out)
{
    const size_t planes = self->block.frame_count * self->block.plane_count;
    workers_for(self->block.input.pool, planes, answer_plane, self);
    for (size_t i = 0; i < planes; i++) {
        if (self->answers[i].bits > 0)
            bitvec_append(out, self->answers[i].words, 0, self->answers[i].bits);
        bitvec_free(&self->answers[i]);
    }
}

/* Bob answers a ladder with a wider one, or gives up, if it looks like noise. */
static bool bob_expects_to_decode(const tree_block *block)
{
    for (const tree_frame *frame = block->frames; frame < block->frames + block->frame_count;
         frame++) {
        if (frame->planes[0].ladder.width < TELLING_LADDER_WIDTH || frame->paused ||
            frame->state == FRAME_FAILED || frame->planes[0].ladder_pending)
            return false;
    }
    return true;
}

static reconcile_step step(reconcile_session *base, const parcel *in, parcel *out, error_msg *err)
{
    session *self = (session *)base;
    tree_block *block = &self->block;
    REQUIRE((in == NULL) == (block->rounds == 0));
    if (in == NULL) {
        open_block(block, out);
    } else if (!tree_block_read_reply(block, in)) {
        error_set(err, "Bob's reply %zu is damaged, or asks for checks that cannot be made",
                  block->rounds);
        return RECONCILE_MALFORMED;
    } else if (tree_block_finished(block)) {
        tree_block_remember(block);
        return RECONCILE_FINISHED;
    }
    if (block->rounds == RECONCILE_MAX_ROUNDS) {
        error_set(err, "Bob still asks for checks after %d rounds", RECONCILE_MAX_ROUNDS);
        return RECONCILE_MALFORMED;
    }
    base->looks_related |= bob_expects_to_decode(block);
    tree_block_count_round(block);
    send_answers(self, &out->disclosed);
    return RECONCILE_CONTINUE;
}

static void close_session(reconcile_session *base)
{
    session *self = (session *)base;
    tree_block_destroy(&self->block);
    free(self->answers);
    free(self);
}

/* Without earlier blocks it is, since the list decoder needs no estimate of the rate. */
static bool is_best_short(tree_link *link, size_t symbols)
{
    if (!tree_may_be_short(link->alphabet, symbols))
        return false;
    const channel_forecast forecast =
        channel_history_forecast(&link->history, link->alphabet, NULL, NULL, 0);
    return !forecast.from_history ||
           (double)symbols * channel_bit_entropy(exp(forecast.odd_rate.mean)) <
               short_entropy[link->effort];
}

static reconcile_session *open_session(reconciler *link, const reconcile_input *input)
{
    session *self = xcalloc(1, sizeof *self);
    tree_block *block = &self->block;
    tree_block_init(block, link, input);
    block->base.step = step;
    block->base.close = close_session;
    const size_t wanted = tree_preface(block->link->alphabet, input->count,
                                       channel_history_empty(&block->link->history));
    tree_block_lay_out(block, wanted > input->sample_count ? wanted - input->sample_count : 0,
                       is_best_short(block->link, input->count));
    self->answers = xcalloc(block->frame_count * block->plane_count, sizeof *self->answers);
    return &block->base;
}

reconciler *tree_encoder_new(uint32_t alphabet, adaptive_effort effort)
{
    tree_link *link = tree_link_new(alphabet, effort);
    link->base.open = open_session;
    return &link->base;
}
