#include "proto/channel.h"

#include <errno.h>
#include <event2/bufferevent.h>
#include <event2/bufferevent_ssl.h>
#include <event2/event.h>
#include <math.h>
#include <netdb.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <openssl/err.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "common/clock.h"
#include "lib/base/memory.h"
#include "lib/base/workers.h"
#include "proto/framing.h"
#include "proto/tls.h"

/* One TLS handshake under a deadline, and what the listener and the dialer have in common. */

/* Where connections come from, and where they go once the peer has proved itself. */
typedef struct {
    struct event_base *base;
    const char *host;
    uint16_t port;
    SSL_CTX *tls;
    void (*connected)(void *context, struct bufferevent *connection);
    void (*failed)(void *context, const char *why);
    void *context;
} link_endpoint;

typedef struct attempt attempt;

/* Told just before the endpoint is, and before the attempt is freed. */
typedef void attempt_ended(void *owner, attempt *which, bool succeeded);

/* Takes over an accepted socket or, if that is -1, connects to the address. */
attempt *attempt_start(const link_endpoint *endpoint, int socket, const struct sockaddr *address,
                       socklen_t length, attempt_ended *ended, void *owner);
/* Tells nobody. */
void attempt_cancel(attempt *self);
/* Whether the other end has sent an acceptable first flight. */
bool attempt_has_progressed(const attempt *self);

/* Why a connection raised an error or end-of-file event. */
void connection_explain(struct bufferevent *connection, short events, error_msg *why);

/* Returns getaddrinfo's status. */
int endpoint_resolve(const char *host, uint16_t port, int flags, struct addrinfo **addresses);

/* Bob's end of the link: accepts connections, of which strangers' must not crowd out Alice's. */

typedef struct listener listener;

/* The host "*" means every address, and port 0 any free port. */
listener *listener_start(const link_endpoint *endpoint, error_msg *err);
uint16_t listener_port(const listener *self);
void listener_stop(listener *self);

/* Alice's end of the link: connects to Bob, and tries again with growing pauses. */

typedef struct dialer dialer;

/* Names are looked up on a worker, afresh for each try. */
dialer *dialer_start(const link_endpoint *endpoint, workers *pool);
/* After a connection is lost. One that had worked earns the shortest pause. */
void dialer_redial(dialer *self, bool had_worked);
void dialer_stop(dialer *self);

static const struct timeval DEADLINE = {10, 0};

struct attempt {
    const link_endpoint *endpoint;
    struct bufferevent *connection;
    struct event *timer;
    attempt_ended *ended;
    void *owner;
    char peer[NI_MAXHOST];
    int connect_error;
};

int endpoint_resolve(const char *host, uint16_t port, int flags, struct addrinfo **addresses)
{
    char service[8];
    snprintf(service, sizeof service, "%u", port);
    const struct addrinfo hints = {.ai_socktype = SOCK_STREAM, .ai_flags = flags | AI_NUMERICSERV};
    return getaddrinfo(host, service, &hints, addresses);
}

void connection_explain(struct bufferevent *connection, short events, error_msg *why)
{
    const int socket_error = errno;
    const char *reason = NULL;
    for (unsigned long code; (code = bufferevent_get_openssl_error(connection)) != 0;)
        if (ERR_GET_LIB(code) == ERR_LIB_SSL)
            reason = ERR_reason_error_string(code);
    ERR_clear_error();
    const long verdict = SSL_get_verify_result(bufferevent_openssl_get_ssl(connection));
    if (verdict != X509_V_OK && verdict != X509_V_ERR_UNSPECIFIED)
        error_set(why, "authentication failed: the peer's certificate is refused (%s)",
                  X509_verify_cert_error_string(verdict));
    else if (reason != NULL)
        error_set(why,
                  "TLS authentication failed (%s); check that both nodes have the same link "
                  "key, or certificates that the other trusts",
                  reason);
    else if ((events & BEV_EVENT_ERROR) && socket_error != 0 && socket_error != EAGAIN)
        error_set(why, "%s", strerror(socket_error));
    else
        error_set(why, "the peer closed the connection");
}

void attempt_cancel(attempt *self)
{
    if (self->connection != NULL)
        bufferevent_free(self->connection);
    event_free(self->timer);
    free(self);
}

