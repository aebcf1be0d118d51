/* The fingerprints of past input, by which a repeat is refused. */
#ifndef QKDRECON_NODE_STORE_HISTORY_H
#define QKDRECON_NODE_STORE_HISTORY_H

#include "node/input/fingerprint.h"
#include "node/store/store.h"

/* Whether any of the fingerprints is on record. */
bool history_has_any(store *self, const fingerprint *list, size_t count);
/* Records those to keep, and forgets the oldest beyond the limit. */
void history_add(store *self, uint64_t chunk, const fingerprint *list, size_t count,
                 uint64_t limit);
void history_forget(store *self, uint64_t chunk);

#endif
