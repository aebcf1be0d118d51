/* One TLS handshake under a deadline, and what the listener and the dialer have in common. */
#ifndef QKDRECON_PROTO_ATTEMPT_H
#define QKDRECON_PROTO_ATTEMPT_H

#include <event2/bufferevent.h>
#include <netdb.h>

#include "proto/tls.h"

/* Where connections come from, and where they go once the peer has proved itself. */
typedef struct {
    struct event_base *base;
    const char *host;
    uint16_t port;
    SSL_CTX *tls;
    void (*connected)(void *context, struct bufferevent *connection);
    void (*failed)(void *context, const char *why);
    void *context;
} link_endpoint;

typedef struct attempt attempt;

/* Told just before the endpoint is, and before the attempt is freed. */
typedef void attempt_ended(void *owner, attempt *which, bool succeeded);

/* Takes over an accepted socket or, if that is -1, connects to the address. */
attempt *attempt_start(const link_endpoint *endpoint, int socket, const struct sockaddr *address,
                       socklen_t length, attempt_ended *ended, void *owner);
/* Tells nobody. */
void attempt_cancel(attempt *self);
/* Whether the other end has sent an acceptable first flight. */
bool attempt_has_progressed(const attempt *self);

/* Why a connection raised an error or end-of-file event. */
void connection_explain(struct bufferevent *connection, short events, error_msg *why);

/* Returns getaddrinfo's status. */
int endpoint_resolve(const char *host, uint16_t port, int flags, struct addrinfo **addresses);

#endif
