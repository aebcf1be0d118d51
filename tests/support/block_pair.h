/* Both sides of a block, joined in memory. It meets their needs as a daemon would. */
#ifndef QKDRECON_TESTS_SUPPORT_BLOCK_PAIR_H
#define QKDRECON_TESTS_SUPPORT_BLOCK_PAIR_H

#include "lib/base/prng.h"
#include "lib/block/messages.h"
#include "lib/simulation/synthetic.h"

enum {
    ALICE,
    BOB,
    PAIR_NEEDS_MAX = 1024
};

typedef struct block_pair block_pair;
/* May alter a message on its way. */
typedef void block_meddler(block_pair *pair, block_message *passing, int from);

struct block_pair {
    /* A test may change these until the start. */
    block_settings settings[2];
    uint64_t length; /* in symbols, or in Bob's clicks */
    symbol_array symbols[2];
    event_feed *feeds[2];
    block_meddler *meddle;
    void *context;
    bool refuses[2][BLOCK_ENDED]; /* these needs */

    block_setup setups[2];
    block_engine *sides[2];

    /* Noted here, apart from the engine. */
    int turns;                              /* messages delivered */
    uint64_t disclosed[2][BLOCK_PARTS_MAX]; /* in what each side has sent and received */
    bitvec stored[2];                       /* each side's output, one-time keys first */
    block_need needs[2][PAIR_NEEDS_MAX];    /* that were met, in order */
    size_t need_counts[2];
};

/* With seals, and the fast effort. The model gets the newest protocol unless it names one. */
block_pair *block_pair_new(security_model model, const qc_code *code);
void block_pair_free(block_pair *self);
void block_pair_draw(block_pair *self, synthetic source, uint64_t symbols);

/* Opens the setups and makes the blocks. */
void block_pair_start(block_pair *self);
/* Until that side waits for a message, has one to send, or is over. */
block_need block_pair_advance(block_pair *self, int side);
void block_pair_deliver(block_pair *self, int to, block_message *passing);
/* Starts them if need be, and passes messages until neither has one. */
void block_pair_run(block_pair *self);

static inline const block_record *block_pair_record(const block_pair *self, int side)
{
    return block_record_of(self->sides[side]);
}

/* Whether both have stored the same key. */
bool block_pair_agrees(const block_pair *self);

/* Makes a run repeatable. The generator outlives it. */
randomness seeded_randomness(prng *generator);
/* Appends the message as the engine sends it. */
void block_message_encode(block_message *contents, bitvec *out);
/* Copies them. */
symbol_array symbols_from(const uint16_t *symbols, size_t count, uint32_t alphabet);

#endif
