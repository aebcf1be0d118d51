/* A consumer at each node of a trial, who use streams and hold them to the promises. */
#ifndef QKDRECON_TESTS_STREAM_USERS_H
#define QKDRECON_TESTS_STREAM_USERS_H

#include "tests/faults/trial.h"

/* Opens, reads and closes streams, whether or not the nodes are there to answer. */
void stream_users_play(trial *run);
/* After the fault: reads what is left, asks again for what was read, and closes all. */
void stream_users_finish(trial *run);

#endif
