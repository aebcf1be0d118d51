#include "common/gate.h"

#include <errno.h>
#include <event2/event.h>
#include <netdb.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "common/clock.h"
#include "common/log.h"

enum {
    BACKLOG = 1024
};

static const double QUIET_SECONDS = 60;
static const struct timeval REST_AFTER_ERROR = {0, 100000};

/* libevent's HTTP server takes over a listener's context, so an error must find its gate here. */
static LIST_HEAD(, gate) open_gates = LIST_HEAD_INITIALIZER(open_gates);

static void update_listener(const gate *self)
{
    if (self->listener == NULL)
        return;
    if (self->resting || self->strangers > self->rules.strangers_max)
        evconnlistener_disable(self->listener);
    else
        evconnlistener_enable(self->listener);
}

static void on_wake(evutil_socket_t unused, short events, void *context)
{
    (void)unused, (void)events;
    gate *self = context;
    self->resting = false;
    update_listener(self);
}

/* Out of descriptors, the listener stays readable, and would spin the loop. */
static void on_accept_error(struct evconnlistener *listener, void *unused)
{
    (void)unused;
    const int cause = errno;
    gate *self = LIST_FIRST(&open_gates);
    while (self != NULL && self->listener != listener)
        self = LIST_NEXT(self, link);
    REQUIRE(self != NULL);
    self->resting = true;
    evtimer_add(self->wake, &REST_AFTER_ERROR);
    update_listener(self);
    if (clock_monotonic() >= self->quiet_until) {
        self->quiet_until = clock_monotonic() + QUIET_SECONDS;
        log_line(LOG_WARNING, "connections wait to be accepted: %s", strerror(cause));
    }
}

void gate_open(gate *self, struct event_base *base, const gate_rules *rules)
{
    *self = (gate){.base = base,
                   .rules = rules != NULL ? *rules : (gate_rules){0},
                   .wake = evtimer_new(base, on_wake, self)};
    REQUIRE(self->wake != NULL);
    TAILQ_INIT(&self->visitors);
    LIST_INSERT_HEAD(&open_gates, self, link);
}

void gate_close(gate *self)
{
    self->listener = NULL;
    for (visitor *each = TAILQ_FIRST(&self->visitors), *next; each != NULL; each = next) {
        next = TAILQ_NEXT(each, order);
        gate_leave(each);
    }
    event_free(self->wake);
    LIST_REMOVE(self, link);
}

void gate_watch(gate *self, struct evconnlistener *listener)
{
    self->listener = listener;
    if (listener != NULL)
        evconnlistener_set_error_cb(listener, on_accept_error);
    update_listener(self);
}

static visitor *choose_victim(const gate *self)
{
    struct {
        visitor *oldest;
        size_t size, place;
    } crowds[GATE_CROWDS] = {0}, *largest = NULL;
    visitor *oldest = NULL, *each = NULL;
    size_t place = 0;
    TAILQ_FOREACH (each, &self->visitors, order) {
        if (each->trusted)
            continue;
        oldest = oldest != NULL ? oldest : each;
        if (place++ == self->rules.candidates)
            break;
        const size_t number = self->rules.crowd_of(each);
        if (number >= GATE_CROWDS)
            continue;
        if (crowds[number].size++ == 0) {
            crowds[number].oldest = each;
            crowds[number].place = place;
        }
        if (largest == NULL || crowds[number].size > largest->size ||
            (crowds[number].size == largest->size && crowds[number].place < largest->place))
            largest = &crowds[number];
    }
    if (largest != NULL)
        return largest->oldest;
    return self->rules.else_oldest ? oldest : NULL;
}

static void on_deadline(evutil_socket_t unused, short events, void *context)
{
    (void)unused, (void)events;
    visitor *late = context;
    late->gate->rules.time_out(late);
}

