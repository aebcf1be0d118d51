/* The servers that hand keys to consumers: ETSI GS QKD 014 and 004, SKIP. Event-loop thread only.
 */
#ifndef QKDRECON_NODE_DELIVERY_DELIVERY_H
#define QKDRECON_NODE_DELIVERY_DELIVERY_H

#include "common/certificates.h"
#include "common/settings.h"
#include "node/delivery/key_service.h"

struct event_base;
typedef struct delivery_config delivery_config;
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
