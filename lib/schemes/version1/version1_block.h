/* What the two halves of version 1's scheme share: a block's frames, and Bob's replies. */
#ifndef QKDRECON_LIB_SCHEMES_VERSION1_VERSION1_BLOCK_H
#define QKDRECON_LIB_SCHEMES_VERSION1_VERSION1_BLOCK_H

#include "lib/schemes/adaptive/channel_prior.h"
#include "lib/schemes/adaptive/plane_plan.h"
#include "lib/schemes/scheme.h"

/* The codes of protocol version 1, each of which covers a whole bit plane. They never change. */
extern const degree_profile profile_table[FAMILY_TABLE_SIZE];
extern const profile_family plane_family;

/* The syndrome, in bits, with which such a plane of so many bits is usually decoded. */
double family_syndrome_bits(adaptive_effort effort, double entropy, double erased, double bits);

/* A plan for these codes, with a word of its own. */
plane_plan version1_plan_new(size_t bits);

enum {
    VERSION1_MAX_PLANES = 12,
    VERSION1_MAX_FRAME = 1 << 20
};

typedef struct {
    reconciler base;
    uint32_t alphabet;
    adaptive_effort effort;
    channel_history history;
} version1_link;

typedef struct {
    const uint16_t *symbols;
    size_t count;
    frame_state state;
    bool settled; /* both sides know that it is no longer open */
    plane_plan planes[VERSION1_MAX_PLANES];
} version1_frame;

typedef struct {
    reconcile_session base;
    version1_link *link;
    workers *pool;
    unsigned plane_count;
    version1_frame *frames;
    size_t frame_count;
    channel_forecast forecast;
    size_t rounds;
    error_report report; /* of the decoded frames, once the block has finished */
    size_t msc_finishes;
} version1_block;

/* Sets all of `base` but `open` and Alice's two functions. */
version1_link *version1_link_new(uint32_t alphabet, adaptive_effort effort);

/* Sets all of `base` but `step` and `close`. */
void version1_block_init(version1_block *block, reconciler *link, const reconcile_input *input);
void version1_block_destroy(version1_block *block);

size_t version1_frame_count(size_t symbols);
bool version1_block_finished(const version1_block *block);

/* The state of each unsettled frame and its requests, or the report once no frame is open. */
void version1_block_write_reply(version1_block *block, bitvec *out);
bool version1_block_read_reply(version1_block *block, const bitvec *reply);

#endif
