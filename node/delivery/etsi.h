/* ETSI GS QKD 014 V1.1.1: status, enc_keys and dec_keys. */
#ifndef QKDRECON_NODE_DELIVERY_ETSI_H
#define QKDRECON_NODE_DELIVERY_ETSI_H

#include "node/delivery/api.h"

api_routes etsi_routes;

#endif
