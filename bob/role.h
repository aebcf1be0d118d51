/* Bob follows: he checks each of Alice's decisions against his store, and carries it out. */
#ifndef QKDRECON_BOB_ROLE_H
#define QKDRECON_BOB_ROLE_H

#include "node/node.h"

extern const node_role bob_role;

#endif
