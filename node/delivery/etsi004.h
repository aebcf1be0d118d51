/* The calls of ETSI GS QKD 004, apart from sockets. */
#ifndef QKDRECON_NODE_DELIVERY_ETSI004_H
#define QKDRECON_NODE_DELIVERY_ETSI004_H

#include "node/delivery/api.h"
#include "node/delivery/etsi004_wire.h"

/* Embed it in your own state. */
typedef struct etsi004_responder etsi004_responder;
struct etsi004_responder {
    /* Called exactly once, perhaps before the handler returns. It must secret_free the message. */
    void (*respond)(etsi004_responder *self, uint8_t *message, size_t bytes);
    /* For the log: the protocol has no room for a reason. */
    void (*explain)(etsi004_responder *self, const char *reason);
    /* False once the client has left or its credentials have lapsed; its chunk is then kept. */
    bool (*is_present)(etsi004_responder *self);
};

/* The context must last until the answer. The server's certificate may be NULL. */
void etsi004_handle(const api_context *context, X509 *server, const consumer *caller,
                    const etsi004_request *request, etsi004_responder *responder);

#endif
