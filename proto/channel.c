#include "proto/channel.h"

#include <event2/bufferevent_ssl.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdlib.h>

#include "common/clock.h"
#include "lib/base/memory.h"
#include "proto/dialer.h"
#include "proto/framing.h"
#include "proto/listener.h"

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
