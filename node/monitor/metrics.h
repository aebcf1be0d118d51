/* Serves the status to Prometheus, over plain HTTP. docs/operation.md lists the metrics. */
#ifndef QKDRECON_NODE_MONITOR_METRICS_H
#define QKDRECON_NODE_MONITOR_METRICS_H

#include <jansson.h>

#include "node/delivery/config.h"

struct event_base;
typedef struct metrics metrics;

/* `status` gives a new reference for each request. SIGPIPE must be ignored. */
metrics *metrics_start(struct event_base *base, const server_address *address,
                       json_t *(*status)(void *context), void *context, error_msg *err);
/* Accepts NULL. */
void metrics_stop(metrics *self);

#endif
