#include "node/delivery/etsi004_wire.h"

#include <string.h>

#include "lib/base/memory.h"

enum {
    VERSION_BYTES = 3,
    KEY_INFO_BYTES = 2,
    /* An open's reply is the longest: status, QoS and stream ID. */
    MAX_FIXED_REPLY_BYTES = ETSI004_HEADER_BYTES + 8 * 4 + ETSI004_MIME_ROOM + 1 + KEY_ID_BYTES,
};

static const uint8_t versions[][VERSION_BYTES] = {
    [ETSI004_1_0_1] = {1, 0, 1}, [ETSI004_2_1_1] = {2, 1, 1}};
/* A reply's type is one more. */
static const uint8_t request_types[] = {[STREAM_OPEN] = 2, [STREAM_GET] = 4, [STREAM_CLOSE] = 8};

/* Reading never fails midway: what is missing reads as zeros, and is noted. */
typedef struct {
    const uint8_t *next;
    size_t left;
    bool invalid;
} reader;

static void take_bytes(reader *in, void *out, size_t bytes)
{
    in->invalid |= bytes > in->left;
    if (in->invalid)
        return;
    if (out != NULL)
        memcpy(out, in->next, bytes);
    in->next += bytes;
    in->left -= bytes;
}

static uint32_t take_number(reader *in)
{
    uint8_t bytes[4] = {0};
    take_bytes(in, bytes, sizeof bytes);
    return (uint32_t)bytes[0] << 24 | (uint32_t)bytes[1] << 16 | (uint32_t)bytes[2] << 8 | bytes[3];
}

static void take_text(reader *in, char *text, size_t room)
{
    const size_t bytes = in->left > 0 ? strnlen((const char *)in->next, in->left) + 1 : 1;
    in->invalid |= bytes > room;
    take_bytes(in, text, bytes);
}

bool etsi004_read_header(const uint8_t bytes[ETSI004_HEADER_BYTES], etsi004_header *header,
                         error_msg *err)
{
    size_t encoding = 0;
    while (encoding < ARRAY_LENGTH(versions) &&
           memcmp(bytes, versions[encoding], VERSION_BYTES) != 0)
        encoding++;
    if (encoding == ARRAY_LENGTH(versions))
        return FAIL(err, "this port serves ETSI 004 in the encodings 1.0.1 and 2.1.1, not %u.%u.%u",
                    bytes[0], bytes[1], bytes[2]);
    const uint8_t *type = memchr(request_types, bytes[VERSION_BYTES], sizeof request_types);
    if (type == NULL)
        return FAIL(err, "ETSI 004 has no request of type %u", bytes[VERSION_BYTES]);
    *header = (etsi004_header){(etsi004_encoding)encoding, (stream_operation)(type - request_types),
                               take_number(&(reader){.next = bytes + 4, .left = 4})};
    return header->payload_bytes <= ETSI004_MAX_PAYLOAD_BYTES ||
           FAIL(err, "an ETSI 004 request of %zu bytes; the limit is %d", header->payload_bytes,
                ETSI004_MAX_PAYLOAD_BYTES);
}

static void take_qos(reader *in, etsi004_encoding encoding, etsi004_qos *qos)
{
    qos->stream.chunk_bytes = take_number(in);
    qos->stream.max_bps = take_number(in);
    qos->stream.min_bps = take_number(in);
    qos->jitter = take_number(in);
    qos->priority = take_number(in);
    qos->stream.timeout_ms = take_number(in);
    qos->stream.ttl_seconds = take_number(in);
    if (encoding == ETSI004_1_0_1)
        take_bytes(in, qos->mime_type, ETSI004_MIME_ROOM);
    else
        take_text(in, qos->mime_type, ETSI004_MIME_ROOM);
}

static void take_metadata(reader *in, etsi004_request *request)
{
    request->metadata_room = take_number(in);
    if (request->header.encoding == ETSI004_1_0_1)
        return;
    if (request->metadata_room != KEY_INFO_BYTES) {
        take_bytes(in, NULL, request->metadata_room);
        return;
    }
    /* That client sends a key type and a role in place of a buffer, and takes any length back. */
    take_bytes(in, &request->key_type, 1);
    take_bytes(in, NULL, 1);
    request->metadata_room = UINT32_MAX;
}

