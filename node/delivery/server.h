/*
 * What the key servers share, inside this folder: they listen, follow a reload, know who a client
 * is, and have the limits that libevent's HTTP server lacks: on connections, on whole requests, and
 * on input that nobody reads. Strangers, who have made no request as a consumer yet, have a limit
 * of their own, so they never displace a consumer's connection.
 */
#ifndef QKDRECON_NODE_DELIVERY_SERVER_H
#define QKDRECON_NODE_DELIVERY_SERVER_H

#include <openssl/ssl.h>

#include "common/gate.h"
#include "node/delivery/delivery.h"

#define CREDENTIALS_LAPSED "the credentials are no longer valid, or lack a single common name"

enum {
    CONNECTION_MAX_HEADER_BYTES = 16 << 10
};

/* The server of each protocol begins with this. */
typedef struct key_server key_server;
struct key_server {
    /* Frees the gate's listener, if there is one, and accepts from this one, if it is not NULL. */
    void (*listen_with)(key_server *self, struct evconnlistener *listener);
    /* Frees the connections, and what else the protocol has added. */
    void (*release)(key_server *self);

    server_config config;
    double configured; /* when */
    api_context context;
    gate gate; /* it trusts the connections that are kept as a consumer's */
    struct evconnlistener *prepared;
    double quiet_until; /* of the log */
};

/* ETSI 014 or SKIP on libevent's HTTP server, behind TLS. */
key_server *https_server_new(struct event_base *base, api_routes *routes,
                             const api_context *context);
/* ETSI 004 over TLS. A connection carries any number of calls, one at a time. */
key_server *etsi004_server_new(struct event_base *base, const api_context *context);

/* It starts switched off. The consumers may change, followed by server_apply. */
void server_init(key_server *self, struct event_base *base, const api_context *context);
/* Sends what answers it can without waiting. The key service must have answered every request. */
void server_free(key_server *self);

/* A change has two steps, so that several servers change together or not at all. */
bool server_prepare(key_server *self, const server_config *config, error_msg *err);
void server_apply(key_server *self, const server_config *config);
void server_abandon(key_server *self);

/* Who a client is. None gets in without a name. */
typedef struct {
    const consumer_table *consumers; /* set by the owner */
    char name[CONSUMER_NAME_MAX + 1];
    preshared_key psk; /* the one that the handshake used */
} tls_client;

/* The name is the common name of a certificate that the CA has signed. */
SSL_CTX *server_tls_with_certificates(const char *certificate_path, const char *key_path,
                                      const char *ca_path, error_msg *err);
/* The name is the PSK identity, and the key that consumer's. */
SSL_CTX *server_tls_with_psk(error_msg *err);
/* A system's OpenSSL may be built or configured without some of the suites that we ask for. */
void server_tls_log_missing_suites(const SSL_CTX *context);

/* The client must outlive the connection. */
SSL *server_tls_accept(SSL_CTX *context, tls_client *client);

/* Sets client->name, if the handshake is complete and has authenticated one. */
bool server_tls_identify(SSL *tls, tls_client *client);
/* Whether the credentials would still be accepted, now and by this context. */
bool server_tls_still_valid(SSL *tls, const tls_client *client, SSL_CTX *context);

typedef enum {
    CONNECTION_OPENING, /* until its first request is complete */
    CONNECTION_SERVING,
    CONNECTION_IDLE, /* from when an answer is queued */
    CONNECTION_READING,
    CONNECTION_DROPPED,
} connection_state;

/* Lives as long as its SSL object, which libevent owns, and so may outlive its server. */
typedef struct {
    visitor visitor;
    key_server *server; /* valid while the visitor has a gate */
    struct bufferevent *socket;
    connection_state state;
    uint64_t origin; /* a digest of the address; 0 until needed */
    double verified; /* when the handshake began, or the credentials were last checked */
    tls_client client;
} connection;

/* For a socket that has just been accepted. */
connection *connection_new(key_server *server);
/* NULL if the socket is not one of ours. */
connection *connection_of(struct bufferevent *socket);

/* Whether the client has a name, and credentials that are still valid. */
bool connection_authenticate(connection *self);
/* The consumer of this node that has that name. NULL, with a line in the log, if there is none. */
const consumer *connection_admit(connection *self);
/* Counts it as a consumer's, if there is room. Otherwise close it after the answer. */
bool connection_keep(connection *self);

/* Starts the deadline that goes with the state. */
void connection_enter(connection *self, connection_state state);
/* Takes over memory from secret_alloc, and queues it as it is: libevent would not wipe a copy. */
void connection_send_secret(const connection *self, void *secret, size_t bytes);
/* Sends close_notify, which libevent omits, so that strict clients do not suspect a cut answer. */
void connection_take_leave(const connection *self);
/* At most one line a second for the whole server, since strangers can cause them. */
void connection_log_refusal(const connection *self, const char *reason);

#endif
