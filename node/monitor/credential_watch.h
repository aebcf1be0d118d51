/* Tells the operator of certificates that are about to expire: at once, and then daily. */
#ifndef QKDRECON_NODE_MONITOR_CREDENTIAL_WATCH_H
#define QKDRECON_NODE_MONITOR_CREDENTIAL_WATCH_H

#include <jansson.h>

#include "node/base/config.h"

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

#endif
