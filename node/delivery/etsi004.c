#include "node/delivery/etsi004.h"

#include <inttypes.h>
#include <openssl/x509v3.h>
#include <stdlib.h>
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

/* The members that the request's operation has no use for are ignored. */
typedef struct {
    stream_status status;
    key_id id;
    etsi004_qos qos;
    const delivered_key *chunk; /* may be NULL */
    const char *metadata;       /* with STREAM_METADATA_TOO_LONG, only its length counts */
    size_t metadata_bytes;
} etsi004_reply;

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

/* The whole message; free it with secret_free. */
static uint8_t *write_reply(const etsi004_request *request, const etsi004_reply *reply,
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

#define MIME_TYPE "application/json"
#define LONGEST_METADATA "{\"age\":31536000000,\"hops\":0}" /* no key is kept over a year */

typedef struct {
    stream_client client;
    const api_context *context;
    etsi004_responder *responder;
    etsi004_request request;
    stream_call call;
} exchange;

static void count_refusal(key_tally *tally, stream_status status)
{
    if (status == STREAM_ID_TAKEN || status == STREAM_METADATA_TOO_LONG)
        tally->invalid++;
    else if (status != STREAM_OK && status != STREAM_OPEN_ALONE && status != STREAM_COUNTER_OFFER)
        tally->unavailable++;
}

static void finish(exchange *self, etsi004_reply *reply)
{
    /* The client that defines this encoding takes status 1 for a failure, and drops the ID. */
    if (reply->status == STREAM_OPEN_ALONE && self->request.header.encoding == ETSI004_1_0_1)
        reply->status = STREAM_OK;
    size_t bytes = 0;
    uint8_t *message = write_reply(&self->request, reply, &bytes);
    self->responder->respond(self->responder, message, bytes);
    free(self);
}

static void on_result(stream_client *client, const stream_result *result)
{
    exchange *self = (exchange *)client;
    count_refusal(&self->context->keys->tally, result->status);
    if (result->why[0] != '\0')
        self->responder->explain(self->responder, result->why);
    etsi004_reply reply = {result->status, result->id, self->request.qos, .chunk = result->chunk};
    reply.qos.stream = result->qos;
    char metadata[sizeof LONGEST_METADATA];
    if (result->chunk != NULL && self->request.metadata_room > 0) {
        snprintf(metadata, sizeof metadata, "{\"age\":%" PRIu64 ",\"hops\":0}", result->age_ms);
        reply.metadata = metadata;
        reply.metadata_bytes = strlen(metadata);
    }
    finish(self, &reply);
}

/* A reload may have changed who shares with whom since the stream was opened. */
static bool may_share(stream_client *client, const char *partner_name)
{
    const exchange *self = (const exchange *)client;
    const consumer_table *table = self->context->consumers;
    const consumer *caller = consumers_find_local(table, self->call.caller);
    const consumer *partner = consumers_find(table, partner_name);
    return self->responder->is_present(self->responder) && caller != NULL && partner != NULL &&
           consumers_may_share(table, caller, partner);
}

static const consumer *find_escaped(const consumer_table *table, const char *escaped)
{
    char *name = api_decode(escaped, false);
    const consumer *found = name != NULL ? consumers_find(table, name) : NULL;
    free(name);
    return found;
}

typedef struct {
    char authority[ETSI004_URI_ROOM], host[ETSI004_URI_ROOM], last_segment[ETSI004_URI_ROOM];
} uri_names;

/* By hand: one public client's URIs lack the colon, and names may hold what a host may not. */
static void split_uri(const char *uri, uri_names *names)
{
    const char *scheme_end = strstr(uri, "://");
    const char *start = scheme_end != NULL ? scheme_end + strlen("://") : uri;
    const char *path = scheme_end != NULL ? start + strcspn(start, "/?#") : uri;
    snprintf(names->authority, sizeof names->authority, "%.*s", (int)(path - start), start);

    const char *user_end = strrchr(names->authority, '@');
    const char *host = user_end != NULL ? user_end + 1 : names->authority;
    const bool bracketed = host[0] == '[';
    host += bracketed;
    snprintf(names->host, sizeof names->host, "%.*s", (int)strcspn(host, bracketed ? "]" : ":"),
             host);

    size_t end = strcspn(path, "?#");
    while (end > 0 && path[end - 1] == '/')
        end--;
    size_t first = end;
    while (first > 0 && path[first - 1] != '/')
        first--;
    snprintf(names->last_segment, sizeof names->last_segment, "%.*s", (int)(end - first),
             path + first);
}

static const consumer *named_by(const consumer_table *table, const uri_names *uri)
{
    const consumer *found = find_escaped(table, uri->authority);
    found = found != NULL ? found : find_escaped(table, uri->host);
    return found != NULL ? found : find_escaped(table, uri->last_segment);
}

static bool is_name_of(X509 *server, const char *host)
{
    return server != NULL && host[0] != '\0' && host[0] != '.' &&
           (X509_check_ip_asc(server, host, 0) == 1 ||
            X509_check_host(server, host, 0, 0, NULL) == 1);
}

static const consumer *only_far_partner(const consumer_table *table, const consumer *caller)
{
    const consumer *found = NULL;
    for (size_t i = 0; i < table->count; i++) {
        const consumer *other = &table->entries[i];
        if (other->local || !consumers_may_share(table, caller, other))
            continue;
        if (found != NULL)
            return NULL;
        found = other;
    }
    return found;
}

/* Some clients exchange source and destination at the far end, and some do not. */
static bool find_partner(exchange *self, X509 *server, const consumer *caller, error_msg *err)
{
    const consumer_table *table = self->context->consumers;
    const etsi004_request *request = &self->request;
    uri_names names;
    split_uri(request->source, &names);
    const consumer *source = named_by(table, &names);
    split_uri(request->destination, &names);
    const consumer *destination = named_by(table, &names);
    if (source != caller && destination != caller)
        return FAIL(err, "neither %.100s nor %.100s names the caller, as client://%s would",
                    request->source, request->destination, caller->name);

    const consumer *partner = source == caller ? destination : source;
    if (destination == NULL && is_name_of(server, names.host)) {
        self->call.unattended = true;
        if ((partner = only_far_partner(table, caller)) == NULL)
            return FAIL(err, "\"%s\" has no single partner at the far node, and must name one",
                        caller->name);
    }
    if (partner == NULL || partner->local)
        return FAIL(err, "%.100s names no consumer of the far node",
                    source == caller ? request->destination : request->source);
    snprintf(self->call.partner, sizeof self->call.partner, "%s", partner->name);
    return consumers_may_share(table, caller, partner) ||
           FAIL(err, "\"%s\" may not share keys with \"%s\"", caller->name, partner->name);
}

/* What this server decides; the rates and the TTL are for the key service. */
static void settle_qos(exchange *self)
{
    const api_settings *settings = &self->context->settings;
    etsi004_qos *qos = &self->request.qos;
    stream_call *call = &self->call;
    call->least_chunk_bytes = settings->least_key_bits / 8;
    call->qos = qos->stream;
    if (qos->stream.chunk_bytes == 0)
        call->qos.chunk_bytes = settings->key_bits / 8;
    else if (qos->stream.chunk_bytes < call->least_chunk_bytes)
        call->qos.chunk_bytes = call->least_chunk_bytes;
    else if (qos->stream.chunk_bytes > STREAM_MAX_CHUNK_BYTES)
        call->qos.chunk_bytes = STREAM_MAX_CHUNK_BYTES;
    call->countered = call->qos.chunk_bytes != qos->stream.chunk_bytes || qos->priority != 0 ||
                      (qos->mime_type[0] != '\0' && strcasecmp(qos->mime_type, MIME_TYPE) != 0);
    qos->priority = 0;
    memcpy(qos->mime_type, MIME_TYPE, sizeof MIME_TYPE);
}

void etsi004_handle(const api_context *context, X509 *server, const consumer *caller,
                    const etsi004_request *request, etsi004_responder *responder)
{
    const stream_operation operation = request->header.operation;
    exchange *self = xcalloc(1, sizeof *self);
    *self = (exchange){{may_share, on_result},
                       context,
                       responder,
                       *request,
                       .call = {operation, request->id, .index = request->index}};
    snprintf(self->call.caller, sizeof self->call.caller, "%s", caller->name);
    etsi004_reply refusal = {.id = request->id, .qos = request->qos};
    error_msg err;
    if (operation == STREAM_OPEN && !find_partner(self, server, caller, &err)) {
        context->keys->tally.unauthorized++;
        responder->explain(responder, err.text);
        refusal.status = STREAM_NO_LINK;
        finish(self, &refusal);
    } else if (request->metadata_room > 0 && request->metadata_room < strlen(LONGEST_METADATA)) {
        refusal.status = STREAM_METADATA_TOO_LONG;
        refusal.metadata_bytes = strlen(LONGEST_METADATA);
        count_refusal(&context->keys->tally, refusal.status);
        finish(self, &refusal);
    } else {
        if (operation == STREAM_OPEN) {
            settle_qos(self);
            consumer_notes_draw(context->notes, context->consumers, caller,
                                self->call.qos.chunk_bytes);
        }
        if (request->key_type != 0)
            consumer_notes_key_type(context->notes, context->consumers, caller);
        context->keys->stream(context->keys, &self->call, &self->client);
    }
}
