/*
 * Clears input away, on a worker: it removes files from the inbox or sets them aside, overwrites
 * their symbols in the spool, and forgets chunks that are used up. What it is told to do starts
 * with the next eraser_advance, and so after the commit that decides it.
 */
#ifndef QKDRECON_NODE_INPUT_ERASER_H
#define QKDRECON_NODE_INPUT_ERASER_H

#include "node/base/context.h"

typedef struct eraser eraser;

/* The counts are the caller's: of paired chunks in the store, and of files set aside. */
eraser *eraser_new(node *owner, inbox *folder, const spool *symbols, uint64_t *paired,
                   set_aside_tally *set_aside);
void eraser_free(eraser *self);

/* The chunk's file has no more use in the inbox. With a reason, it is set aside. */
void eraser_settle_file(eraser *self, const raw_chunk *chunk, const char *reason);
/* The store has no record of these symbols, or no longer. */
void eraser_discard_symbols(eraser *self, const raw_chunk *chunk);

/* The symbols before `position`, and Alice's events before `pulses`, must be durably spent, and
 * loaded by their blocks. */
void eraser_advance(eraser *self, uint64_t position, pulse_mark pulses);

#endif
