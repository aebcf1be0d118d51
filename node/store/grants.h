/*
 * What a node keeps for its consumers: keys that were assigned and wait here, as one grant for each
 * batch, and the streams whose chunks some of them are.
 */
#ifndef QKDRECON_NODE_STORE_GRANTS_H
#define QKDRECON_NODE_STORE_GRANTS_H

#include "node/store/store.h"
#include "proto/keys.h"

typedef struct {
    key_id batch;
    uint64_t position; /* its keys follow one another on the key tape */
    uint64_t key_bytes, count;
    uint64_t granted_ms;
    grant_kind kind;
    char master[CONSUMER_NAME_MAX + 1]; /* of drawn keys */
    uint64_t stream;                    /* a chunk's, by its serial number */
    size_t slave_count;
    char slaves[KEY_MAX_SLAVES][CONSUMER_NAME_MAX + 1];
    uint8_t waiting[KEY_MAX_SLAVES][KEY_BATCH_MAX_KEYS / 8]; /* a bit for each key */
} key_grant;

static inline uint64_t grant_end(const key_grant *grant)
{
    return grant->position + grant->count * grant->key_bytes;
}

bool grant_waits_for(const key_grant *grant, size_t slave, size_t key);
/* Whether any slave has yet to collect the key. */
bool grant_is_awaited(const key_grant *grant, size_t key);
void grant_mark_collected(key_grant *grant, size_t slave, size_t key);

/* Marks every key as waiting for every slave, and records the grant. */
void grants_add(store *self, key_grant *grant);
/* Records collections. Erases the keys that nobody waits for now, and the grant with the last. */
void grants_update(store *self, const key_grant *grant);
/* Erases the grant and its keys. */
void grants_remove(store *self, const key_grant *grant);

bool grants_find(store *self, const key_id *batch, key_grant *grant);
/* The first at or after a position: of any kind, or of one. */
bool grants_from(store *self, uint64_t position, key_grant *grant);
bool grants_of_kind_from(store *self, grant_kind kind, uint64_t position, key_grant *grant);
/* The oldest chunk of a stream that waits here. */
bool grants_first_of_stream(store *self, uint64_t serial, key_grant *grant);
bool grants_overlap(store *self, uint64_t start, uint64_t end);

/*
 * The streams that consumers have opened. Alice's records are the truth; Bob keeps copies of those
 * that concern him, and may forget them. A chunk is a grant of one key, whose ID follows from its
 * index and its stream's serial number.
 */

typedef struct {
    key_stream stream;
    uint64_t used_ms, due_ms; /* on the running clock; nothing of it expires before it is due */

    /* At Alice. */
    uint64_t paced_us;                   /* when the chunks so far have had their time at max_bps */
    uint64_t index_end;                  /* one more than the highest assigned */
    uint8_t assigned[STREAM_WINDOW / 8]; /* a bit for each index of the window, in a ring */
} stream_record;

key_id streams_chunk_id(uint64_t serial, uint64_t index);

uint64_t streams_new_serial(store *self);
uint64_t streams_count(store *self);
/* No other stream may have its ID. */
void streams_save(store *self, const stream_record *record);
void streams_remove(store *self, uint64_t serial);

bool streams_find(store *self, const key_id *id, stream_record *record);
bool streams_numbered(store *self, uint64_t serial, stream_record *record);
/* The oldest after a serial number, of those between Bob's consumer and Alice's. */
bool streams_between(store *self, const char *at_bob, const char *at_alice, uint64_t after,
                     stream_record *record);
bool streams_first_due(store *self, stream_record *record);

void streams_erase_chunks(store *self, uint64_t serial);

#endif
