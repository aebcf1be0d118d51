/* How a connection begins and ends. */
#ifndef QKDRECON_NODE_LINK_CONNECTION_H
#define QKDRECON_NODE_LINK_CONNECTION_H

#include "node/base/context.h"

/* Both nodes judge the same two HELLOs, and then fall into step. */
void handshake_begin(node *self);
/* For every message until the link is up. */
bool handshake_receive(node *self, const message *in, error_msg *err);

state_message handshake_state(const node *self);

/* Keeps a pool for the next greeting, and says whether it is a new one. It may be NULL. */
bool handshake_offer_pool(node *self, const auth_pool *pool);

/*
 * Ends a connection without losing a block or a key. Alice begins nothing new, and hangs up once
 * Bob has confirmed all that was under way. Bob can only ask her to. Neither waits for long.
 */

void farewell_begin(node *self);
void farewell_tick(node *self);

#endif