void gate_enter(gate *self, visitor *newcomer)
{
    visitor *victim = self->strangers >= self->rules.strangers_max ? choose_victim(self) : NULL;
    if (victim != NULL)
        self->rules.evict(victim);
    *newcomer = (visitor){.gate = self, .deadline = evtimer_new(self->base, on_deadline, newcomer)};
    REQUIRE(newcomer->deadline != NULL);
    TAILQ_INSERT_TAIL(&self->visitors, newcomer, order);
    /* Once half full, it takes one for each turn of the loop, so handshakes advance in a flood. */
    if (2 * ++self->strangers >= self->rules.strangers_max) {
        self->resting = true;
        event_active(self->wake, EV_TIMEOUT, 0);
        update_listener(self);
    }
}

static void lose_stranger(gate *self)
{
    if (--self->strangers == self->rules.strangers_max)
        update_listener(self);
}

void gate_trust(visitor *stranger)
{
    REQUIRE(!stranger->trusted);
    stranger->trusted = true;
    stranger->gate->trusted++;
    lose_stranger(stranger->gate);
}

void gate_leave(visitor *who)
{
    gate *self = who->gate;
    TAILQ_REMOVE(&self->visitors, who, order);
    event_free(who->deadline);
    who->gate = NULL;
    if (who->trusted)
        self->trusted--;
    else
        lose_stranger(self);
}

void gate_set_deadline(visitor *who, double seconds)
{
    const struct timeval wait = clock_interval(seconds);
    evtimer_add(who->deadline, &wait);
}

void gate_clear_deadline(visitor *who)
{
    evtimer_del(who->deadline);
}

int tcp_resolve(const char *host, uint16_t port, int flags, struct addrinfo **addresses)
{
    char service[8];
    snprintf(service, sizeof service, "%u", port);
    const struct addrinfo hints = {.ai_socktype = SOCK_STREAM, .ai_flags = flags | AI_NUMERICSERV};
    return getaddrinfo(host, service, &hints, addresses);
}

static bool set_option(int descriptor, int level, int name, int value)
{
    return setsockopt(descriptor, level, name, &value, sizeof value) == 0;
}

/* Connections inherit the options. */
static bool bind_with_options(int descriptor, const struct addrinfo *place, unsigned options)
{
    if ((options & LISTEN_BOTH_FAMILIES) != 0 && place->ai_family == AF_INET6)
        set_option(descriptor, IPPROTO_IPV6, IPV6_V6ONLY, 0);
    if ((options & LISTEN_FOR_BYTES) != 0)
        set_option(descriptor, IPPROTO_TCP, TCP_DEFER_ACCEPT, 1);
    /* Without it each answer waits for a delayed ACK. */
    set_option(descriptor, IPPROTO_TCP, TCP_NODELAY, 1);
    set_option(descriptor, SOL_SOCKET, SO_KEEPALIVE, 1);
    return set_option(descriptor, SOL_SOCKET, SO_REUSEADDR, 1) &&
           bind(descriptor, place->ai_addr, place->ai_addrlen) == 0;
}

/* evhttp_bind_socket would need netlink, which the units forbid. */
struct evconnlistener *tcp_listen(struct event_base *base, const char *host, uint16_t port,
                                  unsigned options, error_msg *err)
{
    struct addrinfo *place = NULL;
    const int status = tcp_resolve(host, port, 0, &place);
    if (status != 0) {
        error_set(err, "%s", gai_strerror(status));
        err->kind = ERROR_MISSING;
        return NULL;
    }
    struct evconnlistener *listener = NULL;
    const int descriptor = socket(place->ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (descriptor >= 0 && bind_with_options(descriptor, place, options))
        listener = evconnlistener_new(
            base, NULL, NULL, LEV_OPT_CLOSE_ON_FREE | LEV_OPT_CLOSE_ON_EXEC, BACKLOG, descriptor);
    if (listener == NULL)
        error_set(err, "%s", strerror(errno));
    if (listener == NULL && descriptor >= 0)
        close(descriptor);
    freeaddrinfo(place);
    return listener;
}
