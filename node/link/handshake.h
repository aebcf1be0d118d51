/* The greeting on a new connection: both nodes judge the same two HELLOs, then fall into step. */
#ifndef QKDRECON_NODE_LINK_HANDSHAKE_H
#define QKDRECON_NODE_LINK_HANDSHAKE_H

#include "node/base/context.h"

void handshake_begin(node *self);
/* For every message until the link is up. */
bool handshake_receive(node *self, const message *in, error_msg *err);

state_message handshake_state(const node *self);

/* Keeps a pool for the next greeting, and says whether it is a new one. It may be NULL. */
bool handshake_offer_pool(node *self, const auth_pool *pool);

#endif
