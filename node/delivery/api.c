#include "node/delivery/api.h"

#include <event2/http.h>
#include <math.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"
#include "lib/base/text.h"

static void respond(api_responder *responder, api_status status, const char *allow, json_t *value)
{
    char *text = json_dumps(value, JSON_COMPACT);
    REQUIRE(text != NULL);
    json_decref(value);
    const size_t bytes = strlen(text);
    const api_response response = {status, allow, memcpy(secret_alloc(bytes + 1, 1), text, bytes),
                                   bytes};
    secret_wipe(text, bytes);
    free(text);
    responder->respond(responder, &response);
}

void api_answer(api_responder *responder, json_t *value)
{
    respond(responder, API_OK, NULL, value);
}

void api_refuse(api_responder *responder, api_status status, const char *format, ...)
{
    error_msg message;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message.text, sizeof message.text, format, arguments);
    va_end(arguments);
    char *printable = text_printable(message.text);
    json_t *value = json_pack("{so}", "message", json_string_nocheck(printable));
    free(printable);
    respond(responder, status, NULL, value);
}

bool api_check_method(const api_call *call, bool post_too)
{
    const api_method method = call->request->method;
    if (method == API_GET || (post_too && method == API_POST))
        return true;
    respond(call->responder, API_BAD_METHOD, post_too ? "GET, POST" : "GET",
            json_pack("{ss}", "message", post_too ? "use GET or POST" : "use GET"));
    return false;
}

char *api_decode(const char *escaped, bool in_query)
{
    size_t bytes = 0;
    char *text = evhttp_uridecode(escaped, in_query, &bytes);
    if (text == NULL || strlen(text) == bytes)
        return text;
    free(text);
    return NULL;
}

static bool read_path(api_call *call, char *path)
{
    for (const char *segment; (segment = strsep(&path, "/")) != NULL;) {
        if (segment[0] == '\0')
            continue;
        if (call->segment_count == API_MAX_SEGMENTS)
            return REFUSE(call, API_BAD_REQUEST, "the path has more than %d parts",
                          API_MAX_SEGMENTS);
        char *decoded = api_decode(segment, false);
        if (decoded == NULL)
            return REFUSE(call, API_BAD_REQUEST, "the path must not hold %%00");
        call->segments[call->segment_count++] = decoded;
    }
    return true;
}

static bool read_query(const api_call *call, char *query)
{
    for (char *value; (value = strsep(&query, "&")) != NULL;) {
        const char *name = strsep(&value, "=");
        if (name[0] == '\0')
            continue;
        if (json_object_get(call->query, name) != NULL)
            return REFUSE(call, API_BAD_REQUEST, "the query has %s twice", name);
        char *decoded = api_decode(value != NULL ? value : "", true);
        const int status = json_object_set_new(call->query, name, json_string(decoded));
        free(decoded);
        if (status != 0)
            return REFUSE(call, API_BAD_REQUEST, "the query must be UTF-8 text");
    }
    return true;
}

/* RFC 9112 has every server accept the absolute form. The host in it is ignored. */
static const char *without_origin(const char *target)
{
    if (strncasecmp(target, "https://", strlen("https://")) != 0 &&
        strncasecmp(target, "http://", strlen("http://")) != 0)
        return target;
    const char *authority = strstr(target, "//") + 2;
    return authority + strcspn(authority, "/?");
}

void api_handle(api_routes *routes, const api_context *context, const api_request *request,
                api_responder *responder)
{
    api_call call = {context, request, responder,
                     .caller = consumers_find_local(context->consumers, request->caller)};
    if (call.caller == NULL) {
        api_refuse(responder, API_UNAUTHORIZED, "\"%s\" is not a consumer of this node",
                   request->caller);
        return;
    }
    char *target = xstrdup(without_origin(request->target));
    char *query = target;
    char *path = strsep(&query, "?");
    call.query = json_object();
    if (read_path(&call, path) && read_query(&call, query))
        routes(&call);
    json_decref(call.query);
    for (size_t i = 0; i < call.segment_count; i++)
        free(call.segments[i]);
    free(target);
}

/* Jansson's own limit is 2048 levels of recursion, and fixed. */
static bool too_deep(const char *text, size_t bytes)
{
    int depth = 0;
    bool in_string = false;
    for (size_t i = 0; i < bytes && depth <= API_MAX_BODY_DEPTH; i++) {
        if (text[i] == '\\')
            i++;
        else if (text[i] == '"')
            in_string = !in_string;
        else if (!in_string)
            depth += (text[i] == '[' || text[i] == '{') - (text[i] == ']' || text[i] == '}');
    }
    return depth > API_MAX_BODY_DEPTH;
}

