#include "lib/schemes/tree/tree_block.h"

#include <math.h>
#include <stdlib.h>

#include "lib/base/memory.h"
#include "lib/schemes/tree/polar_plan.h"

enum {
    /* The preface shows the shape of the errors: at first afresh, and later any change in it. */
    FIRST_PREFACE = 256,
    LATER_PREFACE = 96,
    WIDE_ALPHABET = 64, /* from here on, peaks must be found among many differences */
    SYMBOLS_PER_PREFACED = 48
};

/* A sample would cost both sides' symbols, where the preface costs Alice's alone. */
static size_t wanted_sample(reconciler *self, size_t block_symbols)
{
    (void)self;
    (void)block_symbols;
    return 0;
}

static double expected_leak(reconciler *self, size_t kept_symbols, double error_rate)
{
    const tree_link *link = (const tree_link *)self;
    return tree_leak(link->alphabet, link->effort, kept_symbols, error_rate);
}

static void free_link(reconciler *self)
{
    tree_link *link = (tree_link *)self;
    channel_history_destroy(&link->history);
    evolver_free(link->tables);
    free(link);
}

tree_link *tree_link_new(uint32_t alphabet, adaptive_effort effort)
{
    REQUIRE(alphabet >= 2 && alphabet <= 1 << TREE_MAX_PLANES && effort <= EFFORT_THOROUGH);
    tree_link *link = xcalloc(1, sizeof *link);
    link->base = (reconciler){.granule = 1,
                              .packed = alphabet == 2,
                              .wanted_sample = wanted_sample,
                              .expected_leak = expected_leak,
                              .free = free_link};
    link->alphabet = alphabet;
    link->effort = effort;
    link->tables = evolver_new();
    channel_history_init(&link->history);
    return link;
}

/* Longer frames leak less, but symbols wider than a bit take 16 bits each, and more planes. */
size_t tree_usual_block(uint32_t alphabet)
{
    return alphabet == 2 ? 1 << 23 : alphabet < WIDE_ALPHABET ? 1 << 22 : 1 << 21;
}

static size_t tree_frame_count(uint32_t alphabet, size_t symbols)
{
    /* Half a block, with room for a tail of a quarter. */
    const size_t largest = tree_usual_block(alphabet) / 8 * 5;
    return (symbols + largest - 1) / largest;
}

bool tree_may_be_short(uint32_t alphabet, size_t symbols)
{
    return alphabet == 2 && symbols <= POLAR_MAX_BITS;
}

size_t tree_preface(uint32_t alphabet, size_t symbols, bool first_block)
{
    const size_t wanted = alphabet == 2              ? 0
                          : !first_block             ? LATER_PREFACE
                          : alphabet < WIDE_ALPHABET ? FIRST_PREFACE
                                                     : TREE_MAX_PREFACE;
    const size_t affordable =
        (size_t)fmin((double)symbols / (double)SYMBOLS_PER_PREFACED, sqrt((double)symbols));
    return wanted < affordable ? wanted : affordable;
}

static reconcile_summary summary(const reconcile_session *self)
{
    const tree_block *block = (const tree_block *)self;
    return error_report_summary(&block->report, block->frame_count, block->msc_finishes);
}

static reconcile_frame describe_frame(const reconcile_session *self, size_t index)
{
    const tree_block *block = (const tree_block *)self;
    REQUIRE(index < block->frame_count);
    const tree_frame *frame = &block->frames[index];
    return (reconcile_frame){.decoded = frame->state == FRAME_DECODED,
                             .subset_bits = frame->subset_bits};
}

static void append_subset(const reconcile_session *self, size_t index, bitvec *out)
{
    const tree_block *block = (const tree_block *)self;
    REQUIRE(index < block->frame_count && block->frames[index].state == FRAME_DECODED);
    bitvec_reserve(out, out->bits + block->frames[index].subset_bits);
    for (unsigned p = 0; p < block->plane_count; p++)
        tree_plan_append_subset(&block->frames[index].planes[p], out);
}

void tree_block_init(tree_block *block, reconciler *link, const reconcile_input *input)
{
    REQUIRE(input->count > 0 && (link->packed ? input->bits != NULL : input->symbols != NULL));
    *block = (tree_block){
        .base = {.summary = summary, .frame = describe_frame, .append_subset = append_subset},
        .link = (tree_link *)link,
        .input = *input};
    block->plane_count = bit_width(block->link->alphabet - 1);
}

void tree_block_lay_out(tree_block *block, size_t preface, bool is_short)
{
    const size_t count = block->input.count - preface, words = words_for_bits(count);
    block->preface = preface;
    block->words = secret_alloc(words * block->plane_count, sizeof *block->words);
    block->frame_count = tree_frame_count(block->link->alphabet, count);
    block->frames = xcalloc(block->frame_count, sizeof *block->frames);
    for (size_t f = 0; f < block->frame_count; f++) {
        tree_frame *frame = &block->frames[f];
        const size_t end = words * (f + 1) / block->frame_count * 64;
        frame->first = words * f / block->frame_count * 64;
        frame->count = (end < count ? end : count) - frame->first;
        for (unsigned p = 0; p < block->plane_count; p++)
            frame->planes[p] =
                tree_plan_new(block->words + p * words + frame->first / 64, frame->count);
        tree_plan *lowest = &frame->planes[0];
        if (is_short) {
            lowest->polar = polar_plan_new(frame->count);
        } else {
            lowest->ladder = ladder_usual(frame->count);
            lowest->ladder_pending = true;
        }
    }
}

