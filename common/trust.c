#include "common/trust.h"

#include <openssl/x509v3.h>

#include "lib/base/error.h"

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

X509_STORE *trust_store_new(void)
{
    X509_STORE *store = X509_STORE_new();
    REQUIRE(store != NULL && X509_STORE_set_flags(store, X509_V_FLAG_PARTIAL_CHAIN) == 1);
    X509_STORE_set_verify_cb(store, judge);
    return store;
}
