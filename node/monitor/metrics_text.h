/* The status in Prometheus's text format. docs/operation.md lists the metrics. */
#ifndef QKDRECON_NODE_MONITOR_METRICS_TEXT_H
#define QKDRECON_NODE_MONITOR_METRICS_TEXT_H

#include <event2/buffer.h>
#include <jansson.h>

void metrics_write(struct evbuffer *out, const json_t *status);

#endif
