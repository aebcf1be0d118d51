/* The store's two streams of secret bytes: key, and one-time authentication keys. */
#ifndef QKDRECON_NODE_STORE_STREAMS_H
#define QKDRECON_NODE_STORE_STREAMS_H

#include <stddef.h>

#include "node/store/store.h"

/* Adds a block's output at the end of each stream. */
void streams_append(store *self, const uint8_t *auth, size_t auth_bytes, const uint8_t *key,
                    size_t key_bytes);
/* Takes back what the peer never stored, and commits at once. */
void streams_truncate(store *self, uint64_t auth_end, uint64_t key_end);

/* False once the store has failed. */
bool streams_read_key(store *self, uint64_t position, uint8_t *out, size_t bytes);
/* Has the next commit erase assigned key that nobody here is waiting for. */
void streams_erase_key(store *self, uint64_t position, uint64_t bytes);

/* Spends all authentication keys before `end`. */
void streams_spend_auth(store *self, uint64_t end);
/* Reads unused authentication key and spends it. False if it is not there. */
bool streams_take_auth(store *self, uint64_t position, uint8_t *out, size_t bytes);

/* Replaces the unused authentication keys by a pool, placed at or after their end. */
void streams_import_pool(store *self, uint64_t pool_id, uint64_t position, const uint8_t *keys,
                         size_t bytes);
bool streams_pool_was_imported(store *self, uint64_t pool_id);

#endif
