/* ETSI 004 requests: each is refused, or gets one whole answer; the service sees only sound calls.
 */
#include <openssl/ssl.h>
#include <string.h>

#include "lib/base/memory.h"
#include "node/delivery/etsi004.h"
#include "tests/fuzz/fuzz.h"

typedef struct {
    etsi004_responder responder;
    const uint8_t *header;
    int answers;
} recorder;

static void record(etsi004_responder *responder, uint8_t *message, size_t bytes)
{
    recorder *self = (recorder *)responder;
    REQUIRE(memcmp(message, self->header, 3) == 0 && message[3] == self->header[3] + 1);
    REQUIRE(bytes <= SSL3_RT_MAX_PLAIN_LENGTH &&
            (size_t)(message[6] << 8 | message[7]) == bytes - ETSI004_HEADER_BYTES);
    secret_free(message);
    self->answers++;
}

static void ignore(etsi004_responder *responder, const char *reason)
{
    (void)responder;
    REQUIRE(reason[0] != '\0');
}

static void serve(key_service *keys, const stream_call *call, stream_client *client)
{
    (void)keys;
    static const uint8_t key[STREAM_MAX_CHUNK_BYTES];
    REQUIRE(call->operation != STREAM_OPEN ||
            (strcmp(call->partner, "far") == 0 && call->qos.chunk_bytes >= 2 &&
             call->qos.chunk_bytes <= STREAM_MAX_CHUNK_BYTES));
    const delivered_key chunk = {.bytes = key, .length = sizeof key};
    const stream_status status = (stream_status)(call->id.bytes[0] % STREAM_METADATA_TOO_LONG);
    client->reply(client, &(stream_result){
                              status, "", call->id, call->qos,
                              call->operation == STREAM_GET && status == STREAM_OK ? &chunk : NULL,
                              call->index << call->id.bytes[1] % 32});
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static const consumer_table table = {4,
                                         {{"a", true, .shares_with = {[1] = true, true}},
                                          {"b", .local = true},
                                          {"far", .local = false},
                                          {"other", .local = false}}};
    static consumer_notes notes;
    key_service keys = {.stream = serve};
    const api_context context = {&keys, &table, {256, "here", "there", 16}, &notes};
    etsi004_header header;
    error_msg err;
    if (size < ETSI004_HEADER_BYTES || !etsi004_read_header(data, &header, &err))
        return 0;
    /* The true length, so that mutations get past the header and a read beyond it shows. */
    header.payload_bytes = size - ETSI004_HEADER_BYTES;
    etsi004_request request;
    if (!etsi004_read_request(&header, data + ETSI004_HEADER_BYTES, &request, &err))
        return 0;
    recorder answer = {{record, ignore, NULL}, data, 0};
    etsi004_handle(&context, NULL, &table.entries[0], &request, &answer.responder);
    REQUIRE(answer.answers == 1);
    return 0;
}
