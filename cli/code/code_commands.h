/* The subcommands of `qkdrecon code`, and what they share. */
#ifndef QKDRECON_CLI_CODE_CODE_COMMANDS_H
#define QKDRECON_CLI_CODE_CODE_COMMANDS_H

#include "cli/command.h"
#include "lib/schemes/blockmds/qc_certify.h"

extern const command code_build_command, code_check_command, code_export_command;

/* Shows progress under a label, and stops the work at a time on the monotonic clock. */
typedef struct {
    const char *label;
    double deadline;
    double fraction; /* the last that was reported */
} code_watch;

qc_watcher code_watcher(code_watch *watch);

#endif
