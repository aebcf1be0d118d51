/* What the two halves of version 1's scheme share: a block's frames, and Bob's replies. */
#ifndef QKDRECON_LIB_SCHEMES_VERSION1_ADAPTIVE_BLOCK_H
#define QKDRECON_LIB_SCHEMES_VERSION1_ADAPTIVE_BLOCK_H

#include "lib/schemes/adaptive/channel_history.h"
#include "lib/schemes/scheme.h"
#include "lib/schemes/version1/plane_family.h"

enum {
    ADAPTIVE_MAX_PLANES = 12,
    ADAPTIVE_MAX_FRAME = 1 << 20
};

typedef struct {
    reconciler base;
    uint32_t alphabet;
    adaptive_effort effort;
    channel_history history;
} adaptive_link;

typedef enum {
    FRAME_OPEN,
    FRAME_DECODED,
    FRAME_FAILED
} frame_state;

typedef struct {
    const uint16_t *symbols;
    size_t count;
    frame_state state;
    bool settled; /* both sides know that it is no longer open */
    plane_plan planes[ADAPTIVE_MAX_PLANES];
} adaptive_frame;

typedef struct {
    reconcile_session base;
    adaptive_link *link;
    workers *pool;
    unsigned plane_count;
    adaptive_frame *frames;
    size_t frame_count;
    channel_forecast forecast;
    size_t rounds;
    channel_model report; /* of the decoded frames, once the block has finished */
    size_t msc_finishes;
} adaptive_block;

/* Sets all of `base` but `open` and Alice's two functions. */
adaptive_link *adaptive_link_new(uint32_t alphabet, adaptive_effort effort);

/* Sets all of `base` but `step` and `close`. */
void adaptive_block_init(adaptive_block *block, reconciler *link, const reconcile_input *input);
void adaptive_block_destroy(adaptive_block *block);

size_t adaptive_frame_count(size_t symbols);
bool adaptive_block_finished(const adaptive_block *block);
size_t adaptive_block_decoded_symbols(const adaptive_block *block);

/* The state of each unsettled frame and its requests, or the report once no frame is open. */
void adaptive_block_write_reply(adaptive_block *block, bitvec *out);
bool adaptive_block_read_reply(adaptive_block *block, const bitvec *reply);

#endif
