/* The inputs of both nodes that have no partner: what the policy needs to know, and what it orders.
 */
#ifndef QKDRECON_ALICE_STRAYS_H
#define QKDRECON_ALICE_STRAYS_H

#include "alice/pairing.h"
#include "alice/policy.h"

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
