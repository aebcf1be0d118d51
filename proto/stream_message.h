/* The messages by which Bob's consumers use streams, over which Alice decides. */
#ifndef QKDRECON_PROTO_STREAM_MESSAGE_H
#define QKDRECON_PROTO_STREAM_MESSAGE_H

#include "lib/base/codec.h"
#include "proto/key_stream.h"

enum {
    STREAM_SERIAL_BITS = 48,
    STREAM_REASON_MAX = 256,
};

typedef struct {
    uint64_t request; /* Bob's number for it */
    stream_call call;
} stream_call_message;

typedef struct {
    uint64_t request; /* 0 if it only announces the stream of the next ASSIGN */
    stream_status status;
    bool may_change; /* the same call could succeed in a moment */
    char why[STREAM_REASON_MAX];
    key_stream stream; /* as it is now; only its ID if there is none */
} stream_answer;

void stream_call_format(codec *io, stream_call_message *contents);
void stream_answer_format(codec *io, stream_answer *answer);

#endif
