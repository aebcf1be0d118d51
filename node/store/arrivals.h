/*
 * What each node has received, in its own order: the records that the seals cover. They outlive
 * their inputs, so that a block cannot pass over one unnoticed, whatever became of it.
 *
 * A record of the peer's input has Bob's id for it on both nodes. Alice keeps one for each that Bob
 * announces, and Bob one for each that she matches. Inputs paired under protocol 1 have no records.
 */
#ifndef QKDRECON_NODE_STORE_ARRIVALS_H
#define QKDRECON_NODE_STORE_ARRIVALS_H

#include "node/store/chunks.h"

typedef enum {
    ARRIVED_HERE,
    ARRIVED_AT_PEER,
} arrival_side;

typedef struct {
    uint64_t id;
    char name[INPUT_NAME_MAX + 1];
    uint64_t symbols;
    input_extent extent;
    entropy_claim claim;
    uint64_t namesakes;  /* that reached its node before it */
    uint64_t arrived_ms; /* on this node's pairing clock */
} arrival;

/* Both ends are included. It is empty if last < first. */
typedef struct {
    uint64_t first, last;
} id_range;

/* All but the namesakes, which only the record has. */
arrival arrival_of(const raw_chunk *chunk);

/* Replaces any record with that id. An open one is Bob's input that still waits for a partner. */
void arrivals_put(store *self, arrival_side side, const arrival *input, bool open);
void arrivals_close(store *self, uint64_t id);
/* As if it had never come. */
void arrivals_forget(store *self, arrival_side side, uint64_t id);
void arrivals_forget_open(store *self);
/* Forgets all that came before the oldest input that is still unpaired or unspent. */
void arrivals_prune(store *self);

bool arrivals_find(store *self, arrival_side side, uint64_t id, arrival *found);
/* The oldest with an id in the range. */
bool arrivals_first(store *self, arrival_side side, id_range ids, arrival *found);
uint64_t arrivals_newest_here(store *self);
/* Stops counting at `most`. */
uint64_t arrivals_count(store *self, arrival_side side, id_range ids, uint64_t most);

/* Among the open ones: the oldest after an id, the newest up to one, and the oldest of a name. */
bool arrivals_open_after(store *self, uint64_t id, arrival *found);
bool arrivals_open_up_to(store *self, uint64_t id, arrival *found);
bool arrivals_open_named(store *self, const char *name, arrival *found);

/* The first by name, from this name on. */
bool arrivals_open_from(store *self, const char *name, arrival *found);
/* At Alice: her newest unpaired input in the range that is next in line for an open one; or 0. */
uint64_t arrivals_newest_matching(store *self, id_range ids);

/* A name that both nodes have received, and its newest id at each. */
typedef struct {
    uint64_t here, at_peer;
    bool alike; /* at each node, all of that name have one length and claim */
} shared_name;

/*
 * At Alice: visits the names that occur in both ranges of ids, once the inputs that start at these
 * positions of the stream are left out.
 */
void arrivals_each_shared(store *self, id_range here, id_range at_peer, id_range positions,
                          void (*visit)(void *context, const shared_name *name), void *context);

#endif
