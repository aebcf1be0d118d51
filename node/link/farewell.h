/*
 * Ends a connection without losing a block or a key. Alice begins nothing new, and hangs up once
 * Bob has confirmed all that was under way. Bob can only ask her to. Neither waits for long.
 */
#ifndef QKDRECON_NODE_LINK_FAREWELL_H
#define QKDRECON_NODE_LINK_FAREWELL_H

#include "node/base/context.h"

void farewell_begin(node *self);
void farewell_tick(node *self);

#endif
