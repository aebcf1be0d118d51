/* When Alice starts a block and with how many symbols. */
#ifndef QKDRECON_ALICE_SCHEDULE_H
#define QKDRECON_ALICE_SCHEDULE_H

#include "node/node.h"

typedef struct {
    node *owner;
    double error_rate;     /* expected, from what earlier blocks disclosed */
    uint64_t held_symbols; /* how many were last found too few to give key */
    double next_pause_notice;
} schedule;

void schedule_init(schedule *self, node *owner);
void schedule_start_blocks(schedule *self);
/* Notes the error rate of a block that gave key. */
void schedule_learn(schedule *self, const block_record *record);

#endif
