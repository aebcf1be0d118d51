/*
 * Matches Alice's inputs with those that Bob announces, by name, the oldest first. It reads on
 * through each node's arrivals in their order, and a pair joins the stream once both are read.
 */
#ifndef QKDRECON_ALICE_PAIRING_H
#define QKDRECON_ALICE_PAIRING_H

#include "common/store/arrivals.h"
#include "node/node.h"

typedef struct {
    node *owner;
    uint64_t unpaired_at_bob;
    uint64_t last_heard;           /* Bob's newest id, on this connection */
    uint64_t ours_read, bobs_read; /* inputs up to these ids have looked for their partners */
    bool ours_unread, bobs_unread; /* there may be more */
    double next_expiry;
} pairing;

/* On a new connection, Bob announces afresh and may have missed some pairings. */
void pairing_restart(pairing *self, node *owner);

bool pairing_announced(pairing *self, const input_message *input, error_msg *err);
void pairing_arrived(pairing *self);
/* Reads on, for no longer than the event loop can spare. */
void pairing_advance(pairing *self);
/* Sets aside, on either node, files whose partner is overdue. */
void pairing_expire(pairing *self);

#endif
