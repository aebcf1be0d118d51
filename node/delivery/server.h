/* What every protocol's server does: listen, follow a reload, and know who a client is. */
#ifndef QKDRECON_NODE_DELIVERY_SERVER_H
#define QKDRECON_NODE_DELIVERY_SERVER_H

#include "node/delivery/connections.h"

/* A protocol's server begins with this. */
typedef struct key_server key_server;
struct key_server {
    /* Frees pool.listener, if there is one, and accepts from this one, if it is not NULL. */
    void (*listen_with)(key_server *self, struct evconnlistener *listener);
    /* The key service must have answered every request. */
    void (*free)(key_server *self);

    server_config config;
    double configured; /* when */
    api_context context;
    connection_pool pool;
    struct evconnlistener *prepared;
};

/* It starts switched off. The consumers may change, followed by server_apply. */
void server_init(key_server *self, struct event_base *base, const api_context *context);

/* A change has two steps, so that several servers change together or not at all. */
bool server_prepare(key_server *self, const server_config *config, error_msg *err);
void server_apply(key_server *self, const server_config *config);
void server_abandon(key_server *self);

/* Whether the client has a name, and credentials that are still valid. */
bool server_authenticate(const key_server *self, connection *client);
/* The consumer of this node that has that name. NULL, with a line in the log, if there is none. */
const consumer *server_admit(const key_server *self, connection *client);

#endif
