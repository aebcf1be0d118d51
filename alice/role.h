/* Alice leads: she pairs the inputs, starts and commits the blocks, and assigns the keys. */
#ifndef QKDRECON_ALICE_ROLE_H
#define QKDRECON_ALICE_ROLE_H

#include "node/node.h"

extern const node_role alice_role;

#endif
