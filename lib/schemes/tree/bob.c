/* Bob's half of the tree scheme: he reads Alice's parcels, and has each frame solved. */
#include "lib/schemes/tree/tree.h"

#include <stdlib.h>

#include "lib/base/memory.h"
#include "lib/schemes/tree/bob_solver.h"
#include "lib/schemes/tree/transform.h"

/* All that it points to is secret. */
typedef struct {
    tree_block block;
    channel_history history; /* as it was when the session was opened */
    channel_forecast forecast;
    uint32_t shift;    /* the commonest difference, which Bob adds to his symbols */
    uint16_t *shifted; /* those symbols, unless it is 0 */
    uint64_t *bits;    /* for two symbols: his bits, spread, and in the end the errors */
    error_tally preface;
    tree_solver *solvers; /* one for each frame */
    error_tally *tallies; /* likewise */
} session;

/* A few symbols that happen to be wrong alike are no reason to shift. */
static uint32_t commonest_difference(const error_tally *tally)
{
    size_t right = tally->symbols;
    uint32_t best = 1;
    for (uint32_t d = 1; d < tally->alphabet; d++) {
        right -= tally->differences[d];
        best = tally->differences[d] > tally->differences[best] ? d : best;
    }
    return tally->alphabet > 2 && tally->differences[best] > right + 2 ? best : 0;
}

static void add_shift(uint16_t *out, const uint16_t *in, size_t count, uint32_t shift, uint32_t q)
{
    for (size_t i = 0; i < count; i++)
        out[i] = (uint16_t)(in[i] + shift < q ? in[i] + shift : in[i] + shift - q);
}

/* The sample and the preface are all that is known of the channel, but for earlier blocks. */
static bool read_preface(session *self, size_t preface, bit_reader *in)
{
    const reconcile_input *input = &self->block.input;
    const uint32_t q = self->block.link->alphabet;
    const size_t count = preface + input->sample_count;
    uint16_t *hers = secret_alloc(2 * count, sizeof *hers), *his = hers + count;
    bool valid = true;
    for (size_t i = 0; i < count; i++) {
        const bool sampled = i >= preface;
        hers[i] = sampled ? input->alice_sample[i - preface]
                          : (uint16_t)bit_reader_get(in, self->block.plane_count);
        his[i] = sampled ? input->bob_sample[i - preface] : input->symbols[i];
        valid = valid && hers[i] < q;
    }
    if (valid) {
        self->preface = error_tally_of_symbols(q, hers, his, preface);
        error_tally all = error_tally_of_symbols(q, hers, his, count);
        self->shift = commonest_difference(&all);
        error_tally_free(&all);
        add_shift(his, his, count, self->shift, q);
        self->forecast = channel_history_forecast(&self->history, q, hers, his, count);
        if (!self->forecast.from_history) {
            all = error_tally_of_symbols(q, hers, his, count);
            self->forecast.prior = channel_prior_guess(&all);
            error_tally_free(&all);
        }
    }
    secret_free(hers);
    return valid;
}

static void arrange_symbols(session *self)
{
    const reconcile_input *input = &self->block.input;
    if (input->symbols == NULL) {
        self->bits = secret_alloc_unset(words_for_bits(input->count), sizeof *self->bits);
    } else if (self->shift != 0) {
        self->shifted = secret_alloc_unset(input->count, sizeof *self->shifted);
        add_shift(self->shifted, input->symbols, input->count, self->shift,
                  self->block.link->alphabet);
    }
}

static bool read_opening(session *self, const bitvec *open, bit_reader *disclosed)
{
    tree_block *block = &self->block;
    const size_t most = tree_preface(block->link->alphabet, block->input.count, true);
    bit_reader in = {.source = open};
    const size_t preface = bit_reader_get(&in, bit_width(most));
    const bool is_short =
        tree_may_be_short(block->link->alphabet, block->input.count) && bit_reader_get(&in, 1) == 1;
    if (!bit_reader_done(&in) || preface > most || !read_preface(self, preface, disclosed))
        return false;
    tree_block_lay_out(block, preface, is_short);
    arrange_symbols(self);
    self->solvers = secret_alloc(block->frame_count, sizeof *self->solvers);
    self->tallies = secret_alloc(block->frame_count, sizeof *self->tallies);
    return true;
}

static bool read_parcel(session *self, const parcel *in)
{
    tree_block *block = &self->block;
    bit_reader disclosed = {.source = &in->disclosed};
    if (block->frame_count == 0 ? !read_opening(self, &in->open, &disclosed) : in->open.bits != 0)
        return false;
    tree_block_count_round(block);
    for (tree_frame *frame = block->frames; frame < block->frames + block->frame_count; frame++) {
        for (unsigned p = 0; p < block->plane_count && !frame->settled; p++)
            tree_plan_read_answer(&frame->planes[p], &disclosed);
    }
    return bit_reader_done(&disclosed);
}

/* With the shift added. Not for packed bits. */
static const uint16_t *symbols_of(const session *self, const tree_frame *frame)
{
    const uint16_t *symbols = self->shifted != NULL ? self->shifted : self->block.input.symbols;
    return symbols + self->block.preface + frame->first;
}

