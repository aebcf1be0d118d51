/* How a daemon is watched from outside: metrics, warnings of expiry, and reports to systemd. */
#ifndef QKDRECON_NODE_MONITOR_MONITOR_H
#define QKDRECON_NODE_MONITOR_MONITOR_H

#include <jansson.h>

#include "node/base/config.h"
#include "node/base/context.h"
#include "node/delivery/delivery.h"

/* Serves the status to Prometheus, over plain HTTP. docs/operation.md lists the metrics. */

struct event_base;
typedef struct metrics metrics;

/* `status` gives a new reference for each request. SIGPIPE must be ignored. */
metrics *metrics_start(struct event_base *base, const server_address *address,
                       json_t *(*status)(void *context), void *context, error_msg *err);
/* Accepts NULL. */
void metrics_stop(metrics *self);

/* Tells the operator of certificates that are about to expire: at once, and then daily. */

/* Starts zeroed. */
typedef struct {
    json_t *logged; /* the warnings, as keys */
    double next_look, next_reminder;
} credential_watch;

void credential_watch_tick(credential_watch *self, const SSL_CTX *link, const delivery *servers);
void credential_watch_stop(credential_watch *self);

/* Adds certificate_expiry and credential_warnings. */
void credential_watch_report(json_t *status, const SSL_CTX *link, const delivery *servers);

/* Logs the warnings for a configuration. False if a certificate that it presents has expired. */
bool credential_watch_check(const node_config *config);

/* Tells systemd how the daemon is doing. Without systemd, all of it does nothing. */

typedef struct {
    double watchdog_period; /* seconds; 0 without a watchdog */
    double next_watchdog, next_status;
    char status[256];
} supervisor;

void supervisor_start(supervisor *self);
void supervisor_tick(supervisor *self, const node *watched);

void supervisor_reloading(void);
void supervisor_ready(void);
void supervisor_stopping(void);

#endif
