/* ETSI 014 and SKIP requests: each gets one JSON answer, and a refusal consumes no key. */
#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"
#include "node/delivery/api.h"
#include "tests/fuzz/fuzz.h"
#include "tests/support/memory_keys.h"

typedef struct {
    api_responder responder;
    int answers;
    api_status status;
} recorder;

static void record(api_responder *self, const api_response *response)
{
    json_t *body = json_loadb(response->body, response->body_bytes, 0, NULL);
    REQUIRE(json_is_object(body));
    REQUIRE(response->status == API_OK || json_is_string(json_object_get(body, "message")));
    json_decref(body);
    secret_free(response->body);
    ((recorder *)self)->answers++;
    ((recorder *)self)->status = response->status;
}

/* A byte for the protocol, the method and the caller; the target; a newline; and the body. */
static void handle(memory_keys *keys, const char *text, size_t size)
{
    static const consumer_table table = {4,
                                         {{"a", true, .shares_with = {[1] = true, true}},
                                          {"b", .local = true},
                                          {"far", .local = false},
                                          {"other", .local = true}}};
    static const char *const callers[] = {"a", "b", "far", "other", "nobody"};
    static consumer_notes notes;
    const api_context context = {&keys->service, &table, {256, "here", "there", 16}, &notes};
    const unsigned choice = (uint8_t)text[0];
    const char *line_end = memchr(text + 1, '\n', size - 1);
    const char *body = line_end != NULL ? line_end + 1 : text + size;
    char *target =
        xasprintf("%.*s", (int)((line_end != NULL ? line_end : body) - text - 1), text + 1);
    const api_request request = {(api_method)(choice % 3), target, callers[choice / 6 % 5], body,
                                 (size_t)(text + size - body)};
    recorder answer = {{record}, .answers = 0};
    const uint64_t drawn = keys->drawn;
    api_handle(choice / 3 % 2 == 0 ? etsi014_routes : skip_routes, &context, &request,
               &answer.responder);
    REQUIRE(answer.answers == 1);
    REQUIRE(answer.status == API_OK || keys->drawn == drawn);
    REQUIRE(answer.status != API_OK || choice / 6 % 5 < 2 || keys->drawn == drawn);
    free(target);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static const char first[] = "\0/api/v1/keys/b/enc_keys?number=2";
    memory_keys keys = memory_keys_start(1 << 14);
    handle(&keys, first, sizeof first - 1);
    if (size > 0)
        handle(&keys, (const char *)data, size);
    memory_keys_free(&keys);
    return 0;
}
