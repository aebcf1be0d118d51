/* From the reconciled parts to the key: their bounds, tags, lengths and hashes. */
#ifndef QKDRECON_LIB_BLOCK_LENGTH_H
#define QKDRECON_LIB_BLOCK_LENGTH_H

#include "lib/block/block.h"

/* What a block has yet to disclose if its tags are equal. */
typedef enum {
    TAGS_DUE,
    VERDICT_DUE,
    NOTHING_DUE,
} closing_stage;

/* Works out each part's bound from the errors that are known by now. */
void length_weigh(block_state *self);
/* Books each part's secure length. Returns their sum in bytes, or 0 if none would be left for keys.
 */
uint64_t length_settle(block_state *self, closing_stage stage);

/* Whether Alice tells with each tag how much she has taken off for bias. */
bool length_allows_for_bias(const security_model *model);
/* A part's tag and that allowance, in either direction. */
void length_tag_format(block_state *self, size_t part, codec *io, uint64_t *tag);

size_t length_tag_seed_bits(const block_state *self);
size_t length_hash_seed_bits(const block_state *self);
uint64_t length_tag(const block_state *self, size_t part);
/* Hashes each part to the length that was last settled. */
void length_hash(block_state *self);

#endif
