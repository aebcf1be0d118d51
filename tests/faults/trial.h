/* One run of a simulated link with at most one fault, an operator who restarts, and consumers. */
#ifndef QKDRECON_TESTS_TRIAL_H
#define QKDRECON_TESTS_TRIAL_H

#include "tests/faults/faulty_disk.h"
#include "tests/faults/witness.h"

typedef enum {
    /* At a step on either disk. */
    FAULT_KILL,
    FAULT_POWER_CUT,
    FAULT_TORN_POWER_CUT,
    FAULT_POWER_CUT_AT_BOTH,
    FAULT_KILL_THEN_POWER_CUT,
    FAULT_IO_ERROR,
    FAULT_IO_ERROR_THEN_POWER_CUT,
    FAULT_FULL_DISK,
    /* As a message arrives. */
    FAULT_CUT,
    FAULT_SILENCE,
    FAULT_RECEIVER_KILLED,
    FAULT_SENDER_KILLED,
    FAULT_RECEIVER_STOPS,
    FAULT_RECEIVER_FREEZES,
    FAULT_CLOCK_FORWARD,
    FAULT_CLOCK_BACK,
    FAULT_NONE,
} fault_kind;

extern const char *const fault_names[];

typedef struct {
    simulated_link *link;
    witness seen;
    disk disks[2]; /* Bob's, and Alice's */
    char *removed;
    prng chance;

    fault_kind fault;
    uint64_t fault_at; /* counts from 0 */
    bool spared;       /* while set, no place is counted */
    uint64_t disk_steps, messages;
    link_end *victim;
    bool must_act;
    uint64_t steps_to_power_cut, ticks_to_recovery;
    bool lost_power[2], silent;
    uint64_t upsets; /* that may each cost the blocks in flight */
    message_hook *tamper;
    void *tamper_context;

    bool keys_expire, exports;
    uint64_t fed;                /* symbols */
    uint64_t refused_draw_bytes; /* of draws that were under way */
    size_t open_requests;
    struct stream_users *streams;
} trial;

/* Feeding and ticks start any node that is not running. */
trial *trial_new(const char *name, const char *settings, uint64_t seed, fault_kind fault,
                 uint64_t fault_at);
void trial_free(trial *self);

void trial_run_events(trial *self, size_t events);
/* Tenths of a second, with every event in them. */
void trial_run_ticks(trial *self, size_t ticks);
/* Until the fault is over, the link is up, and nothing is under way. */
void trial_settle(trial *self);

void trial_feed(trial *self, const char *name, size_t symbols);
bool trial_is_dead(trial *self, const link_end *end);
/* Around a call to a node's key service. False if it takes none; otherwise the request is open. */
bool trial_begin_request(trial *self, link_end *end);
void trial_hand_over(trial *self, link_end *end);

/* For a slave at the far node and, if asked, another at this one. */
void trial_draw(trial *self, link_end *end, size_t count, size_t key_bytes, bool with_local_slave);
/* Asks for up to so many of the keys whose copy at this node is in the given state. */
void trial_collect(trial *self, link_end *end, copy_state state, size_t most);

#endif
