/*
 * The store's two tapes: one of key, and one of one-time authentication keys.
 *
 * A tape is an endless array of secret bytes, kept in a folder as one file for each MiB. A file
 * holds its bytes and then their complements. Damaged, missing or erased bytes therefore cannot be
 * read as key, and unlike a checksum, this says nothing about a byte once it is erased.
 */
#ifndef QKDRECON_NODE_STORE_TAPES_H
#define QKDRECON_NODE_STORE_TAPES_H

#include <stddef.h>
#include <stdint.h>

#include "lib/base/error.h"
#include "node/store/store.h"

#define TAPE_FILE_BYTES (UINT64_C(1) << 20)

/* Adds a block's output at the end of each tape. */
void tapes_append(store *self, const uint8_t *auth, size_t auth_bytes, const uint8_t *key,
                  size_t key_bytes);
/* Takes back what the peer never stored, and commits at once. */
void tapes_truncate(store *self, uint64_t auth_end, uint64_t key_end);

/* False once the store has failed. */
bool tapes_read_key(store *self, uint64_t position, uint8_t *out, size_t bytes);
/* Has the next commit erase assigned key that nobody here is waiting for. */
void tapes_erase_key(store *self, uint64_t position, uint64_t bytes);

/* Spends all authentication keys before `end`. */
void tapes_spend_auth(store *self, uint64_t end);
/* Reads unused authentication key and spends it. False if it is not there. */
bool tapes_take_auth(store *self, uint64_t position, uint8_t *out, size_t bytes);

/* Replaces the unused authentication keys by a pool, placed at or after their end. */
void tapes_import_pool(store *self, uint64_t pool_id, uint64_t position, const uint8_t *keys,
                       size_t bytes);
bool tapes_pool_was_imported(store *self, uint64_t pool_id);

/* These two take a tape's folder, and need no open store. */

/* Durable on return. */
bool tape_write(const char *tape, uint64_t position, const uint8_t *data, size_t bytes,
                error_msg *err);
/* Where each file starts, ascending. The caller frees the list, also after a failure. */
bool tape_list_files(const char *tape, uint64_t **starts, size_t *count, error_msg *err);

#endif
