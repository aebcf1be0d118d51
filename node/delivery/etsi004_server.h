/* ETSI GS QKD 004 over TLS. A connection carries any number of calls, one at a time. */
#ifndef QKDRECON_NODE_DELIVERY_ETSI004_SERVER_H
#define QKDRECON_NODE_DELIVERY_ETSI004_SERVER_H

#include "node/delivery/server.h"

key_server *etsi004_server_new(struct event_base *base, const api_context *context);

#endif
