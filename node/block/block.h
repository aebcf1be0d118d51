/*
 * One block on one side, and the steps that both sides take. alice/block.c and bob/block.c put
 * them in order, as state machines with messages in and messages out. Nothing here does I/O.
 */
#ifndef QKDRECON_NODE_BLOCK_BLOCK_H
#define QKDRECON_NODE_BLOCK_BLOCK_H

#include "common/security/health.h"
#include "common/security/record.h"
#include "node/block/verify.h"
#include "proto/block_message.h"

typedef struct {
    const security_model *model;
    reconciler *scheme;
    workers *pool;
    const char *terms;      /* the settings that the nodes share; the transcript starts with them */
    uint64_t reserve_bytes; /* of each block's output go to the authentication pool */
} block_setup;

typedef struct {
    const block_setup *setup;
    block_record record; /* with the ledger */
    block_evidence evidence;
    block_step expected; /* of the peer's next message */
    bitvec transcript;

    uint16_t *symbols; /* secret; whoever drives the machine fills it before the first turn */
    source_health health;
    double expected_error_rate; /* Alice's guess, for the size of the sample */
    sample_terms sample;        /* with Alice's values */
    uint16_t *bob_sample;

    reconcile_input input;
    reconcile_session *session;
    size_t reconcile_rounds;

    verifier check;
    verify_terms seeds;
    size_t verify_attempts;

    bitvec output; /* the hashed bits: whole bytes */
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

void block_init(block_state *self, const block_setup *setup, uint64_t id,
                const block_evidence *evidence);
void block_release(block_state *self);

/*
 * The one place where leaks are counted: every message sent or received passes through here, into
 * the ledger and the transcript. False if the transcript has outgrown its limit.
 */
bool block_account(block_state *self, const block_message *passing, bool from_alice);

/* The secure length if so many more bits are disclosed; 0 if nothing would be left for keys. */
uint64_t block_output_bytes(const block_state *self, uint64_t more_leak_bits);

/* With both halves of the sample known: counts its errors and notes the entropy bound. */
void block_weigh_sample(block_state *self);
/* Shuffles the kept symbols and opens the reconciliation session. */
void block_begin_reconciling(block_state *self);
/* Takes x_S from the finished session, and frees the symbols. */
void block_end_reconciling(block_state *self);
void block_narrow_search(block_state *self, const bitvec *differing);

size_t block_tag_seed_bits(const block_state *self);
size_t block_hash_seed_bits(const block_state *self);
void block_hash(block_state *self, uint64_t bytes);

turn_result block_give_up(block_state *self, block_outcome reason, block_message *out);
turn_result block_malformed(const block_message *in, error_msg *err);

#endif
