/* A small certificate authority: P-256 keys, and certificates for one purpose each. */
#ifndef QKDRECON_NODE_DELIVERY_AUTHORITY_H
#define QKDRECON_NODE_DELIVERY_AUTHORITY_H

#include <openssl/x509.h>

#include "lib/base/error.h"

enum {
    AUTHORITY_DEFAULT_DAYS = 3650
};

typedef struct {
    X509 *certificate;
    EVP_PKEY *key;
} credential;

/* Release the results with credential_free. */
credential authority_create(const char *name);
credential authority_issue_client(const credential *authority, const char *name, unsigned days);
/* For the hosts, a NULL-terminated list of valid ones, for the name if it is one, and for loopback.
 */
credential authority_issue_server(const credential *authority, const char *name,
                                  const char *const *hosts, unsigned days);
/* Whether it is an IP address or has the form of a DNS name. */
bool authority_host_valid(const char *host);
bool authority_host_is_address(const char *host);

bool credential_load(credential *out, const char *certificate_path, const char *key_path,
                     error_msg *err);
/* Writes both files or neither, and never replaces one. */
bool credential_save(const credential *self, const char *certificate_path, const char *key_path,
                     error_msg *err);
/* Replaces each file in one step, and keeps its owner and mode. */
bool credential_replace(const credential *self, const char *certificate_path, const char *key_path,
                        error_msg *err);
/* A new file with the certificates of two credentials. */
bool credential_save_bundle(const credential *first, const credential *second, const char *path,
                            error_msg *err);
void credential_free(credential *self);

#endif
