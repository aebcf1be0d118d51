/*
 * Matches Alice's inputs with those that Bob announces, by name, the oldest first. It reads on
 * through each node's arrivals in their order, and a pair joins the stream once both are read.
 */
#ifndef QKDRECON_ALICE_PAIRING_H
#define QKDRECON_ALICE_PAIRING_H

#include "alice/policy.h"
#include "node/node.h"
#include "node/store/inputs.h"

typedef struct {
    node *owner;
    uint64_t unpaired_at_bob;
    uint64_t last_heard;           /* Bob's newest id, on this connection */
    namesakes_message namesakes;   /* of the next that he announces */
    uint64_t ours_read, bobs_read; /* inputs up to these ids have looked for their partners */
    bool ours_unread, bobs_unread; /* there may be more */
    bool held;                     /* no pairs are made but by pairing_take_held */
    bool has_news;                 /* set by every arrival, for the holder to clear */
    struct {
        uint64_t ours, bobs, at_ms;
        char name[INPUT_NAME_MAX + 1];
    } last_pair;
} pairing;

/* On a new connection, Bob announces afresh and may have missed some pairings. */
void pairing_restart(pairing *self, node *owner);

void pairing_note_namesakes(pairing *self, const namesakes_message *namesakes);
bool pairing_announced(pairing *self, const input_message *input, error_msg *err);
void pairing_arrived(pairing *self);
/* Reads on, for no longer than the event loop can spare. False if there was nothing to read. */
bool pairing_advance(pairing *self);
bool pairing_is_behind(const pairing *self);

/* Pairs Alice's input with its partner out of turn or, given a reason, sets both aside. */
void pairing_take_held(pairing *self, uint64_t id, const char *reason);
/* Sets aside an input that has no partner. */
void pairing_reject(pairing *self, bool at_bob, uint64_t id, const char *reason);

/* The inputs of both nodes that have no partner: what the policy needs to know, and what it orders.
 */

/* What one node's strays were at the last survey. */
typedef struct {
    bool any;
    arrival oldest, newest;
    char overtaken_by[INPUT_NAME_MAX + 1]; /* or empty */
    double overtaken_waited;
} stray_survey;

/* Looks in the store. Index 1 is Bob's. */
void strays_survey(const pairing *inputs, stray_survey surveys[2]);
/* Fills in all that is known from pairing. The texts are the survey's. */
void strays_describe(const pairing *inputs, const stray_survey *survey, bool at_bob,
                     flow_backlog *backlog);
/* Returns how many there were. */
uint64_t strays_set_aside(pairing *inputs, const flow_decision *decision, const char *reason);

#endif