void tree_block_destroy(tree_block *block)
{
    for (size_t f = 0; f < block->frame_count; f++) {
        for (unsigned p = 0; p < block->plane_count; p++)
            tree_plan_free(&block->frames[f].planes[p]);
    }
    free(block->frames);
    secret_free(block->words);
}

bool tree_block_finished(const tree_block *block)
{
    for (size_t f = 0; f < block->frame_count; f++) {
        if (block->frames[f].state == FRAME_OPEN)
            return false;
    }
    return block->frame_count > 0;
}

void tree_block_count_round(tree_block *block)
{
    block->rounds++;
    for (tree_frame *frame = block->frames; frame < block->frames + block->frame_count; frame++) {
        if (frame->settled || frame->paused)
            continue;
        frame->rounds++;
        frame->subset_bits = 0;
        for (unsigned p = 0; p < block->plane_count; p++)
            frame->subset_bits += tree_plan_subset_bits(&frame->planes[p]);
    }
}

static void write_frame_reply(tree_frame *frame, unsigned plane_count, bitvec *out)
{
    bitvec_put(out, frame->state != FRAME_OPEN, 1);
    if (frame->state != FRAME_OPEN)
        bitvec_put(out, frame->state == FRAME_DECODED, 1);
    for (unsigned p = 0; p < plane_count && frame->state == FRAME_OPEN; p++)
        tree_plan_write_request(&frame->planes[p], out);
}

/* An open frame must ask for something, or the block would never end. */
static bool read_frame_reply(tree_frame *frame, unsigned plane_count, bit_reader *in)
{
    if (bit_reader_get(in, 1) == 1) {
        frame->state = bit_reader_get(in, 1) == 1 ? FRAME_DECODED : FRAME_FAILED;
        return true;
    }
    bool asks = false;
    for (unsigned p = 0; p < plane_count; p++) {
        if (!tree_plan_read_request(&frame->planes[p], in, &asks))
            return false;
    }
    return asks;
}

static error_report brief_report(const tree_frame *frame, size_t errors)
{
    return error_report_brief(frame->state == FRAME_DECODED ? frame->count : 0, errors);
}

/* A short frame is the only one of its block. */
static void write_short_reply(tree_block *block, bitvec *out)
{
    tree_frame *frame = block->frames;
    block->report = brief_report(frame, block->report.errors);
    polar_reply_write(&frame->planes[0].polar, frame->state, block->report.errors, out);
}

static bool read_short_reply(tree_block *block, const parcel *reply)
{
    tree_frame *frame = block->frames;
    size_t errors = 0;
    if (reply->open.bits > 0 ||
        !polar_reply_read(&frame->planes[0].polar, &reply->disclosed, &frame->state, &errors))
        return false;
    block->report = brief_report(frame, errors);
    return true;
}

bool tree_block_may_pause(const tree_block *block, const tree_frame *frame)
{
    return block->rounds - frame->rounds < TREE_MAX_PAUSES;
}

void tree_block_write_reply(tree_block *block, parcel *out)
{
    if (tree_plan_is_short(&block->frames[0].planes[0])) {
        write_short_reply(block, &out->disclosed);
        return;
    }
    bool any_paused = false;
    for (size_t f = 0; f < block->frame_count; f++)
        any_paused |= block->frames[f].paused;
    for (tree_frame *frame = block->frames; frame < block->frames + block->frame_count; frame++) {
        if (!frame->settled && any_paused)
            bitvec_put(&out->open, frame->paused, 1);
        if (!frame->settled && !frame->paused)
            write_frame_reply(frame, block->plane_count, &out->disclosed);
        frame->settled = frame->state != FRAME_OPEN;
    }
    if (tree_block_finished(block))
        error_report_write(&block->report, &out->disclosed);
}

bool tree_block_read_reply(tree_block *block, const parcel *reply)
{
    if (tree_plan_is_short(&block->frames[0].planes[0]))
        return read_short_reply(block, reply);
    bit_reader pauses = {.source = &reply->open}, in = {.source = &reply->disclosed};
    bool any_paused = false;
    size_t decoded = 0;
    for (size_t f = 0; f < block->frame_count; f++) {
        tree_frame *frame = &block->frames[f];
        frame->paused = !frame->settled && reply->open.bits > 0 && bit_reader_get(&pauses, 1) == 1;
        if (frame->paused ? !tree_block_may_pause(block, frame)
                          : !frame->settled && !read_frame_reply(frame, block->plane_count, &in))
            return false;
        any_paused |= frame->paused;
        frame->settled = frame->state != FRAME_OPEN;
        if (frame->state == FRAME_DECODED)
            decoded += frame->count + (f == 0 ? block->preface : 0);
    }
    if (tree_block_finished(block) &&
        !error_report_read(&block->report, block->link->alphabet, decoded, &in))
        return false;
    return any_paused == (reply->open.bits > 0) && bit_reader_done(&pauses) && bit_reader_done(&in);
}

