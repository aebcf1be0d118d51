/* The connections of ETSI 004. */
#include "node/delivery/server.h"

#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <stdlib.h>

#include "lib/base/memory.h"
#include "node/delivery/etsi004.h"

typedef struct etsi004_server etsi004_server;

/* Outlives its connection while a call is under way. */
typedef struct session {
    etsi004_responder responder;
    LIST_ENTRY(session) link;
    etsi004_server *server;
    connection *client; /* NULL once it is closed */
    bool serving;
    bool last_call; /* there is no room to keep the connection */
} session;

struct etsi004_server {
    key_server base;
    LIST_HEAD(, session) sessions; /* those with a connection */
};

static void hang_up(session *self)
{
    LIST_REMOVE(self, link);
    bufferevent_free(self->client->socket);
    self->client = NULL;
    if (!self->serving)
        free(self);
}

static void take_leave(session *self)
{
    connection_take_leave(self->client);
    hang_up(self);
}

static void refuse(session *self, const char *reason)
{
    self->server->base.context.keys->tally.invalid++;
    connection_log_refusal(self->client, reason);
    take_leave(self);
}

static void respond(etsi004_responder *responder, uint8_t *message, size_t bytes)
{
    session *self = (session *)responder;
    self->serving = false;
    if (self->client == NULL) {
        secret_free(message);
        free(self);
        return;
    }
    connection_send_secret(self->client, message, bytes);
    connection_enter(self->client, CONNECTION_IDLE);
}

static void explain(etsi004_responder *responder, const char *reason)
{
    const session *self = (const session *)responder;
    if (self->client != NULL)
        connection_log_refusal(self->client, reason);
}

static bool is_present(etsi004_responder *responder)
{
    const session *self = (const session *)responder;
    return self->client != NULL && connection_authenticate(self->client);
}

/* NULL if it has been shown the door: the protocol has no status for that. */
static const consumer *admit(session *self)
{
    const consumer *caller = NULL;
    if (connection_authenticate(self->client))
        caller = connection_admit(self->client);
    else
        connection_log_refusal(self->client, CREDENTIALS_LAPSED);
    if (caller == NULL) {
        self->server->base.context.keys->tally.unauthorized++;
        take_leave(self);
    }
    return caller;
}

static void serve(session *self, const etsi004_request *request)
{
    const key_server *server = &self->server->base;
    const consumer *caller = admit(self);
    if (caller == NULL)
        return;
    self->last_call = !connection_keep(self->client);
    self->serving = true;
    connection_enter(self->client, CONNECTION_SERVING);
    etsi004_handle(&server->context, SSL_CTX_get0_certificate(server->config.tls), caller, request,
                   &self->responder);
}

/* The next call is read only when the last answer has left, so answers cannot pile up. */
static void on_progress(struct bufferevent *socket, void *context)
{
    session *self = context;
    struct evbuffer *input = bufferevent_get_input(socket);
    if (self->serving || evbuffer_get_length(bufferevent_get_output(socket)) > 0)
        return;
    if (self->last_call) {
        take_leave(self);
        return;
    }
    const size_t waiting = evbuffer_get_length(input);
    if (waiting > 0 && self->client->state == CONNECTION_IDLE)
        connection_enter(self->client, CONNECTION_READING);
    if (waiting < ETSI004_HEADER_BYTES)
        return;
    etsi004_header header;
    error_msg err;
    if (!etsi004_read_header(evbuffer_pullup(input, ETSI004_HEADER_BYTES), &header, &err)) {
        refuse(self, err.text);
        return;
    }
    const size_t bytes = ETSI004_HEADER_BYTES + header.payload_bytes;
    if (waiting < bytes)
        return;
    const uint8_t *message = evbuffer_pullup(input, (ev_ssize_t)bytes);
    etsi004_request request;
    if (etsi004_read_request(&header, message + ETSI004_HEADER_BYTES, &request, &err)) {
        evbuffer_drain(input, bytes);
        serve(self, &request);
    } else {
        refuse(self, err.text);
    }
}

static void on_event(struct bufferevent *socket, short events, void *context)
{
    (void)socket;
    session *self = context;
    if ((events & BEV_EVENT_CONNECTED) == 0)
        hang_up(self);
    /* A client may connect long before its first call. */
    else if (admit(self) != NULL && connection_keep(self->client))
        connection_enter(self->client, CONNECTION_IDLE);
}

static void on_accept(struct evconnlistener *listener, evutil_socket_t descriptor,
                      struct sockaddr *address, int length, void *context)
{
    (void)listener, (void)address, (void)length;
    etsi004_server *server = context;
    session *self = xcalloc(1, sizeof *self);
    *self = (session){.responder = {respond, explain, is_present},
                      .server = server,
                      .client = connection_new(&server->base)};
    LIST_INSERT_HEAD(&server->sessions, self, link);
    struct bufferevent *socket = self->client->socket;
    bufferevent_setcb(socket, on_progress, on_progress, on_event, self);
    REQUIRE(bufferevent_setfd(socket, descriptor) == 0);
    bufferevent_enable(socket, EV_READ | EV_WRITE);
}

static void listen_with(key_server *base, struct evconnlistener *listener)
{
    if (base->gate.listener != NULL)
        evconnlistener_free(base->gate.listener);
    if (listener != NULL)
        evconnlistener_set_cb(listener, on_accept, base);
}

static void release(key_server *base)
{
    etsi004_server *self = (etsi004_server *)base;
    for (session *each = LIST_FIRST(&self->sessions), *next; each != NULL; each = next) {
        next = LIST_NEXT(each, link);
        take_leave(each);
    }
}

key_server *etsi004_server_new(struct event_base *base, const api_context *context)
{
    etsi004_server *self = xcalloc(1, sizeof *self);
    self->base = (key_server){.listen_with = listen_with, .release = release};
    LIST_INIT(&self->sessions);
    server_init(&self->base, base, context);
    return &self->base;
}
