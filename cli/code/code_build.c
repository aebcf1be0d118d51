#include <inttypes.h>
#include <math.h>

#include "cli/code/code_commands.h"
#include "cli/code/code_lifts.h"
#include "cli/code/code_report.h"
#include "cli/output/output.h"
#include "cli/output/progress.h"
#include "common/clock.h"
#include "common/log.h"
#include "lib/formats/codes/code_file.h"

typedef struct {
    qc_request request;
    uint64_t length;
    double seconds;
    const char *path;
    bool json;
} order;

static order parse_order(int argc, char **argv)
{
    order asked = {.request.seed = 1, .seconds = 60};
    uint64_t gamma = 0, kappa = 0, field = 0, lift = 0, girth = 0;
    const option_spec *options = (const option_spec[]){
        {"gamma", 0, "G", "block rows, 2 to 5", true, .count = &gamma, .max = QC_MAX_ROWS},
        {"kappa", 0, "K", "block columns; the rate is 1 - G/K", true, .count = &kappa,
         .max = QC_MAX_COLUMNS},
        {"field", 0, "Q", "4, 8, 16, 32, 64, 128 or 256", true, .count = &field, .min = 2,
         .max = GF_MAX_ORDER},
        {"lift", 0, "Z", "the size of a block", .count = &lift, .min = 1, .max = QC_MAX_LIFT},
        {"length", 0, "N", "instead of --lift: suggest lifts; with -o, build on the best",
         .count = &asked.length, .min = 1, .max = QC_MAX_LENGTH},
        {"girth", 0, "N", "at least this, up to 12 (default 2G + 2)", .count = &girth, .min = 1,
         .max = 1000},
        {"seed", 0, "S", "fixes the result (default 1)", .count = &asked.request.seed},
        {"time-limit", 0, "SECONDS", "for the search (default 60)", .real = &asked.seconds},
        {"output", 'o', "FILE", "the code file to write", .text = &asked.path},
        {"json", 0, NULL, "print JSON", .flag = &asked.json},
        {0},
    };
    const command_line line = {
        .usage = "qkdrecon code build --gamma G --kappa K --field Q --lift Z -o FILE",
        .description =
            "Searches for a power matrix of high girth, adds an MDS scaling matrix, and\n"
            "certifies that the code is Block-MDS. The exit status is 1 if time runs out.",
        .example = "qkdrecon code build --gamma 3 --kappa 7 --field 8 --lift 1019 -o link.code",
        .options = options,
    };
    options_parse(&line, argc, argv);
    asked.request = (qc_request){.field = (uint32_t)field,
                                 .rows = (uint32_t)gamma,
                                 .columns = (uint32_t)kappa,
                                 .lift = (uint32_t)lift,
                                 .girth = (uint32_t)(girth > 0 ? girth : 2 * gamma + 2),
                                 .seed = asked.request.seed};
    return asked;
}

static bool save(const order *asked, const code_report *report, error_msg *err)
{
    const qc_request *request = &asked->request;
    FILE *out = output_open(asked->path, err);
    if (out == NULL)
        return false;
    fprintf(out,
            "# Block-MDS, girth %u. From qkdrecon code build\n"
            "# --gamma %u --kappa %u --field %u --lift %u --girth %u --seed %" PRIu64 "\n\n",
            report->girth, request->rows, request->columns, request->field, request->lift,
            request->girth, request->seed);
    code_config_write(out, report->code);
    return output_close(out, asked->path, err);
}

static int give_up(const order *asked, double fraction)
{
    const qc_request *request = &asked->request;
    const bool splits = qc_lift_least_degree(request->field, request->lift) <= 2 &&
                        (request->lift & (request->lift - 1)) != 0;
    log_line(LOG_ERR,
             "no code found within the time limit of %g s: at best %ld of %u columns fitted; try a "
             "%s lift or a longer --time-limit",
             asked->seconds, lround(fraction * request->columns), request->columns,
             splits ? "larger, prime" : "larger");
    return EXIT_NEGATIVE;
}

static int build(const order *asked)
{
    error_msg err;
    if (!qc_request_check(&asked->request, &err) || !output_possible(asked->path, &err))
        return usage_error("%s", err.text);
    if (asked->path == NULL)
        return usage_error("--output is required: the code file to write");
    code_watch watch = {.label = "placing columns", .deadline = clock_monotonic() + asked->seconds};
    const qc_watcher watcher = code_watcher(&watch);
    qc_code *code = qc_search(&asked->request, &watcher);
    progress_clear();
    if (code == NULL)
        return give_up(asked, watch.fraction);

    /* The search is not trusted. Testing its result afresh takes no longer than it did. */
    code_report report;
    code_report_make(&report, code, INFINITY);
    REQUIRE(code_report_block_mds(&report) && report.girth >= asked->request.girth);
    const bool saved = save(asked, &report, &err);
    if (saved)
        code_report_print(&report, asked->path, asked->json);
    code_report_free(&report);
    qc_code_free(code);
    return saved ? EXIT_DONE : usage_error("%s", err.text);
}

static int run_build(int argc, char **argv)
{
    order asked = parse_order(argc, argv);
    if ((asked.length > 0) == (asked.request.lift > 0))
        return usage_error("give either --lift or --length");
    if (asked.length == 0)
        return build(&asked);

    code_lifts found;
    error_msg err;
    if (!code_lifts_suggest(&found, asked.request, asked.length, &err))
        return usage_error("%s", err.text);
    if (asked.path == NULL || !asked.json)
        code_lifts_print(&found, &asked.request, asked.json);
    if (asked.path == NULL)
        return EXIT_DONE;
    if (!asked.json)
        putchar('\n');
    asked.request.lift = found.best;
    return build(&asked);
}

const command code_build_command = {"build", "search for a Block-MDS code and certify it",
                                    run_build};
