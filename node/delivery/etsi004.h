/* The calls of ETSI GS QKD 004 in its two public encodings, apart from sockets. docs/streams.md
 * gives their layout. */
#ifndef QKDRECON_NODE_DELIVERY_ETSI004_H
#define QKDRECON_NODE_DELIVERY_ETSI004_H

#include "node/delivery/api.h"

enum {
    ETSI004_HEADER_BYTES = 8,
    ETSI004_MAX_PAYLOAD_BYTES = 64 << 10,
    ETSI004_URI_ROOM = 1024, /* each with its NUL */
    ETSI004_MIME_ROOM = 256,
};

typedef enum {
    ETSI004_1_0_1,
    ETSI004_2_1_1
} etsi004_encoding;

typedef struct {
    etsi004_encoding encoding;
    stream_operation operation;
    size_t payload_bytes;
} etsi004_header;

typedef struct {
    stream_qos stream;
    uint32_t jitter, priority;
    char mime_type[ETSI004_MIME_ROOM + 1];
} etsi004_qos;

typedef struct {
    etsi004_header header;
    key_id id;
    char source[ETSI004_URI_ROOM], destination[ETSI004_URI_ROOM]; /* to open */
    etsi004_qos qos;
    uint32_t index, metadata_room; /* to get */
    uint8_t key_type;              /* what two bytes of metadata ask for, in 2.1.1 */
} etsi004_request;

bool etsi004_read_header(const uint8_t bytes[ETSI004_HEADER_BYTES], etsi004_header *header,
                         error_msg *err);
bool etsi004_read_request(const etsi004_header *header, const uint8_t *payload,
                          etsi004_request *request, error_msg *err);

/* Embed it in your own state. */
typedef struct etsi004_responder etsi004_responder;
struct etsi004_responder {
    /* Called exactly once, perhaps before the handler returns. It must secret_free the message. */
    void (*respond)(etsi004_responder *self, uint8_t *message, size_t bytes);
    /* For the log: the protocol has no room for a reason. */
    void (*explain)(etsi004_responder *self, const char *reason);
    /* False once the client has left or its credentials have lapsed; its chunk is then kept. */
    bool (*is_present)(etsi004_responder *self);
};

/* The context must last until the answer. The server's certificate may be NULL. */
void etsi004_handle(const api_context *context, X509 *server, const consumer *caller,
                    const etsi004_request *request, etsi004_responder *responder);

#endif
