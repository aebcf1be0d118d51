#include "proto/listener.h"

#include <errno.h>
#include <event2/event.h>
#include <netinet/in.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "lib/base/memory.h"

enum {
    ATTEMPTS_MAX = 128,
    BACKLOG = 1024
};

struct listener {
    const link_endpoint *endpoint;
    int socket;
    struct event *acceptable, *pause;
    attempt *attempts[ATTEMPTS_MAX]; /* oldest first */
    size_t count;
};

static void forget(void *owner, attempt *which, bool succeeded)
{
    (void)succeeded;
    listener *self = owner;
    size_t kept = 0;
    for (size_t i = 0; i < self->count; i++)
        if (self->attempts[i] != which)
            self->attempts[kept++] = self->attempts[i];
    self->count = kept;
}

/* Alice's first flight proves her key, so those who have sent nothing valid go first. */
static void evict_one(listener *self)
{
    size_t victim = 0;
    while (victim < self->count / 2 && attempt_has_progressed(self->attempts[victim]))
        victim++;
    attempt *evicted = self->attempts[victim < self->count / 2 ? victim : 0];
    forget(self, evicted, false);
    attempt_cancel(evicted);
}

/* One connection for each turn of the loop, so that handshakes advance during a flood. */
static void on_acceptable(evutil_socket_t socket, short events, void *context)
{
    (void)events;
    listener *self = context;
    struct sockaddr_storage address;
    socklen_t length = sizeof address;
    const int accepted =
        accept4(socket, (struct sockaddr *)&address, &length, SOCK_NONBLOCK | SOCK_CLOEXEC);
    if (accepted < 0) {
        if (errno == EMFILE || errno == ENFILE || errno == ENOMEM || errno == ENOBUFS) {
            event_del(self->acceptable);
            evtimer_add(self->pause, (&(const struct timeval){0, 100000}));
        }
        return;
    }
    if (self->count == ATTEMPTS_MAX)
        evict_one(self);
    self->attempts[self->count++] =
        attempt_start(self->endpoint, accepted, (struct sockaddr *)&address, length, forget, self);
}

static void on_pause_over(evutil_socket_t socket, short events, void *context)
{
    (void)socket, (void)events;
    event_add(((listener *)context)->acceptable, NULL);
}

static int listen_on(const char *host, uint16_t port, error_msg *err)
{
    struct addrinfo *found = NULL;
    const int status = endpoint_resolve(host, port, AI_PASSIVE, &found);
    if (status != 0) {
        error_set(err, "cannot listen on %s: %s", host, gai_strerror(status));
        return -1;
    }
    const int on = 1, off = 0;
    int listening = socket(found->ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (listening >= 0 && found->ai_family == AF_INET6)
        setsockopt(listening, IPPROTO_IPV6, IPV6_V6ONLY, &off, sizeof off);
    if (listening < 0 || setsockopt(listening, SOL_SOCKET, SO_REUSEADDR, &on, sizeof on) != 0 ||
        bind(listening, found->ai_addr, found->ai_addrlen) != 0 ||
        listen(listening, BACKLOG) != 0) {
        error_set(err, "cannot listen on %s port %u: %s", host, port, strerror(errno));
        if (listening >= 0)
            close(listening);
        listening = -1;
    }
    freeaddrinfo(found);
    return listening;
}

listener *listener_start(const link_endpoint *endpoint, error_msg *err)
{
    const bool everywhere = strcmp(endpoint->host, "*") == 0;
    int listening = listen_on(everywhere ? "::" : endpoint->host, endpoint->port, err);
    if (listening < 0 && everywhere)
        listening = listen_on("0.0.0.0", endpoint->port, err);
    if (listening < 0)
        return NULL;
    listener *self = xcalloc(1, sizeof *self);
    self->endpoint = endpoint;
    self->socket = listening;
    self->acceptable =
        event_new(endpoint->base, listening, EV_READ | EV_PERSIST, on_acceptable, self);
    self->pause = evtimer_new(endpoint->base, on_pause_over, self);
    REQUIRE(self->acceptable != NULL && self->pause != NULL);
    event_add(self->acceptable, NULL);
    return self;
}

uint16_t listener_port(const listener *self)
{
    /* The port lies at the same place in both address families. */
    struct sockaddr_in6 address = {0};
    socklen_t length = sizeof address;
    getsockname(self->socket, (struct sockaddr *)&address, &length);
    return ntohs(address.sin6_port);
}

void listener_stop(listener *self)
{
    if (self == NULL)
        return;
    for (size_t i = 0; i < self->count; i++)
        attempt_cancel(self->attempts[i]);
    event_free(self->pause);
    event_free(self->acceptable);
    close(self->socket);
    free(self);
}
