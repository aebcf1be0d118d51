/* The qkdrecon tool: finds the subcommand, and runs it. */
#include <stdio.h>
#include <string.h>

#include "cli/command.h"
#include "common/version.h"
#include "lib/base/memory.h"
#include "lib/base/text.h"

enum {
    COMMANDS_MAX = 31
};

static void list_commands(FILE *out, const char *parent, const char *example,
                          const command *const *commands)
{
    fprintf(out, "Usage: %s COMMAND [OPTIONS]\n\nCommands:\n", parent);
    for (; *commands != NULL; commands++)
        fprintf(out, "  %-10s %s\n", (*commands)->name, (*commands)->summary);
    fprintf(out, "\nEach command has --help.\n\nExample:\n  %s\n", example);
}

int command_dispatch(const char *parent, const char *example, const command *const *commands,
                     int argc, char **argv)
{
    if (argc < 2) {
        list_commands(stderr, parent, example, commands);
        return EXIT_USAGE;
    }
    if (text_find(argv[1], (const char *const[]){"--help", "-h", "help", NULL}) >= 0) {
        list_commands(stdout, parent, example, commands);
        return EXIT_DONE;
    }
    const char *names[COMMANDS_MAX + 1] = {NULL};
    for (size_t i = 0; commands[i] != NULL; i++) {
        REQUIRE(i < COMMANDS_MAX);
        names[i] = commands[i]->name;
        if (strcmp(argv[1], names[i]) == 0)
            return commands[i]->run(argc - 1, argv + 1);
    }
    const char *nearest = text_nearest(argv[1], names);
    if (nearest != NULL)
        return usage_error("unknown command '%s'; did you mean '%s'?", argv[1], nearest);
    return usage_error("unknown command '%s'; see %s --help", argv[1], parent);
}

extern const command command_pair, command_compare, command_plan, command_generate, command_inspect,
    command_init, command_status, command_audit, command_key, command_consumer, command_renew,
    command_auth_pool, command_reset, command_code, command_simulate, command_optimise;

static const command *const commands[] = {&command_pair,
                                          &command_compare,
                                          &command_plan,
                                          &command_generate,
                                          &command_inspect,
                                          &command_init,
                                          &command_status,
                                          &command_audit,
                                          &command_key,
                                          &command_consumer,
                                          &command_renew,
                                          &command_auth_pool,
                                          &command_reset,
                                          &command_code,
                                          &command_simulate,
                                          &command_optimise,
                                          NULL};

int main(int argc, char **argv)
{
    secret_forbid_core_dumps();
    if (argc == 2 && strcmp(argv[1], "--version") == 0) {
        puts("qkdrecon " QKDRECON_VERSION);
        return EXIT_DONE;
    }
    const int status =
        command_dispatch("qkdrecon", "qkdrecon pair alice.txt bob.txt --out keys --security bb84",
                         commands, argc, argv);
    if (fflush(stdout) != 0 || ferror(stdout))
        return usage_error("cannot write to standard output");
    return status;
}
