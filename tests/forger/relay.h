/*
 * The forger's place: between two nodes in memory, with a connection to each. She hears all that
 * they send, and decides what they get. She has no one-time key, and never looks into a node.
 */
#ifndef QKDRECON_TESTS_FORGER_RELAY_H
#define QKDRECON_TESTS_FORGER_RELAY_H

#include "lib/block/messages.h"
#include "tests/forger/witness.h"

/* A message's kind is its type or, if it is about a block, KIND_STEP and its step. */
enum {
    KIND_STEP = 32,
    HEARD_MAX = 1 << 15,
};

#define KIND_BIT(kind) (UINT64_C(1) << (kind))

typedef struct {
    link_end *sender;
    unsigned kind;
    bitvec bytes;
    bool is_sealed;
    bool waits;     /* to be passed on */
    bool is_forged; /* she said it in the sender's name */
    bool is_echoed; /* forged, and the sender has since said the same */
} heard_message;

typedef struct {
    simulated_link *link;
    witness *seen;
    uint64_t version;
    heard_message heard[HEARD_MAX];
    size_t heard_count;
    uint64_t withheld[2]; /* the kinds that she holds back from Bob's messages, and from Alice's */
    unsigned inputs;
    bool prints; /* every message that a node gets */
} relay;

/* The link is up, under that version: she strikes later ones from the greetings. */
relay *relay_new(uint64_t seed, bool of_events, uint64_t version);
void relay_free(relay *self);

/* Both devices deliver so many blocks, as one input. */
void relay_feed(relay *self, size_t blocks);

/* Lets the nodes work, and passes nothing on. */
void relay_listen(relay *self);
/* Passes on, in order, at most so many waiting messages of the kinds that she does not withhold. */
void relay_pass(relay *self, size_t most);
/* Lets time go by, and passes on all that she does not withhold. */
void relay_run(relay *self, double seconds);
/* Gives the sender's peer a message that she has heard, whether or not it has had it before. */
void relay_deliver(relay *self, heard_message *which);
/* Says it in the sender's name. If the sender comes to say the same, she keeps that to herself. */
void relay_forge(relay *self, link_end *sender, const message *contents);
/* The same about a block. It clears the message. */
void relay_forge_step(relay *self, link_end *sender, block_message *about);
/* Crashes the node if it runs, and starts it. */
void relay_restart(link_end *end);
/* Gives both nodes new connections, and drops what waits. */
void relay_reconnect(relay *self);

/* The last of a kind that the node itself has sent, or NULL. */
heard_message *relay_latest(relay *self, const link_end *sender, unsigned kind);
message heard_contents(const heard_message *which);

/* What the absent peer would say, by what she has heard. */

/*
 * Gives one node a new connection. Returns its peer's last greeting, with the state that the peer
 * last reported and the node's own pool.
 */
message relay_call(relay *self, link_end *called);
/* Greets that node in its peer's name, and accepts its greeting. The peer hears none of it. */
void relay_greet(relay *self, link_end *called, const message *hello);
/* Alice's MATCH for the oldest input of Bob's that nobody has paired. False if there is none. */
bool relay_forge_match(relay *self);
/* Her offer of the next block that Bob has paired. False if there is none. */
bool relay_forge_offer(relay *self);

/* She stops. The link gets time and input to recover, and consumers take all key. Returns the
 * breaks. */
unsigned relay_finish(relay *self);

#endif
