#include <stdio.h>
#include <string.h>

#include "cli/command.h"
#include "common/version.h"
#include "lib/base/memory.h"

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
