/* TLS for the key servers, with certificates or pre-shared keys. */
#include "node/delivery/server.h"

#include <openssl/err.h>
#include <stdlib.h>
#include <string.h>

#include "common/certificates.h"
#include "common/log.h"
#include "lib/base/memory.h"

/* Plain PSK comes last: it lacks forward secrecy, but some routers offer nothing else. */
static const char psk_suites_12[] =
    "ECDHE-PSK-CHACHA20-POLY1305:DHE-PSK-AES256-GCM-SHA384:DHE-PSK-AES256-CBC-SHA384:"
    "DHE-PSK-AES256-CBC-SHA:PSK-AES256-GCM-SHA384";
#define SUITE_WITH_SHA384 "TLS_AES_256_GCM_SHA384"
static const char psk_suites_13[] =
    "TLS_CHACHA20_POLY1305_SHA256:TLS_AES_128_GCM_SHA256:" SUITE_WITH_SHA384;

static SSL_CTX *new_context(void)
{
    SSL_CTX *context = SSL_CTX_new(TLS_server_method());
    REQUIRE(context != NULL && SSL_CTX_set_min_proto_version(context, TLS1_2_VERSION) == 1);
    /* Without resumption, each connection proves its credentials anew. */
    SSL_CTX_set_options(context, SSL_OP_NO_TICKET | SSL_OP_NO_RENEGOTIATION |
                                     SSL_OP_CIPHER_SERVER_PREFERENCE);
    SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF);
    REQUIRE(SSL_CTX_set_num_tickets(context, 0) == 1);
    return context;
}

SSL_CTX *server_tls_with_certificates(const char *certificate_path, const char *key_path,
                                      const char *ca_path, error_msg *err)
{
    SSL_CTX *context = new_context();
    SSL_CTX_set_verify(context, SSL_VERIFY_PEER | SSL_VERIFY_FAIL_IF_NO_PEER_CERT, NULL);
    if (certificates_use(context, certificate_path, key_path, ca_path, err))
        return context;
    SSL_CTX_free(context);
    return NULL;
}

/* Notes the claim. It counts only if the handshake goes on to finish. */
static const preshared_key *claim(SSL *tls, const char *identity)
{
    tls_client *client = SSL_get_app_data(tls);
    const consumer *found = consumers_find_local(client->consumers, identity);
    if (found == NULL || found->psk.length == 0)
        return NULL;
    memcpy(client->name, found->name, sizeof client->name);
    client->psk = found->psk;
    return &client->psk;
}

static unsigned find_key_12(SSL *tls, const char *identity, unsigned char *key, unsigned capacity)
{
    const bool asked = identity != NULL && SSL_version(tls) == TLS1_2_VERSION;
    const preshared_key *psk = asked ? claim(tls, identity) : NULL;
    if (psk == NULL || psk->length > capacity)
        return 0;
    memcpy(key, psk->bytes, psk->length);
    return (unsigned)psk->length;
}

static int find_key_13(SSL *tls, const unsigned char *identity, size_t length, SSL_SESSION **found)
{
    char name[CONSUMER_NAME_MAX + 1] = "";
    if (length < sizeof name)
        memcpy(name, identity, length);
    const preshared_key *psk = strlen(name) == length ? claim(tls, name) : NULL;
    *found = NULL;
    if (psk == NULL)
        return 1;
    *found = SSL_SESSION_new();
    REQUIRE(*found != NULL && SSL_SESSION_set1_master_key(*found, psk->bytes, psk->length) == 1 &&
            SSL_SESSION_set_cipher(*found, SSL_get_pending_cipher(tls)) == 1 &&
            SSL_SESSION_set_protocol_version(*found, TLS1_3_VERSION) == 1);
    return 1;
}

/* The extension is a list of identities and a list of binders, each after a 16-bit length. */
static size_t first_binder_bytes(SSL *tls)
{
    const unsigned char *offer = NULL;
    size_t bytes = 0;
    if (SSL_client_hello_get0_ext(tls, TLSEXT_TYPE_psk, &offer, &bytes) != 1 || bytes < 2)
        return 0;
    const size_t first_binder = 2 + ((size_t)offer[0] << 8 | offer[1]) + 2;
    return first_binder < bytes ? offer[first_binder] : 0;
}

/*
 * The suite must have the hash that the client's key goes with. OpenSSL chooses it before it looks
 * at the key, and only the length of the binder tells that hash.
 */
