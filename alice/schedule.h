/* When Alice starts a block and with how many symbols, and how she commits its key. */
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
bool schedule_receive(node *owner, block_message *in, error_msg *err);
/* Stores the key as pending, and tells Bob to store his. */
void schedule_commit(schedule *self, flight *which);

#endif
