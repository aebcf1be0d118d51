/*
 * The flow of input: whether to start a block, to wait, to probe, or to give input up, and why. It
 * does no I/O and reads no clock. Lengths are in symbols, or with events in clicks, and times in
 * seconds.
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

/*
 * What blocks have shown of whether the nodes' inputs belong together. Pairing removes the original
 * files, so pairs are held back while they do not. Probes find where the inputs agree again, and
 * those held before that place are set aside, for the operator to rename. It starts as {0}.
 */
typedef struct {
    bool confirmed;     /* by the last block that could tell */
    uint64_t unrelated; /* blocks in a row */
    bool out_of_step;

    double next_probe, interval;
    uint64_t allowance, next_allowance; /* of paired symbols that probes may spend */
    bool wants_newest;                  /* once no paired input is left */
    id_range probed;    /* Alice's inputs in the present probe; first is 0 if none */
    uint64_t bad, good; /* her newest id known to be unrelated, and her oldest related; or 0 */
} alignment;

/* One node's input that has not been paired. Texts may be NULL. */
typedef struct {
    bool catching_up;    /* its inbox holds files that it has yet to read */
    const char *problem; /* with its inbox */
    uint64_t unpaired;
    const char *oldest, *newest; /* names among those */
    double oldest_waited;
    bool passed_over; /* a later input than all of them has been paired */
    bool has_socket;
    const char *lowest; /* name among those that a device has numbered */
    double lowest_waited;
} flow_backlog;

typedef struct {
    const node_config *config;
    flow_backlog alice, bob;
    bool backlogs_are_current; /* and every input in them has looked for its partner */
    const char *last_paired;   /* its name */
    double since_last_paired;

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
    bool flights_look_related; /* by the early word of one of them */

    alignment step;
    double now;
    bool all_spent;       /* that is paired, whether Bob has acknowledged it or not */
    bool has_news;        /* input has come since a probe found no new pair */
    bool holds_unrelated; /* a held pair is no newer than step.bad */
    bool took_held;       /* in this turn of the event loop, which has time for that once */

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

    /* While the inputs are out of step. */
    FLOW_ALLOW_PROBE,    /* blocks may spend more of the paired input */
    FLOW_PROBE,          /* pair the newest of some held inputs */
    FLOW_SET_ASIDE_HELD, /* at both nodes */
    FLOW_RESUME,         /* pair all input again */
} flow_action;

typedef enum {
    ASIDE_OVERDUE,
    ASIDE_CROWDED,
    ASIDE_OVERTAKEN,
} aside_cause;

typedef struct {
    flow_action action;
    wait_reason reason;
    uint64_t count; /* of symbols to start, allow or probe with; or the most to set aside */
    id_range held;  /* Alice's ids among which to probe or to set aside */

    /* Unpaired inputs go from the oldest on, while they have waited so long and are so named. */
    aside_cause cause;
    bool at_bob;
    double waited;
    const char *below; /* NULL for any */
} flow_decision;

flow_decision flow_decide(const flow_facts *facts);

/* For a wait, what it is for; otherwise any reason to tell. It reads the same on both nodes. */
void flow_explain(const flow_facts *facts, const flow_decision *decision, error_msg *sentence);

/* The room in the store that a block needs before it starts. */
uint64_t flow_room_needed(const node_config *config, uint64_t symbols);

/* These keep the alignment up to date with what has happened. */

void alignment_learn(alignment *self, const node_config *config, const block_record *record,
                     double now);
/* After learning from old records: keeps their verdict, and resumes. */
void alignment_restart(alignment *self, const node_config *config);
/* The operator's word: probe now, at whatever cost in input that is already paired. */
void alignment_resume(alignment *self);
void alignment_allow(alignment *self, uint64_t symbols, double now);
void alignment_spend(alignment *self, uint64_t symbols);
/* A probe among these inputs paired those; `paired.first` is 0 if it found none. */
void alignment_note_probe(alignment *self, id_range among, id_range paired);

#endif
