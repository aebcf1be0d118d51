/* What only events can have wrong: the numbers of their pulses, and the labels of their bases. */
#ifndef QKDRECON_CLI_COMPARE_EVENT_FINDINGS_H
#define QKDRECON_CLI_COMPARE_EVENT_FINDINGS_H

#include "cli/compare/event_join.h"

/* A sentence with the remedy, to free; or NULL. */
char *event_finding(const event_join *join, uint32_t alphabet);

#endif
