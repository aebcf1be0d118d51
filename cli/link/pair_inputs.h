/* What `pair` checks in its two files before it starts the daemons. */
#ifndef QKDRECON_CLI_LINK_PAIR_INPUTS_H
#define QKDRECON_CLI_LINK_PAIR_INPUTS_H

#include "cli/link/link_options.h"

typedef struct {
    const char *paths[SIDES];
    char *readings[SIDES]; /* how each is read, in words */
    bool identical;        /* not one symbol differs */
} pair_inputs;

/* Refuses an unreadable claim. One that states a min-entropy does instead of --min-entropy. */
bool pair_inputs_read_claims(const pair_inputs *inputs, link_options *link, error_msg *err);
/*
 * Settles each side's format, for a daemon sees the file under another name. Refuses to take both
 * sides from the same data.
 */
bool pair_inputs_probe(pair_inputs *inputs, source_options sides[SIDES], error_msg *err);
/* The same for two files of events. */
bool pair_inputs_probe_events(pair_inputs *inputs, const event_settings sides[SIDES],
                              error_msg *err);
void pair_inputs_free(pair_inputs *inputs);

#endif
