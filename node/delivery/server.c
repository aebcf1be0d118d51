#include "node/delivery/server.h"

#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <event2/bufferevent_ssl.h>
#include <netdb.h>
#include <netinet/in.h>
#include <openssl/err.h>
#include <stdlib.h>
#include <string.h>

#include "common/clock.h"
#include "common/log.h"
#include "lib/base/memory.h"

enum {
    MAX_UNREAD_BYTES = API_MAX_BODY_BYTES + 4 * CONNECTION_MAX_HEADER_BYTES,
    STRANGERS_MAX = 256,
};

/* A certificate can expire while its connection lasts. */
static const double REVERIFY_SECONDS = 60;

/* Where an SSL object holds its connection. */
static int slot = -1;

static SSL *tls_of(const connection *self)
{
    return bufferevent_openssl_get_ssl(self->socket);
}

connection *connection_of(struct bufferevent *socket)
{
    const SSL *tls = bufferevent_openssl_get_ssl(socket);
    return tls != NULL ? SSL_get_ex_data(tls, slot) : NULL;
}

/* An address, as the IPv6 form, which is the larger, or zeros. */
static struct sockaddr_in6 peer_of(const connection *self)
{
    struct sockaddr_in6 peer = {0};
    socklen_t length = sizeof peer;
    getpeername(bufferevent_getfd(self->socket), (struct sockaddr *)&peer, &length);
    return peer;
}

void connection_log_refusal(const connection *self, const char *reason)
{
    const double now = clock_monotonic();
    if (self->visitor.gate == NULL || now < self->server->quiet_until)
        return;
    self->server->quiet_until = now + 1;
    const struct sockaddr_in6 peer = peer_of(self);
    char host[NI_MAXHOST] = "an unknown address";
    getnameinfo((const struct sockaddr *)&peer, sizeof peer, host, sizeof host, NULL, 0,
                NI_NUMERICHOST);
    log_line(LOG_NOTICE, "refused a key client at %s: %s", host, reason);
}

void connection_enter(connection *self, connection_state state)
{
    if (self->visitor.gate == NULL || self->state == CONNECTION_DROPPED)
        return;
    self->state = state;
    const server_limits *limits = &self->server->config.limits;
    const bool idle = state == CONNECTION_IDLE && self->visitor.trusted;
    if (state == CONNECTION_SERVING || state == CONNECTION_DROPPED)
        gate_clear_deadline(&self->visitor);
    else
        gate_set_deadline(&self->visitor, idle ? limits->idle_timeout : limits->request_timeout);
}

static void release_secret(const void *data, size_t bytes, void *secret)
{
    (void)data, (void)bytes;
    secret_free(secret);
}

void connection_send_secret(const connection *self, void *secret, size_t bytes)
{
    REQUIRE(evbuffer_add_reference(bufferevent_get_output(self->socket), secret, bytes,
                                   release_secret, secret) == 0);
}

void connection_take_leave(const connection *self)
{
    if (evbuffer_get_length(bufferevent_get_output(self->socket)) == 0)
        SSL_shutdown(tls_of(self));
    ERR_clear_error();
}

/* libevent then meets the end of the input, and frees the connection in its own time. */
static void drop(connection *self)
{
    connection_enter(self, CONNECTION_DROPPED);
    shutdown(bufferevent_getfd(self->socket), SHUT_RDWR);
}

static void time_out(visitor *late)
{
    connection *self = (connection *)late;
    if (self->state != CONNECTION_IDLE)
        connection_log_refusal(self, "no complete request within request_timeout");
    else
        connection_take_leave(self);
    drop(self);
}

static void on_input(struct evbuffer *input, const struct evbuffer_cb_info *change, void *context)
{
    connection *self = context;
    if (change->n_added == 0)
        return;
    if (evbuffer_get_length(input) > MAX_UNREAD_BYTES)
        drop(self);
    else if (self->state == CONNECTION_IDLE)
        connection_enter(self, CONNECTION_READING);
}

