/*
 * Raw input that was read into the spool, one chunk for each file. A chunk that has met the peer's
 * file of the same name has a position in the stream of paired symbols.
 */
#ifndef QKDRECON_NODE_STORE_CHUNKS_H
#define QKDRECON_NODE_STORE_CHUNKS_H

#include "lib/bounds/claim.h"
#include "node/input/inbox.h"
#include "node/store/spool.h"
#include "node/store/store.h"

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

#endif
