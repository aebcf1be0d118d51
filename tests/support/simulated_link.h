/*
 * Two real nodes, with real stores in a scratch folder, joined in memory. A seed decides the order
 * of events and, while the link exists, all that OpenSSL's generator gives; so a run repeats.
 */
#ifndef QKDRECON_TESTS_SIMULATED_LINK_H
#define QKDRECON_TESTS_SIMULATED_LINK_H

#include "lib/base/prng.h"
#include "node/node.h"

typedef struct simulated_link simulated_link;
typedef struct link_end link_end;

/* Sees a message and may alter it. Returning false loses it. */
typedef bool message_hook(void *context, link_end *sender, bitvec *bytes);

/* Each may be NULL. */
typedef struct {
    message_hook *sent, *arriving;
    /* Around everything that a node does. False from `leave` crashes it there. */
    void (*enter)(void *context, link_end *end);
    bool (*leave)(void *context, link_end *end);
    void *context;
} link_hooks;

struct link_end {
    simulated_link *link;
    link_end *peer;
    const node_role *role;
    char *folder; /* holds qkdrecon.conf, inbox/ and state/ */
    node_config *config;
    workers *pool;
    node *node;        /* NULL while it is not running */
    error_msg failure; /* why it last stopped, or failed to start */

    bool connected;
    bool frozen;          /* it takes no events, as under SIGSTOP */
    bool input_is_late;   /* files wait outside the inbox, until link_end_admit_input */
    bool must_flush;      /* set this after calling into the node yourself */
    struct transit *sent; /* on its way to the peer, oldest first */
};

struct simulated_link {
    link_end alice, bob;
    link_hooks hooks;
    char *folder;
    prng order;
    double now;
    bool unplugged; /* no new connection is made */
    bool relayed;   /* each end has its own connection, to whoever holds the `sent` hook */
};

enum {
    SIMULATED_BLOCK_SYMBOLS = 1957,
    SIMULATED_BLOCK_CLICKS = 2600,
    SIMULATED_PULSES_A_CLICK = 2
};
/* Blocks of one frame of the code C2 and a small sample, which give about 200 bytes of key. */
#define SIMULATED_SETTINGS                                                                         \
    "security = \"external\"; min_entropy = 3; alphabet = 8; code = \"C2\";"                       \
    "block_symbols = 1957; idle_seconds = 0;"

/* The same from events, of which about four in five are left after sifting. */
#define SIMULATED_EVENT_SETTINGS                                                                   \
    "security = \"external\"; min_entropy = 3; alphabet = 8; code = \"C2\"; events = {};"          \
    "block_symbols = 2600; idle_seconds = 0;"

/* Both get the settings, as libconfig text, and the same pool. Neither is started. */
simulated_link *simulated_link_new(uint64_t seed, const char *settings);
void simulated_link_free(simulated_link *self);

/* Takes effect at the next start. */
void link_end_configure(link_end *end, const char *settings);
/* False, with the cause in `failure`, if the node refuses to start. */
bool link_end_start(link_end *end);
/* Drops all that is not committed. */
void link_end_crash(link_end *end);
void link_end_stop(link_end *end);
/* Puts a file in the inbox. */
void link_end_put(link_end *end, const char *name, const void *data, size_t bytes);
/* Moves the late files to the inbox, and lets later ones in at once. */
void link_end_admit_input(link_end *end);
/* On a relayed link: gives a running node a new connection, in place of any that it has. */
void link_end_reconnect(link_end *end);
/* Queues any bytes as a message from this end, unseen by the `sent` hook. */
void link_end_inject(link_end *sender, const void *data, size_t bytes, bool bulk);

/* Gives both a file of so many symbols, or clicks if they sift, which the seed decides. */
void simulated_link_feed(simulated_link *self, const char *name, size_t symbols, double error_rate,
                         uint64_t seed);
/* Writes the same new pool file on both nodes, and offers it to those that run. */
void simulated_link_give_pool(simulated_link *self);
/* Breaks the connection. Some of what is on its way may still arrive. */
void simulated_link_cut(simulated_link *self);

/* One event, chosen at random, without time passing. False if there is none. */
bool simulated_link_step(simulated_link *self);
/* Moves the clock, ticks both nodes, and connects them if they are not. */
void simulated_link_tick(simulated_link *self, double seconds);
/* Ticks of a tenth of a second, with every event between them. */
void simulated_link_run(simulated_link *self, double seconds);

#endif
