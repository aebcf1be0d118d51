/* Runs the two real daemons on loopback, in a scratch folder, until they have used up two files. */
#ifndef QKDRECON_CLI_LINK_PAIR_DAEMONS_H
#define QKDRECON_CLI_LINK_PAIR_DAEMONS_H

#include <sys/types.h>

#include "cli/link/link_options.h"

typedef struct {
    const link_options *link;
    const char *const *inputs; /* the paths of both sides */

    char *scratch, *folders[SIDES], *stores[SIDES];
    pid_t children[SIDES];
    bool refused; /* the run failed because an input was set aside */
} daemon_pair;

/* Afterwards the daemons have stopped, and the stores hold the result. */
bool daemon_pair_run(daemon_pair *self, const char *parent_folder, error_msg *err);
/* Overwrites and removes the scratch folder. */
void daemon_pair_clean_up(daemon_pair *self);

#endif
