#include "proto/attempt.h"

#include <errno.h>
#include <event2/bufferevent_ssl.h>
#include <event2/event.h>
#include <openssl/err.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"

static const struct timeval DEADLINE = {10, 0};

struct attempt {
    const link_endpoint *endpoint;
    struct bufferevent *connection;
    struct event *timer;
    attempt_ended *ended;
    void *owner;
    char peer[NI_MAXHOST];
    int connect_error;
};

int endpoint_resolve(const char *host, uint16_t port, int flags, struct addrinfo **addresses)
{
    char service[8];
    snprintf(service, sizeof service, "%u", port);
    const struct addrinfo hints = {.ai_socktype = SOCK_STREAM, .ai_flags = flags | AI_NUMERICSERV};
    return getaddrinfo(host, service, &hints, addresses);
}

void connection_explain(struct bufferevent *connection, short events, error_msg *why)
{
    const int socket_error = errno;
    const char *reason = NULL;
    for (unsigned long code; (code = bufferevent_get_openssl_error(connection)) != 0;)
        if (ERR_GET_LIB(code) == ERR_LIB_SSL)
            reason = ERR_reason_error_string(code);
    ERR_clear_error();
    const long verdict = SSL_get_verify_result(bufferevent_openssl_get_ssl(connection));
    if (verdict != X509_V_OK && verdict != X509_V_ERR_UNSPECIFIED)
        error_set(why, "authentication failed: the peer's certificate is refused (%s)",
                  X509_verify_cert_error_string(verdict));
    else if (reason != NULL)
        error_set(why,
                  "TLS authentication failed (%s); check that both nodes have the same link "
                  "key, or certificates that the other trusts",
                  reason);
    else if ((events & BEV_EVENT_ERROR) && socket_error != 0 && socket_error != EAGAIN)
        error_set(why, "%s", strerror(socket_error));
    else
        error_set(why, "the peer closed the connection");
}

void attempt_cancel(attempt *self)
{
    if (self->connection != NULL)
        bufferevent_free(self->connection);
    event_free(self->timer);
    free(self);
}

static void fail(attempt *self, error_msg *why)
{
    error_prefix(why, "no link with %s", self->peer);
    self->ended(self->owner, self, false);
    self->endpoint->failed(self->endpoint->context, why->text);
    attempt_cancel(self);
}

static void on_event(struct bufferevent *connection, short events, void *context)
{
    attempt *self = context;
    error_msg why;
    if (!(events & BEV_EVENT_CONNECTED)) {
        connection_explain(connection, events, &why);
        fail(self, &why);
    } else if (!tls_peer_is_authentic(bufferevent_openssl_get_ssl(connection))) {
        error_set(&why, "authentication failed: the peer did not use the link's credentials");
        fail(self, &why);
    } else {
        self->connection = NULL;
        self->ended(self->owner, self, true);
        self->endpoint->connected(self->endpoint->context, connection);
        attempt_cancel(self);
    }
}

static void on_deadline(evutil_socket_t socket, short events, void *context)
{
    (void)socket, (void)events;
    attempt *self = context;
    error_msg why;
    error_set(&why, "%s",
              self->connect_error != 0 ? strerror(self->connect_error)
                                       : "no TLS handshake within 10 seconds");
    fail(self, &why);
}

attempt *attempt_start(const link_endpoint *endpoint, int socket, const struct sockaddr *address,
                       socklen_t length, attempt_ended *ended, void *owner)
{
    attempt *self = xcalloc(1, sizeof *self);
    *self = (attempt){.endpoint = endpoint, .ended = ended, .owner = owner};
    getnameinfo(address, length, self->peer, sizeof self->peer, NULL, 0, NI_NUMERICHOST);
    SSL *tls = SSL_new(endpoint->tls);
    REQUIRE(tls != NULL);
    self->connection = bufferevent_openssl_socket_new(
        endpoint->base, socket, tls,
        socket >= 0 ? BUFFEREVENT_SSL_ACCEPTING : BUFFEREVENT_SSL_CONNECTING,
        BEV_OPT_CLOSE_ON_FREE | BEV_OPT_DEFER_CALLBACKS);
    self->timer = evtimer_new(endpoint->base, on_deadline, self);
    REQUIRE(self->connection != NULL && self->timer != NULL);
    bufferevent_setcb(self->connection, NULL, NULL, on_event, self);
    evtimer_add(self->timer, &DEADLINE);
    if (socket < 0 && bufferevent_socket_connect(self->connection, address, (int)length) != 0) {
        self->connect_error = errno;
        event_active(self->timer, EV_TIMEOUT, 0);
    }
    return self;
}

bool attempt_has_progressed(const attempt *self)
{
    const OSSL_HANDSHAKE_STATE state = SSL_get_state(bufferevent_openssl_get_ssl(self->connection));
    return state != TLS_ST_BEFORE && state != TLS_ST_SR_CLNT_HELLO;
}
