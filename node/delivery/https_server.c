/* ETSI 014 or SKIP on libevent's HTTP server. */
#include "node/delivery/server.h"

#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <event2/http.h>
#include <event2/http_struct.h>
#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"

typedef struct {
    key_server base;
    struct evhttp *http;
    struct evhttp_bound_socket *bound;
    api_routes *routes;
} https_server;

/* It holds no connection: the client may be gone by the time of the answer. */
typedef struct {
    api_responder responder;
    struct evhttp_request *request;
    bool keep_open;
    key_tally *tally;
} exchange;

static connection *connection_behind(struct evhttp_request *request)
{
    struct evhttp_connection *http = evhttp_request_get_connection(request);
    return http != NULL ? connection_of(evhttp_connection_get_bufferevent(http)) : NULL;
}

/* Joins the body to the headers that libevent has queued, since each piece costs a TLS record. */
static void append_body(const connection *client, const api_response *response)
{
    struct evbuffer *output = bufferevent_get_output(client->socket);
    const size_t header_bytes = evbuffer_get_length(output);
    const size_t bytes = header_bytes + response->body_bytes;
    char *text = secret_alloc(bytes, 1);
    memcpy(text + header_bytes, response->body, response->body_bytes);
    REQUIRE(evbuffer_remove(output, text, header_bytes) == (int)header_bytes);
    connection_send_secret(client, text, bytes);
}

static void add_headers(struct evkeyvalq *headers, const api_response *response, bool keep_open)
{
    char length[24];
    snprintf(length, sizeof length, "%zu", response->body_bytes);
    evhttp_add_header(headers, "Content-Type", "application/json");
    evhttp_add_header(headers, "Content-Length", length);
    evhttp_add_header(headers, "Cache-Control", "no-store");
    if (response->allow != NULL)
        evhttp_add_header(headers, "Allow", response->allow);
    if (!keep_open)
        evhttp_add_header(headers, "Connection", "close");
}

static void count_refusal(key_tally *tally, api_status status)
{
    if (status == API_UNAVAILABLE)
        tally->unavailable++;
    else if (status == API_UNAUTHORIZED)
        tally->unauthorized++;
    else if (status != API_OK)
        tally->invalid++;
}

static void respond(api_responder *responder, const api_response *response)
{
    const exchange *pending = (const exchange *)responder;
    connection *client = connection_behind(pending->request);
    const bool wants_body = evhttp_request_get_command(pending->request) != EVHTTP_REQ_HEAD;
    count_refusal(pending->tally, response->status);
    add_headers(evhttp_request_get_output_headers(pending->request), response, pending->keep_open);
    evhttp_send_reply(pending->request, (int)response->status, NULL, NULL);
    if (client != NULL && wants_body)
        append_body(client, response);
    if (client != NULL)
        connection_enter(client, CONNECTION_IDLE);
    secret_free(response->body);
    free(responder);
}

/*
 * libevent answers a malformed or oversized request by itself, in HTML, and has no hook for that.
 * So when its status line reaches the output, the rest is supplied here and its own shut out.
 */
static void replace_error_page(struct evbuffer *output, const struct evbuffer_cb_info *change,
                               void *context)
{
    const connection *client = context;
    char line[sizeof "HTTP/1.1 400"] = "";
    if (client->state == CONNECTION_SERVING || client->state == CONNECTION_DROPPED ||
        change->orig_size > 0 || evbuffer_copyout(output, line, sizeof line - 1) <= 0 ||
        line[sizeof "HTTP/1.1"] < '4')
        return;
    char *body = xasprintf("{\"message\":\"not a valid HTTP request with at most %d bytes of "
                           "headers and %d of body\"}",
                           CONNECTION_MAX_HEADER_BYTES, API_MAX_BODY_BYTES);
    evbuffer_add_printf(output,
                        "Content-Type: application/json\r\nContent-Length: %zu\r\n"
                        "Connection: close\r\n\r\n%s",
                        strlen(body), body);
    evbuffer_freeze(output, 0);
    free(body);
}

static struct bufferevent *on_accept(struct event_base *base, void *context)
{
    (void)base;
    https_server *self = context;
    connection *client = connection_new(&self->base);
    evbuffer_add_cb(bufferevent_get_output(client->socket), replace_error_page, client);
    return client->socket;
}

static void on_close(struct evhttp_connection *http, void *client)
{
    (void)http;
    connection_take_leave(client);
}

static api_request describe(struct evhttp_request *request, const char *caller)
{
    const enum evhttp_cmd_type command = evhttp_request_get_command(request);
    const api_method other = command == EVHTTP_REQ_POST ? API_POST : API_OTHER_METHOD;
    struct evbuffer *body = evhttp_request_get_input_buffer(request);
    return (api_request){.method = command == EVHTTP_REQ_GET ? API_GET : other,
                         .target = evhttp_request_get_uri(request),
                         .caller = caller,
                         .body = (const char *)evbuffer_pullup(body, -1),
                         .body_bytes = evbuffer_get_length(body)};
}

static void on_request(struct evhttp_request *request, void *context)
{
    https_server *self = context;
    exchange *pending = xcalloc(1, sizeof *pending);
    *pending = (exchange){{respond}, request, false, &self->base.context.keys->tally};
    /* libevent takes a target in absolute form for a proxy's, and would hang up after it. */
    request->flags &= ~EVHTTP_PROXY_REQUEST;
    connection *client = connection_behind(request);
    /* on_accept never gives NULL, which is when libevent would fall back to plain HTTP. */
    REQUIRE(client != NULL);
    connection_enter(client, CONNECTION_SERVING);
    evhttp_connection_set_closecb(evhttp_request_get_connection(request), on_close, client);
    if (!connection_authenticate(client)) {
        api_refuse(&pending->responder, API_UNAUTHORIZED, CREDENTIALS_LAPSED);
        return;
    }
    pending->keep_open = connection_admit(client) != NULL && connection_keep(client);
    const api_request described = describe(request, client->client.name);
    api_handle(self->routes, &self->base.context, &described, &pending->responder);
}

static void listen_with(key_server *base, struct evconnlistener *listener)
{
    https_server *self = (https_server *)base;
    if (self->bound != NULL)
        evhttp_del_accept_socket(self->http, self->bound);
    self->bound = listener != NULL ? evhttp_bind_listener(self->http, listener) : NULL;
}

static void release(key_server *base)
{
    evhttp_free(((https_server *)base)->http);
}

key_server *https_server_new(struct event_base *base, api_routes *routes,
                             const api_context *context)
{
    https_server *self = xcalloc(1, sizeof *self);
    *self = (https_server){.base = {.listen_with = listen_with, .release = release},
                           .http = evhttp_new(base),
                           .routes = routes};
    REQUIRE(self->http != NULL);
    server_init(&self->base, base, context);
    evhttp_set_bevcb(self->http, on_accept, self);
    evhttp_set_gencb(self->http, on_request, self);
    evhttp_set_max_headers_size(self->http, CONNECTION_MAX_HEADER_BYTES);
    evhttp_set_max_body_size(self->http, API_MAX_BODY_BYTES);
    /* All that libevent knows, so that the protocols can answer 405. */
    evhttp_set_allowed_methods(self->http, 2 * EVHTTP_REQ_PATCH - 1);
    return &self->base;
}
