/*
 * The limits that libevent's HTTP server lacks: on connections, on whole requests, and on input
 * that nobody reads. Strangers, who have made no request as a consumer yet, have a limit of their
 * own, so they never displace a consumer's connection.
 */
#ifndef QKDRECON_NODE_DELIVERY_CONNECTIONS_H
#define QKDRECON_NODE_DELIVERY_CONNECTIONS_H

#include <event2/listener.h>
#include <sys/queue.h>

#include "node/delivery/config.h"
#include "node/delivery/server_tls.h"

enum {
    CONNECTIONS_MAX_STRANGERS = 256,
    CONNECTION_MAX_HEADER_BYTES = 16 << 10,
};

typedef enum {
    CONNECTION_OPENING, /* until its first request is complete */
    CONNECTION_SERVING,
    CONNECTION_IDLE, /* from when an answer is queued */
    CONNECTION_READING,
    CONNECTION_DROPPED,
} connection_state;

typedef struct connection_pool connection_pool;

/* Lives as long as its SSL object, which libevent owns. */
typedef struct connection {
    TAILQ_ENTRY(connection) link;
    connection_pool *pool; /* NULL once that is closed */
    struct bufferevent *stream;
    struct event *deadline;
    connection_state state;
    bool kept;       /* as a consumer's */
    uint64_t origin; /* a digest of the address; 0 until needed */
    double verified; /* when the handshake began, or the credentials were last checked */
    tls_client client;
} connection;

struct connection_pool {
    struct event_base *base;
    const server_limits *limits;
    const consumer_table *consumers;
    struct evconnlistener *listener; /* paused while there are too many strangers; may be NULL */
    TAILQ_HEAD(, connection) all;    /* oldest first */
    size_t strangers, kept;
    double quiet_until; /* of the log */
};

void connections_open(connection_pool *pool, struct event_base *base, const server_limits *limits,
                      const consumer_table *consumers);
/* Sends what answers it can without waiting, and lets go of the connections. */
void connections_close(connection_pool *pool);

/* For a socket that has just been accepted. */
connection *connections_add(connection_pool *pool, SSL_CTX *context);
/* NULL if the stream is not one of ours. */
connection *connection_of(struct bufferevent *stream);

/* Starts the deadline that goes with the state. */
void connection_enter(connection *self, connection_state state);
/* Counts it as a consumer's, if there is room. Otherwise close it after the answer. */
bool connection_keep(connection *self);
/* Takes over memory from secret_alloc, and queues it as it is: libevent would not wipe a copy. */
void connection_send_secret(const connection *self, void *secret, size_t bytes);
/* Sends close_notify, which libevent omits, so that strict clients do not suspect a cut answer. */
void connection_take_leave(const connection *self);
/* At most one line a second for the whole pool, since strangers can cause them. */
void connection_log_refusal(const connection *self, const char *reason);

#endif
