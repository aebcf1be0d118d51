#include "proto/channel.h"

#include <errno.h>
#include <event2/bufferevent.h>
#include <event2/bufferevent_ssl.h>
#include <math.h>
#include <netdb.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <openssl/err.h>
#include <stdlib.h>
#include <string.h>

#include "common/clock.h"
#include "common/gate.h"
#include "lib/base/memory.h"
#include "proto/framing.h"

/* Little is handed on at a time, here and in the kernel, or urgent messages could not overtake. */
enum {
    OUTPUT_LEVEL = 64 * 1024,
    KERNEL_UNSENT_MAX = 128 * 1024,
    TRANSFER_MAX = 256 * 1024
};

enum {
    ATTEMPTS_MAX = 128
};

static const double HANDSHAKE_SECONDS = 10, SHORTEST_PAUSE = 0.02, LONGEST_PAUSE = 2;

/* Alice connects to Bob, and tries again with growing pauses. */
typedef struct {
    struct event *timer;
    double pause;
    size_t tries;

    /* Names are looked up on a worker, afresh for each try. */
    workers *pool;
    job lookup;
    bool looking_up, stopping;
    int lookup_status;
    struct addrinfo *addresses;
} dialer;

struct channel {
    channel_setup setup; /* with a reference to the newest TLS context */
    gate attempts;       /* Bob's has the listener */
    dialer dialer;
    struct bufferevent *connection;
    double connected_at, next_failure_report;
    framer frames;
};

/* One TLS handshake. */
typedef struct {
    visitor visitor;
    channel *owner;
    struct bufferevent *connection;
    char peer[NI_MAXHOST];
    int connect_error;
} attempt;

/* A connection that had worked earns the shortest pause. */
static void redial(channel *self, bool had_worked)
{
    if (self->setup.listens)
        return;
    self->dialer.pause =
        had_worked ? SHORTEST_PAUSE : fmin(1.5 * self->dialer.pause, LONGEST_PAUSE);
    const struct timeval pause = clock_interval(self->dialer.pause);
    evtimer_add(self->dialer.timer, &pause);
}

/* Why a connection raised an error or end-of-file event. */
static void explain(struct bufferevent *connection, short events, error_msg *why)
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

void channel_drop(channel *self)
{
    if (self->connection == NULL)
        return;
    bufferevent_free(self->connection);
    self->connection = NULL;
    framer_clear(&self->frames);
    redial(self, clock_monotonic() - self->connected_at > 1);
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
    explain(connection, events, &why);
    on_readable(connection, self);
    if (self->connection == connection)
        lose(self, why.text);
}

static bool is_current(const channel *self, struct bufferevent *connection)
{
    return tls_same_credentials(SSL_get_SSL_CTX(bufferevent_openssl_get_ssl(connection)),
                                self->setup.tls);
}

