/* What a node says: messages, which wait for the next commit, and why it has no link. */
#ifndef QKDRECON_NODE_BASE_OUTBOX_H
#define QKDRECON_NODE_BASE_OUTBOX_H

#include "node/base/context.h"

void node_send(node *self, const message *out);
/* Only after a commit. */
void outbox_release(node *self);
void outbox_clear(node *self);

/* Logs a reason for having no link, unless it is the same as the last. */
void node_note_link_problem(node *self, const char *why);

#endif
