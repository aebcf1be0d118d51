/* Cisco's Secure Key Integration Protocol. A system ID is the name of a consumer. */
#include "node/delivery/api.h"

#include <string.h>

#include "lib/base/memory.h"
#include "lib/base/random.h"
#include "node/delivery/key_text.h"

enum {
    USUAL_ENTROPY_BITS = 256 /* fixed by the draft */
};

static void reply(void *responder, const key_result *result)
{
    const delivered_key *key = result->keys;
    if (result->outcome == KEYS_DELIVERED)
        api_answer(responder,
                   json_pack("{soso}", "keyId", key_text_hex(key->id.bytes, KEY_ID_BYTES), "key",
                             key_text_hex(key->bytes, key->length)));
    else if (result->outcome == KEYS_UNAVAILABLE)
        api_refuse(responder, API_UNAVAILABLE, "%s", result->message);
    else
        api_refuse(responder, API_BAD_REQUEST, "no key with this ID waits for this system");
}

static void capabilities(const api_call *call)
{
    json_t *partners = consumers_partner_names(call->context->consumers, call->caller);
    /* The draft allows no empty list. A caller without partners hears of the far node, and no key.
     */
    const bool has_partner = json_array_size(partners) > 0;
    if (!has_partner)
        json_array_append_new(partners, json_string(call->context->settings.far_id));
    api_answer(call->responder,
               json_pack("{sb sb ss ss so}", "entropy", true, "key", has_partner, "algorithm",
                         "QKD", "localSystemID", call->caller->name, "remoteSystemID", partners));
}

/* From the system's generator: the far node knows all that is in the store. */
static void entropy(const api_call *call)
{
    size_t length = 0;
    if (!api_size(call, NULL, "minentropy", USUAL_ENTROPY_BITS, &length))
        return;
    uint8_t *bytes = secret_alloc(length, 1);
    random_bytes(bytes, length);
    json_t *text = key_text_hex(bytes, length);
    secret_free(bytes);
    api_answer(call->responder,
               json_pack("{sosi}", "randomStr", text, "minentropy", (int)(8 * length)));
}

static const consumer *remote_system(const api_call *call)
{
    const char *name = json_string_value(json_object_get(call->query, "remoteSystemID"));
    if (name != NULL)
        return api_partner(call, name);
    api_refuse(call->responder, API_BAD_REQUEST, "remoteSystemID is missing from the query");
    return NULL;
}

static void new_key(const api_call *call)
{
    const consumer *remote = remote_system(call);
    if (remote == NULL)
        return;
    const key_slave slave = {remote->name, remote->local};
    key_draw draw = {.master = call->caller->name, .slaves = &slave, .slave_count = 1, .count = 1};
    if (api_key_size(call, NULL, &draw.key_bytes))
        api_draw(call, &draw, reply);
}

static void key_by_id(const api_call *call)
{
    const consumer *remote = remote_system(call);
    if (remote == NULL)
        return;
    key_id id;
    const key_collection collection = {call->caller->name, remote->name, &id, 1};
    if (key_text_read_hex(id.bytes, KEY_ID_BYTES, call->segments[1]) == KEY_ID_BYTES)
        call->context->keys->collect(call->context->keys, &collection, reply, call->responder);
    else
        api_refuse(call->responder, API_BAD_REQUEST, "a key ID is %d hexadecimal digits",
                   2 * KEY_ID_BYTES);
}

void skip_routes(const api_call *call)
{
    static const struct {
        const char *name;
        size_t segment_count;
        api_routes *serve;
    } routes[] = {{"capabilities", 1, capabilities},
                  {"entropy", 1, entropy},
                  {"key", 1, new_key},
                  {"key", 2, key_by_id}};
    for (size_t i = 0; i < ARRAY_LENGTH(routes); i++) {
        if (call->segment_count == routes[i].segment_count &&
            strcmp(call->segments[0], routes[i].name) == 0) {
            if (api_check_method(call, false))
                routes[i].serve(call);
            return;
        }
    }
    api_refuse(call->responder, API_NOT_FOUND, "unknown path; use /capabilities, /key or /entropy");
}
