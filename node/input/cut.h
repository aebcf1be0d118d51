/* A block's cut of the sequence: finding it in the store, and reading it from the spool. */
#ifndef QKDRECON_NODE_INPUT_CUT_H
#define QKDRECON_NODE_INPUT_CUT_H

#include "node/base/context.h"

/* It starts as {0}. */
typedef struct {
    block_inputs inputs;
    spool_span *rooms; /* for each share: where the whole of its input lies */
    size_t capacity;
    id_range listed; /* Bob's arrivals that the seals cover; none, unless the caller sets it */
} block_cut;

/*
 * Takes the next `wanted` unspent symbols, or more to finish an input that must stay whole, but no
 * more than `limit`. It stops early at an input that cannot be used. False, with the cause, if that
 * is the first.
 */
bool cut_next(const node *owner, uint64_t wanted, uint64_t limit, block_cut *cut, error_msg *err);
void cut_free(block_cut *cut);
/* If the first unspent input cannot be used: where the run of such inputs ends, before `limit`. */
uint64_t cut_unfit_end(const node *owner, uint64_t limit);

/* Adds the listed arrivals to the inputs, from this node's own records. */
void cut_list_arrivals(const node *owner, block_cut *cut);
void cut_spend(node *owner, const block_cut *cut);

/*
 * On any thread, for a block that needs its input: gives it that, and does the work that follows.
 * If the spool cannot be read, the block gives up, and `problem` has the cause.
 */
void cut_feed(const block_cut *cut, const spool *where, block_engine *to, bool at_alice,
              error_msg *problem);

#endif
