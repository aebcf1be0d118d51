/* Keys as the link, the store and the delivery interfaces all know them. */
#ifndef QKDRECON_PROTO_KEY_SERVICE_H
#define QKDRECON_PROTO_KEY_SERVICE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
    KEY_ID_BYTES = 16,
    KEY_MAX_BYTES = 1 << 17,       /* of one key */
    KEY_BATCH_MAX_KEYS = 1024,     /* in one request */
    KEY_BATCH_MAX_BYTES = 1 << 20, /* of all keys in one request */
    KEY_MAX_SLAVES = 8,
    CONSUMER_NAME_MAX = 64, /* bytes */
};

/* A random (version 4) UUID. */
typedef struct {
    uint8_t bytes[KEY_ID_BYTES];
} key_id;

/* What key is assigned to. */
typedef enum {
    GRANT_DRAWN,  /* keys of ETSI 014 or SKIP, which a master drew for its slaves */
    GRANT_EXPORT, /* a file at each node */
    GRANT_CHUNK,  /* of a stream, for both of its ends */
} grant_kind;

#endif
