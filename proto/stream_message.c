#include "proto/stream_message.h"

static void word(codec *io, uint64_t *value)
{
    *value = codec_value(io, *value, 32, UINT32_MAX);
}

static void chunk_size(codec *io, uint64_t *bytes)
{
    *bytes = codec_value(io, *bytes, 32, STREAM_MAX_CHUNK_BYTES);
    io->invalid |= *bytes == 0;
}

static void terms_format(codec *io, stream_terms *terms)
{
    chunk_size(io, &terms->chunk_bytes);
    word(io, &terms->max_bps);
    word(io, &terms->min_bps);
    word(io, &terms->ttl_seconds);
}

void stream_call_format(codec *io, stream_call_message *contents)
{
    stream_call *call = &contents->call;
    codec_u64(io, &contents->request);
    call->operation = (stream_operation)codec_value(io, call->operation, 8, STREAM_CLOSE);
    codec_bytes(io, call->id.bytes, sizeof call->id);
    codec_text(io, call->caller, sizeof call->caller);
    if (call->operation == STREAM_GET)
        word(io, &call->index);
    if (call->operation != STREAM_OPEN)
        return;
    codec_text(io, call->partner, sizeof call->partner);
    terms_format(io, &call->terms);
    word(io, &call->terms.timeout_ms);
    chunk_size(io, &call->least_chunk_bytes);
    codec_flag(io, &call->countered);
    codec_flag(io, &call->unattended);
}

void stream_answer_format(codec *io, stream_answer *answer)
{
    key_stream *stream = &answer->stream;
    codec_u64(io, &answer->request);
    answer->status = (stream_status)codec_value(io, answer->status, 8, STREAM_COUNTER_OFFER);
    codec_flag(io, &answer->may_change);
    codec_text(io, answer->why, sizeof answer->why);
    codec_bytes(io, stream->id.bytes, sizeof stream->id);
    stream->serial = codec_value(io, stream->serial, STREAM_SERIAL_BITS, UINT64_MAX);
    if (stream->serial == 0)
        return;
    terms_format(io, &stream->terms);
    codec_flag(io, &stream->unattended);
    for (stream_end *end = stream->ends; end < stream->ends + 2; end++) {
        codec_text(io, end->name, sizeof end->name);
        end->state = (stream_end_state)codec_value(io, end->state, 8, END_CLOSED);
        word(io, &end->timeout_ms);
    }
}
