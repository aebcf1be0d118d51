/* ETSI GS QKD 014 V1.1.1: status, enc_keys and dec_keys. */
#include "node/delivery/api.h"

#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"
#include "node/delivery/key_text.h"

/* The standard fixes these words. */
#define KEYS_MISSING "one or more keys specified are not found on KME"
#define EXTENSION_UNKNOWN "not all extension_mandatory parameters are supported"

static void deliver(api_responder *responder, const key_result *result)
{
    api_response response = {.status = API_OK};
    response.body = key_text_container(result->keys, result->count, &response.body_bytes);
    responder->respond(responder, &response);
}

static void reply(void *responder, const key_result *result)
{
    switch (result->outcome) {
    case KEYS_DELIVERED:
        deliver(responder, result);
        break;
    case KEYS_UNAVAILABLE:
        api_refuse(responder, API_UNAVAILABLE, "%s", result->message);
        break;
    case KEYS_NOT_FOUND:
        api_refuse(responder, API_BAD_REQUEST, KEYS_MISSING);
        break;
    case KEYS_FORBIDDEN:
        api_refuse(responder, API_UNAUTHORIZED, "a key was not drawn for this consumer");
        break;
    case KEYS_TOO_LARGE:
        api_refuse(responder, API_BAD_REQUEST,
                   "the keys exceed %d bits in all; collect them in smaller batches",
                   8 * KEY_BATCH_MAX_BYTES);
        break;
    }
}

static int at_most(uint64_t count, int limit)
{
    return count < (uint64_t)limit ? (int)count : limit;
}

static void status(const api_call *call, const consumer *slave, const json_t *body)
{
    (void)body;
    const api_settings *settings = &call->context->settings;
    const key_service *keys = call->context->keys;
    const uint32_t key_bytes = settings->key_bits / 8;
    /* Some clients keep the counts in 32 bits, and refuse more stored keys than the maximum. */
    const int capacity = at_most(keys->capacity_bytes(keys) / key_bytes, INT32_MAX);
    const int stored = at_most(keys->available_bytes(keys) / key_bytes, capacity);
    /* clang-format off */
    api_answer(call->responder, json_pack("{ss ss ss ss si si si si si si si}",
        "source_KME_ID", settings->own_id,
        "target_KME_ID", slave->local ? settings->own_id : settings->far_id,
        "master_SAE_ID", call->caller->name,
        "slave_SAE_ID", slave->name,
        "key_size", (int)settings->key_bits,
        "stored_key_count", stored,
        "max_key_count", capacity,
        "max_key_per_request", at_most(KEY_BATCH_MAX_BYTES / key_bytes, KEY_BATCH_MAX_KEYS),
        "max_key_size", API_MAX_KEY_BITS,
        "min_key_size", (int)settings->least_key_bits,
        "max_SAE_ID_count", KEY_MAX_SLAVES - 1));
    /* clang-format on */
}

/* Clients write null for a member that they leave out. */
static const json_t *member(const json_t *body, const char *name)
{
    const json_t *value = json_object_get(body, name);
    return json_is_null(value) ? NULL : value;
}

/* The standard has an array of objects; one client sends a bare object. */
static bool count_extensions(const api_call *call, const json_t *body, const char *name,
                             size_t *count)
{
    const json_t *list = member(body, name);
    bool well_formed = list == NULL || json_is_object(list) || json_is_array(list);
    *count = json_object_size(list);
    for (size_t i = 0; i < json_array_size(list); i++) {
        well_formed = well_formed && json_is_object(json_array_get(list, i));
        *count += json_object_size(json_array_get(list, i));
    }
    return well_formed || REFUSE(call, API_BAD_REQUEST, "%s must be an array of objects", name);
}

/* No extension is supported, so optional ones are ignored and mandatory ones refused. */
static bool check_extensions(const api_call *call, const json_t *body)
{
    size_t optional = 0, mandatory = 0;
    return count_extensions(call, body, "extension_optional", &optional) &&
           count_extensions(call, body, "extension_mandatory", &mandatory) &&
           (mandatory == 0 || REFUSE(call, API_BAD_REQUEST, EXTENSION_UNKNOWN));
}

static bool add_slave(const api_call *call, const char *name, key_slave *slaves, size_t *count)
{
    if (name == NULL)
        return REFUSE(call, API_BAD_REQUEST, "additional_slave_SAE_IDs must hold strings");
    const consumer *slave = api_partner(call, name);
    if (slave == NULL)
        return false;
    for (size_t i = 0; i < *count; i++)
        if (slaves[i].name == slave->name)
            return REFUSE(call, API_BAD_REQUEST, "the slave \"%s\" is named twice", name);
    slaves[(*count)++] = (key_slave){slave->name, slave->local};
    return true;
}

