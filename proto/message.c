#include "proto/message.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

const char *const wait_reason_names[WAIT_REASON_COUNT] = {
    [WAIT_NOTHING] = "nothing",
    [WAIT_LINK] = "link",
    [WAIT_INPUT] = "input",
    [WAIT_READING] = "reading",
    [WAIT_PARTNER] = "partner",
    [WAIT_MORE_INPUT] = "more-input",
    [WAIT_INBOX] = "inbox",
    [WAIT_RANDOM_BYTES] = "random-bytes",
    [WAIT_RANDOM_SOURCE] = "random-source",
    [WAIT_STORE] = "store",
    [WAIT_AUTHENTICATION] = "authentication",
    [WAIT_ALIGNMENT] = "alignment",
    [WAIT_SETTINGS] = "settings",
    [WAIT_ALICE] = "alice",
};

bool wait_is_pause(wait_reason reason)
{
    return reason == WAIT_RANDOM_SOURCE || reason == WAIT_STORE || reason == WAIT_AUTHENTICATION ||
           reason == WAIT_ALIGNMENT || reason == WAIT_SETTINGS;
}

/* Each of these both writes and reads, so the two cannot differ. */

static void state_format(codec *io, state_message *state)
{
    codec_counter(io, &state->generation);
    codec_counter(io, &state->raw_spent);
    codec_counter(io, &state->raw_end);
    codec_counter(io, &state->key_assigned);
    codec_counter(io, &state->key_end);
    codec_counter(io, &state->granted_bytes);
}

static void hello_format(codec *io, hello_message *hello)
{
    hello->oldest_version = codec_value(io, hello->oldest_version, 16, UINT16_MAX);
    hello->newest_version = codec_value(io, hello->newest_version, 16, UINT16_MAX);
    codec_flag(io, &hello->is_alice);
    codec_text(io, hello_terms(hello, PROTOCOL_OLDEST), TERMS_MAX);
    codec_u64(io, &hello->store_id);
    codec_u64(io, &hello->peer_store_id);
    codec_counter(io, &hello->peer_generation);
    codec_u64(io, &hello->auth_pool);
    codec_u64(io, &hello->offered_pool);
    codec_counter(io, &hello->auth_next);
    codec_counter(io, &hello->auth_end);
    state_format(io, &hello->state);
    for (uint64_t later = PROTOCOL_OLDEST + 1;
         later <= hello->newest_version && later <= PROTOCOL_NEWEST; later++)
        codec_text(io, hello_terms(hello, later), TERMS_MAX);
    /* Later versions may add to it. */
    if (io->out == NULL)
        io->in.position = io->in.source->bits;
}

static void input_format(codec *io, message_type type, input_message *input)
{
    codec_counter(io, &input->id);
    if (type != MESSAGE_PAIR) {
        codec_text(io, input->name, sizeof input->name);
        input->symbols = codec_value(io, input->symbols, 64, INPUT_SYMBOLS_MAX);
    }
    const bool from_bob = type == MESSAGE_HAVE || type == MESSAGE_HAVE_EVENTS;
    codec_counter(io, from_bob ? &input->waited_ms : &input->position);
    if (type == MESSAGE_HAVE_EVENTS)
        extent_format(io, &input->extent);
    else
        claim_format(io, &input->claim);
}

static void flow_format(codec *io, flow_message *flow)
{
    flow->reason = (wait_reason)codec_value(io, flow->reason, 8, WAIT_REASON_COUNT - 1);
    codec_flag(io, &flow->catching_up);
    codec_flag(io, &flow->has_socket);
    codec_text(io, flow->text, sizeof flow->text);
}

/*
 * On the link a kind takes the place of the master: nothing for export, and for a chunk a space and
 * its stream's serial number. No consumer's name is empty or begins with a space.
 */
static void spell_kind(const key_assignment *keys, char text[CONSUMER_NAME_MAX + 1])
{
    if (keys->kind == GRANT_CHUNK)
        snprintf(text, CONSUMER_NAME_MAX + 1, " %" PRIu64, keys->stream);
    else
        snprintf(text, CONSUMER_NAME_MAX + 1, "%s", keys->kind == GRANT_DRAWN ? keys->master : "");
}

/* False unless the text is just how we would spell what it is taken for. */
static bool read_kind(key_assignment *keys, const char text[CONSUMER_NAME_MAX + 1])
{
    keys->kind = text[0] == '\0' ? GRANT_EXPORT : text[0] == ' ' ? GRANT_CHUNK : GRANT_DRAWN;
    if (keys->kind == GRANT_DRAWN)
        memcpy(keys->master, text, sizeof keys->master);
    if (keys->kind != GRANT_CHUNK)
        return true;
    keys->stream = strtoull(text, NULL, 10);
    char spelt[CONSUMER_NAME_MAX + 1];
    spell_kind(keys, spelt);
    return keys->stream != 0 && keys->stream >> STREAM_SERIAL_BITS == 0 && strcmp(spelt, text) == 0;
}

static void kind_format(codec *io, key_assignment *keys)
{
    char text[CONSUMER_NAME_MAX + 1] = "";
    spell_kind(keys, text);
    codec_text(io, text, sizeof text);
    if (io->out == NULL)
        io->invalid |= !read_kind(keys, text);
}

