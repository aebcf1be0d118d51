/* The Unix socket in the state folder, on which a daemon gives its status to whoever connects. */
#ifndef QKDRECON_NODE_MONITOR_CONTROL_H
#define QKDRECON_NODE_MONITOR_CONTROL_H

#include <event2/event.h>
#include <jansson.h>

#include "lib/base/error.h"

typedef struct control control;

control *control_start(struct event_base *base, const char *folder,
                       json_t *(*status)(void *context), void *context, error_msg *err);
void control_stop(control *self);

/* The status, or NULL: with ERROR_MISSING if no daemon is running there. */
json_t *control_ask(const char *folder, error_msg *err);

#endif