static frame_view view_of(const session *self, const tree_frame *frame)
{
    const reconcile_input *input = &self->block.input;
    if (self->bits == NULL)
        return frame_view_of_symbols(symbols_of(self, frame), frame->count);
    uint64_t *bits = self->bits + frame->first / 64;
    spread_bits(bits, input->bits + frame->first / 64, frame->count, input->shuffle_seed);
    return frame_view_of_bits(bits, frame->count);
}

static error_tally tally_frame(const session *self, const tree_frame *frame)
{
    if (self->bits != NULL)
        return error_tally_of_bits(frame->planes[0].word, self->bits + frame->first / 64,
                                   frame->count);
    const uint64_t *planes[TREE_MAX_PLANES];
    for (unsigned p = 0; p < self->block.plane_count; p++)
        planes[p] = frame->planes[p].word;
    return error_tally_of_planes(self->block.link->alphabet, planes, symbols_of(self, frame),
                                 self->shift, frame->count);
}

static void accept_frame(session *self, size_t index)
{
    tree_frame *frame = &self->block.frames[index];
    self->tallies[index] = tally_frame(self, frame);
    for (unsigned p = 0; p < self->block.plane_count; p++)
        tree_plan_transform(&frame->planes[p], frame->planes[p].word);
    frame->state = FRAME_DECODED;
}

static void advance_frame(void *context, size_t index)
{
    session *self = context;
    tree_frame *frame = &self->block.frames[index];
    tree_solver *solver = &self->solvers[index];
    if (frame->state != FRAME_OPEN)
        return;
    if (solver->frame == NULL)
        *solver = tree_solver_new(&self->block, frame, &self->forecast, view_of(self, frame));
    const bool is_short = tree_plan_is_short(&frame->planes[0]);
    if (is_short ? short_solver_advance(solver) : tree_solver_advance(solver))
        accept_frame(self, index);
    else if (frame->paused)
        return;
    else if (is_short ? short_solver_ask(solver) : tree_policy_ask(solver))
        tree_solver_rest(solver);
    else
        frame->state = FRAME_FAILED;
    if (frame->state != FRAME_OPEN)
        tree_solver_free(solver);
}

static void draw_up_report(session *self)
{
    tree_block *block = &self->block;
    error_tally sum = error_tally_new(block->link->alphabet);
    if (block->frames[0].state == FRAME_DECODED)
        error_tally_merge(&sum, &self->preface);
    for (size_t f = 0; f < block->frame_count; f++) {
        if (block->frames[f].state == FRAME_DECODED)
            error_tally_merge(&sum, &self->tallies[f]);
        block->msc_finishes += self->solvers[f].msc_finishes;
    }
    block->report = error_report_of(&sum);
    error_tally_free(&sum);
}

static reconcile_step step(reconcile_session *base, const parcel *in, parcel *out, error_msg *err)
{
    session *self = (session *)base;
    tree_block *block = &self->block;
    REQUIRE(in != NULL);
    const size_t number = block->rounds + 1;
    if (tree_block_finished(block) || !read_parcel(self, in)) {
        error_set(err, "Alice's parcel %zu does not hold the checks that were agreed", number);
        return RECONCILE_MALFORMED;
    }
    workers_for(block->input.pool, block->frame_count, advance_frame, self);
    const bool finished = tree_block_finished(block);
    if (finished)
        draw_up_report(self);
    tree_block_write_reply(block, out);
    if (finished)
        tree_block_remember(block);
    return finished ? RECONCILE_FINISHED : RECONCILE_CONTINUE;
}

static void mark_errors(const reconcile_session *base, uint64_t *positions)
{
    const session *self = (const session *)base;
    const tree_block *block = &self->block;
    for (const tree_frame *frame = block->frames; frame < block->frames + block->frame_count;
         frame++) {
        if (frame->state == FRAME_DECODED)
            spread_undo(positions + frame->first / 64, self->bits + frame->first / 64, frame->count,
                        block->input.shuffle_seed);
    }
}

static void close_session(reconcile_session *base)
{
    session *self = (session *)base;
    for (size_t f = 0; f < self->block.frame_count; f++) {
        tree_solver_free(&self->solvers[f]);
        error_tally_free(&self->tallies[f]);
    }
    secret_free(self->solvers);
    secret_free(self->tallies);
    secret_free(self->shifted);
    secret_free(self->bits);
    error_tally_free(&self->preface);
    channel_history_destroy(&self->history);
    tree_block_destroy(&self->block);
    secret_free(self);
}

static reconcile_session *open_session(reconciler *link, const reconcile_input *input)
{
    session *self = secret_alloc(1, sizeof *self);
    tree_block_init(&self->block, link, input);
    self->block.base.step = step;
    self->block.base.mark_errors = link->packed ? mark_errors : NULL;
    self->block.base.close = close_session;
    channel_history_copy(&self->history, &self->block.link->history);
    return &self->block.base;
}

reconciler *tree_decoder_new(uint32_t alphabet, adaptive_effort effort)
{
    tree_link *link = tree_link_new(alphabet, effort);
    link->base.open = open_session;
    return &link->base;
}
