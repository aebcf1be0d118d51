/* Bob's end of the link: accepts connections, of which strangers' must not crowd out Alice's. */
#ifndef QKDRECON_PROTO_LISTENER_H
#define QKDRECON_PROTO_LISTENER_H

#include "proto/attempt.h"

typedef struct listener listener;

/* The host "*" means every address, and port 0 any free port. */
listener *listener_start(const link_endpoint *endpoint, error_msg *err);
uint16_t listener_port(const listener *self);
void listener_stop(listener *self);

#endif
