/* Cisco's Secure Key Integration Protocol. A system ID is the name of a consumer. */
#ifndef QKDRECON_DELIVERY_SKIP_H
#define QKDRECON_DELIVERY_SKIP_H

#include "common/delivery/api.h"

api_routes skip_routes;

#endif
