/*
 * The way into a server: it limits the connections of strangers, gives each connection a deadline,
 * and rests the listener while no more can be taken. Event-loop thread only.
 */
#ifndef QKDRECON_COMMON_GATE_H
#define QKDRECON_COMMON_GATE_H

#include <event2/listener.h>
#include <stdint.h>
#include <sys/queue.h>

#include "lib/base/error.h"

struct addrinfo;
typedef struct gate gate;

/* A connection's state begins with this. It is a stranger until it is trusted. */
typedef struct visitor {
    TAILQ_ENTRY(visitor) order;
    gate *gate; /* NULL once it has left */
    struct event *deadline;
    bool trusted;
} visitor;

enum {
    GATE_CROWD_BITS = 10,
    GATE_CROWDS = 1 << GATE_CROWD_BITS,
    GATE_NO_CROWD = GATE_CROWDS,
};

/*
 * A stranger beyond the limit displaces another: among the `candidates` oldest, the oldest of the
 * largest crowd. If none of those is in a crowd, the oldest goes, or else nobody.
 */
typedef struct {
    size_t strangers_max, candidates;
    size_t (*crowd_of)(visitor *stranger); /* below GATE_CROWDS, or GATE_NO_CROWD */
    bool else_oldest;
    /* It may leave later. Nothing is accepted while the strangers exceed their limit. */
    void (*evict)(visitor *stranger);
    void (*time_out)(visitor *late);
} gate_rules;

/* Others may read it. */
struct gate {
    LIST_ENTRY(gate) link;
    struct event_base *base;
    gate_rules rules;
    struct evconnlistener *listener; /* may be NULL */
    TAILQ_HEAD(, visitor) visitors;  /* oldest first */
    size_t strangers, trusted;
    struct event *wake;
    bool resting;
    double quiet_until; /* of the log */
};

/* The rules may be NULL for a server that keeps no connection. */
void gate_open(gate *self, struct event_base *base, const gate_rules *rules);
/* Those still inside leave, and nobody is told. It does not touch the listener. */
void gate_close(gate *self);
/* From now on it pauses and resumes this listener, or none. The caller owns it. */
void gate_watch(gate *self, struct evconnlistener *listener);

/* For a connection that has just been accepted. It has no deadline yet. */
void gate_enter(gate *self, visitor *newcomer);
void gate_trust(visitor *stranger);
void gate_leave(visitor *who);
void gate_set_deadline(visitor *who, double seconds);
void gate_clear_deadline(visitor *who);

enum {
    LISTEN_BOTH_FAMILIES = 1, /* an IPv6 socket takes IPv4 too, whatever the system's default */
    LISTEN_FOR_BYTES = 2,     /* the kernel holds a connection back until its first bytes come */
};

/* A TCP listener without a callback. The error is the bare reason; ERROR_MISSING for the host. */
struct evconnlistener *tcp_listen(struct event_base *base, const char *host, uint16_t port,
                                  unsigned options, error_msg *err);
/* Returns getaddrinfo's status. Any thread may call it. */
int tcp_resolve(const char *host, uint16_t port, int flags, struct addrinfo **addresses);

#endif
