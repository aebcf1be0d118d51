#include "proto/tls.h"

#include <openssl/err.h>
#include <openssl/x509v3.h>
#include <pthread.h>
#include <string.h>

#include "common/certificates.h"
#include "lib/base/memory.h"
#include "lib/base/random.h"
#include "lib/formats/files.h"

enum {
    PSK_MIN_BYTES = 32,
    PSK_MAX_BYTES = 64
};

static const uint8_t IDENTITY[] = {'q', 'k', 'd', 'r', 'e', 'c', 'o', 'n'};
static const char SUITE[] = "TLS_AES_256_GCM_SHA384";
static const uint8_t SUITE_CODE[] = {0x13, 0x02};

/* The pre-shared key; or, with a length of 0, digests of the certificates and of the peer's name.
 */
typedef struct {
    uint8_t bytes[PSK_MAX_BYTES];
    size_t length;
} link_secrets;
_Static_assert(PSK_MAX_BYTES >= 2 * SHA256_DIGEST_LENGTH, "room for both digests");

/* The key hangs on its context, which handshakes may keep alive across a reload. */
static int key_slot;

static void free_key(void *parent, void *key, CRYPTO_EX_DATA *data, int slot, long number,
                     void *pointer)
{
    (void)parent, (void)data, (void)slot, (void)number, (void)pointer;
    secret_free(key);
}

static void make_key_slot(void)
{
    key_slot = SSL_CTX_get_ex_new_index(0, NULL, NULL, NULL, free_key);
}

static const link_secrets *key_of(const SSL *tls)
{
    return SSL_CTX_get_ex_data(SSL_get_SSL_CTX(tls), key_slot);
}

static SSL_SESSION *session_with_key(SSL *tls)
{
    const link_secrets *key = key_of(tls);
    const SSL_CIPHER *cipher = SSL_CIPHER_find(tls, SUITE_CODE);
    SSL_SESSION *session = SSL_SESSION_new();
    if (session != NULL && cipher != NULL &&
        SSL_SESSION_set1_master_key(session, key->bytes, key->length) == 1 &&
        SSL_SESSION_set1_id_context(session, IDENTITY, sizeof IDENTITY) == 1 &&
        SSL_SESSION_set_cipher(session, cipher) == 1 &&
        SSL_SESSION_set_protocol_version(session, TLS1_3_VERSION) == 1)
        return session;
    SSL_SESSION_free(session);
    return NULL;
}

static int offer_key(SSL *tls, const EVP_MD *digest, const uint8_t **identity, size_t *length,
                     SSL_SESSION **session)
{
    (void)digest; /* there is one suite only */
    *identity = IDENTITY;
    *length = sizeof IDENTITY;
    *session = session_with_key(tls);
    return *session != NULL;
}

static int find_key(SSL *tls, const uint8_t *identity, size_t length, SSL_SESSION **session)
{
    const bool known = length == sizeof IDENTITY && memcmp(identity, IDENTITY, length) == 0;
    *session = known ? session_with_key(tls) : NULL;
    return *session != NULL;
}

static bool use_shared_key(SSL_CTX *context, const char *path, error_msg *err)
{
    size_t bytes = 0;
    char *text = file_load_private(path, 1024, &bytes, err);
    if (text == NULL)
        return false;
    while (bytes > 0 && strchr(" \t\r\n", text[bytes - 1]) != NULL)
        text[--bytes] = '\0';
    link_secrets *key = secret_alloc(1, sizeof *key);
    const bool valid =
        OPENSSL_hexstr2buf_ex(key->bytes, sizeof key->bytes, &key->length, text, '\0') == 1 &&
        key->length >= PSK_MIN_BYTES;
    secret_free(text);
    ERR_clear_error();
    REQUIRE(SSL_CTX_set_ex_data(context, key_slot, key) == 1);
    SSL_CTX_set_psk_use_session_callback(context, offer_key);
    SSL_CTX_set_psk_find_session_callback(context, find_key);
    return valid || FAIL(err,
                         "%s must hold a link key of %d to %d hexadecimal digits, such as "
                         "'openssl rand -hex 32' prints",
                         path, 2 * PSK_MIN_BYTES, 2 * PSK_MAX_BYTES);
}

