/*
 * Messages cross the link in fragments, on two lanes, so that a key request can overtake megabytes
 * of block traffic. Each lane keeps its order.
 */
#ifndef QKDRECON_PROTO_FRAMING_H
#define QKDRECON_PROTO_FRAMING_H

#include <event2/buffer.h>
#include <sys/queue.h>

#include "lib/base/bitvec.h"

enum {
    URGENT_MESSAGE_MAX = 8192
};

typedef struct {
    size_t bulk_max; /* bytes */
    struct {
        STAILQ_HEAD(, queued) queue;
        size_t sent; /* bytes of the first */
        bitvec arriving;
    } lanes[2];
    size_t queued_bytes;
} framer;

typedef enum {
    FRAMING_INCOMPLETE,
    FRAMING_MESSAGE,
    FRAMING_INVALID,
} framing_result;

void framer_init(framer *self, size_t bulk_max);
/* Takes the bytes over and leaves them empty. */
void framer_queue(framer *self, bitvec *bytes, bool bulk);
/* Moves fragments to `out`, urgent ones first, until it holds `level` bytes or none is left. */
void framer_pump(framer *self, struct evbuffer *out, size_t level);
/* Consumes input until a message is whole. The caller frees it. */
framing_result framer_receive(framer *self, struct evbuffer *in, bitvec *bytes);
/* Forgets everything, for a new connection. */
void framer_clear(framer *self);

#endif
