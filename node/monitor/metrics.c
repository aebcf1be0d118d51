#include "node/monitor/metrics.h"

#include <errno.h>
#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <event2/event.h>
#include <event2/http.h>
#include <event2/listener.h>
#include <netdb.h>
#include <stdlib.h>
#include <string.h>

#include "common/clock.h"
#include "lib/base/memory.h"
#include "node/monitor/metrics_text.h"

enum {
    VISITORS_MAX = 32,
    VISIT_SECONDS = 5,
    HEADER_BYTES_MAX = 8 << 10,
    UNREAD_BYTES_MAX = 4 * HEADER_BYTES_MAX,
};

/*
 * libevent's server neither limits connections nor says when one ends. So each is held here by a
 * reference of our own, until the server has let go of it or its time is over.
 */
typedef struct {
    struct bufferevent *stream;
    double deadline;
} visitor;

struct metrics {
    struct evhttp *http;
    struct event *sweeper;
    json_t *(*status)(void *context);
    void *context;
    visitor visitors[VISITORS_MAX]; /* oldest first */
    size_t count;
};

/* Freeing a stream clears its callbacks. */
static bool is_served(struct bufferevent *stream)
{
    bufferevent_event_cb on_event = NULL;
    bufferevent_getcb(stream, NULL, NULL, &on_event, NULL);
    return on_event != NULL;
}

static void dismiss(metrics *self, size_t index)
{
    struct bufferevent *stream = self->visitors[index].stream;
    if (is_served(stream))
        bufferevent_trigger_event(stream, BEV_EVENT_READING | BEV_EVENT_TIMEOUT, 0);
    bufferevent_decref(stream);
    self->count--;
    memmove(&self->visitors[index], &self->visitors[index + 1],
            (self->count - index) * sizeof(visitor));
}

static void sweep(evutil_socket_t descriptor, short events, void *context)
{
    (void)descriptor, (void)events;
    metrics *self = context;
    const double now = clock_monotonic();
    for (size_t i = self->count; i-- > 0;)
        if (now >= self->visitors[i].deadline || !is_served(self->visitors[i].stream))
            dismiss(self, i);
}

static struct bufferevent *on_accept(struct event_base *base, void *context)
{
    metrics *self = context;
    sweep(-1, 0, self);
    /* The oldest goes, so that idle connections cannot keep a scraper out. */
    if (self->count == VISITORS_MAX)
        dismiss(self, 0);
    struct bufferevent *stream = bufferevent_socket_new(base, -1, BEV_OPT_CLOSE_ON_FREE);
    REQUIRE(stream != NULL);
    bufferevent_setwatermark(stream, EV_READ, 0, UNREAD_BYTES_MAX);
    bufferevent_incref(stream);
    self->visitors[self->count++] = (visitor){stream, clock_monotonic() + VISIT_SECONDS};
    return stream;
}

static void on_request(struct evhttp_request *request, void *context)
{
    const metrics *self = context;
    const char *path = evhttp_uri_get_path(evhttp_request_get_evhttp_uri(request));
    struct evbuffer *body = evhttp_request_get_output_buffer(request);
    const bool found = path != NULL && strcmp(path, "/metrics") == 0;
    if (found) {
        json_t *status = self->status(self->context);
        metrics_write(body, status);
        json_decref(status);
    } else {
        evbuffer_add_printf(body, "The metrics are at /metrics.\n");
    }
    struct evkeyvalq *headers = evhttp_request_get_output_headers(request);
    evhttp_add_header(headers, "Content-Type", "text/plain; version=0.0.4; charset=utf-8");
    evhttp_add_header(headers, "Connection", "close");
    evhttp_send_reply(request, found ? HTTP_OK : HTTP_NOTFOUND, NULL, NULL);
}

/* Says why not, or gives NULL. evhttp_bind_socket would need netlink, which the units forbid. */
static const char *bind_server(metrics *self, struct event_base *base,
                               const server_address *address)
{
    char *port = xasprintf("%u", address->port);
    struct addrinfo *place = NULL;
    const int failure =
        getaddrinfo(address->host, port, &(struct addrinfo){.ai_socktype = SOCK_STREAM}, &place);
    free(port);
    if (failure != 0)
        return gai_strerror(failure);
    struct evconnlistener *listener = evconnlistener_new_bind(
        base, NULL, NULL, LEV_OPT_CLOSE_ON_FREE | LEV_OPT_CLOSE_ON_EXEC | LEV_OPT_REUSEABLE, -1,
        place->ai_addr, (int)place->ai_addrlen);
    const char *problem = listener == NULL ? strerror(errno) : NULL;
    freeaddrinfo(place);
    REQUIRE(listener == NULL || evhttp_bind_listener(self->http, listener) != NULL);
    return problem;
}

metrics *metrics_start(struct event_base *base, const server_address *address,
                       json_t *(*status)(void *context), void *context, error_msg *err)
{
    metrics *self = xcalloc(1, sizeof *self);
    *self = (metrics){.http = evhttp_new(base),
                      .sweeper = event_new(base, -1, EV_PERSIST, sweep, self),
                      .status = status,
                      .context = context};
    REQUIRE(self->http != NULL && self->sweeper != NULL &&
            event_add(self->sweeper, &(struct timeval){0, 500000}) == 0);
    evhttp_set_bevcb(self->http, on_accept, self);
    evhttp_set_gencb(self->http, on_request, self);
    evhttp_set_allowed_methods(self->http, EVHTTP_REQ_GET);
    evhttp_set_max_headers_size(self->http, HEADER_BYTES_MAX);
    evhttp_set_max_body_size(self->http, 0);
    const char *problem = bind_server(self, base, address);
    if (problem == NULL)
        return self;
    error_set(err, "cannot serve metrics on %s port %u: %s; change `listen` or `port`",
              address->host, address->port, problem);
    metrics_stop(self);
    return NULL;
}

void metrics_stop(metrics *self)
{
    if (self == NULL)
        return;
    while (self->count > 0)
        dismiss(self, self->count - 1);
    evhttp_free(self->http);
    event_free(self->sweeper);
    free(self);
}
