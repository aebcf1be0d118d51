#include "cli/code/code_commands.h"
#include "cli/code/code_report.h"
#include "cli/output/output.h"
#include "common/clock.h"
#include "lib/formats/codes/code_file.h"

static int run_check(int argc, char **argv)
{
    const char *name = NULL;
    double seconds = 60;
    bool json = false;
    const option_spec *options = (const option_spec[]){
        {"time-limit", 0, "SECONDS", "for the Block-MDS test (default 60)", .real = &seconds},
        {"json", 0, NULL, "print JSON", .flag = &json},
        {0},
    };
    const command_line line = {
        .usage = "qkdrecon code check CODE",
        .description =
            "Gives a code's rate, girth and sampling set, and tests whether it is Block-MDS.\n"
            "CODE is C1, C2, C3, a code file, an alist, or a .qc or .qccsc.json table.\n"
            "The exit status is 1 unless it is Block-MDS; the daemons need only a sampling set.",
        .example = "qkdrecon code check C1",
        .options = options,
        .operand_count = 1,
        .operands = &name,
    };
    options_parse(&line, argc, argv);

    error_msg err;
    qc_code *code = code_load(name, &err);
    if (code == NULL)
        return usage_error("%s", err.text);
    code_report report;
    code_report_make(&report, code, clock_monotonic() + seconds);
    code_report_print(&report, name, json);
    const int verdict = code_report_block_mds(&report) ? EXIT_DONE : EXIT_NEGATIVE;
    code_report_free(&report);
    qc_code_free(code);
    return output_close(stdout, NULL, &err) ? verdict : usage_error("%s", err.text);
}

const command code_check_command = {"check", "give a code's girth and Block-MDS verdict",
                                    run_check};
