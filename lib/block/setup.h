/* What the blocks of one link share on one side: its settings, and what is lent to it. */
#ifndef QKDRECON_LIB_BLOCK_SETUP_H
#define QKDRECON_LIB_BLOCK_SETUP_H

#include "lib/base/random.h"
#include "lib/bounds/forecast.h"
#include "lib/schemes/blockmds/qc_code.h"

enum {
    TERMS_MAX = 2048,
    AUTH_KEY_BYTES = 64, /* of the one-time key that seals a block: half for each side */
};

/* NULL-terminated, in the order of adaptive_effort. */
extern const char *const effort_names[];

/* All that it points to outlives the setup. */
typedef struct {
    bool is_alice;

    /* The terms: both sides must agree on these. */
    security_model model;
    const qc_code *code; /* NULL for the rate-adaptive scheme */
    adaptive_effort effort;
    bool without_seals;     /* for a channel that is authentic by itself */
    const char *more_terms; /* the caller's own, as lines of NAME=VALUE; or NULL */

    /* Bob's decoder of a fixed code. */
    uint32_t iterations;
    bool flooding;

    workers *pool;         /* NULL to do all on the calling thread */
    randomness random;     /* Alice's */
    double (*clock)(void); /* monotonic seconds, by which frames pause for each other; or NULL */
} block_settings;

typedef struct {
    block_settings settings;
    model_rules rules;
    reconciler *scheme; /* this side's half; it learns the channel from block to block */
    char terms[TERMS_MAX];
} block_setup;

/* False if the model is not sound, or the code does not suit the alphabet. */
bool block_setup_open(block_setup *self, const block_settings *settings, error_msg *err);
/* After its last block is freed. It may be {0}. */
void block_setup_close(block_setup *self);

/* As lines of NAME=VALUE. Every transcript starts with them, so the seals cover them. */
void terms_write(const block_settings *settings, char terms[TERMS_MAX]);
/* If they differ, says how. Each label follows a value: "at Alice". */
bool terms_match(const char *ours, const char *our_label, const char *theirs,
                 const char *their_label, error_msg *err);

/* So much of each block's output must go to make the next one-time key. */
uint64_t block_reserve_bytes(const block_setup *self);
/* The most random bytes that a block takes, unless its tags differ. */
uint64_t block_random_bytes(const block_setup *self, uint64_t symbols);
/* At Alice. */
forecast_setup block_forecast_setup(const block_setup *self);

/* The default of block_symbols. Only the tree packs bits, so other schemes get a shorter one. */
uint64_t block_size_usual(uint32_t alphabet, bool without_tree);
/* A block may pass block_symbols to take in a short tail, which alone would give little. */
uint64_t block_size_with_tail(uint64_t block_symbols);
/* At Alice: block_symbols cut to a sample and whole frames, unless sifting will decide the length.
 */
uint64_t block_size_full(const block_setup *self, uint64_t block_symbols);

#endif
