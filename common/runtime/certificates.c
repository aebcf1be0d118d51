#include "common/runtime/certificates.h"

#include <openssl/err.h>
#include <openssl/pem.h>
#include <string.h>

#include "common/runtime/files.h"
#include "common/runtime/memory.h"

enum {
    PEM_MAX_BYTES = 1 << 20
};

const char *certificates_failure(void)
{
    const char *reason = ERR_reason_error_string(ERR_peek_error());
    ERR_clear_error();
    return reason != NULL ? reason : "no reason given";
}

/* All the certificates of a file: at least one. */
static STACK_OF(X509) * load_all(const char *path, error_msg *err)
{
    size_t bytes = 0;
    char *text = file_load(path, PEM_MAX_BYTES, &bytes, err);
    if (text == NULL)
        return NULL;
    BIO *input = BIO_new_mem_buf(text, (int)bytes);
    STACK_OF(X509) *all = sk_X509_new_null();
    REQUIRE(input != NULL && all != NULL);
    for (X509 *next; (next = PEM_read_bio_X509(input, NULL, NULL, "")) != NULL;)
        REQUIRE(sk_X509_push(all, next) > 0);
    const bool at_end = ERR_GET_REASON(ERR_peek_last_error()) == PEM_R_NO_START_LINE;
    ERR_clear_error();
    BIO_free(input);
    secret_free(text);
    if (at_end && sk_X509_num(all) > 0)
        return all;
    error_set(err, "%s holds %s; give a PEM file with BEGIN CERTIFICATE", path,
              at_end ? "no certificate" : "a damaged certificate");
    sk_X509_pop_free(all, X509_free);
    return NULL;
}

X509 *certificates_load(const char *path, error_msg *err)
{
    STACK_OF(X509) *all = load_all(path, err);
    X509 *first = all != NULL ? sk_X509_shift(all) : NULL;
    sk_X509_pop_free(all, X509_free);
    return first;
}

EVP_PKEY *certificates_load_key(const char *path, error_msg *err)
{
    size_t bytes = 0;
    char *text = file_load_private(path, PEM_MAX_BYTES, &bytes, err);
    if (text == NULL)
        return NULL;
    BIO *input = BIO_new_mem_buf(text, (int)bytes);
    REQUIRE(input != NULL);
    /* The empty passphrase keeps OpenSSL from asking at the terminal. */
    EVP_PKEY *key = PEM_read_bio_PrivateKey(input, NULL, NULL, "");
    ERR_clear_error();
    BIO_free(input);
    secret_free(text);
    if (key == NULL)
        error_set(err, "%s holds no usable private key; give a PEM key without a passphrase", path);
    return key;
}

static bool use_chain(SSL_CTX *context, const char *path, error_msg *err)
{
    STACK_OF(X509) *chain = load_all(path, err);
    if (chain == NULL)
        return false;
    X509 *own = sk_X509_shift(chain);
    const bool ok =
        (SSL_CTX_use_certificate(context, own) == 1 && SSL_CTX_set1_chain(context, chain) == 1) ||
        FAIL(err, "cannot use the certificate %s: %s", path, certificates_failure());
    X509_free(own);
    sk_X509_pop_free(chain, X509_free);
    return ok;
}

static bool use_key(SSL_CTX *context, const char *path, const char *certificate_path,
                    error_msg *err)
{
    EVP_PKEY *key = certificates_load_key(path, err);
    if (key == NULL)
        return false;
    const bool ok =
        (SSL_CTX_use_PrivateKey(context, key) == 1 && SSL_CTX_check_private_key(context) == 1) ||
        FAIL(err, "%s is not the key of %s (%s)", path, certificate_path, certificates_failure());
    EVP_PKEY_free(key);
    return ok;
}

static bool trust_only(SSL_CTX *context, const char *path, error_msg *err)
{
    STACK_OF(X509) *authorities = load_all(path, err);
    if (authorities == NULL)
        return false;
    X509_STORE *store = X509_STORE_new();
    REQUIRE(store != NULL);
    SSL_CTX_set_cert_store(context, store);
    bool ok = true;
    for (int i = 0; ok && i < sk_X509_num(authorities); i++) {
        X509 *authority = sk_X509_value(authorities, i);
        ok = X509_STORE_add_cert(store, authority) == 1 &&
             SSL_CTX_add_client_CA(context, authority) == 1;
    }
    sk_X509_pop_free(authorities, X509_free);
    return ok || FAIL(err, "cannot trust %s: %s", path, certificates_failure());
}

bool certificates_use(SSL_CTX *context, const char *certificate_path, const char *key_path,
                      const char *ca_path, error_msg *err)
{
    /* Otherwise each handshake would build a chain anew from the trusted certificates. */
    SSL_CTX_set_mode(context, SSL_MODE_NO_AUTO_CHAIN);
    return use_chain(context, certificate_path, err) &&
           use_key(context, key_path, certificate_path, err) && trust_only(context, ca_path, err);
}

bool certificates_common_name(const X509 *certificate, char *name, size_t capacity)
{
    const X509_NAME *subject = X509_get_subject_name(certificate);
    const int index = X509_NAME_get_index_by_NID(subject, NID_commonName, -1);
    if (index < 0 || X509_NAME_get_index_by_NID(subject, NID_commonName, index) >= 0)
        return false;
    unsigned char *text = NULL;
    const int length =
        ASN1_STRING_to_UTF8(&text, X509_NAME_ENTRY_get_data(X509_NAME_get_entry(subject, index)));
    const bool ok =
        length > 0 && (size_t)length < capacity && memchr(text, 0, (size_t)length) == NULL;
    if (ok)
        snprintf(name, capacity, "%.*s", length, (const char *)text);
    OPENSSL_free(text);
    return ok;
}
