/* The messages about one block, and the layout of their open parts. */
#ifndef QKDRECON_LIB_BLOCK_MESSAGES_H
#define QKDRECON_LIB_BLOCK_MESSAGES_H

#include "lib/base/codec.h"
#include "lib/bounds/record.h"
#include "lib/schemes/scheme.h"

enum {
    SEAL_TAG_BYTES = 16
};

/* Alice's message and Bob's answer share a step. Either may send an abort in their turn. */
typedef enum {
    STEP_NONE,
    STEP_OFFER,
    STEP_SAMPLE,
    STEP_RECONCILE,
    STEP_VERIFY,
    STEP_LOCATE,
    STEP_COMMIT,
    STEP_ABORT,
    /* Since version 2. */
    STEP_START,
    STEP_PROBE,
    STEP_SIFT,
    STEP_TALLY,
    STEP_COUNT,
} block_step;

typedef struct {
    block_step step;
    uint64_t id;
    bitvec layout; /* Alice's STEP_START: the shuffle's seed, and any split */
    parcel body;   /* about the block, or its first part */
    bool has_second;
    parcel second; /* about its second part */
    /* A seal authenticates the block's transcript up to and including this message. */
    bool sealed;
    uint64_t seal_key; /* its position in the stream of authentication keys */
    uint8_t seal[SEAL_TAG_BYTES];
} block_message;

static inline parcel *block_message_part(block_message *contents, size_t part)
{
    return part == 0 ? &contents->body : &contents->second;
}

static inline const parcel *block_message_read(const block_message *contents, size_t part)
{
    return part == 0 ? &contents->body : &contents->second;
}

/* Frees the parcels and the layout. */
void block_message_clear(block_message *contents);
/* Whether this is a verdict that every tag was equal. */
bool block_message_accepts(const block_message *contents);

void block_message_format(codec *io, block_message *contents);
/* All but the seal. */
void block_message_format_sealed_part(codec *io, block_message *contents);

typedef struct {
    uint64_t position, symbols;
} offer_terms;

/* When reading, it allocates the positions and the values. */
typedef struct {
    uint64_t shuffle_seed;
    size_t count;
    uint32_t *positions; /* ascending */
    uint16_t *values;
} sample_terms;

typedef struct {
    bitvec tag_seed, hash_seed;
} verify_terms;

typedef struct {
    uint64_t key_position, key_bytes, refill_keys;
} commit_terms;

void offer_format(codec *io, offer_terms *offer);
void layout_format(codec *io, uint64_t *shuffle_seed, bitvec *mask, size_t mask_bits);
void sample_format(codec *io, sample_terms *sample, uint64_t symbols, uint32_t alphabet);
void sample_values_format(codec *io, uint16_t *values, size_t count, uint32_t alphabet);
void verify_format(codec *io, verify_terms *seeds, size_t tag_seed_bits, size_t hash_seed_bits);
void commit_format(codec *io, commit_terms *commit);
/* Link protocol 1 does not carry the smallest block: pass NULL. */
void abort_format(codec *io, block_outcome *reason, uint64_t *smallest_block);

/* Wegman-Carter authentication of a transcript: Poly1305 under a key that is used once. */

enum {
    SEAL_KEY_BYTES = 32
};

/* The transcript is whole bytes. */
void seal_compute(uint8_t tag[SEAL_TAG_BYTES], const bitvec *transcript,
                  const uint8_t key[SEAL_KEY_BYTES]);
__attribute__((warn_unused_result)) bool seal_is_valid(const uint8_t tag[SEAL_TAG_BYTES],
                                                       const bitvec *transcript,
                                                       const uint8_t key[SEAL_KEY_BYTES]);

#endif
