/*
 * A block's events: where they lie in the spool, and which pulses Alice may give to it.
 *
 * Spending the block's run of the stream spends Bob's clicks. Which pulses those are, Alice learns
 * from a message that Eve may have written. So she keeps the blocks' pulses apart by herself.
 */
#ifndef QKDRECON_NODE_LINK_FLIGHT_EVENTS_H
#define QKDRECON_NODE_LINK_FLIGHT_EVENTS_H

#include "lib/sifting/clicks.h"
#include "node/input/cut.h"

typedef struct flight_events flight_events;

/* A failure to read leaves its cause in `problem`. */
flight_events *flight_events_new(const node *owner, const spool *where, const block_cut *cut,
                                 error_msg *problem);
void flight_events_free(flight_events *self);

event_feed *flight_events_feed(flight_events *self);
/* After the block's first turn, the spool is no longer needed. */
void flight_events_unload(flight_events *self);

/* At Alice: spends the pulses of the clicks, unless another block may have any of them. */
bool flight_events_spend(flight_events *self, node *owner, const click_list *clicks);
/* Keeps a block that is still waiting for its clicks away from those that another has spent. */
void flight_events_avoid(flight_events *self, const flight_events *spender, bool spender_is_older);
/* The block can have no pulse before this one. */
pulse_mark flight_events_floor(const flight_events *self);

#endif
