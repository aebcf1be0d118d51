/* One protocol on libevent's HTTP server, behind TLS. */
#ifndef QKDRECON_NODE_DELIVERY_HTTPS_SERVER_H
#define QKDRECON_NODE_DELIVERY_HTTPS_SERVER_H

#include "node/delivery/server.h"

key_server *https_server_new(struct event_base *base, api_routes *routes,
                             const api_context *context);

#endif
