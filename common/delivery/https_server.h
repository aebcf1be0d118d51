/* One protocol on libevent's HTTP server, behind TLS. */
#ifndef QKDRECON_DELIVERY_HTTPS_SERVER_H
#define QKDRECON_DELIVERY_HTTPS_SERVER_H

#include "common/delivery/config.h"

typedef struct https_server https_server;

/* It starts switched off. The consumers may change, followed by https_server_apply. */
https_server *https_server_new(struct event_base *base, api_routes *routes, key_service *keys,
                               const consumer_table *consumers);
void https_server_free(https_server *self);

/* A change has two steps, so that several servers change together or not at all. */
bool https_server_prepare(https_server *self, const server_config *config, error_msg *err);
void https_server_apply(https_server *self, const server_config *config);
void https_server_abandon(https_server *self);

#endif
