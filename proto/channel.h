/* The authenticated connection between the nodes. It carries whole messages and comes back by
 * itself. */
#ifndef QKDRECON_PROTO_CHANNEL_H
#define QKDRECON_PROTO_CHANNEL_H

#include <event2/event.h>

#include "lib/base/bitvec.h"
#include "lib/base/workers.h"
#include "proto/tls.h"

typedef struct {
    bool listens;
    const char *host; /* to listen, "*" means every address */
    uint16_t port;    /* and 0 any free port */
    SSL_CTX *tls;
    size_t bulk_message_max, queue_max; /* bytes */

    void (*up)(void *context);
    /* After `up`, the connection is lost. At other times, a try at one has failed. */
    void (*down)(void *context, const char *why);
    void (*message)(void *context, const bitvec *bytes);
    void *context;
} channel_setup;

typedef struct channel channel;

channel *channel_start(struct event_base *base, workers *pool, const channel_setup *setup,
                       error_msg *err);
void channel_stop(channel *self);

/* Takes the bytes over. Without a connection they are dropped. */
void channel_send(channel *self, bitvec *bytes, bool bulk);
/* Closes the connection without calling `down`. */
void channel_drop(channel *self);

/* For later connections; the present one stays. */
void channel_use_tls(channel *self, SSL_CTX *tls);
const SSL_CTX *channel_tls(const channel *self);
/* Whether the present connection rests on other credentials than a new one would. */
bool channel_is_outdated(const channel *self);
uint16_t channel_port(const channel *self);

#endif
