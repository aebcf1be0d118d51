#include "lib/schemes/version1/adaptive_block.h"

#include <stdlib.h>

#include "lib/base/memory.h"

static void free_link(reconciler *self)
{
    adaptive_link *link = (adaptive_link *)self;
    channel_history_destroy(&link->history);
    free(link);
}

adaptive_link *adaptive_link_new(uint32_t alphabet, adaptive_effort effort)
{
    REQUIRE(alphabet >= 2 && alphabet <= 1 << ADAPTIVE_MAX_PLANES && effort <= EFFORT_THOROUGH);
    adaptive_link *link = xcalloc(1, sizeof *link);
    link->base = (reconciler){.granule = 1, .free = free_link};
    link->alphabet = alphabet;
    link->effort = effort;
    channel_history_init(&link->history);
    return link;
}

size_t adaptive_block_decoded_symbols(const adaptive_block *block)
{
    size_t symbols = 0;
    for (size_t f = 0; f < block->frame_count; f++)
        symbols += block->frames[f].state == FRAME_DECODED ? block->frames[f].count : 0;
    return symbols;
}

static reconcile_summary summary(const reconcile_session *self)
{
    const adaptive_block *block = (const adaptive_block *)self;
    return (reconcile_summary){.frames = block->frame_count,
                               .decoded_symbols = block->report.symbols,
                               .symbol_errors = block->report.errors,
                               .channel_entropy = channel_model_entropy(&block->report),
                               .msc_finishes = block->msc_finishes};
}

static reconcile_frame describe_frame(const reconcile_session *self, size_t index)
{
    const adaptive_block *block = (const adaptive_block *)self;
    REQUIRE(index < block->frame_count);
    const adaptive_frame *frame = &block->frames[index];
    reconcile_frame description = {.decoded = frame->state == FRAME_DECODED};
    for (unsigned p = 0; p < block->plane_count; p++)
        description.subset_bits += frame->count - frame->planes[p].pivot_bits;
    return description;
}

static void append_subset(const reconcile_session *self, size_t index, bitvec *out)
{
    const adaptive_block *block = (const adaptive_block *)self;
    REQUIRE(index < block->frame_count && block->frames[index].state == FRAME_DECODED);
    for (unsigned p = 0; p < block->plane_count; p++) {
        const plane_plan *plane = &block->frames[index].planes[p];
        bitvec_append(out, plane->word, plane->pivot_bits, plane->bits - plane->pivot_bits);
    }
}

size_t adaptive_frame_count(size_t symbols)
{
    return (symbols + ADAPTIVE_MAX_FRAME - 1) / ADAPTIVE_MAX_FRAME;
}

void adaptive_block_init(adaptive_block *block, reconciler *link, const reconcile_input *input)
{
    REQUIRE(input->count > 0);
    *block = (adaptive_block){
        .base = {.summary = summary, .frame = describe_frame, .append_subset = append_subset},
        .link = (adaptive_link *)link,
        .pool = input->pool,
        .frame_count = adaptive_frame_count(input->count)};
    block->plane_count = bit_width(block->link->alphabet - 1);
    block->forecast =
        channel_history_forecast(&block->link->history, block->link->alphabet, input->alice_sample,
                                 input->bob_sample, input->sample_count);
    block->frames = xcalloc(block->frame_count, sizeof *block->frames);
    for (size_t f = 0; f < block->frame_count; f++) {
        adaptive_frame *frame = &block->frames[f];
        const size_t first = input->count * f / block->frame_count;
        frame->symbols = input->symbols + first;
        frame->count = input->count * (f + 1) / block->frame_count - first;
        for (unsigned p = 0; p < block->plane_count; p++)
            frame->planes[p] = plane_plan_new(frame->count);
    }
}

void adaptive_block_destroy(adaptive_block *block)
{
    for (size_t f = 0; f < block->frame_count; f++) {
        for (unsigned p = 0; p < block->plane_count; p++)
            plane_plan_free(&block->frames[f].planes[p]);
    }
    free(block->frames);
}

bool adaptive_block_finished(const adaptive_block *block)
{
    for (size_t f = 0; f < block->frame_count; f++) {
        if (block->frames[f].state == FRAME_OPEN)
            return false;
    }
    return true;
}

void adaptive_block_write_reply(adaptive_block *block, bitvec *out)
{
    for (size_t f = 0; f < block->frame_count; f++) {
        adaptive_frame *frame = &block->frames[f];
        if (frame->settled)
            continue;
        frame->settled = frame->state != FRAME_OPEN;
        bitvec_put(out, frame->settled, 1);
        if (frame->settled)
            bitvec_put(out, frame->state == FRAME_DECODED, 1);
        for (unsigned p = 0; p < block->plane_count && !frame->settled; p++)
            plane_plan_write_request(&frame->planes[p], out);
    }
    if (adaptive_block_finished(block))
        channel_model_write(&block->report, out);
}

/* An open frame must ask for something, or the block would never end. */
static bool read_requests(adaptive_frame *frame, unsigned plane_count, bit_reader *in)
{
    bool any = false;
    for (unsigned p = 0; p < plane_count; p++) {
        if (!plane_plan_read_request(&frame->planes[p], in))
            return false;
        any = any || frame->planes[p].pending;
    }
    return any;
}

bool adaptive_block_read_reply(adaptive_block *block, const bitvec *reply)
{
    bit_reader in = {.source = reply};
    for (size_t f = 0; f < block->frame_count; f++) {
        adaptive_frame *frame = &block->frames[f];
        if (frame->settled)
            continue;
        frame->settled = bit_reader_get(&in, 1) == 1;
        if (frame->settled)
            frame->state = bit_reader_get(&in, 1) == 1 ? FRAME_DECODED : FRAME_FAILED;
        else if (!read_requests(frame, block->plane_count, &in))
            return false;
    }
    if (adaptive_block_finished(block) &&
        !channel_model_read(&block->report, block->link->alphabet,
                            adaptive_block_decoded_symbols(block), &in))
        return false;
    return bit_reader_done(&in);
}
