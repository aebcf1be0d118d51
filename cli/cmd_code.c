#include "cli/code/code_commands.h"
#include "cli/output/progress.h"
#include "common/clock.h"

static bool proceed(void *context, double fraction)
{
    code_watch *watch = context;
    watch->fraction = fraction;
    progress_show(watch->label, fraction);
    return clock_monotonic() < watch->deadline;
}

qc_watcher code_watcher(code_watch *watch)
{
    return (qc_watcher){proceed, watch};
}

static int run_code(int argc, char **argv)
{
    static const command *const commands[] = {&code_build_command, &code_check_command,
                                              &code_export_command, NULL};
    return command_dispatch("qkdrecon code", "qkdrecon code check C1", commands, argc, argv);
}

const command command_code = {"code", "build, check or export an LDPC code", run_code};
