/* PEM files for TLS. Errors name the file. */
#ifndef QKDRECON_COMMON_CERTIFICATES_H
#define QKDRECON_COMMON_CERTIFICATES_H

#include <openssl/asn1.h>
#include <openssl/ssl.h>
#include <stddef.h>

#include "lib/base/error.h"

/* When the certificates that a program uses run out, and what to tell the operator. */

typedef enum {
    EXPIRY_SERVER,   /* what this program presents */
    EXPIRY_LINK,     /* the same, on the link */
    EXPIRY_CA,       /* in a file of trusted certificates */
    EXPIRY_CONSUMER, /* what a client last presented */
    EXPIRY_CRL,      /* its next update; it goes on being honoured */
} expiry_kind;

typedef struct {
    expiry_kind kind;
    double time; /* since 1970 */
    char *what;
} expiry;

/* Starts zeroed. */
typedef struct {
    expiry *entries;
    size_t count;
} expiry_list;

double expiry_time(const ASN1_TIME *time);

/* Copies the text. An entry that is there already is not added again. */
void expiry_add(expiry_list *list, expiry_kind kind, double time, const char *what);
void expiry_list_free(expiry_list *list);

/* A sentence with the remedy, to free; NULL while there is time enough. */
char *expiry_warning(const expiry *entry, double now);

/*
 * Presents the chain and key, and trusts the CA file. Set the verify mode too.
 *
 * Each CA in the file is trusted by itself, root or not. One that has signed another in the file
 * admits no intermediate besides those listed, so an issuing CA's chain does not let in its
 * siblings. Whatever a CRL in the file revokes is refused, however old that CRL is.
 */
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
