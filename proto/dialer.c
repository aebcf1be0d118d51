#include "proto/dialer.h"

#include <event2/event.h>
#include <math.h>
#include <stdlib.h>

#include "common/clock.h"
#include "lib/base/memory.h"

static const double SHORTEST_PAUSE = 0.02, LONGEST_PAUSE = 2;

struct dialer {
    const link_endpoint *endpoint;
    workers *pool;
    struct event *timer;
    double pause;
    attempt *current;
    size_t tries;

    job lookup;
    bool looking_up, stopping;
    int lookup_status;
    struct addrinfo *addresses;
};

void dialer_redial(dialer *self, bool had_worked)
{
    self->pause = had_worked ? SHORTEST_PAUSE : fmin(1.5 * self->pause, LONGEST_PAUSE);
    const struct timeval pause = clock_interval(self->pause);
    evtimer_add(self->timer, &pause);
}

static void on_attempt_ended(void *owner, attempt *which, bool succeeded)
{
    (void)which;
    dialer *self = owner;
    self->current = NULL;
    if (!succeeded) {
        self->tries++;
        dialer_redial(self, false);
    }
}

/* Each failure moves on to the host's next address. */
static void connect_to_next(dialer *self)
{
    const struct addrinfo *address = self->addresses;
    size_t count = 1;
    for (const struct addrinfo *other = address->ai_next; other != NULL; other = other->ai_next)
        count++;
    for (size_t skip = self->tries % count; skip > 0 && address->ai_next != NULL; skip--)
        address = address->ai_next;
    self->current = attempt_start(self->endpoint, -1, address->ai_addr, address->ai_addrlen,
                                  on_attempt_ended, self);
    freeaddrinfo(self->addresses);
}

static void look_up(void *context)
{
    dialer *self = context;
    self->lookup_status =
        endpoint_resolve(self->endpoint->host, self->endpoint->port, 0, &self->addresses);
}

static void on_looked_up(void *context)
{
    dialer *self = context;
    self->looking_up = false;
    if (self->lookup_status == 0) {
        connect_to_next(self);
    } else if (!self->stopping) {
        error_msg why;
        error_set(&why, "no link with %s: %s", self->endpoint->host,
                  gai_strerror(self->lookup_status));
        self->endpoint->failed(self->endpoint->context, why.text);
        dialer_redial(self, false);
    }
}

static void on_time_to_dial(evutil_socket_t socket, short events, void *context)
{
    (void)socket, (void)events;
    dialer *self = context;
    const link_endpoint *endpoint = self->endpoint;
    if (endpoint_resolve(endpoint->host, endpoint->port, AI_NUMERICHOST, &self->addresses) == 0) {
        connect_to_next(self);
    } else {
        self->looking_up = true;
        workers_submit(self->pool, &self->lookup);
    }
}

dialer *dialer_start(const link_endpoint *endpoint, workers *pool)
{
    dialer *self = xcalloc(1, sizeof *self);
    *self = (dialer){.endpoint = endpoint,
                     .pool = pool,
                     .timer = evtimer_new(endpoint->base, on_time_to_dial, self),
                     .pause = SHORTEST_PAUSE,
                     .lookup = {.run = look_up, .done = on_looked_up, .context = self}};
    REQUIRE(self->timer != NULL);
    event_active(self->timer, EV_TIMEOUT, 0);
    return self;
}

void dialer_stop(dialer *self)
{
    if (self == NULL)
        return;
    self->stopping = true;
    if (self->looking_up)
        workers_drain(self->pool);
    if (self->current != NULL)
        attempt_cancel(self->current);
    event_free(self->timer);
    free(self);
}
