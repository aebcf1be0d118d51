/*
 * A daemon without its sockets: the store, the input, the blocks in flight and the key requests.
 *
 * Events change the store and queue messages and replies; node_flush commits, and only then lets
 * them out. So nothing is ever said that a crash could take back, and one sync serves many events.
 */
#ifndef QKDRECON_NODE_NODE_H
#define QKDRECON_NODE_NODE_H

#include "node/base/context.h"

/* What Alice and Bob do differently. It all runs on the event-loop thread. */
typedef struct node_role {
    const char *name;
    bool is_alice;
    void (*start)(node *self); /* may set role_state; these four are optional */
    void (*stop)(node *self);
    void (*resume)(node *self);
    void (*advance)(node *self); /* before each commit while the link is up */
    /* False if the peer broke the protocol. */
    bool (*receive)(node *self, message *in, error_msg *err);
    node_events events;
} node_role;

/* `now` is on a monotonic clock, in seconds. The configuration and the pool outlive the node. */
node *node_open(const node_config *config, const node_role *role, workers *pool,
                const node_transport *transport, double now, error_msg *err);
/* Ends the link, waits for the workers, answers all requests, and commits if it can. */
bool node_shut_down(node *self, error_msg *err);
/* Without node_shut_down first, the store is left as by a crash. */
void node_close(node *self);

void node_connected(node *self);
void node_disconnected(node *self, const char *why);
/* Hangs up, and then acts as node_disconnected. */
void node_drop_link(node *self, const char *why);
void node_receive(node *self, const bitvec *bytes);
/* Several times a second. */
void node_tick(node *self, double now);
/* After every batch of events. False if the store has failed; the node must then stop. */
bool node_flush(node *self, error_msg *err);

/* The operator's word that a pause over bad input may end. */
void node_resume(node *self);

/* Copies a new authentication pool, and greets the peer afresh to put it to use. */
void node_offer_pool(node *self, const auth_pool *pool);

#endif
