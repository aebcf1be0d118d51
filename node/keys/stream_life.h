/* How long streams, their chunks and their calls last, and Bob's copies of Alice's records. */
#ifndef QKDRECON_NODE_KEYS_STREAM_LIFE_H
#define QKDRECON_NODE_KEYS_STREAM_LIFE_H

#include "node/base/context.h"
#include "node/store/streams.h"

/* For how many seconds a call with this timeout may be kept waiting. */
double stream_life_patience(uint64_t timeout_ms);
/* The longest TTL that this node grants. */
uint64_t stream_life_longest(const node *owner);
/* Counters a wish for more. */
void stream_life_limit_ttl(const node *owner, stream_call *call);

/* Saves a record as used just now. */
void stream_life_renew(const node *owner, stream_record *record);
/* Erases chunks that have waited for their TTL, and streams unused for as long. Counts the chunks.
 */
uint64_t stream_life_expire(const node *owner);

/* At Bob: makes his copy agree with what Alice says of a stream. */
void stream_life_follow(const node *owner, const key_stream *stream);

#endif
