/* Bob's side of pairing: he announces his inputs, and checks what Alice decides about them. */
#ifndef QKDRECON_BOB_ANNOUNCE_H
#define QKDRECON_BOB_ANNOUNCE_H

#include "node/node.h"

void announce_input(node *self, const arrival *input);
void announce_unpaired(node *self);
bool announce_take_match(node *self, const input_message *match, error_msg *err);
bool announce_take_pairing(node *self, const input_message *pairing, error_msg *err);
bool announce_take_rejection(node *self, const refusal_message *rejection, error_msg *err);

#endif