static void assignment_format(codec *io, key_assignment *keys)
{
    codec_counter(io, &keys->request);
    codec_counter(io, &keys->position);
    codec_bytes(io, keys->batch.bytes, sizeof keys->batch);
    keys->count = codec_value(io, keys->count, 16, KEY_BATCH_MAX_KEYS);
    keys->key_bytes = codec_value(io, keys->key_bytes, 32, KEY_BATCH_MAX_BYTES);
    io->invalid |= keys->count * keys->key_bytes > KEY_BATCH_MAX_BYTES ||
                   (keys->count == 0) != (keys->key_bytes == 0);
    kind_format(io, keys);
    keys->slave_count = codec_value(io, keys->slave_count, 8, KEY_MAX_SLAVES);
    for (size_t i = 0; i < keys->slave_count; i++) {
        codec_text(io, keys->slaves[i].name, sizeof keys->slaves[i].name);
        codec_flag(io, &keys->slaves[i].at_alice);
    }
}

static void u32_format(codec *io, uint64_t *value)
{
    *value = codec_value(io, *value, 32, UINT32_MAX);
}

static void chunk_size_format(codec *io, uint64_t *bytes)
{
    *bytes = codec_value(io, *bytes, 32, STREAM_MAX_CHUNK_BYTES);
    io->invalid |= *bytes == 0;
}

static void qos_format(codec *io, stream_qos *qos)
{
    chunk_size_format(io, &qos->chunk_bytes);
    u32_format(io, &qos->max_bps);
    u32_format(io, &qos->min_bps);
    u32_format(io, &qos->ttl_seconds);
}

static void stream_call_format(codec *io, stream_call_message *contents)
{
    stream_call *call = &contents->call;
    codec_u64(io, &contents->request);
    call->operation = (stream_operation)codec_value(io, call->operation, 8, STREAM_CLOSE);
    codec_bytes(io, call->id.bytes, sizeof call->id);
    codec_text(io, call->caller, sizeof call->caller);
    if (call->operation == STREAM_GET)
        u32_format(io, &call->index);
    if (call->operation != STREAM_OPEN)
        return;
    codec_text(io, call->partner, sizeof call->partner);
    qos_format(io, &call->qos);
    u32_format(io, &call->qos.timeout_ms);
    chunk_size_format(io, &call->least_chunk_bytes);
    codec_flag(io, &call->countered);
    codec_flag(io, &call->unattended);
}

static void stream_answer_format(codec *io, stream_answer *answer)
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
    qos_format(io, &stream->qos);
    codec_flag(io, &stream->unattended);
    for (stream_end *end = stream->ends; end < stream->ends + 2; end++) {
        codec_text(io, end->name, sizeof end->name);
        end->state = (stream_end_state)codec_value(io, end->state, 8, END_CLOSED);
        u32_format(io, &end->timeout_ms);
    }
}

/* The engine alone reads these bytes. */
static void block_format(codec *io, block_bytes *about)
{
    if (io->out != NULL) {
        bitvec_append_bytes(io->out, about->bytes, about->count);
        return;
    }
    const bitvec *whole = io->in.source;
    *about = (block_bytes){(const uint8_t *)whole->words + io->in.position / 8,
                           (whole->bits - io->in.position) / 8};
    io->in.position += 8 * about->count;
}

static void format(codec *io, message *contents)
{
    contents->type = (message_type)codec_value(io, contents->type, 8, UINT8_MAX);
    switch (contents->type) {
    case MESSAGE_HELLO:
        hello_format(io, &contents->hello);
        return;
    case MESSAGE_STATE:
        state_format(io, &contents->state);
        return;
    case MESSAGE_HAVE:
    case MESSAGE_HAVE_EVENTS:
    case MESSAGE_PAIR:
    case MESSAGE_MATCH:
        input_format(io, contents->type, &contents->input);
        return;
    case MESSAGE_NAMESAKES:
        codec_counter(io, &contents->namesakes.id);
        codec_counter(io, &contents->namesakes.count);
        return;
    case MESSAGE_FLOW:
        flow_format(io, &contents->flow);
        return;
    case MESSAGE_ANSWER:
    case MESSAGE_REJECT:
    case MESSAGE_DENY:
        codec_counter(io, &contents->refusal.id);
        codec_text(io, contents->refusal.reason, sizeof contents->refusal.reason);
        return;
    case MESSAGE_DRAW:
    case MESSAGE_ASSIGN:
        assignment_format(io, &contents->keys);
        return;
    case MESSAGE_STREAM_CALL:
        stream_call_format(io, &contents->stream_call);
        return;
    case MESSAGE_STREAM:
        stream_answer_format(io, &contents->stream_answer);
        return;
    case MESSAGE_LEAVE:
        return;
    case MESSAGE_BLOCK:
        block_format(io, &contents->block);
        return;
    }
    io->invalid = true;
}

bool message_is_in(message_type type, const protocol_version *version)
{
    switch (type) {
    case MESSAGE_MATCH:
    case MESSAGE_NAMESAKES:
        return version->seals_inputs;
    case MESSAGE_FLOW:
        return version->reports_flow;
    case MESSAGE_HAVE_EVENTS:
        return version->sifts_events;
    case MESSAGE_STREAM_CALL:
    case MESSAGE_STREAM:
        return version->has_streams;
    case MESSAGE_LEAVE:
        return version->has_leave;
    default:
        return true;
    }
}

void message_encode(const message *contents, bitvec *out)
{
    message copy = *contents;
    codec io = codec_writing(out);
    format(&io, &copy);
}

bool message_decode(const bitvec *bytes, message *contents)
{
    memset(contents, 0, sizeof *contents);
    codec io = codec_reading(bytes);
    format(&io, contents);
    return codec_finished(&io);
}
