/*
 * Keeps the network from choosing a block's inputs. A block is a run of each node's own arrivals:
 * it passes over no input that both have received. Nor does it mix pairs of a repeated name that
 * may be wrong with those that are right. docs/security.md gives the argument.
 */
#ifndef QKDRECON_ALICE_ORDER_H
#define QKDRECON_ALICE_ORDER_H

#include "node/input/cut.h"

/*
 * Shortens the cut until it is such a run, and lists the arrivals at Bob that this rests on. False
 * if the store fails meanwhile; the cut must then not be offered.
 */
bool order_enforce(node *owner, block_cut *cut, error_msg *err);

#endif
