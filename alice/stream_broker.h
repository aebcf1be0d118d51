/* Alice decides every call on a stream, from either node, so both ends get one chunk for an index.
 */
#ifndef QKDRECON_ALICE_STREAM_BROKER_H
#define QKDRECON_ALICE_STREAM_BROKER_H

#include "node/node.h"

void stream_broker_call(node *self, const stream_call_message *asked);
void stream_broker_call_from_bob(node *self, const stream_call_message *asked);

#endif
