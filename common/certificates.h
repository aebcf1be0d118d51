/* PEM files for TLS. Errors name the file. */
#ifndef QKDRECON_COMMON_CERTIFICATES_H
#define QKDRECON_COMMON_CERTIFICATES_H

#include <openssl/ssl.h>

#include "common/expiry.h"
#include "lib/base/error.h"

/* Presents the chain and key, and trusts the CA file as trust.h says. Set the verify mode too. */
bool certificates_use(SSL_CTX *context, const char *certificate_path, const char *key_path,
                      const char *ca_path, error_msg *err);
/* Adds the dates of all that those files held. The context may be NULL, or have no certificates. */
void certificates_list_dates(const SSL_CTX *context, expiry_kind own_kind, expiry_list *out);
/* Of their certificates and CRLs. */
void certificates_digest(const SSL_CTX *context, uint8_t digest[SHA256_DIGEST_LENGTH]);

/* The first certificate of a file. */
X509 *certificates_load(const char *path, error_msg *err);
/* Refuses a file that others can read, and a key with a passphrase. */
EVP_PKEY *certificates_load_key(const char *path, error_msg *err);

/* False unless the subject has exactly one common name, without NULs, and it fits. */
bool certificates_common_name(const X509 *certificate, char *name, size_t capacity);

/* Why OpenSSL last failed on this thread. Empties its queue of errors. */
const char *certificates_failure(void);

#endif