static void adopt(channel *self, struct bufferevent *connection)
{
    /* Its handshake may have begun before a reload. */
    if (!is_current(self, connection)) {
        bufferevent_free(connection);
        redial(self, true);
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

static void report_failure(channel *self, const char *peer, const char *reason)
{
    redial(self, false);
    /* Once a second, or strangers could fill the log. */
    if (self->connection != NULL || clock_monotonic() < self->next_failure_report)
        return;
    self->next_failure_report = clock_monotonic() + 1;
    error_msg why;
    error_set(&why, "no link with %s: %s", peer, reason);
    self->setup.down(self->setup.context, why.text);
}

/* Tells nobody. */
static void end_attempt(visitor *which)
{
    attempt *self = (attempt *)which;
    gate_leave(which);
    if (self->connection != NULL)
        bufferevent_free(self->connection);
    free(self);
}

static void fail_attempt(attempt *self, const char *reason)
{
    self->owner->dialer.tries++;
    report_failure(self->owner, self->peer, reason);
    end_attempt(&self->visitor);
}

static void on_handshake_event(struct bufferevent *connection, short events, void *context)
{
    attempt *self = context;
    if (!(events & BEV_EVENT_CONNECTED)) {
        error_msg why;
        explain(connection, events, &why);
        fail_attempt(self, why.text);
    } else if (!tls_peer_is_authentic(bufferevent_openssl_get_ssl(connection))) {
        fail_attempt(self, "authentication failed: the peer did not use the link's credentials");
    } else {
        channel *owner = self->owner;
        self->connection = NULL;
        end_attempt(&self->visitor);
        adopt(owner, connection);
    }
}

static void time_out_attempt(visitor *late)
{
    attempt *self = (attempt *)late;
    fail_attempt(self, self->connect_error != 0 ? strerror(self->connect_error)
                                                : "no TLS handshake within 10 seconds");
}

/* Alice's first flight proves her key, so those who have sent nothing valid go first. */
static size_t crowd_of(visitor *stranger)
{
    const attempt *self = (const attempt *)stranger;
    const OSSL_HANDSHAKE_STATE state = SSL_get_state(bufferevent_openssl_get_ssl(self->connection));
    return state == TLS_ST_BEFORE || state == TLS_ST_SR_CLNT_HELLO ? 0 : GATE_NO_CROWD;
}

/* Only the older half are candidates, since the newer may not have been heard yet. */
static const gate_rules ATTEMPT_RULES = {.strangers_max = ATTEMPTS_MAX,
                                         .candidates = ATTEMPTS_MAX / 2,
                                         .crowd_of = crowd_of,
                                         .else_oldest = true,
                                         .evict = end_attempt,
                                         .time_out = time_out_attempt};

/* Takes over an accepted socket or, if that is -1, connects to the address. */
static void start_attempt(channel *owner, int socket, const struct sockaddr *address,
                          socklen_t length)
{
    attempt *self = xcalloc(1, sizeof *self);
    self->owner = owner;
    getnameinfo(address, length, self->peer, sizeof self->peer, NULL, 0, NI_NUMERICHOST);
    SSL *tls = SSL_new(owner->setup.tls);
    REQUIRE(tls != NULL);
    self->connection = bufferevent_openssl_socket_new(
        owner->attempts.base, socket, tls,
        socket >= 0 ? BUFFEREVENT_SSL_ACCEPTING : BUFFEREVENT_SSL_CONNECTING,
        BEV_OPT_CLOSE_ON_FREE | BEV_OPT_DEFER_CALLBACKS);
    REQUIRE(self->connection != NULL);
    bufferevent_setcb(self->connection, NULL, NULL, on_handshake_event, self);
    gate_enter(&owner->attempts, &self->visitor);
    gate_set_deadline(&self->visitor, HANDSHAKE_SECONDS);
    if (socket < 0 && bufferevent_socket_connect(self->connection, address, (int)length) != 0) {
        self->connect_error = errno;
        event_active(self->visitor.deadline, EV_TIMEOUT, 0);
    }
}

/* Each failure moves on to the host's next address. */
static void connect_to_next(channel *self)
{
    const struct addrinfo *address = self->dialer.addresses;
    size_t count = 1;
    for (const struct addrinfo *other = address->ai_next; other != NULL; other = other->ai_next)
        count++;
    for (size_t skip = self->dialer.tries % count; skip > 0 && address->ai_next != NULL; skip--)
        address = address->ai_next;
    start_attempt(self, -1, address->ai_addr, address->ai_addrlen);
    freeaddrinfo(self->dialer.addresses);
}

static void look_up(void *context)
{
    channel *self = context;
    self->dialer.lookup_status =
        tcp_resolve(self->setup.host, self->setup.port, 0, &self->dialer.addresses);
}

static void on_looked_up(void *context)
{
    channel *self = context;
    self->dialer.looking_up = false;
    if (self->dialer.lookup_status == 0)
        connect_to_next(self);
    else if (!self->dialer.stopping)
        report_failure(self, self->setup.host, gai_strerror(self->dialer.lookup_status));
}

static void on_time_to_dial(evutil_socket_t socket, short events, void *context)
{
    (void)socket, (void)events;
    channel *self = context;
    const channel_setup *setup = &self->setup;
    if (tcp_resolve(setup->host, setup->port, AI_NUMERICHOST, &self->dialer.addresses) == 0) {
        connect_to_next(self);
    } else {
        self->dialer.looking_up = true;
        workers_submit(self->dialer.pool, &self->dialer.lookup);
    }
}

static void on_accept(struct evconnlistener *listener, evutil_socket_t socket,
                      struct sockaddr *address, int length, void *context)
{
    (void)listener;
    start_attempt(context, socket, address, (socklen_t)length);
}

static bool listen_on(channel *self, const char *host, error_msg *err)
{
    struct evconnlistener *listener =
        tcp_listen(self->attempts.base, host, self->setup.port, LISTEN_BOTH_FAMILIES, err);
    if (listener == NULL) {
        const error_msg why = *err;
        return why.kind == ERROR_MISSING
                   ? FAIL(err, "cannot listen on %s: %s", host, why.text)
                   : FAIL(err, "cannot listen on %s port %u: %s", host, self->setup.port, why.text);
    }
    evconnlistener_set_cb(listener, on_accept, self);
    gate_watch(&self->attempts, listener);
    return true;
}

channel *channel_start(struct event_base *base, workers *pool, const channel_setup *setup,
                       error_msg *err)
{
    channel *self = xcalloc(1, sizeof *self);
    self->setup = *setup;
    self->dialer = (dialer){.timer = evtimer_new(base, on_time_to_dial, self),
                            .pause = SHORTEST_PAUSE,
                            .pool = pool,
                            .lookup = {.run = look_up, .done = on_looked_up, .context = self}};
    REQUIRE(self->dialer.timer != NULL && SSL_CTX_up_ref(setup->tls) == 1);
    framer_init(&self->frames, setup->bulk_message_max);
    gate_open(&self->attempts, base, &ATTEMPT_RULES);
    bool ok = true;
    if (!setup->listens)
        event_active(self->dialer.timer, EV_TIMEOUT, 0);
    else if (strcmp(setup->host, "*") == 0)
        ok = listen_on(self, "::", err) || listen_on(self, "0.0.0.0", err);
    else
        ok = listen_on(self, setup->host, err);
    if (ok)
        return self;
    channel_stop(self);
    return NULL;
}

void channel_stop(channel *self)
{
    if (self == NULL)
        return;
    channel_drop(self);
    self->dialer.stopping = true;
    if (self->dialer.looking_up)
        workers_drain(self->dialer.pool);
    event_free(self->dialer.timer);
    for (visitor *each = TAILQ_FIRST(&self->attempts.visitors), *next; each != NULL; each = next) {
        next = TAILQ_NEXT(each, order);
        end_attempt(each);
    }
    if (self->attempts.listener != NULL)
        evconnlistener_free(self->attempts.listener);
    gate_close(&self->attempts);
    SSL_CTX_free(self->setup.tls);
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
    SSL_CTX_free(self->setup.tls);
    self->setup.tls = tls;
}

const SSL_CTX *channel_tls(const channel *self)
{
    return self->setup.tls;
}

bool channel_is_outdated(const channel *self)
{
    return self->connection != NULL && !is_current(self, self->connection);
}

uint16_t channel_port(const channel *self)
{
    if (!self->setup.listens)
        return self->setup.port;
    /* The port lies at the same place in both address families. */
    struct sockaddr_in6 address = {0};
    socklen_t length = sizeof address;
    getsockname(evconnlistener_get_fd(self->attempts.listener), (struct sockaddr *)&address,
                &length);
    return ntohs(address.sin6_port);
}
