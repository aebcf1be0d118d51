/* Cisco's Secure Key Integration Protocol. A system ID is the name of a consumer. */
#ifndef QKDRECON_NODE_DELIVERY_SKIP_H
#define QKDRECON_NODE_DELIVERY_SKIP_H

#include "node/delivery/api.h"

api_routes skip_routes;

#endif
