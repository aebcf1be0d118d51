/*
 * The flow of input: whether to start a block, to wait, or to set input aside, and why. It does no
 * I/O and keeps no state. Lengths are in symbols, or with events in clicks, and times in seconds.
 */
#ifndef QKDRECON_ALICE_POLICY_H
#define QKDRECON_ALICE_POLICY_H

#include "alice/outlook.h"
#include "common/true_random.h"
#include "node/base/config.h"
#include "proto/message.h"

enum {
    /* The most that one decision sets aside: some milliseconds of the event loop's time. */
    SET_ASIDE_MAX = 256
};

/* One node's input that has not been paired. Texts may be NULL. */
typedef struct {
    bool catching_up;    /* its inbox holds files that it has yet to read */
    const char *problem; /* with its inbox */
    uint64_t unpaired;
    const char *oldest, *newest; /* names among those */
    double oldest_waited;
    bool passed_over; /* a later input than all of them has been paired */
    /* Socket chunks below this name, which have waited so long, can no longer find a partner. */
    const char *overtaken_by;
    double overtaken_waited;
} flow_backlog;

typedef struct {
    const node_config *config;
    flow_backlog alice, bob;
    bool backlogs_are_current; /* and every input in them has looked for its partner */

    uint64_t waiting;    /* paired, and not yet in a block */
    double waited;       /* by the first of them */
    double quiet;        /* since the last was paired */
    double patience;     /* with a steady feed */
    bool backed_up;      /* no more is read until some of them are spent */
    uint64_t full_block; /* block_symbols, cut to whole frames */
    uint64_t unsplit;    /* the next block's length, if it turned out to hold more than was asked */
    const char *unfit;   /* why the first of them cannot be used under these settings, or NULL */
    double unfit_waited;
    block_sizes sizes; /* needed only while less than a full block waits */

    uint64_t blocks_in_flight, symbols_in_flight;
    uint64_t blocks_to_risk; /* in flight, until the inputs are seen to belong together; then 0 */
    bool out_of_step;        /* several in a row have shown that they do not */
    uint64_t allowance;      /* of symbols for probes, while that lasts */

    uint64_t key_bits_stored;
    uint64_t room_bytes; /* for new key, counting what may be retired */
    uint64_t auth_keys;
    random_state random;
    const char *random_text;
} flow_facts;

typedef enum {
    FLOW_WAIT,
    FLOW_START,
    FLOW_SET_ASIDE, /* unpaired inputs of one node */
    FLOW_DISCARD,   /* the paired input that is unfit */
} flow_action;

typedef enum {
    ASIDE_OVERDUE,
    ASIDE_CROWDED,
    ASIDE_OVERTAKEN,
} aside_cause;

typedef struct {
    flow_action action;
    wait_reason reason;
    uint64_t count; /* of symbols to start with, or the most inputs to set aside */

    /* Inputs are set aside from the oldest on, while they have waited so long and have such names.
     */
    aside_cause cause;
    bool at_bob;
    double waited;
    const char *below; /* NULL for any */
} flow_decision;

flow_decision flow_decide(const flow_facts *facts);

/* For a wait, what it is for; otherwise why input is given up. It reads the same on both nodes. */
void flow_explain(const flow_facts *facts, const flow_decision *decision, error_msg *sentence);

/* The room in the store that a block needs before it starts. */
uint64_t flow_room_needed(const node_config *config, uint64_t symbols);

#endif
