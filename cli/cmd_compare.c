/* qkdrecon compare: how two key files differ, and why. */
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "cli/command.h"
#include "cli/compare/compare_report.h"
#include "cli/options/input_options.h"
#include "cli/output/output.h"

enum {
    OUTPUT_PLOT,
    OUTPUT_POSITIONS,
    OUTPUT_CONFUSIONS,
    OUTPUT_ALIGNED,
    OUTPUTS
};

typedef struct {
    const char *paths[SIDES], *outputs[OUTPUTS];
    input_options input;
    event_options events;
    uint64_t alphabet;
    bool json, prints_positions;
} request;

static void parse(request *asked, int argc, char **argv)
{
    /* clang-format off */
    const option_spec options[] = {
        {"alphabet", 0, "Q", "symbols are 0 to Q-1 (default: as the largest one suggests)",
         .count = &asked->alphabet, .min = 2, .max = ALPHABET_MAX},
        INPUT_OPTION_ROWS(&asked->input),
        {"plot", 0, "FILE.svg", "draw the error rate along the files",
         .text = &asked->outputs[OUTPUT_PLOT]},
        {"positions", 0, "FILE", "list where they differ, from 0; - prints that alone",
         .text = &asked->outputs[OUTPUT_POSITIONS]},
        {"confusions", 0, "FILE.csv", "write the whole table of confusions",
         .text = &asked->outputs[OUTPUT_CONFUSIONS]},
        {"aligned", 0, "FILE.csv", "write both sides, mended, as the columns alice and bob",
         .text = &asked->outputs[OUTPUT_ALIGNED]},
        {"json", .help = "print JSON", .flag = &asked->json},
        {0}};
    /* clang-format on */
    options_parse(
        &(command_line){
            .usage = "qkdrecon compare ALICE-FILE BOB-FILE [OPTIONS]",
            .description =
                "Counts the errors between two key files. Finds offsets, slips, inverted "
                "bits,\na swapped bit order, shifted time bins and unsifted data, and "
                "names the remedy.",
            .example = "qkdrecon compare alice.txt bob.txt --plot errors.svg",
            .options = options,
            .more_options = (const option_spec[]){EVENT_OPTION_ROWS(&asked->events), {0}},
            .operand_count = SIDES,
            .operands = asked->paths},
        argc, argv);
    const char **positions = &asked->outputs[OUTPUT_POSITIONS];
    asked->prints_positions = *positions != NULL && strcmp(*positions, "-") == 0;
    *positions = asked->prints_positions ? NULL : *positions;
    if (asked->prints_positions && asked->json)
        exit(usage_error("--json and --positions - would share standard output; name a file"));
}

static bool check_outputs(const request *asked, error_msg *err)
{
    for (size_t i = 0; i < OUTPUTS; i++)
        if (!output_spares(asked->outputs[i], asked->paths, SIDES, "choose another name", err) ||
            !output_possible(asked->outputs[i], err))
            return false;
    return true;
}

/* These tell about raw key, so a new one is for its owner alone. */
static FILE *open_private(const char *path, error_msg *err)
{
    const mode_t usual = umask(0077);
    FILE *out = output_open(path, err);
    umask(usual);
    return out;
}

static bool save(const comparison *files, const char *path,
                 void (*write_to)(const comparison *, FILE *), error_msg *err)
{
    if (path == NULL)
        return true;
    FILE *out = open_private(path, err);
    if (out != NULL)
        write_to(files, out);
    return out != NULL && output_close(out, path, err);
}

static comparison *compare(const request *asked, error_msg *err)
{
    const char *path = asked->outputs[OUTPUT_POSITIONS];
    FILE *positions = path != NULL || asked->prints_positions ? open_private(path, err) : NULL;
    if (path != NULL && positions == NULL)
        return NULL;
    const comparison_observer observer = compare_observer(positions);
    comparison *files = event_options_given(&asked->events)
                            ? comparison_of_events(asked->paths, asked->events.sides, &observer,
                                                   &(bool){false}, err)
                            : comparison_new(asked->paths, asked->input.sides, &observer, err);
    error_msg unwritten;
    if (positions == NULL || output_close(positions, path, &unwritten) || files == NULL)
        return files;
    *err = unwritten;
    comparison_free(files);
    return NULL;
}

static bool save_outputs(const request *asked, const comparison *files, error_msg *err)
{
    const char *const *paths = asked->outputs;
    if (paths[OUTPUT_ALIGNED] != NULL && (files->alice.symbols > COMPARISON_ALIGNED_MAX ||
                                          files->bob.symbols > COMPARISON_ALIGNED_MAX))
        return FAIL(err, "--aligned takes at most %d symbols; split the files",
                    COMPARISON_ALIGNED_MAX);
    return (paths[OUTPUT_PLOT] == NULL || compare_save_plot(files, paths[OUTPUT_PLOT], err)) &&
           save(files, paths[OUTPUT_CONFUSIONS], compare_write_confusions, err) &&
           save(files, paths[OUTPUT_ALIGNED], compare_write_aligned, err);
}

static int run(int argc, char **argv)
{
    request asked = {0};
    parse(&asked, argc, argv);
    if (event_options_given(&asked.events) && asked.alphabet == 0)
        asked.alphabet = 2;
    error_msg err;
    comparison *files = NULL;
    const bool ok = input_options_settle(&asked.input, (uint32_t)asked.alphabet, &err) &&
                    event_options_settle(&asked.events, &asked.input, 0, &err) &&
                    check_outputs(&asked, &err) && (files = compare(&asked, &err)) != NULL &&
                    save_outputs(&asked, files, &err);
    if (ok && !asked.prints_positions) {
        findings found = findings_of(files);
        (asked.json ? compare_print_json : compare_print_text)(files, &found);
        findings_free(&found);
    }
    comparison_free(files);
    event_options_free(&asked.events);
    input_options_free(&asked.input);
    return ok ? EXIT_DONE : usage_error("%s", err.text);
}

const command command_compare = {"compare", "show how two key files differ, and why", run};