static bool add_slaves(const api_call *call, const json_t *body, key_slave *slaves, size_t *count)
{
    const json_t *names = member(body, "additional_slave_SAE_IDs");
    const size_t more = json_array_size(names);
    if (names != NULL && (!json_is_array(names) || more >= KEY_MAX_SLAVES))
        return REFUSE(call, API_BAD_REQUEST,
                      "additional_slave_SAE_IDs must be an array of at most %d IDs",
                      KEY_MAX_SLAVES - 1);
    for (size_t i = 0; i < more; i++)
        if (!add_slave(call, json_string_value(json_array_get(names, i)), slaves, count))
            return false;
    return true;
}

static bool read_amount(const api_call *call, const json_t *body, key_draw *draw)
{
    uint64_t number = 1;
    if (!api_count(call, body, "number", KEY_BATCH_MAX_KEYS, &number) ||
        !api_key_size(call, body, &draw->key_bytes))
        return false;
    draw->count = (size_t)number;
    return draw->count * draw->key_bytes <= KEY_BATCH_MAX_BYTES ||
           REFUSE(call, API_BAD_REQUEST, "number times size exceeds %d bits; ask for fewer keys",
                  8 * KEY_BATCH_MAX_BYTES);
}

static void enc_keys(const api_call *call, const consumer *slave, const json_t *body)
{
    key_slave slaves[KEY_MAX_SLAVES] = {{slave->name, slave->local}};
    key_draw draw = {.master = call->caller->name, .slaves = slaves, .slave_count = 1};
    if (read_amount(call, body, &draw) && add_slaves(call, body, slaves, &draw.slave_count) &&
        check_extensions(call, body))
        api_draw(call, &draw, reply);
}

static bool read_id(const api_call *call, const json_t *holder, key_id *id)
{
    const char *text = json_string_value(json_object_get(holder, "key_ID"));
    return (text != NULL && key_text_read_uuid(id, text)) ||
           REFUSE(call, API_BAD_REQUEST, "each key_ID must be a UUID of 36 characters");
}

static bool read_ids(const api_call *call, const json_t *body, key_id *ids, size_t *count)
{
    const json_t *list = member(body, "key_IDs");
    const bool in_query = json_object_get(call->query, "key_ID") != NULL;
    *count = in_query ? 1 : json_array_size(list);
    if (in_query && list == NULL)
        return read_id(call, call->query, ids);
    if (in_query || *count == 0 || *count > KEY_BATCH_MAX_KEYS)
        return REFUSE(
            call, API_BAD_REQUEST,
            "give either key_ID in the query, or key_IDs with 1 to %d entries in the body",
            KEY_BATCH_MAX_KEYS);
    for (size_t i = 0; i < *count; i++)
        if (!read_id(call, json_array_get(list, i), &ids[i]))
            return false;
    return true;
}

static void dec_keys(const api_call *call, const consumer *master, const json_t *body)
{
    key_id ids[KEY_BATCH_MAX_KEYS];
    key_collection collection = {.caller = call->caller->name, .master = master->name, .ids = ids};
    key_service *keys = call->context->keys;
    if (read_ids(call, body, ids, &collection.count))
        keys->collect(keys, &collection, reply, call->responder);
}

typedef struct {
    const char *name;
    bool takes_post;
    void (*serve)(const api_call *call, const consumer *partner, const json_t *body);
} route;

/* Whatever precedes /api is ignored: some clients are set up with a prefix. */
static const route *find_route(const api_call *call)
{
    static const route routes[] = {
        {"status", false, status}, {"enc_keys", true, enc_keys}, {"dec_keys", true, dec_keys}};
    if (call->segment_count < 5)
        return NULL;
    char *const *path = call->segments + call->segment_count - 5;
    if (strcmp(path[0], "api") != 0 || strcmp(path[1], "v1") != 0 || strcmp(path[2], "keys") != 0)
        return NULL;
    for (size_t i = 0; i < ARRAY_LENGTH(routes); i++)
        if (strcmp(path[4], routes[i].name) == 0)
            return &routes[i];
    return NULL;
}

void etsi014_routes(const api_call *call)
{
    const route *found = find_route(call);
    if (found == NULL) {
        api_refuse(call->responder, API_NOT_FOUND,
                   "unknown path; use /api/v1/keys/SAE-ID/ with status, enc_keys or dec_keys");
        return;
    }
    if (!api_check_method(call, found->takes_post))
        return;
    const consumer *partner = api_partner(call, call->segments[call->segment_count - 2]);
    json_t *body = partner != NULL ? api_body(call) : NULL;
    if (body != NULL)
        found->serve(call, partner, body);
    json_decref(body);
}
