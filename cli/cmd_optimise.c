/* qkdrecon optimise: designs the degree profiles and the trees of --code auto. */
#include <stdio.h>

#include "cli/command.h"
#include "cli/optimise/profile_report.h"
#include "cli/optimise/tree_report.h"
#include "cli/output/progress.h"
#include "lib/schemes/version1/plane_family.h"
#include "node/base/config.h"

static int design_profiles(profile_report *report, bool check, bool json)
{
    uint32_t differing = 0;
    for (uint32_t i = report->first; i < report->end; i++) {
        progress_show("optimising", (double)(i - report->first) / (report->end - report->first));
        report->designs[i] = report->leaves ? leaf_search(i, &report->costs[i]) : profile_search(i);
        differing += !profile_report_is_built_in(report, i);
    }
    progress_clear();
    (json ? profile_report_print_json : profile_report_print_source)(report);
    if (check && differing > 0)
        fprintf(stderr, "%u entries differ from the built-in table%s\n", differing,
                report->leaves ? "; `make profiles` renews it" : "");
    return check && differing > 0 ? EXIT_NEGATIVE : EXIT_DONE;
}

static int run(int argc, char **argv)
{
    uint64_t entry = 0;
    double error_rate = 0;
    int effort = EFFORT_BALANCED;
    bool leaves = false, single = false, tree = false, effort_given = false, check = false,
         json = false;
    const option_spec *options = (const option_spec[]){
        {.name = "leaves",
         .help = "design the profiles for the leaves of trees, not those of protocol version 1",
         .flag = &leaves},
        {.name = "entry",
         .value_name = "N",
         .help = "design this entry of the table alone, counted from 0",
         .count = &entry,
         .max = FAMILY_TABLE_SIZE - 1,
         .given = &single},
        {.name = "check",
         .help = "exit with status 1 unless the result is the built-in table",
         .flag = &check},
        {.name = "tree",
         .value_name = "QBER",
         .help = "design the tree for a full binary frame with this error rate instead",
         .real = &error_rate,
         .min = 1e-6,
         .max = 0.5,
         .given = &tree},
        {.name = "effort",
         .value_name = "E",
         .help = "with --tree: fast, balanced (default) or thorough",
         .choice = &effort,
         .choices = effort_names,
         .given = &effort_given},
        {.name = "json", .help = "print JSON, with the predicted decoding work", .flag = &json},
        {0}};
    options_parse(
        &(command_line){
            .usage = "qkdrecon optimise [--leaves] [--entry N] [--check] [--tree QBER] [--json]",
            .description = "Designs the degree profiles of --code auto by density evolution, and "
                           "prints them as C.\nA whole table takes a few minutes. The daemons use "
                           "the built-in ones.",
            .example = "qkdrecon optimise --leaves --entry 53 --check --json",
            .options = options},
        argc, argv);

    if (tree && (leaves || single || check))
        return usage_error(
            "--tree uses the built-in profiles, so it takes no --leaves, --entry or --check");
    if (effort_given && !tree)
        return usage_error("--effort needs --tree; a table of profiles covers every effort");
    if (tree) {
        tree_report_print(error_rate, (adaptive_effort)effort, json);
        return EXIT_DONE;
    }
    profile_report report = {.leaves = leaves,
                             .first = (uint32_t)entry,
                             .end = single ? (uint32_t)entry + 1 : FAMILY_TABLE_SIZE};
    return design_profiles(&report, check, json);
}

const command command_optimise = {"optimise", "design the codes and trees of --code auto", run};
