/*
 * Matches Alice's inputs with those that Bob announces, by name, the oldest first. It reads on
 * through each node's arrivals in their order, and a pair joins the sequence once both are read.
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
    bool held;                     /* no pairs are made but by probes */
    bool has_news;                 /* since a probe found no new pair */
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

/* The facts about inputs that have no partner, and the policy's decisions about them. */

/* What one node's were at the last survey. */
typedef struct {
    bool any, any_numbered;
    arrival oldest, newest, lowest;
} stray_survey;

/* Looks in the store. Index 1 is Bob's. */
void pairing_survey(const pairing *self, stray_survey surveys[2]);
/* Fills in all that is known from pairing. The texts are its own and the surveys'. */
void pairing_describe(const pairing *self, const stray_survey surveys[2], flow_facts *facts);

/* Carries out FLOW_SET_ASIDE, and returns how many there were. */
uint64_t pairing_set_aside(pairing *self, const flow_decision *decision, const char *reason);
/* Carries out FLOW_PROBE, and gives Alice's ids that it took; first is 0 if there were none. */
id_range pairing_probe(pairing *self, const flow_decision *decision);
void pairing_set_aside_held(pairing *self, const flow_decision *decision, const char *reason);

#endif
