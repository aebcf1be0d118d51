/* Alice's end of the link: connects to Bob, and tries again with growing pauses. */
#ifndef QKDRECON_PROTO_DIALER_H
#define QKDRECON_PROTO_DIALER_H

#include "lib/base/workers.h"
#include "proto/attempt.h"

typedef struct dialer dialer;

/* Names are looked up on a worker, afresh for each try. */
dialer *dialer_start(const link_endpoint *endpoint, workers *pool);
/* After a connection is lost. One that had worked earns the shortest pause. */
void dialer_redial(dialer *self, bool had_worked);
void dialer_stop(dialer *self);

#endif
