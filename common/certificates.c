#include "common/certificates.h"

#include <openssl/err.h>
#include <openssl/pem.h>
#include <openssl/x509v3.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "lib/base/memory.h"
#include "lib/formats/files.h"

static const double NOTICE_SECONDS = 30 * 86400;

double expiry_time(const ASN1_TIME *time)
{
    struct tm fields;
    return time != NULL && ASN1_TIME_to_tm(time, &fields) == 1 ? (double)timegm(&fields) : 0;
}

void expiry_add(expiry_list *list, expiry_kind kind, double time, const char *what)
{
    for (size_t i = 0; i < list->count; i++)
        if (list->entries[i].time == time && strcmp(list->entries[i].what, what) == 0)
            return;
    list->entries = xrealloc(list->entries, list->count + 1, sizeof *list->entries);
    list->entries[list->count++] = (expiry){kind, time, xstrdup(what)};
}

void expiry_list_free(expiry_list *list)
{
    for (size_t i = 0; i < list->count; i++)
        free(list->entries[i].what);
    free(list->entries);
    *list = (expiry_list){0};
}

char *expiry_warning(const expiry *entry, double now)
{
    static const char *const remedies[] = {
        [EXPIRY_SERVER] = "run 'qkdrecon renew', or get a new one from its CA, and reload",
        [EXPIRY_LINK] = "get a new one from its CA, and reload",
        [EXPIRY_CA] = "put its successor in the file, and reload",
        [EXPIRY_CONSUMER] = "give it a new one, as from 'qkdrecon consumer issue'",
        [EXPIRY_CRL] = "it still applies, but put a newer one in the file and reload"};
    /* Many CAs renew their CRL every week. */
    const double notice = entry->kind == EXPIRY_CRL ? 0 : NOTICE_SECONDS;
    if (entry->time > now + notice)
        return NULL;
    char date[32] = "";
    struct tm fields;
    if (gmtime_r(&(time_t){(time_t)entry->time}, &fields) != NULL)
        strftime(date, sizeof date, "%F %R UTC", &fields);
    return xasprintf("%s %s on %s; %s", entry->what, entry->time > now ? "expires" : "expired",
                     date, remedies[entry->kind]);
}

/* OpenSSL's own check would shut out every client of a CA whose CRL is missing or late. */
static bool is_revoked(const STACK_OF(X509_OBJECT) * listed, X509 *certificate)
{
    for (int i = 0; i < sk_X509_OBJECT_num(listed); i++) {
        X509_CRL *crl = X509_OBJECT_get0_X509_CRL(sk_X509_OBJECT_value(listed, i));
        X509_REVOKED *entry = NULL;
        if (crl != NULL && X509_CRL_get0_by_cert(crl, &entry, certificate) == 1)
            return true;
    }
    return false;
}

static bool has_signed_another(const STACK_OF(X509_OBJECT) * listed, X509 *authority)
{
    for (int i = 0; i < sk_X509_OBJECT_num(listed); i++) {
        X509 *other = X509_OBJECT_get0_X509(sk_X509_OBJECT_value(listed, i));
        if (other != NULL && X509_self_signed(other, false) != 1 &&
            X509_check_issued(authority, other) == X509_V_OK)
            return true;
    }
    return false;
}

/* OpenSSL calls this for each certificate of a chain that it has found sound. */
static int judge(int sound, X509_STORE_CTX *check)
{
    if (!sound)
        return 0;
    const STACK_OF(X509_OBJECT) *listed = X509_STORE_get0_objects(X509_STORE_CTX_get0_store(check));
    X509 *certificate = X509_STORE_CTX_get_current_cert(check);
    const int unlisted = X509_STORE_CTX_get_num_untrusted(check);
    if (is_revoked(listed, certificate))
        X509_STORE_CTX_set_error(check, X509_V_ERR_CERT_REVOKED);
    else if (unlisted > 1 && X509_STORE_CTX_get_error_depth(check) == unlisted &&
             has_signed_another(listed, certificate))
        X509_STORE_CTX_set_error(check, X509_V_ERR_CERT_UNTRUSTED);
    else
        return 1;
    return 0;
}

