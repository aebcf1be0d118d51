/* How often each name has arrived, which tells inputs of one name apart. */
#ifndef QKDRECON_NODE_STORE_INPUTS_H
#define QKDRECON_NODE_STORE_INPUTS_H

#include "lib/block/inputs.h"
#include "lib/bounds/model.h"
#include "node/store/spool.h"
#include "node/store/store.h"

enum {
    /* A name is forgotten after so many other inputs. */
    NAMES_KEPT = 1 << 18
};

/* Counts the input with this id, and returns how many of its name came before. */
uint64_t names_count(store *self, const char *name, uint64_t id);
/* For an input that the peer may not have counted. */
void names_uncount(store *self, const char *name);

/*
 * Raw input that was read into the spool, one chunk for each file. A chunk that has met the peer's
 * file of the same name has a position in the stream of paired symbols.
 */

/* How it was taken from the inbox. */
typedef struct {
    uint64_t ticket;
    uint64_t bytes; /* that it had then */
    bool presumed;  /* finished, only because it had not changed for a while */
} input_origin;

typedef struct {
    uint64_t id;
    char name[INPUT_NAME_MAX + 1];
    input_origin origin;
    uint64_t symbols; /* its length in the stream; for events, once it is paired, Bob's clicks */
    input_extent extent;
    uint64_t file, offset, stored; /* where it lies in the spool, and the symbols' room it takes */
    uint64_t arrived_ms;           /* on the pairing clock */
    entropy_claim claim; /* this node's own; under protocol 1, once paired, the agreed one */
    bool paired;
    uint64_t position, partner; /* partner: Bob's id for it, at Alice */
} raw_chunk;

static inline spool_span chunk_span(const raw_chunk *chunk, uint64_t first, uint64_t count)
{
    return (spool_span){chunk->file, chunk->offset + first, count};
}

void chunks_add(store *self, const raw_chunk *chunk);
/* Puts it at the end of the stream, with the length that it has by now. */
void chunks_pair(store *self, raw_chunk *chunk, uint64_t partner, const entropy_claim *agreed);
/* An unpaired chunk takes its fingerprints with it, so that its file may be offered again. */
void chunks_remove(store *self, const raw_chunk *chunk);

bool chunks_find(store *self, uint64_t id, raw_chunk *chunk);
bool chunks_with_ticket(store *self, uint64_t ticket, raw_chunk *chunk);
/* The oldest unpaired one with this name, or with a greater id than this. */
bool chunks_unpaired_named(store *self, const char *name, raw_chunk *chunk);
bool chunks_unpaired_after(store *self, uint64_t id, raw_chunk *chunk);
/* The newest unpaired one, and the first by name from this name on. */
bool chunks_unpaired_newest(store *self, raw_chunk *chunk);
bool chunks_unpaired_from(store *self, const char *name, raw_chunk *chunk);
/* The one that holds a position of the stream, or else the next. */
bool chunks_at(store *self, uint64_t position, raw_chunk *chunk);
bool chunks_have_partner(store *self, uint64_t partner);
bool chunks_use_file(store *self, uint64_t file);
/* Before symbols are spent: fails the store if their files are there but cannot be opened. */
void chunks_check_spool(store *self, const spool_span *spans, size_t count);
uint64_t chunks_count(store *self, bool paired);

/*
 * What each node has received, in its own order: the records that the seals cover. They outlive
 * their inputs, so that a block cannot pass over one unnoticed, whatever became of it.
 *
 * A record of the peer's input has Bob's id for it on both nodes. Alice keeps one for each that Bob
 * announces, and Bob one for each that she matches. Inputs paired under protocol 1 have no records.
 */

typedef enum {
    ARRIVED_HERE,
    ARRIVED_AT_PEER,
} arrival_side;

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

/* The fingerprints of past input, by which a repeat is refused. */

/* Look up every value in the history; if none is there, add those marked keep. */
typedef struct {
    uint64_t value;
    bool keep;
} fingerprint;

/* Whether any of the fingerprints is on record. */
bool history_has_any(store *self, const fingerprint *list, size_t count);
/* Records those to keep, and forgets the oldest beyond the limit. */
void history_add(store *self, uint64_t chunk, const fingerprint *list, size_t count,
                 uint64_t limit);
void history_forget(store *self, uint64_t chunk);

#endif