static bool use_certificates(SSL_CTX *context, const link_credentials *credentials, error_msg *err)
{
    X509_VERIFY_PARAM *checks = SSL_CTX_get0_param(context);
    X509_VERIFY_PARAM_set_hostflags(checks, X509_CHECK_FLAG_NO_WILDCARDS);
    const char *name = credentials->peer_name;
    /* An empty name would switch the check off. */
    if (name[0] == '\0' || (X509_VERIFY_PARAM_set1_ip_asc(checks, name) != 1 &&
                            X509_VERIFY_PARAM_set1_host(checks, name, 0) != 1))
        return FAIL(err, "'%s' cannot be the name in a certificate", name);
    ERR_clear_error();
    if (!certificates_use(context, credentials->certificate, credentials->private_key,
                          credentials->ca, err))
        return false;
    link_secrets *digests = secret_alloc(1, sizeof *digests);
    certificates_digest(context, digests->bytes);
    SHA256((const uint8_t *)name, strlen(name), digests->bytes + SHA256_DIGEST_LENGTH);
    REQUIRE(SSL_CTX_set_ex_data(context, key_slot, digests) == 1);
    return true;
}

SSL_CTX *tls_context_new(const link_credentials *credentials, error_msg *err)
{
    static pthread_once_t slot_made = PTHREAD_ONCE_INIT;
    pthread_once(&slot_made, make_key_slot);

    SSL_CTX *context = SSL_CTX_new(TLS_method());
    bool ok = (context != NULL && SSL_CTX_set_min_proto_version(context, TLS1_3_VERSION) == 1 &&
               SSL_CTX_set_ciphersuites(context, SUITE) == 1 &&
               SSL_CTX_set_num_tickets(context, 0) == 1 &&
               SSL_CTX_set_session_id_context(context, IDENTITY, sizeof IDENTITY) == 1) ||
              FAIL(err, "this system's OpenSSL does not allow TLS 1.3 with %s", SUITE);
    ok = ok && (credentials->psk_file != NULL ? use_shared_key(context, credentials->psk_file, err)
                                              : use_certificates(context, credentials, err));
    if (!ok) {
        SSL_CTX_free(context);
        return NULL;
    }
    SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF);
    /* Messages carry their own lengths, so a cut connection is no more than a closed one. */
    SSL_CTX_set_options(context, SSL_OP_NO_TICKET | SSL_OP_IGNORE_UNEXPECTED_EOF);
    /* With a shared key nothing is trusted, so a peer that falls back to a certificate fails. */
    SSL_CTX_set_verify(context, SSL_VERIFY_PEER | SSL_VERIFY_FAIL_IF_NO_PEER_CERT, NULL);
    return context;
}

bool tls_peer_is_authentic(const SSL *tls)
{
    if (key_of(tls)->length > 0)
        return SSL_session_reused(tls) == 1;
    return SSL_get0_peer_certificate(tls) != NULL && SSL_get_verify_result(tls) == X509_V_OK;
}

bool tls_same_credentials(const SSL_CTX *one, const SSL_CTX *other)
{
    const link_secrets *a = SSL_CTX_get_ex_data(one, key_slot),
                       *b = SSL_CTX_get_ex_data(other, key_slot);
    return a->length == b->length && secret_equal(a->bytes, b->bytes, sizeof a->bytes);
}

bool tls_create_psk(const char *alice_path, const char *bob_path, error_msg *err)
{
    uint8_t key[PSK_MIN_BYTES];
    char text[2 * PSK_MIN_BYTES + 1];
    random_bytes(key, sizeof key);
    REQUIRE(OPENSSL_buf2hexstr_ex(text, sizeof text, NULL, key, sizeof key, '\0') == 1);
    text[sizeof text - 1] = '\n';
    const bool ok = file_create(alice_path, 0600, text, sizeof text, err) &&
                    file_create(bob_path, 0600, text, sizeof text, err);
    secret_wipe(key, sizeof key);
    secret_wipe(text, sizeof text);
    return ok;
}
