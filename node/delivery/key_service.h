/*
 * What the delivery interfaces need from the node. Everything runs on the event-loop thread.
 *
 * A key is drawn by its master at one node and collected by each of its slaves, at either node.
 * The service keeps both stores in step, expires keys, and knows consumers by name only: whether a
 * consumer may share keys with another is for the caller to check.
 */
#ifndef QKDRECON_NODE_DELIVERY_KEY_SERVICE_H
#define QKDRECON_NODE_DELIVERY_KEY_SERVICE_H

#include "proto/keys.h"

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

/* Called exactly once for a request: perhaps before the request returns, seconds later at most. */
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

typedef struct {
    stream_status status;
    const char *why; /* not empty if the status alone would not tell the operator */
    key_id id;       /* these two after an open */
    stream_qos qos;
    const delivered_key *chunk; /* after a get that succeeds; wiped when the reply returns */
    uint64_t age_ms;            /* since it was assigned */
} stream_result;

/* Embed it in your own state. */
typedef struct stream_client stream_client;
struct stream_client {
    /* Asked before a chunk is assigned or taken, since a get may wait for a long time. */
    bool (*may_share)(stream_client *self, const char *partner);
    /* Called exactly once, perhaps before the call returns. */
    void (*reply)(stream_client *self, const stream_result *result);
};

typedef struct key_service key_service;
struct key_service {
    /* Unassigned key, and the store's ceiling. */
    uint64_t (*available_bytes)(const key_service *self);
    uint64_t (*capacity_bytes)(const key_service *self);
    void (*draw)(key_service *self, const key_draw *what, key_reply *reply, void *request);
    void (*collect)(key_service *self, const key_collection *what, key_reply *reply, void *request);
    void (*stream)(key_service *self, const stream_call *what, stream_client *client);
    key_tally tally;
};

#endif
