/* How long drawn keys, chunks and streams last at a node. */
#ifndef QKDRECON_NODE_KEYS_LIFETIMES_H
#define QKDRECON_NODE_KEYS_LIFETIMES_H

#include "node/base/context.h"
#include "node/store/grants.h"

/* That this node grants, in seconds. */
uint64_t lifetimes_longest_ttl(const node *owner);
/* Counters a wish for more. */
void lifetimes_limit_ttl(const node *owner, stream_call *call);

/* Saves a record as used just now. */
void lifetimes_renew_stream(const node *owner, stream_record *record);
/* At Bob: renews or ends his copy, so that it agrees with what Alice says of a stream. */
void lifetimes_follow_stream(const node *owner, const key_stream *stream);

/* Erases keys and chunks that have waited too long, and counts them; and streams unused as long. */
uint64_t lifetimes_expire(const node *owner);

#endif