static void fail(attempt *self, error_msg *why)
{
    error_prefix(why, "no link with %s", self->peer);
    self->ended(self->owner, self, false);
    self->endpoint->failed(self->endpoint->context, why->text);
    attempt_cancel(self);
}

static void on_handshake_event(struct bufferevent *connection, short events, void *context)
{
    attempt *self = context;
    error_msg why;
    if (!(events & BEV_EVENT_CONNECTED)) {
        connection_explain(connection, events, &why);
        fail(self, &why);
    } else if (!tls_peer_is_authentic(bufferevent_openssl_get_ssl(connection))) {
        error_set(&why, "authentication failed: the peer did not use the link's credentials");
        fail(self, &why);
    } else {
        self->connection = NULL;
        self->ended(self->owner, self, true);
        self->endpoint->connected(self->endpoint->context, connection);
        attempt_cancel(self);
    }
}

static void on_deadline(evutil_socket_t socket, short events, void *context)
{
    (void)socket, (void)events;
    attempt *self = context;
    error_msg why;
    error_set(&why, "%s",
              self->connect_error != 0 ? strerror(self->connect_error)
                                       : "no TLS handshake within 10 seconds");
    fail(self, &why);
}

attempt *attempt_start(const link_endpoint *endpoint, int socket, const struct sockaddr *address,
                       socklen_t length, attempt_ended *ended, void *owner)
{
    attempt *self = xcalloc(1, sizeof *self);
    *self = (attempt){.endpoint = endpoint, .ended = ended, .owner = owner};
    getnameinfo(address, length, self->peer, sizeof self->peer, NULL, 0, NI_NUMERICHOST);
    SSL *tls = SSL_new(endpoint->tls);
    REQUIRE(tls != NULL);
    self->connection = bufferevent_openssl_socket_new(
        endpoint->base, socket, tls,
        socket >= 0 ? BUFFEREVENT_SSL_ACCEPTING : BUFFEREVENT_SSL_CONNECTING,
        BEV_OPT_CLOSE_ON_FREE | BEV_OPT_DEFER_CALLBACKS);
    self->timer = evtimer_new(endpoint->base, on_deadline, self);
    REQUIRE(self->connection != NULL && self->timer != NULL);
    bufferevent_setcb(self->connection, NULL, NULL, on_handshake_event, self);
    evtimer_add(self->timer, &DEADLINE);
    if (socket < 0 && bufferevent_socket_connect(self->connection, address, (int)length) != 0) {
        self->connect_error = errno;
        event_active(self->timer, EV_TIMEOUT, 0);
    }
    return self;
}

bool attempt_has_progressed(const attempt *self)
{
    const OSSL_HANDSHAKE_STATE state = SSL_get_state(bufferevent_openssl_get_ssl(self->connection));
    return state != TLS_ST_BEFORE && state != TLS_ST_SR_CLNT_HELLO;
}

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

/* Little is handed on at a time, here and in the kernel, or urgent messages could not overtake. */
enum {
    OUTPUT_LEVEL = 64 * 1024,
    KERNEL_UNSENT_MAX = 128 * 1024,
    TRANSFER_MAX = 256 * 1024
};

struct channel {
    channel_setup setup;
    link_endpoint endpoint;
    listener *listener;
    dialer *dialer;
    struct bufferevent *connection;
    double connected_at, next_failure_report;
    framer frames;
};

void channel_drop(channel *self)
{
    if (self->connection == NULL)
        return;
    bufferevent_free(self->connection);
    self->connection = NULL;
    framer_clear(&self->frames);
    if (self->dialer != NULL)
        dialer_redial(self->dialer, clock_monotonic() - self->connected_at > 1);
}

static void lose(channel *self, const char *why)
{
    channel_drop(self);
    self->setup.down(self->setup.context, why);
}

static void on_writable(struct bufferevent *connection, void *context)
{
    channel *self = context;
    framer_pump(&self->frames, bufferevent_get_output(connection), OUTPUT_LEVEL);
}

