/* A request and its JSON answer, apart from sockets; and what ETSI 014 and SKIP both do. */
#ifndef QKDRECON_NODE_DELIVERY_API_H
#define QKDRECON_NODE_DELIVERY_API_H

#include <jansson.h>

#include "node/delivery/consumers.h"

enum {
    API_MAX_BODY_BYTES = 256 << 10,
    API_MAX_BODY_DEPTH = 16,
    API_MAX_SEGMENTS = 16,
    API_MAX_KEY_BITS = 8 * KEY_MAX_BYTES,
};

typedef enum {
    API_OK = 200,
    API_BAD_REQUEST = 400,
    API_UNAUTHORIZED = 401,
    API_NOT_FOUND = 404,
    API_BAD_METHOD = 405,
    API_UNAVAILABLE = 503,
} api_status;

typedef enum {
    API_GET,
    API_POST,
    API_OTHER_METHOD
} api_method;

/* Needed only until the handler returns. */
typedef struct {
    api_method method;
    const char *target; /* path and query, as sent */
    const char *caller; /* the name that TLS has authenticated */
    const char *body;
    size_t body_bytes;
} api_request;

typedef struct {
    api_status status;
    const char *allow; /* the methods, with API_BAD_METHOD */
    char *body;        /* ends in NUL; the receiver must secret_free it */
    size_t body_bytes;
} api_response;

/* Embed it in your own state. Called exactly once, perhaps before the handler returns. */
typedef struct api_responder api_responder;
struct api_responder {
    void (*respond)(api_responder *self, const api_response *response);
};

typedef struct {
    uint32_t key_bits;                                                 /* the default size */
    char own_id[CONSUMER_NAME_MAX + 1], far_id[CONSUMER_NAME_MAX + 1]; /* of the two KMEs */
    uint32_t least_key_bits;
} api_settings;

typedef struct {
    key_service *keys;
    const consumer_table *consumers;
    api_settings settings;
    consumer_notes *notes;
} api_context;

/* A request of a consumer of this node, with its target taken apart and decoded. */
typedef struct {
    const api_context *context;
    const api_request *request;
    api_responder *responder;
    const consumer *caller;
    char *segments[API_MAX_SEGMENTS]; /* of the path, without empty ones */
    size_t segment_count;
    json_t *query; /* an object of strings */
} api_call;

/* A protocol. It must answer, or ask the key service and answer from its reply. */
typedef void api_routes(const api_call *call);
api_routes etsi014_routes, skip_routes;

void api_handle(api_routes *routes, const api_context *context, const api_request *request,
                api_responder *responder);

/* Without its percent escapes, to free. NULL if the text would hold a NUL. */
char *api_decode(const char *escaped, bool in_query);

/* For the protocols. Those that give false or NULL have answered with a refusal. */

/* Takes over the value. */
void api_answer(api_responder *responder, json_t *value);
void api_refuse(api_responder *responder, api_status status, const char *format, ...)
    PRINTF_LIKE(3, 4);
#define REFUSE(call, ...) (api_refuse((call)->responder, __VA_ARGS__), false)

bool api_check_method(const api_call *call, bool post_too);
/* A new reference to the body's object; an empty one if there is no body. */
json_t *api_body(const api_call *call);
/* From the query or the body, which may be NULL. Leaves the value if neither has it. */
bool api_count(const api_call *call, const json_t *body, const char *name, uint64_t max,
               uint64_t *value);
/* The same for a length in bits, which must be whole bytes. */
bool api_size(const api_call *call, const json_t *body, const char *name, uint64_t usual_bits,
              size_t *bytes);
/* The `size` of new keys, within the server's limits. */
bool api_key_size(const api_call *call, const json_t *body, size_t *bytes);
/* Asks the key service, which answers through `reply` with the call's responder. */
void api_draw(const api_call *call, const key_draw *what, key_reply *reply);
/* Another consumer, with which the caller may share keys. */
const consumer *api_partner(const api_call *call, const char *name);

#endif
