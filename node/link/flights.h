/*
 * The blocks in flight. This meets each one's needs from the store, the workers and the link, and
 * sees that every spent symbol ends up in a block's record, and every finished block in the log.
 */
#ifndef QKDRECON_NODE_LINK_FLIGHTS_H
#define QKDRECON_NODE_LINK_FLIGHTS_H

#include "node/input/cut.h"

typedef struct flights flights;

/* Blocks that the last process left in flight count as interrupted. */
flights *flights_new(node *owner);
void flights_free(flights *self);

/* Takes the cut over and spends it. Alice's offer then leaves; Bob's block waits to receive it. */
void flights_start(flights *self, uint64_t id, block_cut *cut, double expected_error_rate);
bool flights_have(const flights *self, uint64_t id);
/* False if the message is for no block that waits for one. A block may drop the link itself. */
bool flights_receive(flights *self, block_bytes in, error_msg *err);
/* Ends every block, because the link is gone. */
void flights_interrupt(flights *self);

/* Spends symbols that no block here has had, and counts them as one that was interrupted. */
void flights_skip_to(flights *self, uint64_t position);
/* Pending blocks up to key_end are in both stores. If that is final, the others never will be. */
void flights_confirm_keys(flights *self, uint64_t key_end, bool final);

size_t flights_count(const flights *self);
uint64_t flights_symbols(const flights *self);
/* Whether one of them has already shown that the nodes' inputs belong together. */
bool flights_look_related(const flights *self);
/* Spent symbols before this position are no longer needed from the spool. */
uint64_t flights_loaded_up_to(const flights *self);
/* The same for Alice's events. */
pulse_mark flights_pulses_loaded_up_to(const flights *self);

#endif
