/*
 * Alice alone assigns key, from the front of the tape, so no byte can be assigned twice. She also
 * decides every call on a stream, from either node, so both ends get one chunk for an index.
 */
#ifndef QKDRECON_ALICE_ALLOCATION_H
#define QKDRECON_ALICE_ALLOCATION_H

#include "node/node.h"

void allocation_draw(node *self, key_assignment *keys, uint64_t request);
bool allocation_draw_from_bob(node *self, key_assignment *keys, error_msg *err);

void allocation_call(node *self, const stream_call_message *asked);
void allocation_call_from_bob(node *self, const stream_call_message *asked);

/* In export mode, assigns all available key to files. */
void allocation_export(node *self);
/* Gives up the oldest unassigned key on both nodes. */
void allocation_retire(node *self, uint64_t bytes);
/* On a new connection, repeats the assignments that Bob missed. */
void allocation_catch_up(node *self);

#endif