enum {
    PEM_MAX_BYTES = 16 << 20 /* room for a large CA's CRL */
};

/* What was read into a context. It hangs on the context, which may outlive its configuration. */
typedef struct {
    expiry_list dates;
    EVP_MD_CTX *contents;
} inventory;

static int inventory_slot;

static void free_inventory(void *parent, void *data, CRYPTO_EX_DATA *all, int slot, long number,
                           void *pointer)
{
    (void)parent, (void)all, (void)slot, (void)number, (void)pointer;
    inventory *self = data;
    if (self == NULL)
        return;
    expiry_list_free(&self->dates);
    EVP_MD_CTX_free(self->contents);
    free(self);
}

static void make_inventory_slot(void)
{
    inventory_slot = SSL_CTX_get_ex_new_index(0, NULL, NULL, NULL, free_inventory);
}

static inventory *inventory_of(const SSL_CTX *context)
{
    static pthread_once_t slot_made = PTHREAD_ONCE_INIT;
    pthread_once(&slot_made, make_inventory_slot);
    return SSL_CTX_get_ex_data(context, inventory_slot);
}

static void note_certificate(inventory *self, const X509 *certificate, expiry_kind kind,
                             const char *path)
{
    char name[4 * ub_common_name + 1] = "";
    certificates_common_name(certificate, name, sizeof name);
    char *what = xasprintf("the certificate \"%s\" in %s", name, path);
    expiry_add(&self->dates, kind, expiry_time(X509_get0_notAfter(certificate)), what);
    free(what);
    uint8_t digest[SHA256_DIGEST_LENGTH];
    REQUIRE(X509_digest(certificate, EVP_sha256(), digest, NULL) == 1 &&
            EVP_DigestUpdate(self->contents, digest, sizeof digest) == 1);
}

static void note_crl(inventory *self, const X509_CRL *crl, const char *path)
{
    char *what = xasprintf("a CRL in %s", path);
    if (X509_CRL_get0_nextUpdate(crl) != NULL)
        expiry_add(&self->dates, EXPIRY_CRL, expiry_time(X509_CRL_get0_nextUpdate(crl)), what);
    free(what);
    uint8_t digest[SHA256_DIGEST_LENGTH];
    REQUIRE(X509_CRL_digest(crl, EVP_sha256(), digest, NULL) == 1 &&
            EVP_DigestUpdate(self->contents, digest, sizeof digest) == 1);
}

const char *certificates_failure(void)
{
    const char *reason = ERR_reason_error_string(ERR_peek_error());
    ERR_clear_error();
    return reason != NULL ? reason : "no reason given";
}

typedef struct {
    char *text;
    BIO *input;
} pem_file;

static bool pem_open(pem_file *file, const char *path, bool private, error_msg *err)
{
    size_t bytes = 0;
    file->text = (private ? file_load_private : file_load)(path, PEM_MAX_BYTES, &bytes, err);
    if (file->text == NULL)
        return false;
    file->input = BIO_new_mem_buf(file->text, (int)bytes);
    REQUIRE(file->input != NULL);
    return true;
}

/* Whether the last read failed at the end of the file, and not on something damaged. */
static bool pem_close(pem_file *file)
{
    const bool at_end = ERR_GET_REASON(ERR_peek_last_error()) == PEM_R_NO_START_LINE;
    ERR_clear_error();
    BIO_free(file->input);
    secret_free(file->text);
    return at_end;
}

/* All the certificates of a file: at least one. */
static STACK_OF(X509) * load_all(const char *path, error_msg *err)
{
    pem_file file;
    if (!pem_open(&file, path, false, err))
        return NULL;
    STACK_OF(X509) *all = sk_X509_new_null();
    REQUIRE(all != NULL);
    for (X509 *next; (next = PEM_read_bio_X509(file.input, NULL, NULL, "")) != NULL;)
        REQUIRE(sk_X509_push(all, next) > 0);
    const bool at_end = pem_close(&file);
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
    pem_file file;
    if (!pem_open(&file, path, true, err))
        return NULL;
    /* The empty passphrase keeps OpenSSL from asking at the terminal. */
    EVP_PKEY *key = PEM_read_bio_PrivateKey(file.input, NULL, NULL, "");
    pem_close(&file);
    if (key == NULL)
        error_set(err, "%s holds no usable private key; give a PEM key without a passphrase", path);
    return key;
}

