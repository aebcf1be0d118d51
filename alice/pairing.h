/* Matches Alice's input files with those that Bob announces, by name, the oldest first. */
#ifndef QKDRECON_ALICE_PAIRING_H
#define QKDRECON_ALICE_PAIRING_H

#include <sys/queue.h>

#include "node/node.h"

typedef struct {
    node *owner;
    /* Bob's files without a partner: in order of arrival, and in a tree by name and id. */
    TAILQ_HEAD(, announcement) announced;
    void *by_name;
    size_t count;
    double next_expiry;
} pairing;

void pairing_init(pairing *self, node *owner);
void pairing_clear(pairing *self);
/* On a new connection, Bob announces afresh and may have missed some pairings. */
void pairing_restart(pairing *self);

bool pairing_announced(pairing *self, const input_message *input, error_msg *err);
void pairing_arrived(pairing *self, raw_chunk *chunk);
/* Sets aside, on either node, files whose partner is overdue. */
void pairing_expire(pairing *self);

#endif
