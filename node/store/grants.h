/* Keys that were assigned and wait at this node: one grant for each batch. */
#ifndef QKDRECON_NODE_STORE_GRANTS_H
#define QKDRECON_NODE_STORE_GRANTS_H

#include "node/store/store.h"
#include "proto/key_service.h"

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
/* Records collections. It erases the keys that nobody waits for now, and the grant with the last.
 */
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

#endif
