#include "cli/command.h"

#include <stdio.h>
#include <string.h>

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
