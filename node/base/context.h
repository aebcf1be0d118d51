/*
 * What the modules of a node share. Each calls the folders below its own, and reports upwards
 * through node_events alone.
 */
#ifndef QKDRECON_NODE_BASE_CONTEXT_H
#define QKDRECON_NODE_BASE_CONTEXT_H

#include "lib/block/block.h"
#include "node/base/config.h"
#include "node/store/inputs.h"

typedef struct node node;

/* They run on the event-loop thread. */
typedef struct {
    void (*link_up)(node *self);
    /* The connection cannot go on. It is down when this returns. */
    void (*link_broken)(node *self, const char *why);
    void (*input_arrived)(node *self, const arrival *input);
    /* Gets the keys of a waiting request assigned. */
    void (*draw)(node *self, key_assignment *keys, uint64_t request);
    /* Has Alice decide it; her answer goes to the key desk. */
    void (*stream_call)(node *self, const stream_call_message *asked);
    /* Optional. */
    void (*block_ended)(node *self, const block_record *record, const block_evidence *evidence);
} node_events;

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

/* node/link/waiting.c keeps this. */
typedef struct {
    wait_reason reason, logged;
    char text[REASON_MAX];
    double since, logged_at;
    flow_message told, heard; /* on this connection */
} node_waiting;

struct node {
    const node_config *config;    /* of the protocol version last spoken */
    const struct node_role *role; /* for node.c alone */
    const node_events *events;
    void *role_state;
    node_transport transport;
    workers *pool;
    true_random *random; /* Alice's, if she has one; Bob draws nothing that a proof rests on */
    store *store;
    const store_state *state;
    const block_setup *blocks; /* likewise */
    /* By protocol version. One that may not be spoken has no configuration. */
    struct {
        const node_config *config;
        block_setup blocks;
    } versions[PROTOCOL_NEWEST + 1];

    link_phase link;
    bool was_ever_up;
    bool leaving; /* nothing new is begun, since the connection is to end */
    double leave_by;
    error_msg link_problem;
    hello_message our_hello, peer_hello;
    state_message peer; /* as last reported */
    auth_pool *offered_pool;
    node_waiting waiting;
    const char *paused; /* why no block is started although there is input, or NULL */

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

static inline const protocol_version *node_protocol(const node *self)
{
    return self->config->model.protocol;
}

static inline const char *node_peer_name(const node *self)
{
    return self->config->is_alice ? "Bob" : "Alice";
}

/* What a node says: messages, which wait for the next commit, and why it has no link. */

void node_send(node *self, const message *out);
/* Only after a commit. */
void outbox_release(node *self);
void outbox_clear(node *self);

/* Logs a reason for having no link, unless it is the same as the last. */
void node_note_link_problem(node *self, const char *why);

#endif
