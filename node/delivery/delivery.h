/* The servers that hand keys to consumers, and their configuration. Event-loop thread only. */
#ifndef QKDRECON_NODE_DELIVERY_DELIVERY_H
#define QKDRECON_NODE_DELIVERY_DELIVERY_H

#include <openssl/ssl.h>

#include "common/certificates.h"
#include "common/settings.h"
#include "node/delivery/api.h"
#include "node/delivery/key_service.h"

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

typedef struct {
    consumer_table consumers;
    server_config servers[DELIVERY_COUNT];
} delivery_config;

/* From a group such as `etsi`, without opening any file. */
server_address server_address_read(settings_group group);

struct event_base;
typedef struct delivery delivery;

/* Reads `consumers`, the servers' groups and the files they name. Notes problems; never NULL. */
delivery_config *delivery_config_read(settings_group root, bool is_alice);
void delivery_config_list_dates(const delivery_config *config, expiry_list *out);
void delivery_config_free(delivery_config *config);

/* Both copy what they need of a configuration that had no problems. SIGPIPE must be ignored. */
delivery *delivery_start(struct event_base *base, const delivery_config *config, key_service *keys,
                         error_msg *err);
/* Changes nothing if it fails. Open connections must satisfy the new configuration too. */
bool delivery_reload(delivery *self, const delivery_config *config, error_msg *err);

/* Adds the certificates in use: the servers', their CAs', and those that consumers last showed. */
void delivery_list_dates(const delivery *self, expiry_list *out);

/* The key service must have answered every request. Accepts NULL. */
void delivery_stop(delivery *self);

#endif