/* Logs why we end a handshake. The cause is still in OpenSSL's queue of errors. */
static void on_tls_event(const SSL *tls, int where, int alert)
{
    if ((where & SSL_CB_WRITE_ALERT) != SSL_CB_WRITE_ALERT || alert >> 8 != SSL3_AL_FATAL)
        return;
    const long verdict = SSL_get_verify_result(tls);
    const unsigned long cause = ERR_peek_last_error();
    const char *reason = verdict != X509_V_OK ? X509_verify_cert_error_string(verdict)
                                              : ERR_reason_error_string(cause);
    if (reason != NULL && ERR_GET_REASON(cause) != SSL_R_UNEXPECTED_EOF_WHILE_READING)
        connection_log_refusal(SSL_get_ex_data(tls, slot), reason);
}

/* Strangers form a crowd if they come from one address and are equally far into the handshake. */
static size_t crowd_of(visitor *stranger)
{
    connection *self = (connection *)stranger;
    if (self->state != CONNECTION_OPENING)
        return GATE_NO_CROWD;
    if (self->origin == 0) {
        const struct sockaddr_in6 peer = peer_of(self);
        uint64_t words[2] = {0};
        if (peer.sin6_family == AF_INET6)
            memcpy(words, &peer.sin6_addr, sizeof words);
        else
            memcpy(words, (const char *)&peer + offsetof(struct sockaddr_in, sin_addr), 4);
        /* One IPv6 host can have a whole /64. */
        self->origin = 1 + (words[0] != 0 ? words[0] : words[1]);
    }
    const SSL *tls = tls_of(self);
    const size_t progress =
        (size_t)(SSL_get_state(tls) != TLS_ST_BEFORE) + (size_t)SSL_is_init_finished(tls);
    return (size_t)((self->origin * 0x9e3779b97f4a7c15U) >> (64 - GATE_CROWD_BITS)) ^ progress;
}

static void evict(visitor *stranger)
{
    connection *self = (connection *)stranger;
    connection_log_refusal(self, "too many connections that have not authenticated");
    drop(self);
}

/* A flood displaces its own connections first. */
static const gate_rules RULES = {.strangers_max = STRANGERS_MAX,
                                 .candidates = SIZE_MAX,
                                 .crowd_of = crowd_of,
                                 .evict = evict,
                                 .time_out = time_out};

bool connection_authenticate(connection *self)
{
    const key_server *server = self->server;
    if (server->config.tls == NULL || self->state == CONNECTION_DROPPED ||
        (!self->visitor.trusted && !server_tls_identify(tls_of(self), &self->client)))
        return false;
    const double now = clock_monotonic();
    if (self->verified > server->configured && now < self->verified + REVERIFY_SECONDS)
        return true;
    if (!server_tls_still_valid(tls_of(self), &self->client, server->config.tls))
        return false;
    self->verified = now;
    return true;
}

const consumer *connection_admit(connection *self)
{
    const api_context *context = &self->server->context;
    const consumer *found = consumers_find_local(context->consumers, self->client.name);
    if (found == NULL) {
        char *reason = xasprintf("\"%s\" is not a consumer of this node", self->client.name);
        connection_log_refusal(self, reason);
        free(reason);
    } else if (!self->visitor.trusted) {
        consumer_notes_certificate(context->notes, context->consumers, found,
                                   SSL_get0_peer_certificate(tls_of(self)));
    }
    return found;
}

bool connection_keep(connection *self)
{
    const key_server *server = self->server;
    if (!self->visitor.trusted && server->gate.trusted < server->config.limits.max_connections)
        gate_trust(&self->visitor);
    return self->visitor.trusted;
}

/* libevent 2.1 reports the end of a connection only after a request; OpenSSL always does. */
static void on_tls_free(void *tls, void *data, CRYPTO_EX_DATA *all, int index, long unused_number,
                        void *unused_pointer)
{
    (void)tls, (void)all, (void)index, (void)unused_number, (void)unused_pointer;
    connection *self = data;
    if (self != NULL && self->visitor.gate != NULL)
        gate_leave(&self->visitor);
    secret_free(self);
}