bool etsi004_read_request(const etsi004_header *header, const uint8_t *payload,
                          etsi004_request *request, error_msg *err)
{
    *request = (etsi004_request){.header = *header};
    reader in = {.next = payload, .left = header->payload_bytes};
    if (header->operation == STREAM_OPEN) {
        take_text(&in, request->source, sizeof request->source);
        take_text(&in, request->destination, sizeof request->destination);
        take_qos(&in, header->encoding, &request->qos);
    }
    take_bytes(&in, request->id.bytes, KEY_ID_BYTES);
    if (header->operation == STREAM_GET) {
        request->index = take_number(&in);
        take_metadata(&in, request);
    }
    return (!in.invalid && in.left == 0) ||
           FAIL(err,
                "an ETSI 004 request whose fields do not fit its length, or with a URI of more "
                "than %d bytes or a MIME type of more than %d",
                ETSI004_URI_ROOM - 1, ETSI004_MIME_ROOM - 1);
}

static uint8_t *put_number(uint8_t *out, uint64_t value)
{
    for (int shift = 24; shift >= 0; shift -= 8)
        *out++ = (uint8_t)(value >> shift);
    return out;
}

/* Without data, the zeros that are there stay. */
static uint8_t *put_counted(uint8_t *out, const void *data, size_t bytes)
{
    out = put_number(out, bytes);
    return data != NULL ? mempcpy(out, data, bytes) : out + bytes;
}

static uint8_t *put_qos(uint8_t *out, etsi004_encoding encoding, const etsi004_qos *qos)
{
    const stream_qos *wishes = &qos->stream;
    const uint64_t numbers[] = {wishes->chunk_bytes, wishes->max_bps, wishes->min_bps,
                                qos->jitter,         qos->priority,   wishes->timeout_ms,
                                wishes->ttl_seconds};
    for (size_t i = 0; i < ARRAY_LENGTH(numbers); i++)
        out = put_number(out, numbers[i]);
    const size_t length = strnlen(qos->mime_type, ETSI004_MIME_ROOM);
    memcpy(out, qos->mime_type, length);
    return out + (encoding == ETSI004_1_0_1 ? ETSI004_MIME_ROOM : length + 1);
}

static uint8_t *put_chunk(uint8_t *out, const etsi004_request *request, const etsi004_reply *reply)
{
    const bool too_long = reply->status == STREAM_METADATA_TOO_LONG;
    if (too_long && request->header.encoding == ETSI004_1_0_1)
        return put_number(out, reply->metadata_bytes);
    const delivered_key chunk = reply->chunk != NULL ? *reply->chunk : (delivered_key){0};
    out = put_counted(put_number(out, request->index), chunk.bytes, chunk.length);
    return put_counted(out, too_long ? NULL : reply->metadata, reply->metadata_bytes);
}

uint8_t *etsi004_write_reply(const etsi004_request *request, const etsi004_reply *reply,
                             size_t *bytes)
{
    const etsi004_header *header = &request->header;
    uint8_t *message = secret_alloc(MAX_FIXED_REPLY_BYTES + reply->metadata_bytes +
                                        (reply->chunk != NULL ? reply->chunk->length : 0),
                                    1);
    uint8_t *end = put_number(message + ETSI004_HEADER_BYTES, reply->status);
    if (header->operation == STREAM_OPEN)
        end = mempcpy(put_qos(end, header->encoding, &reply->qos), reply->id.bytes, KEY_ID_BYTES);
    else if (header->operation == STREAM_GET)
        end = put_chunk(end, request, reply);
    *bytes = (size_t)(end - message);
    memcpy(message, versions[header->encoding], VERSION_BYTES);
    message[VERSION_BYTES] = (uint8_t)(request_types[header->operation] + 1);
    put_number(message + 4, *bytes - ETSI004_HEADER_BYTES);
    return message;
}
