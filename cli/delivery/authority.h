/* A node's certificate authority: P-256 keys, and certificates for one purpose each. */
#ifndef QKDRECON_CLI_DELIVERY_AUTHORITY_H
#define QKDRECON_CLI_DELIVERY_AUTHORITY_H

#include <openssl/x509.h>
#include <stdint.h>
#include <stdio.h>

#include "lib/base/error.h"

enum {
    AUTHORITY_DEFAULT_DAYS = 3650
};

typedef struct {
    X509 *certificate;
    EVP_PKEY *key;
} credential;

/* Release the results with credential_free. */
credential authority_issue_client(const credential *authority, const char *name, unsigned days);
/* For the hosts, a NULL-terminated list of valid ones, for the name if it is one, and for loopback.
 */
credential authority_issue_server(const credential *authority, const char *name,
                                  const char *const *hosts, unsigned days);
/* Whether it is an IP address or has the form of a DNS name. */
bool authority_host_valid(const char *host);
bool authority_host_is_address(const char *host);

/* The CA in a node's folder. */
bool authority_load(credential *out, const char *folder, error_msg *err);

/* Writes both files or neither, and never replaces one. */
bool credential_save(const credential *self, const char *certificate_path, const char *key_path,
                     error_msg *err);
/* Replaces each file in one step, and keeps its owner and mode. */
bool credential_replace(const credential *self, const char *certificate_path, const char *key_path,
                        error_msg *err);
void credential_free(credential *self);

/* Renames the draft to the path, durably, with the owner and mode of a file that is there. */
bool draft_take_place(const char *draft_path, const char *path, error_msg *err);

/* The credentials and settings of key delivery for a new pair of nodes. */

/* Files in a node's folder that the tool looks for. */
#define PROVISION_SERVERS_CA "ca.crt"
#define PROVISION_OWN_CA "consumer-ca.crt"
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
