/* TLS 1.3 for the link, with both ends authenticated by a pre-shared key or by certificates. */
#ifndef QKDRECON_PROTO_TLS_H
#define QKDRECON_PROTO_TLS_H

#include <openssl/ssl.h>

#include "lib/base/error.h"

/* Either psk_file, or the other four. */
typedef struct {
    const char *psk_file;
    const char *certificate, *private_key, *ca;
    const char *peer_name; /* what the peer's certificate must be issued to */
} link_credentials;

SSL_CTX *tls_context_new(const link_credentials *credentials, error_msg *err);

/* A finished handshake is not enough: OpenSSL can complete one without the intended key. */
bool tls_peer_is_authentic(const SSL *tls);

/* Whether they were made from the same key, or the same certificates, CRLs and name. */
bool tls_same_credentials(const SSL_CTX *one, const SSL_CTX *other);

/* Writes one fresh pre-shared key to both files, which must not exist. */
bool tls_create_psk(const char *alice_path, const char *bob_path, error_msg *err);

#endif
