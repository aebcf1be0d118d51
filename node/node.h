/*
 * A daemon without its sockets: the store, the input, the blocks in flight and the key requests.
 *
 * Events change the store and queue messages and replies; node_flush commits, and only then lets
 * them out. So nothing is ever said that a crash could take back, and one sync serves many events.
 */
#ifndef QKDRECON_NODE_NODE_H
#define QKDRECON_NODE_NODE_H

#include "common/store/chunks.h"
#include "node/base/config.h"
#include "node/blocks/block.h"

typedef struct node node;
typedef struct flight flight;

/* What Alice and Bob do differently. All but block_turn run on the event-loop thread. */
typedef struct {
    const char *name, *peer_name;
    bool is_alice;
    reconciler *(*make_scheme)(const node_config *config, error_msg *err);
    void (*start)(node *self); /* may set role_state; these three are optional */
    void (*stop)(node *self);
    void (*advance)(node *self); /* before each commit while the link is up */

    void (*link_up)(node *self);
    /* False if the peer broke the protocol. It may take over a block message's body. */
    bool (*receive)(node *self, message *in, error_msg *err);
    void (*input_arrived)(node *self, raw_chunk *chunk);
    /* Gets the keys of a waiting request assigned. */
    void (*draw)(node *self, key_assignment *keys, uint64_t request);

    block_turn *block_turn;
    void (*block_has_key)(node *self, flight *which);
} node_role;

typedef struct {
    void (*send)(void *context, bitvec *bytes, bool bulk); /* takes the bytes over */
    void (*drop)(void *context);                           /* without calling back */
    void *context;
} node_transport;

typedef enum {
    LINK_DOWN,
    LINK_GREETING, /* waiting for the peer's HELLO */
    LINK_ACCEPTED, /* waiting for its answer to ours */
    LINK_REFUSED,  /* connected, but the nodes cannot work together */
    LINK_UP,
} link_phase;

struct node {
    const node_config *config;
    const node_role *role;
    void *role_state;
    node_transport transport;
    workers *pool;
    store *store;
    store_state *state;
    block_setup blocks;

    link_phase link;
    bool was_ever_up;
    error_msg link_problem;
    hello_message our_hello, peer_hello;
    state_message peer; /* as last reported */
    auth_pool *offered_pool;
    const char *paused; /* why no block is started, or NULL */

    double now; /* never runs backwards */
    double last_tick, last_heard, last_sent_state;
    uint64_t reported_generation;
    bool peer_generation_is_new;
    struct outgoing *outbox;
    size_t outbox_count;

    struct intake *intake;
    struct flights *flights;
    struct key_desk *desk;
    struct exporter *exporter;
};

/* `now` is on a monotonic clock, in seconds. The configuration and the pool outlive the node. */
node *node_open(const node_config *config, const node_role *role, workers *pool,
                const node_transport *transport, double now, error_msg *err);
/* Ends the link, waits for the workers, answers all requests, and commits if it can. */
bool node_shut_down(node *self, error_msg *err);
/* Without node_shut_down first, the store is left as by a crash. */
void node_close(node *self);

void node_connected(node *self);
void node_disconnected(node *self, const char *why);
void node_receive(node *self, const bitvec *bytes);
/* Several times a second. */
void node_tick(node *self, double now);
/* After every batch of events. False if the store has failed; the node must then stop. */
bool node_flush(node *self, error_msg *err);

/* Copies a new authentication pool, and greets the peer afresh to put it to use. */
void node_offer_pool(node *self, const auth_pool *pool);

/* For the parts of the node. The message leaves after the next commit. */
void node_send(node *self, const message *out);
void node_drop_link(node *self, const char *why);
/* Logs a reason for having no link, unless it is the same as the last. */
void node_note_link_problem(node *self, const char *why);

#endif
