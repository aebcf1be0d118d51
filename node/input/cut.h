/* The front of the stream of paired symbols, from which each block is cut. */
#ifndef QKDRECON_NODE_INPUT_CUT_H
#define QKDRECON_NODE_INPUT_CUT_H

#include "node/base/context.h"
#include "node/store/inputs.h"
#include "node/store/spool.h"

enum {
    /* The most of Bob's arrivals that one block lists: all that he can hold at a time. */
    LISTED_ARRIVALS_MAX = 2 * INPUT_WAITING_MAX
};

/* A block's share of one input. */
typedef struct {
    raw_chunk chunk;
    uint64_t bob_id;
    bool from_version1; /* so chunk.claim is the agreed one, and the nodes' own are lost */
    entropy_claim peer_claim;
    uint64_t own_namesakes, bobs_namesakes;
    uint64_t offset, symbols;
    bool stays_whole; /* it has a claim of its own */
} cut_input;

/* The inputs of a block that has yet to be taken. It starts as {0}. */
typedef struct {
    cut_input *inputs;
    size_t count, room;
    block_evidence evidence;
    id_range listed; /* Bob's arrivals that the seals cover, used or not; for the caller to set */
} block_cut;

/* Whether two inputs of one name can give key under the present settings, and on what claim. */
bool inputs_agree(const node_config *config, const arrival *alice, const arrival *bob,
                  entropy_claim *agreed, error_msg *err);

/*
 * Takes `wanted` symbols, or more to finish an input that must stay whole, but no more than
 * `limit`. It stops early at an input that cannot be used. False, with the cause, if that is the
 * first.
 */
bool unspent_cut(const node *owner, uint64_t wanted, uint64_t limit, block_cut *cut,
                 error_msg *err);
void unspent_free(block_cut *cut);
/* Where the run of inputs ends, before `limit`, that starts with a first one which cannot be used.
 */
uint64_t unspent_unfit_end(const node *owner, uint64_t limit);

/* Appends what the seals must cover of the inputs, from this node's own records. */
void unspent_describe(const node *owner, const block_cut *cut, bitvec *transcript);
/* Spends the symbols, and says where in the spool each input's lie. The caller frees that. */
spool_span *unspent_take(node *owner, const block_cut *cut);

/* Under protocol 2, an offer ends with the range of arrivals that is listed. */
void unspent_format_listed(codec *io, const node *owner, id_range *listed);

#endif
