/* What the two halves of the tree scheme share: a block's frames, and Bob's replies. */
#ifndef QKDRECON_LIB_SCHEMES_TREE_TREE_BLOCK_H
#define QKDRECON_LIB_SCHEMES_TREE_TREE_BLOCK_H

#include "lib/schemes/adaptive/channel_prior.h"
#include "lib/schemes/adaptive/density.h"
#include "lib/schemes/scheme.h"
#include "lib/schemes/tree/tree.h"
#include "lib/schemes/tree/tree_plan.h"

enum {
    TREE_MAX_PLANES = 12,
    TREE_MAX_PREFACE = 1024,
    TREE_MAX_PAUSES = 4 /* of one frame */
};

/* A frame with less entropy than this has little work, which gets cheaper in proportion. */
#define DESIGN_FULL_PRICE_BITS 300000.0

typedef struct {
    reconciler base;
    uint32_t alphabet;
    adaptive_effort effort;
    evolver *tables;
    channel_history history;
} tree_link;

typedef struct {
    size_t first, count; /* among the symbols after the preface */
    frame_state state;
    bool settled;       /* both sides know that it is no longer open */
    bool paused;        /* it has no word in the reply at hand */
    size_t rounds;      /* in which Alice had something for it */
    size_t subset_bits; /* as of Alice's latest parcel */
    tree_plan planes[TREE_MAX_PLANES];
} tree_frame;

typedef struct {
    reconcile_session base;
    tree_link *link;
    reconcile_input input;
    unsigned plane_count;
    size_t preface;  /* leading symbols that Alice discloses whole; the first frame covers them */
    uint64_t *words; /* secret; the planes, one after another */
    tree_frame *frames;
    size_t frame_count;
    size_t rounds;
    error_report report; /* of the decoded frames, once the block has finished */
    size_t msc_finishes;
} tree_block;

/* Sets all of `base` but `open`. */
tree_link *tree_link_new(uint32_t alphabet, adaptive_effort effort);

/* Whether Alice may choose to have a block list-decoded, as one short frame. */
bool tree_may_be_short(uint32_t alphabet, size_t symbols);
/* The preface of a block without a sample. */
size_t tree_preface(uint32_t alphabet, size_t symbols, bool first_block);

/* Sets all of `base` but `step`, `mark_errors` and `close`. */
void tree_block_init(tree_block *block, reconciler *link, const reconcile_input *input);
/* Cuts what follows the preface into frames. Each awaits the first bits of its lowest plane. */
void tree_block_lay_out(tree_block *block, size_t preface, bool is_short);
void tree_block_destroy(tree_block *block);

bool tree_block_finished(const tree_block *block);
/* To be called for each of Alice's parcels. */
void tree_block_count_round(tree_block *block);

bool tree_block_may_pause(const tree_block *block, const tree_frame *frame);

/*
 * The state and the requests of each unsettled frame that has not paused, and the report once no
 * frame is open. Writing leaves in `report` only what has been told.
 */
void tree_block_write_reply(tree_block *block, parcel *out);
bool tree_block_read_reply(tree_block *block, const parcel *reply);

/* Passes the report on to the blocks that are opened later. */
void tree_block_remember(const tree_block *block);

/* The bits that both sides disclose, on average, if errors are spread evenly: the dearest case. */
double tree_leak(uint32_t alphabet, adaptive_effort effort, size_t symbols, double error_rate);

#endif
