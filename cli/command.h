/* A subcommand of the tool. The files cli/cmd_*.c define them, and cli/main.c lists them. */
#ifndef QKDRECON_CLI_COMMAND_H
#define QKDRECON_CLI_COMMAND_H

#include <stddef.h>

#include "common/options.h"

typedef struct {
    const char *name;
    const char *summary;
    int (*run)(int argc, char **argv); /* argv[0] is the name; returns the exit status */
} command;

/* Runs the one that argv[1] names, or lists them. The list ends in NULL. */
int command_dispatch(const char *parent, const char *example, const command *const *commands,
                     int argc, char **argv);

#endif
