/* What the store knows of input: the records of arrivals, what lies in the spool, and the history.
 */
#ifndef QKDRECON_NODE_STORE_INPUTS_H
#define QKDRECON_NODE_STORE_INPUTS_H

#include "lib/block/inputs.h"
#include "node/store/spool.h"
#include "node/store/store.h"

/*
 * What each node has received, in its own order: the records that the seals cover. They outlive
 * their inputs, so that a block cannot pass over one unnoticed, whatever became of it. A record is
 * open while its input waits for a partner.
 */

/* The store keeps these numbers. */
typedef enum {
    ARRIVED_HERE,
    /* Under Bob's ids: at Alice each that he announces, and at Bob each that she matches. */
    ARRIVED_AT_PEER,
    /* Protocol 1 paired it. Its one record has the agreed claim, no place in either node's order
     * and no namesakes, and goes with the input. */
    PAIRED_UNDER_VERSION1,
} arrival_list;

/* Replaces any record of the peer's with that id. */
void arrivals_put_peers(store *self, const arrival *record, bool open);
void arrivals_close(store *self, arrival_list list, uint64_t id);
/* As if it had never come. */
void arrivals_forget(store *self, arrival_list list, uint64_t id);
void arrivals_forget_peers_open(store *self);
/* Forgets all that came before the oldest input that is still unpaired or unspent. */
void arrivals_prune(store *self);

bool arrivals_find(store *self, arrival_list list, uint64_t id, arrival *found);
/* Visits those in the range, in their order. */
void arrivals_each(store *self, arrival_list list, id_range ids,
                   void (*visit)(void *context, const arrival *record), void *context);
uint64_t arrivals_newest_here(store *self);
/* Stops counting at `most`. */
uint64_t arrivals_count(store *self, arrival_list list, id_range ids, uint64_t most);

/* Among the open ones: the oldest after an id, the newest up to one, the oldest of a name, and the
 * first by name from a name on. */
bool arrivals_open_after(store *self, arrival_list list, uint64_t id, arrival *found);
bool arrivals_open_up_to(store *self, arrival_list list, uint64_t id, arrival *found);
bool arrivals_open_named(store *self, arrival_list list, const char *name, arrival *found);
bool arrivals_open_from(store *self, arrival_list list, const char *name, arrival *found);
/* At Alice: her newest open id in the range that is next in line for an open one of Bob's; or 0. */
uint64_t arrivals_newest_matching(store *self, id_range ids);

/* A name that both nodes have received, and its newest id at each. */
typedef struct {
    uint64_t here, at_peer;
    bool alike; /* at each node, all of that name have one length and claim */
} shared_name;

/*
 * At Alice: visits the names that occur in both ranges of ids, once the inputs that start at these
 * positions of the sequence are left out.
 */
void arrivals_each_shared(store *self, id_range here, id_range at_peer, id_range positions,
                          void (*visit)(void *context, const shared_name *name), void *context);

/* The inputs that have been read into the spool, and are neither used up nor set aside. */

/* How it was taken from the inbox. */
typedef struct {
    uint64_t ticket;
    uint64_t bytes; /* that it had then */
    bool presumed;  /* finished, only because it had not changed for a while */
} input_origin;

typedef struct {
    arrival record; /* this node's own */
    arrival_list list;
    input_origin origin;
    spool_span room; /* that it takes in the spool; events count as the symbols that would fit */

    /* Once it has met the peer's input of its name, it has a place in the sequence. */
    bool paired;
    uint64_t position, length; /* the length is that of Bob's record */
    uint64_t partner;          /* Bob's id for it; at Bob under protocol 1, 0 */
} spooled_input;

/* Records its arrival, and fills in its namesakes. */
void spooled_add(store *self, spooled_input *input);
/* Before it is paired under protocol 1. */
void spooled_keep_as_version1(store *self, spooled_input *input, const entropy_claim *agreed);
/* Puts it at the end of the sequence. */
void spooled_pair(store *self, spooled_input *input, uint64_t partner, uint64_t length);
/* It takes its fingerprints with it, so that its file may be offered again. */
void spooled_remove_unpaired(store *self, uint64_t id);
void spooled_remove_spent(store *self, arrival_list list, uint64_t id);

bool spooled_find(store *self, uint64_t id, spooled_input *found);
bool spooled_with_ticket(store *self, uint64_t ticket, spooled_input *found);
/* The one that holds a position of the sequence, or else the next. */
bool spooled_at(store *self, uint64_t position, spooled_input *found);
bool spooled_have_partner(store *self, uint64_t partner);
bool spooled_use_file(store *self, uint64_t file);
uint64_t spooled_count(store *self, bool paired);
/* Before symbols are spent: fails the store if their files are there but cannot be opened. */
void spooled_check_files(store *self, const spool_span *spans, size_t count);

/* The fingerprints of past input, by which a repeat is refused. */

/* Look up every value in the history; if none is there, add those marked keep. */
typedef struct {
    uint64_t value;
    bool keep;
} fingerprint;

/* Whether any of the fingerprints is on record. */
bool history_has_any(store *self, const fingerprint *list, size_t count);
/* Records those to keep, and forgets the oldest beyond the limit. */
void history_add(store *self, uint64_t input, const fingerprint *list, size_t count,
                 uint64_t limit);

#endif
