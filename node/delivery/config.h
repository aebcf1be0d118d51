/* The inside of delivery_config. */
#ifndef QKDRECON_NODE_DELIVERY_CONFIG_H
#define QKDRECON_NODE_DELIVERY_CONFIG_H

#include <openssl/ssl.h>

#include "node/delivery/api.h"
#include "node/delivery/delivery.h"

typedef enum {
    DELIVERY_ETSI014,
    DELIVERY_SKIP,
    DELIVERY_ETSI004,
    DELIVERY_COUNT
} delivery_kind;

/* The names of their groups of settings. */
extern const char *const delivery_groups[DELIVERY_COUNT];

typedef struct {
    char host[256];
    uint16_t port; /* 0 if the server is off */
} server_address;

typedef struct {
    size_t max_connections;
    double request_timeout, idle_timeout; /* seconds */
} server_limits;

typedef struct {
    server_address address;
    SSL_CTX *tls; /* NULL if the server is off */
    server_limits limits;
    api_settings api;
} server_config;

struct delivery_config {
    consumer_table consumers;
    server_config servers[DELIVERY_COUNT];
};

/* From a group such as `etsi`, without opening any file. */
server_address server_address_read(settings_group group);

#endif
