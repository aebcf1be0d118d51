/*
 * Consumers' requests, for keys and on streams. They wait in one queue, from the moment that a
 * consumer asks until the reply may safely leave.
 */
#ifndef QKDRECON_NODE_KEYS_KEY_DESK_H
#define QKDRECON_NODE_KEYS_KEY_DESK_H

#include "node/base/context.h"
#include "node/delivery/key_service.h"

/* Why a request is refused, whichever node finds it. */
#define KEY_DESK_LEAVING "the link is about to be renewed"
#define KEY_DESK_NO_KEY "too little key is available"

typedef struct key_desk key_desk;

key_desk *key_desk_new(node *owner);
void key_desk_free(key_desk *self);
key_service *key_desk_service(key_desk *self);

/*
 * Carries out an assignment here: gives up any key before it, grants it to this node's slaves, and
 * sets the keys aside for the request that drew them, if that is one of ours (else 0).
 */
void key_desk_assign(key_desk *self, const key_assignment *keys, uint64_t request);
/* The far node has recorded every assignment before this position. */
void key_desk_confirm(key_desk *self, uint64_t position);
void key_desk_deny(key_desk *self, uint64_t request, const char *why);
void key_desk_stream_answer(key_desk *self, const stream_answer *answer);

/* For how many seconds a request with this timeout, or with 0 for none, may be kept waiting. */
double key_desk_patience(uint64_t timeout_ms);
/* The rate that a further consumer could have for the next seconds, from new key and the stock. */
uint64_t key_desk_spare_bps(const key_desk *self);

void key_desk_link_up(key_desk *self);
void key_desk_link_lost(key_desk *self);
/* Expires keys, and times requests out or tries them again. */
void key_desk_tick(key_desk *self);
/* Only after a commit. */
void key_desk_send_replies(key_desk *self);
void key_desk_refuse_all(key_desk *self, const char *why);

#endif
