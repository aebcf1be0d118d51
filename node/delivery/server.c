#include "node/delivery/server.h"

#include <errno.h>
#include <event2/bufferevent_ssl.h>
#include <netdb.h>
#include <netinet/tcp.h>
#include <stdlib.h>
#include <string.h>

#include "common/clock.h"
#include "lib/base/memory.h"

enum {
    BACKLOG = 1024,
    REVERIFY_SECONDS = 60, /* a certificate can expire while its connection lasts */
};

void server_init(key_server *self, struct event_base *base, const api_context *context)
{
    self->context = *context;
    connections_open(&self->pool, base, &self->config.limits, context->consumers);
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

static bool moves(const key_server *self, const server_config *config)
{
    return config->address.port != self->config.address.port ||
           strcmp(config->address.host, self->config.address.host) != 0;
}

bool server_prepare(key_server *self, const server_config *config, error_msg *err)
{
    if (config->tls == NULL || !moves(self, config))
        return true;
    self->prepared = listen_on(self->pool.base, &config->address, err);
    return self->prepared != NULL;
}

void server_apply(key_server *self, const server_config *config)
{
    if (moves(self, config)) {
        self->listen_with(self, self->prepared);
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

void server_abandon(key_server *self)
{
    if (self->prepared != NULL)
        evconnlistener_free(self->prepared);
    self->prepared = NULL;
}

bool server_authenticate(const key_server *self, connection *client)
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

const consumer *server_admit(const key_server *self, connection *client)
{
    const api_context *context = &self->context;
    const consumer *found = consumers_find_local(context->consumers, client->client.name);
    if (found == NULL) {
        char *reason = xasprintf("\"%s\" is not a consumer of this node", client->client.name);
        connection_log_refusal(client, reason);
        free(reason);
    } else if (!client->kept) {
        const SSL *tls = bufferevent_openssl_get_ssl(client->stream);
        consumer_notes_certificate(context->notes, context->consumers, found,
                                   SSL_get0_peer_certificate(tls));
    }
    return found;
}