static bool body_within_limits(const api_call *call)
{
    if (call->request->body_bytes > API_MAX_BODY_BYTES)
        return REFUSE(call, API_BAD_REQUEST, "the body exceeds %d bytes", API_MAX_BODY_BYTES);
    if (too_deep(call->request->body, call->request->body_bytes))
        return REFUSE(call, API_BAD_REQUEST, "the body is nested more than %d levels deep",
                      API_MAX_BODY_DEPTH);
    return true;
}

json_t *api_body(const api_call *call)
{
    const api_request *request = call->request;
    if (request->body_bytes == 0)
        return json_object();
    if (!body_within_limits(call))
        return NULL;
    json_error_t error;
    json_t *body = json_loadb(request->body, request->body_bytes, JSON_REJECT_DUPLICATES, &error);
    if (json_is_object(body))
        return body;
    api_refuse(call->responder, API_BAD_REQUEST, "the body must be a JSON object%s%s",
               body == NULL ? ": " : "", body == NULL ? error.text : "");
    json_decref(body);
    return NULL;
}

/* 0 unless it is a whole number from 1 to max. */
static uint64_t count_in(const json_t *number, uint64_t max)
{
    const double value = json_number_value(number);
    return value >= 1 && value <= (double)max && value == floor(value) ? (uint64_t)value : 0;
}

static uint64_t count_in_text(const char *text, uint64_t max)
{
    uint64_t value = 0;
    return text_to_u64(text, &value) && value <= max ? value : 0;
}

bool api_count(const api_call *call, const json_t *body, const char *name, uint64_t max,
               uint64_t *value)
{
    const char *text = json_string_value(json_object_get(call->query, name));
    const json_t *member = json_object_get(body, name);
    const bool in_body = member != NULL && !json_is_null(member);
    if (text == NULL && !in_body)
        return true;
    *value = in_body ? count_in(member, max) : count_in_text(text, max);
    if (*value == 0)
        return REFUSE(call, API_BAD_REQUEST, "%s must be a whole number from 1 to %llu", name,
                      (unsigned long long)max);
    if (text != NULL && count_in_text(text, max) != *value)
        return REFUSE(call, API_BAD_REQUEST, "the query and the body differ in %s", name);
    return true;
}

bool api_size(const api_call *call, const json_t *body, const char *name, uint64_t usual_bits,
              size_t *bytes)
{
    uint64_t bits = usual_bits;
    if (!api_count(call, body, name, API_MAX_KEY_BITS, &bits))
        return false;
    *bytes = (size_t)(bits / 8);
    return bits % 8 == 0 || REFUSE(call, API_BAD_REQUEST, "%s shall be a multiple of 8", name);
}

bool api_key_size(const api_call *call, const json_t *body, size_t *bytes)
{
    const api_settings *settings = &call->context->settings;
    return api_size(call, body, "size", settings->key_bits, bytes) &&
           (8 * *bytes >= settings->least_key_bits ||
            REFUSE(call, API_BAD_REQUEST, "size is in bits, and %zu is below min_key_size, %u",
                   8 * *bytes, settings->least_key_bits));
}

void api_draw(const api_call *call, const key_draw *what, key_reply *reply)
{
    const api_context *context = call->context;
    consumer_notes_draw(context->notes, context->consumers, call->caller, what->key_bytes);
    context->keys->draw(context->keys, what, reply, call->responder);
}

const consumer *api_partner(const api_call *call, const char *name)
{
    const consumer_table *table = call->context->consumers;
    const consumer *partner = consumers_find(table, name);
    if (partner == NULL)
        api_refuse(call->responder, API_BAD_REQUEST, "\"%.100s\" is not a known consumer", name);
    else if (partner == call->caller)
        api_refuse(call->responder, API_BAD_REQUEST,
                   "\"%s\" is the caller; name the consumer at the other end", name);
    else if (!consumers_may_share(table, call->caller, partner))
        api_refuse(call->responder, API_UNAUTHORIZED, "\"%s\" may not share keys with \"%s\"",
                   call->caller->name, name);
    else
        return partner;
    return NULL;
}
