/*
 * Every message about a block, and its seal. Each has disclosed bits, which the ledger charges in
 * full, and open bits. Those follow from the settings, from fresh randomness, from symbols that are
 * dropped, and from bits that are charged already. Alice asks, and Bob answers in her step.
 *
 *   Step       Alice: open            disclosed         Bob: open          disclosed
 *   OFFER      offer_format                             his clicks, if any
 *   SIFT       sift_reply_format,     a state is        his test basis,
 *              her test basis         missing           if it is disclosed
 *   SAMPLE     sample_format                            his symbols there
 *   START      layout_format, and then as RECONCILE
 *   RECONCILE  the scheme's plan      syndromes                            verdicts, counts
 *   TALLY                                                                  errors at the decoy
 *   PROBE      some symbols; no key can follow          his symbols there
 *   VERIFY     seeds_format           tag_format        the length         the tags are equal
 *   LOCATE                            tags of groups                       which of them differ
 *   COMMIT     commit_format
 *   ABORT      abort_format, by either in their turn
 *
 * The model pays for a sample and a test basis. An abort's reason may depend on anything, since no
 * key follows. Bob seals the verdict that accepts a block, and Alice her commit. docs/protocol.md
 * has the widths.
 */
#ifndef QKDRECON_LIB_BLOCK_MESSAGES_H
#define QKDRECON_LIB_BLOCK_MESSAGES_H

#include "lib/block/block.h"

enum {
    SEAL_KEY_BYTES = AUTH_KEY_BYTES / 2,
    SEAL_TAG_BYTES = 16,
    LEVEL_PLANES = 2, /* the most bits that an intensity's number has */
};

/* The numbers cross the link. */
typedef enum {
    STEP_NONE,
    STEP_OFFER,
    STEP_SAMPLE,
    STEP_RECONCILE,
    STEP_VERIFY,
    STEP_LOCATE,
    STEP_COMMIT,
    STEP_ABORT,
    STEP_START,
    STEP_PROBE,
    STEP_SIFT,
    STEP_TALLY,
    STEP_COUNT,
} block_step;

typedef struct {
    block_step step;
    uint64_t id;
    bitvec layout; /* of Alice's STEP_START */
    /* The first is about the block, or its first part. */
    parcel parcels[BLOCK_PARTS_MAX];
    bool has_second;
    /* A seal authenticates the block's transcript up to and including this message. */
    bool sealed;
    uint64_t seal_key; /* its position among the one-time keys */
    uint8_t seal[SEAL_TAG_BYTES];
} block_message;

/* Frees what it holds, and leaves it {0}. */
void block_message_clear(block_message *contents);
/* Whether this is a verdict that every tag was equal. */
bool block_message_accepts(const block_message *contents);

/* A message is its body and then its seal. The transcript has the bodies. */
void body_format(codec *io, block_message *contents);
void seal_format(codec *io, block_message *contents);
/* Both, from bytes. The caller clears the message, also after a failure. */
bool block_message_decode(block_bytes bytes, block_message *contents);

/* Wegman-Carter authentication: Poly1305 under a key that is used once. */
void seal_compute(uint8_t tag[SEAL_TAG_BYTES], const bitvec *transcript,
                  const uint8_t key[SEAL_KEY_BYTES]);
__attribute__((warn_unused_result)) bool seal_is_valid(const uint8_t tag[SEAL_TAG_BYTES],
                                                       const bitvec *transcript,
                                                       const uint8_t key[SEAL_KEY_BYTES]);

typedef struct {
    bitvec kept;                 /* for each click: whether Alice's basis was Bob's */
    bitvec levels[LEVEL_PLANES]; /* for each kept one: the bits of its intensity's number */
} sift_reply;

void sift_reply_free(sift_reply *reply);

/* When reading, it allocates the positions and the values. */
typedef struct {
    size_t count;
    uint32_t *positions; /* ascending */
    uint16_t *values;    /* Alice's */
} block_sample;

/* The parts share them. */
typedef struct {
    bitvec tag, hash;
} block_seeds;

typedef struct {
    uint64_t key_position, output_bytes;
    uint64_t refill_keys; /* so many one-time keys are taken from the front of the output */
} block_commit;

/* All but the id, which the body has. */
void offer_format(codec *io, block_offer *offer, const protocol_version *protocol);
void sift_reply_format(codec *io, sift_reply *reply, size_t clicks, unsigned level_planes);
/* The count is known to both sides. */
void symbols_format(codec *io, symbol_array *symbols, uint32_t alphabet);
void values_format(codec *io, uint16_t *values, size_t count, uint32_t alphabet);
void sample_format(codec *io, uint64_t *shuffle_seed, block_sample *sample, uint64_t symbols,
                   uint32_t alphabet);
/* The split names each symbol's part, unless the bases do that or there is only one. */
void layout_format(codec *io, uint64_t *shuffle_seed, bitvec *split, size_t split_bits);
void tally_format(codec *io, uint64_t *errors, uint64_t detections_at_decoy);
void seeds_format(codec *io, block_seeds *seeds, size_t tag_seed_bits, size_t hash_seed_bits);
/* With the tag goes the part's allowance for bias, if the model makes one. */
void tag_format(codec *io, uint64_t *tag, part_record *part, const block_setup *setup);
/* How long that is. */
uint64_t tag_format_bits(const part_record *part, const block_setup *setup);
void commit_format(codec *io, block_commit *commit);
/* The outcome, and with `too-short` the smallest block that gives key. */
void abort_format(codec *io, block_record *record, const protocol_version *protocol);

#endif
