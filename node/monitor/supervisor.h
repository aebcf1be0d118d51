/* Tells systemd how the daemon is doing. Without systemd, all of it does nothing. */
#ifndef QKDRECON_NODE_MONITOR_SUPERVISOR_H
#define QKDRECON_NODE_MONITOR_SUPERVISOR_H

#include "node/base/context.h"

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