static bool use_chain(SSL_CTX *context, const char *path, error_msg *err)
{
    STACK_OF(X509) *chain = load_all(path, err);
    if (chain == NULL)
        return false;
    for (int i = 0; i < sk_X509_num(chain); i++)
        note_certificate(inventory_of(context), sk_X509_value(chain, i), EXPIRY_SERVER, path);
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

static bool add_crls(SSL_CTX *context, const char *path, error_msg *err)
{
    pem_file file;
    if (!pem_open(&file, path, false, err))
        return false;
    for (X509_CRL *next; (next = PEM_read_bio_X509_CRL(file.input, NULL, NULL, "")) != NULL;) {
        REQUIRE(X509_STORE_add_crl(SSL_CTX_get_cert_store(context), next) == 1);
        note_crl(inventory_of(context), next, path);
        X509_CRL_free(next);
    }
    return pem_close(&file) ||
           FAIL(err, "%s holds a damaged CRL; give it as PEM, with BEGIN X509 CRL", path);
}

static bool trust_only(SSL_CTX *context, const char *path, error_msg *err)
{
    STACK_OF(X509) *authorities = load_all(path, err);
    if (authorities == NULL)
        return false;
    X509_STORE *store = X509_STORE_new();
    REQUIRE(store != NULL && X509_STORE_set_flags(store, X509_V_FLAG_PARTIAL_CHAIN) == 1);
    X509_STORE_set_verify_cb(store, judge);
    SSL_CTX_set_cert_store(context, store);
    bool ok = true;
    for (int i = 0; ok && i < sk_X509_num(authorities); i++) {
        X509 *authority = sk_X509_value(authorities, i);
        note_certificate(inventory_of(context), authority, EXPIRY_CA, path);
        ok = X509_STORE_add_cert(store, authority) == 1 &&
             SSL_CTX_add_client_CA(context, authority) == 1;
    }
    sk_X509_pop_free(authorities, X509_free);
    return ok ? add_crls(context, path, err)
              : FAIL(err, "cannot trust %s: %s", path, certificates_failure());
}

bool certificates_use(SSL_CTX *context, const char *certificate_path, const char *key_path,
                      const char *ca_path, error_msg *err)
{
    REQUIRE(inventory_of(context) == NULL);
    inventory *read = xcalloc(1, sizeof *read);
    read->contents = EVP_MD_CTX_new();
    REQUIRE(read->contents != NULL && EVP_DigestInit(read->contents, EVP_sha256()) == 1 &&
            SSL_CTX_set_ex_data(context, inventory_slot, read) == 1);
    /* Otherwise each handshake would build a chain anew from the trusted certificates. */
    SSL_CTX_set_mode(context, SSL_MODE_NO_AUTO_CHAIN);
    return use_chain(context, certificate_path, err) &&
           use_key(context, key_path, certificate_path, err) && trust_only(context, ca_path, err);
}

void certificates_list_dates(const SSL_CTX *context, expiry_kind own_kind, expiry_list *out)
{
    const inventory *read = context != NULL ? inventory_of(context) : NULL;
    for (size_t i = 0; read != NULL && i < read->dates.count; i++) {
        const expiry *entry = &read->dates.entries[i];
        expiry_add(out, entry->kind == EXPIRY_SERVER ? own_kind : entry->kind, entry->time,
                   entry->what);
    }
}

void certificates_digest(const SSL_CTX *context, uint8_t digest[SHA256_DIGEST_LENGTH])
{
    EVP_MD_CTX *copy = EVP_MD_CTX_new();
    REQUIRE(copy != NULL && EVP_MD_CTX_copy(copy, inventory_of(context)->contents) == 1 &&
            EVP_DigestFinal(copy, digest, NULL) == 1);
    EVP_MD_CTX_free(copy);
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
