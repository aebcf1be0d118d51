/* Alice alone assigns key, from the front of the stream, so no byte can be assigned twice. */
#ifndef QKDRECON_ALICE_ALLOCATION_H
#define QKDRECON_ALICE_ALLOCATION_H

#include "node/node.h"

uint64_t allocation_unassigned_bytes(const node *self);

void allocation_draw(node *self, key_assignment *keys, uint64_t request);
bool allocation_draw_for_bob(node *self, key_assignment *keys, error_msg *err);

/* To both ends of a stream. There must be key enough. */
void allocation_chunk(node *self, const key_stream *stream, uint64_t index);

/* In export mode, assigns all available key to files. */
void allocation_export(node *self);
/* Gives up the oldest unassigned key on both nodes. */
void allocation_retire(node *self, uint64_t bytes);
/* On a new connection, repeats the assignments that Bob missed. */
void allocation_catch_up(node *self);

#endif