static void on_readable(struct bufferevent *connection, void *context)
{
    channel *self = context;
    while (self->connection == connection) {
        bitvec bytes = {0};
        const framing_result result =
            framer_receive(&self->frames, bufferevent_get_input(connection), &bytes);
        if (result == FRAMING_INCOMPLETE)
            return;
        if (result == FRAMING_INVALID)
            lose(self, "the peer sent a malformed or oversized message");
        else if (self->frames.queued_bytes > self->setup.queue_max)
            lose(self, "the peer keeps sending but does not read");
        else
            self->setup.message(self->setup.context, &bytes);
        bitvec_free(&bytes);
    }
}

static void on_event(struct bufferevent *connection, short events, void *context)
{
    channel *self = context;
    error_msg why;
    connection_explain(connection, events, &why);
    on_readable(connection, self);
    if (self->connection == connection)
        lose(self, why.text);
}

static bool is_current(const channel *self, struct bufferevent *connection)
{
    return tls_same_credentials(SSL_get_SSL_CTX(bufferevent_openssl_get_ssl(connection)),
                                self->endpoint.tls);
}

static void on_connected(void *context, struct bufferevent *connection)
{
    channel *self = context;
    /* Its handshake may have begun before a reload. */
    if (!is_current(self, connection)) {
        bufferevent_free(connection);
        if (self->dialer != NULL)
            dialer_redial(self->dialer, true);
        return;
    }
    /* The old connection may have died unnoticed, and only the real peer gets this far. */
    if (self->connection != NULL)
        lose(self, "the peer connected again");
    const int socket = bufferevent_getfd(connection), on = 1, unsent = KERNEL_UNSENT_MAX;
    setsockopt(socket, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
    setsockopt(socket, IPPROTO_TCP, TCP_NOTSENT_LOWAT, &unsent, sizeof unsent);
    self->connection = connection;
    self->connected_at = clock_monotonic();
    bufferevent_setcb(connection, on_readable, on_writable, on_event, self);
    bufferevent_setwatermark(connection, EV_WRITE, OUTPUT_LEVEL / 2, 0);
    bufferevent_set_max_single_read(connection, TRANSFER_MAX);
    bufferevent_set_max_single_write(connection, TRANSFER_MAX);
    bufferevent_enable(connection, EV_READ | EV_WRITE);
    self->setup.up(self->setup.context);
    on_readable(connection, self);
}

static void on_failed(void *context, const char *why)
{
    channel *self = context;
    /* Once a second, or strangers could fill the log. */
    if (self->connection != NULL || clock_monotonic() < self->next_failure_report)
        return;
    self->next_failure_report = clock_monotonic() + 1;
    self->setup.down(self->setup.context, why);
}

channel *channel_start(struct event_base *base, workers *pool, const channel_setup *setup,
                       error_msg *err)
{
    channel *self = xcalloc(1, sizeof *self);
    self->setup = *setup;
    framer_init(&self->frames, setup->bulk_message_max);
    self->endpoint = (link_endpoint){.base = base,
                                     .host = setup->host,
                                     .port = setup->port,
                                     .connected = on_connected,
                                     .failed = on_failed,
                                     .context = self};
    channel_use_tls(self, setup->tls);
    if (!setup->listens) {
        self->dialer = dialer_start(&self->endpoint, pool);
    } else if ((self->listener = listener_start(&self->endpoint, err)) == NULL) {
        channel_stop(self);
        return NULL;
    }
    return self;
}

void channel_stop(channel *self)
{
    if (self == NULL)
        return;
    channel_drop(self);
    dialer_stop(self->dialer);
    listener_stop(self->listener);
    SSL_CTX_free(self->endpoint.tls);
    free(self);
}

void channel_send(channel *self, bitvec *bytes, bool bulk)
{
    if (self->connection != NULL) {
        framer_queue(&self->frames, bytes, bulk);
        on_writable(self->connection, self);
    }
    bitvec_free(bytes);
}

void channel_use_tls(channel *self, SSL_CTX *tls)
{
    SSL_CTX_up_ref(tls);
    SSL_CTX_free(self->endpoint.tls);
    self->endpoint.tls = tls;
}

const SSL_CTX *channel_tls(const channel *self)
{
    return self->endpoint.tls;
}

bool channel_is_outdated(const channel *self)
{
    return self->connection != NULL && !is_current(self, self->connection);
}

uint16_t channel_port(const channel *self)
{
    return self->listener != NULL ? listener_port(self->listener) : self->endpoint.port;
}
