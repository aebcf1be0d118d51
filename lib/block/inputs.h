/*
 * What a block is made of: a run of the sequence of paired inputs. This settles what their claims
 * are worth, and writes what the seals must cover of them. docs/security.md has the argument.
 */
#ifndef QKDRECON_LIB_BLOCK_INPUTS_H
#define QKDRECON_LIB_BLOCK_INPUTS_H

#include "lib/base/codec.h"
#include "lib/bounds/model.h"
#include "lib/sifting/event.h"

enum {
    INPUT_NAME_MAX = 200,      /* bytes; leaves room for a prefix and a suffix */
    INPUT_WAITING_MAX = 65536, /* files without a partner, and again files with one */
    /* The most of Bob's arrivals that one block lists: all that he can hold at a time. */
    LISTED_ARRIVALS_MAX = 2 * INPUT_WAITING_MAX,
    BLOCK_SYMBOLS_MAX = 100000000,
};

#define INPUT_SYMBOLS_MAX (UINT64_C(1) << 33)

typedef enum {
    INPUT_SIFTED,
    INPUT_EVERY_PULSE, /* events, with a row for each pulse */
    INPUT_LISTED,      /* events that name their pulses; more pulses may follow the last */
} input_kind;

/* What tells whether two inputs of events belong together, since their lengths do not. */
typedef struct {
    input_kind kind;
    uint64_t pulses;
} input_extent;

/* A record of one input that one node received. */
typedef struct {
    uint64_t id; /* each node numbers its own, in their order */
    char name[INPUT_NAME_MAX + 1];
    uint64_t length; /* in symbols or clicks; without a click it is 1, to have a place */
    input_extent extent;
    entropy_claim claim;
    uint64_t namesakes;  /* that reached its node before it */
    uint64_t arrived_ms; /* for the caller; no seal covers it */
} arrival;

/* Both ends are included. It is empty if last < first. */
typedef struct {
    uint64_t first, last;
} id_range;

/* `to` is not included. */
typedef struct {
    pulse_mark from, to;
} pulse_range;

static inline bool pulse_is_before(pulse_mark a, pulse_mark b)
{
    return a.input != b.input ? a.input < b.input : a.pulse < b.pulse;
}

void claim_format(codec *io, entropy_claim *claim);
void extent_format(codec *io, input_extent *extent);

/* Whether two inputs of one name can give key under the model, and on what claim. */
bool inputs_agree(const security_model *model, const arrival *alice, const arrival *bob,
                  entropy_claim *agreed, error_msg *err);

/* One input as both nodes received it, by this side's own records. Both have Bob's length. */
typedef struct {
    arrival alice, bob;
    /* Protocol 1 paired it, and kept neither its order nor more than the agreed claim. */
    bool from_version1;
} input_pair;

/* The same question for a pair that is in the sequence, whose settings may have changed since. */
bool input_pair_agrees(const security_model *model, const input_pair *pair, entropy_claim *agreed,
                       error_msg *err);

/* A block's share of one input. */
typedef struct {
    uint64_t position;        /* of the whole input, in the sequence */
    uint64_t offset, symbols; /* within it */
    uint64_t alice_id, bob_id;
    uint64_t namesakes_apart; /* Alice's less Bob's, modulo 2^64; only she knows it */
    bool from_version1, stays_whole;
} input_share;

/* It starts as {.model, .position}. Only the functions below change it. */
typedef struct {
    const security_model *model;
    uint64_t position; /* of the block, in the sequence */

    input_share *shares;
    size_t count, room;
    block_evidence evidence;
    uint64_t listed_count;
    bitvec shares_described, listed_described;
} block_inputs;

void inputs_free(block_inputs *self);

/*
 * Goes on with this pair from its symbol `offset`, until the block has `wanted` symbols. An input
 * with a claim is taken whole, up to `limit` in all. False, and nothing is added, if it cannot be.
 */
bool inputs_add(block_inputs *self, const input_pair *pair, uint64_t offset, uint64_t wanted,
                uint64_t limit, error_msg *err);
/* For each of Bob's arrivals in the range that the offer names, in order, whatever became of it. */
void inputs_list(block_inputs *self, const arrival *at_bob);
/* Appends all that the seals must cover. None of it is sent. */
void inputs_describe(const block_inputs *self, bitvec *transcript);

/*
 * Eve knows where she was lucky, so she must not choose a block's inputs. Alice shortens a block
 * until both of these allow it.
 *
 * Where a name comes again, Eve could have its inputs paired one apart. She may then have read
 * Bob's true partner in a doomed block, so no such pair may hide among sound ones. On their own
 * they are unrelated, and give no key. This is how many of the first inputs are paired alike.
 */
size_t inputs_paired_alike(const block_inputs *self);
/*
 * A pair is passed over if it is not among the first `count` inputs, but lies between them at both
 * nodes. Given the newest ids of such pairs: whether each input came later, at one node or the
 * other.
 */
bool inputs_come_after(const block_inputs *self, size_t count, uint64_t alice_id, uint64_t bob_id);

#endif
