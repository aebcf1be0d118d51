/*
 * One block on one side: its state, its ledger and its transcript. lib/block/alice.c and
 * lib/block/bob.c are its state machines, with messages in and messages out; parts.h and length.h
 * have the steps that both take. Nothing here does I/O.
 */
#ifndef QKDRECON_LIB_BLOCK_BLOCK_H
#define QKDRECON_LIB_BLOCK_BLOCK_H

#include "lib/base/random.h"
#include "lib/block/messages.h"
#include "lib/block/verify.h"
#include "lib/bounds/health.h"
#include "lib/bounds/model.h"
#include "lib/bounds/record.h"
#include "lib/sifting/clicks.h"

enum {
    PROBE_SYMBOLS = 1024,
    LEVEL_PLANES = 2 /* the bits of an intensity's number */
};

typedef struct {
    const security_model *model;
    reconciler *scheme;
    workers *pool;
    const char *terms;      /* the settings that the nodes share; the transcript starts with them */
    uint64_t reserve_bytes; /* of each block's output go to the authentication pool */
    randomness random;      /* Alice only */
    double (*clock)(void);
} block_setup;

/* It is reconciled, verified and hashed by itself. Its terms are in the block's record. */
typedef struct {
    symbol_array symbols; /* until it is reconciled */
    reconcile_input input;
    reconcile_session *session; /* likewise */
    reconcile_summary summary;
    verifier check;
    entropy_bound bound;
    bitvec output;
} block_part;

/* For a block of events. */
typedef struct {
    event_feed *feed; /* whoever drives the machine sets it, and leaves the symbols empty */
    click_list clicks;
    bitvec bases;                     /* of the sifted symbols */
    bool lacks_states;                /* Alice's verdict on either basis */
    symbol_array own_test, peer_test; /* the test basis, where it is disclosed */

    /* decoy-bb84 */
    bitvec test_levels[LEVEL_PLANES];
    bitvec at_decoy; /* for each bit of the key basis */
    uint64_t errors_at_decoy;
    bool counts_errors, tallied; /* Bob is to count those; both sides know them */
} block_sifting;

typedef struct {
    const block_setup *setup;
    block_record record; /* with the ledger */
    block_evidence evidence;
    block_step expected; /* of the peer's next message */
    bitvec transcript;
    uint64_t message_bits, message_bits_max; /* in the transcript */

    block_sifting sifting;
    symbol_array symbols; /* whoever drives the machine fills it before the first turn */
    source_health health;
    bool measures_bias;         /* Alice does, where the model makes an allowance for it */
    double expected_error_rate; /* Alice's guess, for the size of the sample */
    sample_terms sample;        /* with Alice's values */
    uint16_t *bob_sample;
    /* Secret, unless the block has failed without a sample: then they show its error rate. */
    uint16_t probe[PROBE_SYMBOLS];
    size_t probe_count;

    block_part parts[BLOCK_PARTS_MAX];
    size_t part_count; /* 0 until reconciling begins */
    size_t reconcile_rounds;
    turn_timer timer;
    bool looks_related; /* to the session of every part */

    verify_terms seeds; /* the parts share them */
    size_t verify_attempts;

    bitvec output; /* the hashed bits of one part after the other: whole bytes */
} block_state;

typedef enum {
    TURN_CONTINUES, /* send `out` */
    TURN_HAS_KEY,   /* the output is ready; Bob sends `out` under his seal */
    TURN_GIVES_UP,  /* send `out`, an abort; the record says why */
    TURN_MALFORMED, /* the peer broke the protocol; see err */
} turn_result;

/* `in` has passed block_account. `out` starts empty, and must pass it before it is sent. */
typedef turn_result block_turn(block_state *self, const block_message *in, block_message *out,
                               error_msg *err);

/* The most random bytes that a block takes, unless its tags differ. */
uint64_t block_random_bytes(const block_setup *setup, uint64_t symbols);

void block_init(block_state *self, const block_setup *setup, uint64_t id,
                const block_evidence *evidence);
void block_release(block_state *self);

/*
 * The one place where leaks are counted: every message sent or received passes through here, into
 * the ledger and the transcript. False if the transcript has outgrown its limit.
 */
bool block_account(block_state *self, const block_message *passing, bool from_alice);

/* Once the sample is out: drops what does not fill a frame, if the model allows. False if the rest
 * are no whole frames. */
bool block_fit_frames(block_state *self);
/* With both halves of the sample known, counts its errors. */
void block_weigh_sample(block_state *self);
/* Appends this side's probe, or counts the errors against the peer's. Either ends all hope of key.
 */
void block_write_probe(block_state *self, bitvec *out);
bool block_read_probe(block_state *self, const bitvec *in);

turn_result block_give_up(block_state *self, block_outcome reason, block_message *out);
turn_result block_malformed(const block_message *in, error_msg *err);

#endif
