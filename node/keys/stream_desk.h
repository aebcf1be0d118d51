/*
 * Calls on streams, from the moment a consumer makes one until the reply may safely leave. A chunk
 * that waits at this node is served here; all else is for Alice to decide. The key desk drives it.
 */
#ifndef QKDRECON_NODE_KEYS_STREAM_DESK_H
#define QKDRECON_NODE_KEYS_STREAM_DESK_H

#include "node/base/context.h"

typedef struct stream_desk stream_desk;

stream_desk *stream_desk_new(node *owner, key_tally *tally);
/* It must have answered every call. */
void stream_desk_free(stream_desk *self);

void stream_desk_call(stream_desk *self, const stream_call *what, stream_client *client);
void stream_desk_answer(stream_desk *self, const stream_answer *answer);
/* At Alice: Bob may have recorded more assignments. */
void stream_desk_confirm(stream_desk *self);

void stream_desk_link_lost(stream_desk *self);
/* Tries waiting calls again, or times them out. */
void stream_desk_tick(stream_desk *self);
/* Only after a commit. */
void stream_desk_send_replies(stream_desk *self);
void stream_desk_refuse_all(stream_desk *self, const char *why);

#endif