/* The report as it would be if Bob had added the commonest difference to his symbols. */
static error_report centred(const error_report *report)
{
    const size_t right = report->symbols - report->errors;
    if (report->peaks.count == 0 || report->peaks.at[0].count <= right)
        return *report;
    const uint32_t q = report->alphabet, shift = report->peaks.at[0].difference;
    error_report moved = *report;
    moved.errors = report->symbols - report->peaks.at[0].count;
    moved.peaks.count = 0;
    for (uint32_t i = 1; i < report->peaks.count; i++)
        moved.peaks.at[moved.peaks.count++] = (error_peak){
            (report->peaks.at[i].difference + q - shift) % q, report->peaks.at[i].count};
    if (right > 0)
        moved.peaks.at[moved.peaks.count++] = (error_peak){q - shift, right};
    return moved;
}

/*
 * Noise above this share of a symbol, 15% errors for bits, is more often a passing fault than the
 * channel. To expect it again would waste the first good block; to start afresh costs little.
 */
static const double FREAK_ENTROPY_SHARE = 0.6;

void tree_block_remember(const tree_block *block)
{
    const error_report lesson = centred(&block->report);
    if (lesson.symbols > 0 &&
        error_report_entropy(&lesson) > FREAK_ENTROPY_SHARE * log2(lesson.alphabet))
        channel_history_forget(&block->link->history);
    else
        channel_history_record(&block->link->history, &lesson);
}

/* The expected leak, from least-squares fits to first blocks. `make bench` shows their error. */

/* What is disclosed beyond the entropy, as multiples of the quantities in excess_of. */
typedef struct {
    double of_entropy; /* the codes' gap to the limit */
    double of_root;    /* margins, requests, and what short codes lose */
    double of_work;    /* what the price on decoding work buys, or a limit on the list */
    double of_plane;
    double of_ladder;
} excess_weights;

static const excess_weights of_short_frames[] = {
    [EFFORT_FAST] = {0.11, 2.34, 0.208, 31, 0.085},
    [EFFORT_BALANCED] = {0.0803, 0, 0.26, 32, 0},
    [EFFORT_THOROUGH] = {0.0705, 0, 0.285, 31, 0},
};
static const excess_weights of_bits[] = {
    [EFFORT_FAST] = {0.0327, 14.5, 0.0411, 0, 1.49},
    [EFFORT_BALANCED] = {0.023, 16.8, 0.02, 0, 1.18},
    [EFFORT_THOROUGH] = {0.0213, 17.2, 0.0049, 0, 1.15},
};
static const excess_weights of_symbols[] = {
    [EFFORT_FAST] = {0.0545, 6.26, 0.0264, 88, 3.52},
    [EFFORT_BALANCED] = {0.0403, 6.87, 0.0157, 80, 3.62},
    [EFFORT_THOROUGH] = {0.0385, 6.71, 0.0076, 79, 3.7},
};

static const double work_exponent = 0.6;

/* For one frame, whose planes have this entropy a bit. */
static double excess_of(const excess_weights *weights, double symbols, double planes,
                        double entropy)
{
    const double bits = symbols * planes, least = entropy * bits, room = fmax(1 - entropy, 0);
    const double work = sqrt(fmin(least / DESIGN_FULL_PRICE_BITS, 1)) * bits *
                        pow(entropy, work_exponent) * room * room;
    return weights->of_entropy * least + weights->of_root * sqrt(planes * least) * room +
           weights->of_work * work + planes * weights->of_plane +
           weights->of_ladder * sqrt(symbols);
}

double tree_leak(uint32_t alphabet, adaptive_effort effort, size_t symbols, double error_rate)
{
    if (symbols == 0)
        return 0;
    const double count = (double)symbols, planes = bit_width(alphabet - 1);
    const double frames = (double)tree_frame_count(alphabet, symbols);
    const double entropy = channel_bit_entropy(error_rate) + error_rate * log2(alphabet - 1);
    const bool is_short = tree_may_be_short(alphabet, symbols);
    const excess_weights *weights = &(is_short        ? of_short_frames
                                      : alphabet == 2 ? of_bits
                                                      : of_symbols)[effort];

    double leak = count * entropy +
                  (double)tree_preface(alphabet, symbols, true) * (planes - entropy) +
                  frames * excess_of(weights, count / frames, planes, entropy / planes);
    if (is_short)
        leak = fmax(leak, (double)polar_opening_bits(symbols) + weights->of_plane);
    /* At worst all is disclosed, with next to no talk. */
    return fmin(leak, planes * (count + frames * weights->of_plane));
}
