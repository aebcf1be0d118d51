/* What a node reports about itself, as JSON. docs/operation.md lists the fields. */
#ifndef QKDRECON_NODE_MONITOR_STATUS_H
#define QKDRECON_NODE_MONITOR_STATUS_H

#include <event2/event.h>
#include <jansson.h>

#include "lib/base/error.h"
#include "lib/bounds/record.h"
#include "node/base/context.h"

/* Of a daemon that is not running. The store is NULL if there is none yet. */
json_t *status_of_store(store *stored);
json_t *status_of_node(node *self);

/* A block's record as the audit and the status show it. */

json_t *record_to_json(const block_record *record);

/* JSON has no "not a number"; this gives null for it. */
json_t *json_measurement(double value);

/* The Unix socket in the state folder, on which a daemon gives its status to whoever connects. */

typedef struct control control;

control *control_start(struct event_base *base, const char *folder,
                       json_t *(*status)(void *context), void *context, error_msg *err);
void control_stop(control *self);

/* The status, or NULL: with ERROR_MISSING if no daemon is running there. */
json_t *control_ask(const char *folder, error_msg *err);

#endif
