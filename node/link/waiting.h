/* What a node waits for, as its status, its log and its peer learn it. */
#ifndef QKDRECON_NODE_LINK_WAITING_H
#define QKDRECON_NODE_LINK_WAITING_H

#include "node/base/context.h"

/* Logs a reason once it has lasted a moment, and again at growing intervals. */
void waiting_set(node *self, wait_reason reason, const char *sentence);
/* The sentence is empty while blocks are under way. */
wait_reason waiting_for(const node *self, error_msg *sentence);

/* On a new connection, neither node knows anything of the other's flow. */
void waiting_restart(node *self);
/* Tells the peer of any change. Before each commit while the link is up. */
void waiting_report(node *self);
/* At Bob: adopts Alice's reason. */
void waiting_follow(node *self, bool has_blocks);

#endif
