/* What `pair` prints about a finished run. */
#ifndef QKDRECON_CLI_LINK_PAIR_REPORT_H
#define QKDRECON_CLI_LINK_PAIR_REPORT_H

#include "cli/link/pair_inputs.h"
#include "node/store/store.h"

typedef struct {
    const link_options *link;
    const pair_inputs *inputs;
    store *const *stores; /* of both sides */
    const char *out;
    bool json;
} pair_run;

/* Says how each file is read. */
void pair_report_readings(const pair_run *run);
/* Says what else is wrong with files that a daemon refused. */
void pair_report_refusal(const pair_run *run);
/* Returns the exit status. */
int pair_report(const pair_run *run);

#endif
