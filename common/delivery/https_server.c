#include "common/delivery/https_server.h"

#include <errno.h>
#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <event2/bufferevent_ssl.h>
#include <event2/http.h>
#include <netdb.h>
#include <netinet/tcp.h>
#include <stdlib.h>
#include <string.h>

#include "common/delivery/connections.h"
#include "common/runtime/clock.h"
#include "common/runtime/memory.h"

enum {
    BACKLOG = 1024,
    REVERIFY_SECONDS = 60, /* a certificate can expire while its connection lasts */
};

struct https_server {
    struct evhttp *http;
    struct evhttp_bound_socket *bound;
    struct evconnlistener *prepared;
    server_config config;
    double configured; /* when */
    api_routes *routes;
    api_context context;
    connection_pool pool;
};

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

static void release_text(const void *data, size_t bytes, void *text)
{
    (void)data, (void)bytes;
    secret_free(text);
}

/*
 * Joins the body to the headers that libevent has queued. By reference, since libevent would not
 * wipe a copy; and in one piece, since each piece costs a TLS record and a system call.
 */
static void append_body(struct evbuffer *output, const api_response *response)
{
    const size_t header_bytes = evbuffer_get_length(output);
    const size_t bytes = header_bytes + response->body_bytes;
    char *text = secret_alloc(bytes, 1);
    memcpy(text + header_bytes, response->body, response->body_bytes);
    REQUIRE(evbuffer_remove(output, text, header_bytes) == (int)header_bytes &&
            evbuffer_add_reference(output, text, bytes, release_text, text) == 0);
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
        append_body(bufferevent_get_output(client->stream), response);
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
    connection *client = connections_add(&self->pool, self->config.tls);
    evbuffer_add_cb(bufferevent_get_output(client->stream), replace_error_page, client);
    return client->stream;
}

static void on_close(struct evhttp_connection *http, void *client)
{
    (void)http;
    connection_take_leave(client);
}

static bool authenticate(const https_server *self, connection *client)
{
    SSL *tls = bufferevent_openssl_get_ssl(client->stream);
    if (self->config.tls == NULL || client->state == CONNECTION_DROPPED ||
        (!client->kept && !server_tls_identify(tls, &client->client)))
        return false;
    const double now = clock_monotonic();
    if (client->verified > self->configured && now < client->verified + REVERIFY_SECONDS)
        return true;
    if (!server_tls_still_valid(tls, &client->client, self->config.tls))
        return false;
    client->verified = now;
    return true;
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
    *pending = (exchange){{respond}, request, false, &self->context.keys->tally};
    connection *client = connection_behind(request);
    /* on_accept never gives NULL, which is when libevent would fall back to plain HTTP. */
    REQUIRE(client != NULL);
    connection_enter(client, CONNECTION_SERVING);
    evhttp_connection_set_closecb(evhttp_request_get_connection(request), on_close, client);
    if (!authenticate(self, client)) {
        api_refuse(&pending->responder, API_UNAUTHORIZED,
                   "the credentials are no longer valid, or lack a single common name");
        return;
    }
    if (consumers_find_local(self->context.consumers, client->client.name) != NULL) {
        pending->keep_open = connection_keep(client);
    } else {
        char *reason = xasprintf("\"%s\" is not a consumer of this node", client->client.name);
        connection_log_refusal(client, reason);
        free(reason);
    }
    const api_request described = describe(request, client->client.name);
    api_handle(self->routes, &self->context, &described, &pending->responder);
}

https_server *https_server_new(struct event_base *base, api_routes *routes, key_service *keys,
                               const consumer_table *consumers)
{
    https_server *self = xcalloc(1, sizeof *self);
    *self = (https_server){.http = evhttp_new(base),
                           .routes = routes,
                           .context = {.keys = keys, .consumers = consumers}};
    REQUIRE(self->http != NULL);
    connections_open(&self->pool, base, &self->config.limits, consumers);
    evhttp_set_bevcb(self->http, on_accept, self);
    evhttp_set_gencb(self->http, on_request, self);
    evhttp_set_max_headers_size(self->http, CONNECTION_MAX_HEADER_BYTES);
    evhttp_set_max_body_size(self->http, API_MAX_BODY_BYTES);
    /* All that libevent knows, so that the protocols can answer 405. */
    evhttp_set_allowed_methods(self->http, 2 * EVHTTP_REQ_PATCH - 1);
    return self;
}

void https_server_free(https_server *self)
{
    connections_close(&self->pool);
    evhttp_free(self->http);
    SSL_CTX_free(self->config.tls);
    free(self);
}

static struct evconnlistener *listen_on(struct event_base *base, const server_address *address,
                                        error_msg *err)
{
    char port[8];
    snprintf(port, sizeof port, "%u", address->port);
    const struct addrinfo wanted = {.ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICSERV};
    struct addrinfo *found = NULL;
    const int status = getaddrinfo(address->host, port, &wanted, &found);
    /* Deferred: the kernel holds a connection back until its first bytes are there. */
    const unsigned options =
        LEV_OPT_CLOSE_ON_FREE | LEV_OPT_CLOSE_ON_EXEC | LEV_OPT_REUSEABLE | LEV_OPT_DEFERRED_ACCEPT;
    struct evconnlistener *listener =
        status != 0 ? NULL
                    : evconnlistener_new_bind(base, NULL, NULL, options, BACKLOG, found->ai_addr,
                                              (int)found->ai_addrlen);
    if (listener == NULL)
        error_set(err, "cannot serve keys on %s port %s: %s; change `listen` or `port`",
                  address->host, port, status != 0 ? gai_strerror(status) : strerror(errno));
    else /* Connections inherit it. Without it each answer waits for a delayed ACK. */
        setsockopt(evconnlistener_get_fd(listener), IPPROTO_TCP, TCP_NODELAY, &(int){1},
                   sizeof(int));
    if (status == 0)
        freeaddrinfo(found);
    return listener;
}

static bool moves(const https_server *self, const server_config *config)
{
    return config->address.port != self->config.address.port ||
           strcmp(config->address.host, self->config.address.host) != 0;
}

bool https_server_prepare(https_server *self, const server_config *config, error_msg *err)
{
    if (config->tls == NULL || !moves(self, config))
        return true;
    self->prepared = listen_on(self->pool.base, &config->address, err);
    return self->prepared != NULL;
}

void https_server_apply(https_server *self, const server_config *config)
{
    if (moves(self, config)) {
        if (self->bound != NULL)
            evhttp_del_accept_socket(self->http, self->bound);
        self->bound =
            self->prepared != NULL ? evhttp_bind_listener(self->http, self->prepared) : NULL;
        self->pool.listener = self->prepared;
        self->prepared = NULL;
    }
    REQUIRE(config->tls == NULL || SSL_CTX_up_ref(config->tls) == 1);
    if (config->tls != NULL)
        server_tls_log_missing_suites(config->tls);
    SSL_CTX_free(self->config.tls);
    /* A server that is switched off still has answers to finish, under its old limits. */
    const server_limits limits = config->tls != NULL ? config->limits : self->config.limits;
    self->config = *config;
    self->config.limits = limits;
    self->context.settings = config->api;
    self->configured = clock_monotonic();
}

void https_server_abandon(https_server *self)
{
    if (self->prepared != NULL)
        evconnlistener_free(self->prepared);
    self->prepared = NULL;
}
