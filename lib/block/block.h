/*
 * The engine: one side of one block, from Alice's offer to her commit.
 *
 * Bytes go in and bytes come out. The ledger, the transcript and the seals are inside, and the key
 * can be had only once the peer's seal has passed. A block does no I/O and reads no clock. It says
 * what it needs next, and waits for that:
 *
 *     while (block_needs(b) < BLOCK_ENDED)
 *         do what the need says;
 *
 * One thread at a time may use a block. Only BLOCK_NEEDS_WORK takes long.
 *
 * "Durably" allows a caller to go on at once, if it holds back every later message until its
 * change is on the disk. Besides that, a key's secrecy rests on the caller for these:
 *
 * - The model and the inputs' claims are true of the devices.
 * - The inputs and the listed arrivals come from its own records, and at Alice they are in an order
 *   that inputs_come_after allows.
 * - Alice's randomness and the one-time keys are uniform, and unknown to Eve.
 * - No symbol, pulse or one-time key is given to two blocks.
 * - If it turns the seals off, the channel that carries the messages is authentic.
 * - Alice offers her key to nobody until she knows that Bob has stored his.
 *
 * It rests on three things below the engine, too. A scheme keeps the promises of schemes/scheme.h,
 * the clicks that Bob announces (sifting/clicks.h) hold pulses and bases but no symbol, and
 * hash/toeplitz.h is a two-universal hash.
 *
 * alice.c and bob.c have the steps in their order, and messages.h has all that they send.
 */
#ifndef QKDRECON_LIB_BLOCK_BLOCK_H
#define QKDRECON_LIB_BLOCK_BLOCK_H

#include "lib/base/symbols.h"
#include "lib/block/inputs.h"
#include "lib/block/setup.h"
#include "lib/sifting/clicks.h"

typedef struct block_engine block_engine;

typedef enum {
    BLOCK_NEEDS_INPUT_SPENT,  /* durably spend its run of the sequence; block_proceed */
    BLOCK_NEEDS_SENDING,      /* send block_outgoing; block_proceed */
    BLOCK_NEEDS_MESSAGE,      /* block_receive */
    BLOCK_NEEDS_WORK,         /* block_proceed, on any thread */
    BLOCK_NEEDS_INPUT,        /* block_give_symbols, block_give_events or block_refuse */
    BLOCK_NEEDS_PULSES_SPENT, /* durably spend block_pulses; block_proceed, or else block_refuse */
    BLOCK_NEEDS_AUTH_KEY,     /* durably spend the next one; block_give_auth_key or block_refuse */
    BLOCK_NEEDS_KEY_PLACE,    /* block_give_key_place */
    BLOCK_NEEDS_KEY_STORED,   /* durably store block_output there; block_proceed */
    BLOCK_ENDED,              /* its record says how */
    BLOCK_BROKEN,             /* it has no key, and the connection must end; see block_problem */
} block_need;

/* One message about a block. The bytes are borrowed. */
typedef struct {
    const uint8_t *bytes;
    size_t count;
} block_bytes;

typedef struct {
    uint64_t id;
    uint64_t position, symbols; /* in the sequence; for events, they count Bob's clicks */
    id_range listed;            /* Bob's arrivals that the seals cover, used or not */
} block_offer;

/* Whose a message is. False if it is too short to tell. */
bool block_peek(block_bytes message, uint64_t *id, bool *is_offer);
/* For Bob, who then looks up those inputs, makes the block, and gives it this same message. */
bool block_read_offer(const block_setup *setup, block_bytes message, block_offer *offer);

/*
 * The inputs are the offer's, under the setup's own model, and need not outlive the call. The error
 * rate is Alice's guess, for the size of a sample.
 */
block_engine *block_new(const block_setup *setup, const block_offer *offer,
                        const block_inputs *inputs, double expected_error_rate);
/* At any time. It wipes the block. */
void block_free(block_engine *self);

block_need block_needs(const block_engine *self);

/* Any bytes, at any time before the end. Those that it cannot use break the block. */
void block_receive(block_engine *self, block_bytes message);

/* Each of these is for the needs that name it, and for no others. */
void block_proceed(block_engine *self);
/* The input cannot be read, another block may have those pulses, or no key is left. */
void block_refuse(block_engine *self);
block_bytes block_outgoing(const block_engine *self);
/* Takes them over. */
void block_give_symbols(block_engine *self, symbol_array *symbols);
/* The feed is read in the work that follows, and never again. */
void block_give_events(block_engine *self, event_feed *feed);
pulse_range block_pulses(const block_engine *self);
/* Both sides must take their keys in the order of Bob's verdicts. `position` names the key. */
void block_give_auth_key(block_engine *self, uint64_t position, const uint8_t key[AUTH_KEY_BYTES]);
/* Where this side's stored key ends, and at Alice how many one-time keys she would like back. */
void block_give_key_place(block_engine *self, uint64_t position, uint64_t auth_keys_lacking);

typedef struct {
    const uint8_t *auth, *key; /* new one-time keys, and the rest */
    size_t auth_bytes, key_bytes;
} block_secrets;

block_secrets block_output(const block_engine *self);

/* At any time. None of these is secret. */
const block_record *block_record_of(const block_engine *self);
const block_evidence *block_evidence_of(const block_engine *self);
/* At Alice: Bob's replies have shown that his symbols belong with hers. */
bool block_looks_related(const block_engine *self);
/* Of the kind ERROR_RESOURCES if this side lacks a one-time key; otherwise the peer's doing. */
const error_msg *block_problem(const block_engine *self);

#endif
