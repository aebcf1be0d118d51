/* Keys as the link, the store and the delivery interfaces all know them. */
#ifndef QKDRECON_PROTO_KEYS_H
#define QKDRECON_PROTO_KEYS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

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

/*
 * A stream joins one consumer at each node, and gives both the same chunk of key for each index.
 * A chunk is assigned when either end first asks for it, and each end gets it once.
 */

enum {
    /* With its framing a chunk fits one TLS record, and one public client can read no more. */
    STREAM_MAX_CHUNK_BYTES = 16000,
    STREAM_SERIAL_BITS = 48,
    STREAM_WINDOW = 1024, /* how far an index may lie from the highest so far */
    STREAMS_MAX = 4096,
    STREAMS_MAX_OF_PAIR = 256,
};

/* Numbered as in ETSI GS QKD 004. */
typedef enum {
    STREAM_OK,
    STREAM_OPEN_ALONE,
    STREAM_NO_KEY,
    STREAM_NOT_JOINED,
    STREAM_NO_LINK,
    STREAM_ID_TAKEN,
    STREAM_TIMED_OUT,
    STREAM_COUNTER_OFFER,
    STREAM_METADATA_TOO_LONG,
} stream_status;

typedef enum {
    STREAM_OPEN,
    STREAM_GET,
    STREAM_CLOSE
} stream_operation;

/* Each fits 32 bits. But for the chunk's size, 0 is no wish. */
typedef struct {
    uint64_t chunk_bytes, max_bps, min_bps, timeout_ms, ttl_seconds;
} stream_qos;

typedef struct {
    stream_operation operation;
    key_id id; /* all zeros to have one chosen */
    char caller[CONSUMER_NAME_MAX + 1];
    uint64_t index; /* of the chunk to get */

    /* To open it. */
    char partner[CONSUMER_NAME_MAX + 1]; /* at the far node */
    stream_qos qos;
    uint64_t least_chunk_bytes; /* for a stream that is there already */
    bool countered;             /* the caller has been denied a wish already */
    bool unattended; /* it waits for no partner, and is joined by the next such call there */
} stream_call;

typedef enum {
    END_AWAITED,
    END_OFFERED, /* open, but under a counter-offer, so it may be opened again */
    END_OPEN,
    END_CLOSED,
} stream_end_state;

typedef struct {
    char name[CONSUMER_NAME_MAX + 1];
    stream_end_state state;
    uint64_t timeout_ms;
} stream_end;

/* What both nodes know of a stream. */
typedef struct {
    key_id id;
    uint64_t serial; /* never used again, as an ID may be; from 1 */
    stream_qos qos;  /* but for the timeout, which is each end's own */
    bool unattended;
    stream_end ends[2]; /* at Bob, and at Alice */
} key_stream;

static inline bool stream_end_is_open_to(const stream_end *end, const char *caller)
{
    return (end->state == END_OFFERED || end->state == END_OPEN) && strcmp(end->name, caller) == 0;
}

#endif
