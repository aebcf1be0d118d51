/* Two real nodes at work, one of whose messages are tampered with, one at a time. */
#ifndef QKDRECON_TESTS_LYING_LINK_H
#define QKDRECON_TESTS_LYING_LINK_H

#include "tests/fuzz/fuzz.h"

typedef struct lying_link lying_link;

/* The number decides who lies, the settings, the protocol version and the order of events. */
lying_link *lying_link_new(uint64_t number);
/* Checks that the victim starts again after a crash. Takes NULL. */
void lying_link_free(lying_link *self);

/* Leads up to a message, has the script alter it, and lets all follow. False if the link is spent.
 */
bool lying_link_lie(lying_link *self, fuzz_input script);

/* Prints what all links have reached, and fails if a long run has missed an aim. */
void lying_link_report(void);

#endif
