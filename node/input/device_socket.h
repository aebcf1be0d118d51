/* The Unix socket on which a device sends numbered inputs into the inbox. See docs/input.md. */
#ifndef QKDRECON_NODE_INPUT_DEVICE_SOCKET_H
#define QKDRECON_NODE_INPUT_DEVICE_SOCKET_H

#include <event2/event.h>

#include "lib/base/workers.h"
#include "node/input/device_frame.h"

typedef struct device_socket device_socket;

/* The inbox must exist, and the loop must collect the pool's jobs. */
device_socket *device_socket_start(struct event_base *base, workers *pool, const char *socket_path,
                                   const char *inbox_path, device_format format, error_msg *err);
/* Takes NULL. An input being stored is finished, and its memory freed, by workers_stop. */
void device_socket_stop(device_socket *self);

#endif
