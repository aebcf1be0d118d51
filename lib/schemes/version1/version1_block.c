#include "lib/schemes/version1/version1_block.h"

#include <math.h>
#include <stdlib.h>

#include "lib/base/memory.h"

/* A short code needs this many times the square root of its syndrome on top; measured. */
static const double short_code_penalty = 3.2;
/* What the decoder's rounding adds to the efficiency, for each bit of entropy; measured. */
static const double rounding_penalty[FAMILY_EFFORTS] = {0.025, 0.025, 0.033};
/* Erased bits pass through the weak beliefs that are rounded worst, and add so much again. */
static const double erased_penalty = 1.5;

const profile_family plane_family = {profile_table, FAMILY_STEPS};

double family_syndrome_bits(adaptive_effort effort, double entropy, double erased, double bits)
{
    const uint32_t member = family_choose(&plane_family, effort, entropy, erased);
    const double efficiency = family_profile(&plane_family, member).efficiency;
    const double ideal = entropy * bits;
    const double rounding =
        rounding_penalty[effort] * entropy * (1 + erased_penalty * erased * erased);
    return ideal * (efficiency / (double)PROFILE_UNIT + rounding) +
           short_code_penalty * sqrt(ideal);
}

plane_plan version1_plan_new(size_t bits)
{
    return (plane_plan){.bits = bits,
                        .family = &plane_family,
                        .word =
                            secret_alloc(words_for_bits(bits + BINARY_MAX_LIFT), sizeof(uint64_t))};
}

static void free_link(reconciler *self)
{
    version1_link *link = (version1_link *)self;
    channel_history_destroy(&link->history);
    free(link);
}

version1_link *version1_link_new(uint32_t alphabet, adaptive_effort effort)
{
    REQUIRE(alphabet >= 2 && alphabet <= 1 << VERSION1_MAX_PLANES && effort <= EFFORT_THOROUGH);
    version1_link *link = xcalloc(1, sizeof *link);
    link->base = (reconciler){.granule = 1, .free = free_link};
    link->alphabet = alphabet;
    link->effort = effort;
    channel_history_init(&link->history);
    return link;
}

static size_t decoded_symbols(const version1_block *block)
{
    size_t symbols = 0;
    for (size_t f = 0; f < block->frame_count; f++)
        symbols += block->frames[f].state == FRAME_DECODED ? block->frames[f].count : 0;
    return symbols;
}

static reconcile_summary summary(const reconcile_session *self)
{
    const version1_block *block = (const version1_block *)self;
    return error_report_summary(&block->report, block->frame_count, block->msc_finishes);
}

static reconcile_frame describe_frame(const reconcile_session *self, size_t index)
{
    const version1_block *block = (const version1_block *)self;
    REQUIRE(index < block->frame_count);
    const version1_frame *frame = &block->frames[index];
    reconcile_frame description = {.decoded = frame->state == FRAME_DECODED};
    for (unsigned p = 0; p < block->plane_count; p++)
        description.subset_bits += frame->count - frame->planes[p].pivot_bits;
    return description;
}

static void append_subset(const reconcile_session *self, size_t index, bitvec *out)
{
    const version1_block *block = (const version1_block *)self;
    REQUIRE(index < block->frame_count && block->frames[index].state == FRAME_DECODED);
    for (unsigned p = 0; p < block->plane_count; p++) {
        const plane_plan *plane = &block->frames[index].planes[p];
        bitvec_append(out, plane->word, plane->pivot_bits, plane->bits - plane->pivot_bits);
    }
}

size_t version1_frame_count(size_t symbols)
{
    return (symbols + VERSION1_MAX_FRAME - 1) / VERSION1_MAX_FRAME;
}

void version1_block_init(version1_block *block, reconciler *link, const reconcile_input *input)
{
    REQUIRE(input->count > 0);
    *block = (version1_block){
        .base = {.summary = summary, .frame = describe_frame, .append_subset = append_subset},
        .link = (version1_link *)link,
        .pool = input->pool,
        .frame_count = version1_frame_count(input->count)};
    block->plane_count = bit_width(block->link->alphabet - 1);
    block->forecast =
        channel_history_forecast(&block->link->history, block->link->alphabet, input->alice_sample,
                                 input->bob_sample, input->sample_count);
    block->frames = xcalloc(block->frame_count, sizeof *block->frames);
    for (size_t f = 0; f < block->frame_count; f++) {
        version1_frame *frame = &block->frames[f];
        const size_t first = input->count * f / block->frame_count;
        frame->symbols = input->symbols + first;
        frame->count = input->count * (f + 1) / block->frame_count - first;
        for (unsigned p = 0; p < block->plane_count; p++)
            frame->planes[p] = version1_plan_new(frame->count);
    }
}

void version1_block_destroy(version1_block *block)
{
    for (size_t f = 0; f < block->frame_count; f++) {
        for (unsigned p = 0; p < block->plane_count; p++)
            plane_plan_free(&block->frames[f].planes[p]);
    }
    free(block->frames);
}

bool version1_block_finished(const version1_block *block)
{
    for (size_t f = 0; f < block->frame_count; f++) {
        if (block->frames[f].state == FRAME_OPEN)
            return false;
    }
    return true;
}

void version1_block_write_reply(version1_block *block, bitvec *out)
{
    for (size_t f = 0; f < block->frame_count; f++) {
        version1_frame *frame = &block->frames[f];
        if (frame->settled)
            continue;
        frame->settled = frame->state != FRAME_OPEN;
        bitvec_put(out, frame->settled, 1);
        if (frame->settled)
            bitvec_put(out, frame->state == FRAME_DECODED, 1);
        for (unsigned p = 0; p < block->plane_count && !frame->settled; p++)
            plane_plan_write_request(&frame->planes[p], out);
    }
    if (version1_block_finished(block))
        error_report_write(&block->report, out);
}

/* An open frame must ask for something, or the block would never end. */
static bool read_requests(version1_frame *frame, unsigned plane_count, bit_reader *in)
{
    bool any = false;
    for (unsigned p = 0; p < plane_count; p++) {
        if (!plane_plan_read_request(&frame->planes[p], in))
            return false;
        any = any || frame->planes[p].pending;
    }
    return any;
}

bool version1_block_read_reply(version1_block *block, const bitvec *reply)
{
    bit_reader in = {.source = reply};
    for (size_t f = 0; f < block->frame_count; f++) {
        version1_frame *frame = &block->frames[f];
        if (frame->settled)
            continue;
        frame->settled = bit_reader_get(&in, 1) == 1;
        if (frame->settled)
            frame->state = bit_reader_get(&in, 1) == 1 ? FRAME_DECODED : FRAME_FAILED;
        else if (!read_requests(frame, block->plane_count, &in))
            return false;
    }
    if (version1_block_finished(block) &&
        !error_report_read(&block->report, block->link->alphabet, decoded_symbols(block), &in))
        return false;
    return bit_reader_done(&in);
}
