/*
 * What the delivery interfaces need from the node. Everything runs on the event-loop thread.
 *
 * A key is drawn by its master at one node and collected by each of its slaves, at either node.
 * The service keeps both stores in step, expires keys, and knows consumers by name only: whether a
 * consumer may share keys with another is for the caller to check.
 */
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

typedef struct {
    key_id id;
    const uint8_t *bytes;
    size_t length;
} delivered_key;

typedef enum {
    KEYS_DELIVERED,
    KEYS_UNAVAILABLE, /* too little key, no link or too many requests: try again later */
    KEYS_NOT_FOUND,   /* an ID is unknown, collected, expired, repeated or of another master */
    KEYS_FORBIDDEN,   /* the caller is not a slave of one of the keys */
    KEYS_TOO_LARGE,   /* the keys to collect exceed KEY_BATCH_MAX_BYTES */
} key_outcome;

/* All or nothing. The keys are wiped when the reply returns, and count as delivered. */
typedef struct {
    key_outcome outcome;
    const char *message; /* why not */
    const delivered_key *keys;
    size_t count;
} key_result;

/* Called exactly once for each request, perhaps before the request returns; seconds later at most.
 */
typedef void key_reply(void *request, const key_result *result);

typedef struct {
    const char *name;
    bool local; /* it collects at the node where the key is drawn, not at the far one */
} key_slave;

/* The service copies what it needs. Sizes and names must be within the limits above. */
typedef struct {
    const char *master;
    const key_slave *slaves;
    size_t slave_count; /* at least one */
    size_t count, key_bytes;
} key_draw;

typedef struct {
    const char *caller, *master;
    const key_id *ids;
    size_t count;
} key_collection;

/* Requests by result, and key that nobody collected in time, since the start. */
typedef struct {
    uint64_t delivered, expired_keys;            /* counted by the service */
    uint64_t unavailable, unauthorized, invalid; /* by the servers, which refuse some themselves */
} key_tally;

struct stream_call;
struct stream_client;

typedef struct key_service key_service;
struct key_service {
    /* Unassigned key, and the store's ceiling. */
    uint64_t (*available_bytes)(const key_service *self);
    uint64_t (*capacity_bytes)(const key_service *self);
    void (*draw)(key_service *self, const key_draw *what, key_reply *reply, void *request);
    void (*collect)(key_service *self, const key_collection *what, key_reply *reply, void *request);
    void (*stream)(key_service *self, const struct stream_call *what, struct stream_client *client);
    key_tally tally;
};

#endif