static int match_suite_to_key(SSL *tls, int *alert, void *unused)
{
    (void)unused;
    if (first_binder_bytes(tls) != SHA384_DIGEST_LENGTH ||
        SSL_set_ciphersuites(tls, SUITE_WITH_SHA384) == 1)
        return SSL_CLIENT_HELLO_SUCCESS;
    *alert = SSL_AD_HANDSHAKE_FAILURE;
    return SSL_CLIENT_HELLO_ERROR;
}

SSL_CTX *server_tls_with_psk(error_msg *err)
{
    SSL_CTX *context = new_context();
    SSL_CTX_set_client_hello_cb(context, match_suite_to_key, NULL);
    SSL_CTX_set_psk_server_callback(context, find_key_12);
    SSL_CTX_set_psk_find_session_callback(context, find_key_13);
    if (SSL_CTX_set_cipher_list(context, psk_suites_12) == 1 &&
        SSL_CTX_set_ciphersuites(context, psk_suites_13) == 1 &&
        SSL_CTX_set_dh_auto(context, 1) == 1)
        return context;
    error_set(err, "this system's OpenSSL allows no PSK cipher suite: %s", certificates_failure());
    SSL_CTX_free(context);
    return NULL;
}

static bool offers(const SSL_CTX *context, const char *name)
{
    const STACK_OF(SSL_CIPHER) *suites = SSL_CTX_get_ciphers(context);
    for (int i = 0; i < sk_SSL_CIPHER_num(suites); i++)
        if (strcmp(SSL_CIPHER_get_name(sk_SSL_CIPHER_value(suites, i)), name) == 0)
            return true;
    return false;
}

void server_tls_log_missing_suites(const SSL_CTX *context)
{
    if (SSL_CTX_get0_certificate(context) != NULL)
        return;
    char *wanted = xasprintf("%s:%s", psk_suites_13, psk_suites_12), *rest = wanted;
    char missing[sizeof psk_suites_13 + sizeof psk_suites_12 + 16] = "";
    size_t length = 0;
    for (const char *name; (name = strsep(&rest, ":")) != NULL;)
        if (!offers(context, name))
            length += (size_t)snprintf(missing + length, sizeof missing - length, "%s%s",
                                       length > 0 ? ", " : "", name);
    if (length > 0)
        log_line(LOG_NOTICE,
                 "this system's OpenSSL lacks these suites for pre-shared keys, so no client can "
                 "use them: %s",
                 missing);
    free(wanted);
}

SSL *server_tls_accept(SSL_CTX *context, tls_client *client)
{
    SSL *tls = SSL_new(context);
    REQUIRE(tls != NULL && SSL_set_app_data(tls, client) == 1);
    return tls;
}

bool server_tls_identify(SSL *tls, tls_client *client)
{
    if (!SSL_is_init_finished(tls))
        return false;
    if (client->psk.length > 0)
        return SSL_version(tls) == TLS1_2_VERSION || SSL_session_reused(tls) == 1;
    const X509 *certificate = SSL_get0_peer_certificate(tls);
    return certificate != NULL && SSL_get_verify_result(tls) == X509_V_OK &&
           certificates_common_name(certificate, client->name, sizeof client->name);
}

static bool certificate_valid(SSL *tls, SSL_CTX *context)
{
    X509_STORE_CTX *check = X509_STORE_CTX_new();
    const bool valid =
        check != NULL &&
        X509_STORE_CTX_init(check, SSL_CTX_get_cert_store(context), SSL_get0_peer_certificate(tls),
                            SSL_get_peer_cert_chain(tls)) == 1 &&
        X509_STORE_CTX_set_default(check, "ssl_client") == 1 && X509_verify_cert(check) == 1;
    X509_STORE_CTX_free(check);
    ERR_clear_error();
    return valid;
}

bool server_tls_still_valid(SSL *tls, const tls_client *client, SSL_CTX *context)
{
    if (SSL_version(tls) < SSL_CTX_get_min_proto_version(context))
        return false;
    if (client->psk.length == 0)
        return certificate_valid(tls, context);
    const consumer *found = consumers_find_local(client->consumers, client->name);
    return SSL_CTX_get0_certificate(context) == NULL && found != NULL &&
           found->psk.length == client->psk.length &&
           secret_equal(found->psk.bytes, client->psk.bytes, PSK_MAX_BYTES);
}
