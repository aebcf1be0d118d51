/* TLS for the delivery servers, and who a client is. No client gets in without a name. */
#ifndef QKDRECON_NODE_DELIVERY_SERVER_TLS_H
#define QKDRECON_NODE_DELIVERY_SERVER_TLS_H

#include <openssl/ssl.h>

#include "node/delivery/consumers.h"

typedef struct {
    const consumer_table *consumers; /* set by the owner */
    char name[CONSUMER_NAME_MAX + 1];
    preshared_key psk; /* the one that the handshake used */
} tls_client;

/* The name is the common name of a certificate that the CA has signed. */
SSL_CTX *server_tls_with_certificates(const char *certificate_path, const char *key_path,
                                      const char *ca_path, error_msg *err);
/* The name is the PSK identity, and the key that consumer's. */
SSL_CTX *server_tls_with_psk(error_msg *err);
/* A system's OpenSSL may be built or configured without some of the suites that we ask for. */
void server_tls_log_missing_suites(const SSL_CTX *context);

/* The client must outlive the connection. */
SSL *server_tls_accept(SSL_CTX *context, tls_client *client);

/* Sets client->name, if the handshake is complete and has authenticated one. */
bool server_tls_identify(SSL *tls, tls_client *client);
/* Whether the credentials would still be accepted, now and by this context. */
bool server_tls_still_valid(SSL *tls, const tls_client *client, SSL_CTX *context);

#endif
