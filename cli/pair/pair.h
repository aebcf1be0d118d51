/* One run of `qkdrecon pair`, as the command, its daemons and its report share it. */
#ifndef QKDRECON_CLI_PAIR_PAIR_H
#define QKDRECON_CLI_PAIR_PAIR_H

#include <sys/types.h>

#include "cli/options/link_options.h"
#include "node/store/store.h"

typedef struct {
    link_options link;
    const char *inputs[SIDES], *out;
    bool hex, json;

    char *readings[SIDES]; /* how each input is read, in words */
    bool identical;        /* not one symbol differs */

    char *scratch, *folders[SIDES], *state_folders[SIDES];
    pid_t children[SIDES];
    bool refused; /* the run failed because an input was set aside */
    store *stores[SIDES];
} pair_run;

/*
 * Runs the two real daemons on loopback, in a scratch folder, until they have used up the inputs.
 * Afterwards they have stopped, and `stores` are open with the result.
 */
bool pair_run_daemons(pair_run *run, error_msg *err);
/* Closes the stores, and overwrites and removes the scratch folder. */
void pair_clean_up(pair_run *run);

/* Says how each input is read. */
void pair_report_readings(const pair_run *run);
/* Says what else is wrong with inputs that a daemon refused. */
void pair_report_refusal(const pair_run *run);
/* Returns the exit status. */
int pair_report(const pair_run *run);

#endif
