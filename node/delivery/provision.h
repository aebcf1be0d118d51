/* The credentials and settings of key delivery for a new pair of nodes. */
#ifndef QKDRECON_NODE_DELIVERY_PROVISION_H
#define QKDRECON_NODE_DELIVERY_PROVISION_H

#include <stdint.h>
#include <stdio.h>

#include "lib/base/error.h"

/* Files in a node's folder that the tool looks for. */
#define PROVISION_SERVERS_CA "ca.crt"
#define PROVISION_OWN_CA "consumer-ca.crt"
#define PROVISION_CA_KEY "ca.key"
#define PROVISION_CONSUMER_CERTIFICATE "sae.crt"
#define PROVISION_CONSUMER_KEY "sae.key"

/* With the words around it, it must fit the common name of a CA. */
enum {
    PROVISION_NAME_MAX = 32
};

typedef struct {
    const char *folder, *host;  /* the folder exists */
    const char *name;           /* a host name's label, of at most PROVISION_NAME_MAX bytes */
    uint16_t port, stream_port; /* of ETSI 014, and of 004 or else 0 */
    FILE *config;               /* settings are appended */
} provision_node;

/*
 * Each node gets a CA of its own, so that neither can admit a consumer to the other:
 *   consumer-ca.crt, ca.key   that CA
 *   ca.crt                    both nodes' CAs, its own first: what a client trusts
 *   kme.crt, kme.key          the server, kme-NAME
 *   sae.crt, sae.key          one consumer, sae-NAME
 * Writes nothing if any of these exists.
 */
bool delivery_provision(const provision_node *alice, const provision_node *bob, error_msg *err);

#endif
