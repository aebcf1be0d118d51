/* What a node reports about itself, as JSON. docs/operation.md lists the fields. */
#ifndef QKDRECON_NODE_MONITOR_STATUS_H
#define QKDRECON_NODE_MONITOR_STATUS_H

#include <jansson.h>

#include "node/base/context.h"

/* Of a daemon that is not running. The store is NULL if there is none yet. */
json_t *status_of_store(store *stored);
json_t *status_of_node(node *self);

#endif