connection *connection_new(key_server *server)
{
    connection *self = secret_alloc(1, sizeof *self);
    *self = (connection){.server = server,
                         .verified = clock_monotonic(),
                         .client.consumers = server->context.consumers};
    SSL *tls = server_tls_accept(server->config.tls, &self->client);
    REQUIRE(SSL_set_ex_data(tls, slot, self) == 1);
    SSL_set_info_callback(tls, on_tls_event);
    self->socket = bufferevent_openssl_socket_new(server->gate.base, -1, tls,
                                                  BUFFEREVENT_SSL_ACCEPTING, BEV_OPT_CLOSE_ON_FREE);
    REQUIRE(self->socket != NULL &&
            evbuffer_add_cb(bufferevent_get_input(self->socket), on_input, self) != NULL);
    gate_enter(&server->gate, &self->visitor);
    connection_enter(self, CONNECTION_OPENING);
    return self;
}

void server_init(key_server *self, struct event_base *base, const api_context *context)
{
    if (slot < 0)
        slot = SSL_get_ex_new_index(0, NULL, NULL, NULL, on_tls_free);
    REQUIRE(slot >= 0);
    self->context = *context;
    gate_open(&self->gate, base, &RULES);
}

/* The keys in a queued answer are already spent, so it is worth one attempt. */
static void flush(const connection *self)
{
    struct evbuffer *output = bufferevent_get_output(self->socket);
    struct evbuffer_iovec piece;
    for (int sent = 1; sent > 0 && evbuffer_get_length(output) > 0;) {
        evbuffer_peek(output, 1, NULL, &piece, 1);
        sent = SSL_write(tls_of(self), piece.iov_base, (int)piece.iov_len);
        evbuffer_drain(output, sent > 0 ? (size_t)sent : 0);
    }
}

void server_free(key_server *self)
{
    const visitor *each = NULL;
    TAILQ_FOREACH (each, &self->gate.visitors, order) {
        if (((const connection *)each)->state == CONNECTION_IDLE)
            flush((const connection *)each);
    }
    self->listen_with(self, NULL);
    gate_close(&self->gate);
    self->release(self);
    SSL_CTX_free(self->config.tls);
    free(self);
}

static bool moves(const key_server *self, const server_config *config)
{
    return config->address.port != self->config.address.port ||
           strcmp(config->address.host, self->config.address.host) != 0;
}

bool server_prepare(key_server *self, const server_config *config, error_msg *err)
{
    if (config->tls == NULL || !moves(self, config))
        return true;
    const server_address *address = &config->address;
    error_msg why;
    self->prepared =
        tcp_listen(self->gate.base, address->host, address->port, LISTEN_FOR_BYTES, &why);
    return self->prepared != NULL ||
           FAIL(err, "cannot serve keys on %s port %u: %s; change `listen` or `port`",
                address->host, address->port, why.text);
}

void server_apply(key_server *self, const server_config *config)
{
    if (moves(self, config)) {
        self->listen_with(self, self->prepared);
        gate_watch(&self->gate, self->prepared);
        self->prepared = NULL;
    }
    REQUIRE(config->tls == NULL || SSL_CTX_up_ref(config->tls) == 1);
    if (config->tls != NULL)
        server_tls_log_missing_suites(config->tls);
    SSL_CTX_free(self->config.tls);
    /* A server that is switched off still has answers to finish, under its old limits. */
    const server_limits limits = config->tls != NULL ? config->limits : self->config.limits;
    self->config = *config;
    self->config.limits = limits;
    self->context.settings = config->api;
    self->configured = clock_monotonic();
}

void server_abandon(key_server *self)
{
    if (self->prepared != NULL)
        evconnlistener_free(self->prepared);
    self->prepared = NULL;
}
