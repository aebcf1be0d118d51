/*
 * Whom a file of CAs admits. Each CA in it is trusted by itself, root or not. One that has signed
 * another in the file admits no intermediate besides those listed, so an issuing CA's chain does
 * not let in its siblings. Whatever a CRL in the file revokes is refused, however old that CRL is.
 */
#ifndef QKDRECON_COMMON_TRUST_H
#define QKDRECON_COMMON_TRUST_H

#include <openssl/x509_vfy.h>

/* An empty store that applies these rules to the certificates and CRLs added to it. */
X509_STORE *trust_store_new(void);

#endif
