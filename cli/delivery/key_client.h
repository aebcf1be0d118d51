/* One request to a key server, over mutual TLS. */
#ifndef QKDRECON_CLI_DELIVERY_KEY_CLIENT_H
#define QKDRECON_CLI_DELIVERY_KEY_CLIENT_H

#include <jansson.h>
#include <openssl/ssl.h>
#include <stdint.h>

#include "lib/base/error.h"

/* It checks the server against the CA file. Free it with SSL_CTX_free. */
SSL_CTX *key_client_tls(const char *certificate_path, const char *key_path, const char *ca_path,
                        error_msg *err);

/* POST if there is a body. Gives the JSON of a 200 answer; the message of any other is an error. */
json_t *key_client_call(SSL_CTX *tls, const char *host, uint16_t port, const char *path,
                        const json_t *body, error_msg *err);

#endif
