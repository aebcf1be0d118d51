/* The link's messages. docs/protocol.md gives their layout and meaning. */
#ifndef QKDRECON_PROTO_MESSAGE_H
#define QKDRECON_PROTO_MESSAGE_H

#include <stdbool.h>

#include "lib/base/codec.h"
#include "lib/block/block.h"
#include "lib/block/inputs.h"
#include "lib/bounds/model.h"
#include "proto/keys.h"

enum {
    REASON_MAX = 512,
    STREAM_REASON_MAX = 256,
};

typedef enum {
    MESSAGE_HELLO = 1,
    MESSAGE_ANSWER,
    MESSAGE_STATE,
    MESSAGE_HAVE,
    MESSAGE_PAIR,
    MESSAGE_REJECT,
    MESSAGE_DRAW,
    MESSAGE_ASSIGN,
    MESSAGE_DENY,
    MESSAGE_BLOCK,
    MESSAGE_MATCH,
    MESSAGE_FLOW,
    MESSAGE_NAMESAKES,
    MESSAGE_HAVE_EVENTS = 16,
    MESSAGE_STREAM_CALL = 20,
    MESSAGE_STREAM,
    MESSAGE_LEAVE,
} message_type;

/* What the sender has made durable. It acknowledges everything that these counters cover. */
typedef struct {
    uint64_t generation;
    uint64_t raw_spent, raw_end;
    uint64_t key_assigned, key_end, granted_bytes;
} state_message;

typedef struct {
    uint64_t oldest_version, newest_version;
    bool is_alice;
    char terms[PROTOCOL_NEWEST][TERMS_MAX]; /* see hello_terms */
    uint64_t store_id, peer_store_id, peer_generation;
    uint64_t auth_pool, offered_pool, auth_next, auth_end;
    state_message state;
} hello_message;

/* Under one version: the lines of NAME=VALUE that both nodes must share. */
#define hello_terms(hello, version) ((hello)->terms[(version)-PROTOCOL_OLDEST])

/* HAVE, MATCH and PAIR: an input, by Bob's id for it. */
typedef struct {
    uint64_t id;
    char name[INPUT_NAME_MAX + 1]; /* not in PAIR */
    uint64_t symbols;              /* not in PAIR */
    uint64_t waited_ms;            /* HAVE */
    uint64_t position;             /* not in HAVE */
    input_extent extent;           /* HAVE_EVENTS, which is otherwise as HAVE */
    entropy_claim claim;           /* the sender's own; in PAIR, the agreed one */
} input_message;

/* NAMESAKES comes just before the HAVE of an input whose name Bob has had before. */
typedef struct {
    uint64_t id, count;
} namesakes_message;

/* Why no block is under way. Only append: the numbers cross the link, the names label a metric. */
typedef enum {
    WAIT_NOTHING, /* blocks are under way */
    WAIT_LINK,
    WAIT_INPUT,
    WAIT_READING,
    WAIT_PARTNER,
    WAIT_MORE_INPUT,
    WAIT_INBOX,
    WAIT_RANDOM_BYTES,
    WAIT_RANDOM_SOURCE,
    WAIT_STORE,
    WAIT_AUTHENTICATION,
    WAIT_ALIGNMENT,
    WAIT_SETTINGS,
    WAIT_ALICE, /* at Bob, while she has not said */
    WAIT_REASON_COUNT,
} wait_reason;

extern const char *const wait_reason_names[WAIT_REASON_COUNT];

/* Whether there is input that a block would take, but for this. */
bool wait_is_pause(wait_reason reason);

/* FLOW. Alice tells what the link waits for, and Bob how his inbox stands. */
typedef struct {
    wait_reason reason;           /* Alice's */
    bool catching_up, has_socket; /* Bob's */
    char text[REASON_MAX];        /* her sentence, or any problem with his inbox */
} flow_message;

/* ANSWER, REJECT and DENY. An ANSWER without a reason accepts the HELLO. */
typedef struct {
    uint64_t id;
    char reason[REASON_MAX];
} refusal_message;

/* DRAW and ASSIGN. An ASSIGN of no keys only gives up all key before its position. */
typedef struct {
    uint64_t request; /* Bob's number for it, or 0 if it was not drawn at Bob */
    uint64_t position;
    key_id batch;
    uint64_t count, key_bytes;
    grant_kind kind;
    char master[CONSUMER_NAME_MAX + 1]; /* of drawn keys */
    uint64_t stream;                    /* a chunk's, by its serial number */
    size_t slave_count;
    struct {
        char name[CONSUMER_NAME_MAX + 1];
        bool at_alice;
    } slaves[KEY_MAX_SLAVES];
} key_assignment;

/* STREAM_CALL: a call on a stream, for Alice to decide. */
typedef struct {
    uint64_t request; /* Bob's number for it */
    stream_call call;
} stream_call_message;

/* STREAM: her answer. */
typedef struct {
    uint64_t request; /* 0 if it only announces the stream of the next ASSIGN */
    stream_status status;
    bool may_change; /* the same call could succeed in a moment */
    char why[STREAM_REASON_MAX];
    key_stream stream; /* as it is now; only its ID if there is none */
} stream_answer;

typedef struct {
    message_type type;
    union {
        hello_message hello;
        state_message state;
        input_message input;
        namesakes_message namesakes;
        flow_message flow;
        refusal_message refusal;
        key_assignment keys;
        block_bytes block;
        stream_call_message stream_call;
        stream_answer stream_answer;
    };
} message;

bool message_is_in(message_type type, const protocol_version *version);

/* Appends whole bytes. */
void message_encode(const message *contents, bitvec *out);
/* A message about a block points into the bytes. */
bool message_decode(const bitvec *bytes, message *contents);

/* Bulk messages wait for all others. */
static inline bool message_is_bulk(const message *contents)
{
    return contents->type == MESSAGE_BLOCK;
}

#endif
