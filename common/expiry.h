/* When the certificates that a program uses run out, and what to tell the operator. */
#ifndef QKDRECON_COMMON_EXPIRY_H
#define QKDRECON_COMMON_EXPIRY_H

#include <openssl/asn1.h>
#include <stddef.h>

enum {
    EXPIRY_NOTICE_DAYS = 30
};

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

#endif
