/*
 * Keys on their way from the store to a consumer. The keys of one draw share a random ID, but for
 * two bytes that give each key's place, so that a batch needs one message and one record.
 */
#ifndef QKDRECON_NODE_KEYS_KEY_BATCH_H
#define QKDRECON_NODE_KEYS_KEY_BATCH_H

#include "node/delivery/key_service.h"
#include "node/store/grants.h"

typedef struct {
    delivered_key *list;
    size_t count;
    uint8_t *secret;
    size_t bytes;
} key_batch;

key_id key_batch_new_id(void);
/* Whether it has that form. IDs of other forms are Alice's to give. */
bool key_batch_is_random_id(const key_id *id);

/* All keys of a grant, for their master. */
void key_batch_read(key_batch *batch, store *keys, const key_grant *grant);
/* For a slave: takes all the keys out of the store, or none, and then says why. */
key_outcome key_batch_collect(key_batch *batch, store *keys, const key_collection *what,
                              const char **why);
/* For an end of a stream. False unless the grant is a chunk that waits for it. */
bool key_batch_take_chunk(key_batch *batch, store *keys, key_grant *grant, const char *caller);
void key_batch_free(key_batch *batch);

#endif
