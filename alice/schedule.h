/* Gathers the facts for the flow policy, and does as it says. */
#ifndef QKDRECON_ALICE_SCHEDULE_H
#define QKDRECON_ALICE_SCHEDULE_H

#include "alice/outlook.h"
#include "alice/pairing.h"

typedef struct {
    node *owner;
    pairing *inputs;
    flow_outlook outlook;
    feed_pace pace;
    alignment step;

    uint64_t paired_end; /* of the sequence, as last seen */
    double waiting_since;
    stray_survey strays[2];
    double next_survey;
    bool surveyed, took_held; /* in this turn of the event loop */

    /* What is known of the front of the sequence, until a block takes that. */
    struct {
        uint64_t looked_at, unsplit; /* symbols */
        error_msg unfit;
    } front;
    double last_turn, unfit_waited; /* the second counts only time for which the link was up */
} schedule;

/* Learns from the records of the last blocks, so that a restart forgets little. */
void schedule_init(schedule *self, node *owner, pairing *inputs);
void schedule_link_up(schedule *self);
/* Pairs input, starts blocks, sets input aside, and notes what is left to wait for. */
void schedule_advance(schedule *self);
void schedule_learn(schedule *self, const block_record *record, const block_evidence *evidence);
/* The operator's word that a pause may end, even at a cost in input. */
void schedule_resume(schedule *self);

#endif
