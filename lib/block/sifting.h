/*
 * The first steps of a block of events. Bob announces his clicks and bases, and Alice her bases and
 * intensities. What is left is a block of symbols like any other. See docs/events.md.
 */
#ifndef QKDRECON_LIB_BLOCK_SIFTING_H
#define QKDRECON_LIB_BLOCK_SIFTING_H

#include "lib/block/block.h"

/* Each gives TURN_CONTINUES unless the block is over. */

/* Bob's answer to the offer. */
turn_result sifting_announce(block_state *self, block_message *out);
/* Alice's reply. It may leave only once the pulses in self->sifting.clicks are durably spent. */
turn_result sifting_reply(block_state *self, const block_message *in, block_message *out,
                          error_msg *err);
/* Bob takes that, and answers with his test basis if it is disclosed. */
turn_result sifting_follow(block_state *self, const block_message *in, block_message *out,
                           error_msg *err);
/* Alice takes his answer. */
turn_result sifting_close(block_state *self, const block_message *in, block_message *out,
                          error_msg *err);

/* Whether the test basis was the block's sample, which leaves room for no other. */
bool sifting_gave_sample(const block_state *self);

/* Whether the bound wants the errors among the key's bits of the decoy intensity, yet untold. */
bool sifting_owes_tally(const block_state *self);
/* Bob counts them while the session is still open. */
void sifting_tally(block_state *self, const reconcile_session *session);
void sifting_tally_format(block_state *self, codec *io);

#endif
