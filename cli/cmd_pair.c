/* qkdrecon pair: two files in, two keys out. */
#include "cli/command.h"
#include "cli/link/pair_keys.h"
#include "cli/link/pair_report.h"
#include "lib/formats/files.h"

typedef struct {
    link_options link;
    pair_inputs inputs;
    const char *out;
    int key_format;
    bool json;
} request;

static void parse(request *asked, int argc, char **argv)
{
    const option_spec options[] = {
        {"out", 'o', "DIR", "where alice.key and bob.key go; earlier ones are kept",
         .required = true, .text = &asked->out},
        {"key-format", 0, "F", "raw (default) or hex", .choice = &asked->key_format,
         .choices = key_file_format_names},
        {"json", .help = "print the accounting as JSON", .flag = &asked->json},
        {0}};
    options_parse(
        &(command_line){
            .usage = "qkdrecon pair ALICE-FILE BOB-FILE --out DIR --security MODEL [OPTIONS]",
            .description = "Runs both daemons on this machine over two sifted keys, and writes the "
                           "secret\nkey of each. The files are left as they are. For one table "
                           "with both sides,\nname it twice and give --column two names. For "
                           "unsifted events, give\n--alice-events and --bob-events.",
            .example = "qkdrecon pair alice.txt bob.txt --out keys --security bb84",
            .options = options,
            .more_options = link_options_table(&asked->link),
            .operand_count = SIDES,
            .operands = asked->inputs.paths},
        argc, argv);
}

static bool prepare(request *asked, error_msg *err)
{
    return pair_inputs_read_claims(&asked->inputs, &asked->link, err) &&
           link_options_check(&asked->link, err) &&
           (event_options_given(&asked->link.events)
                ? pair_inputs_probe_events(&asked->inputs, asked->link.events.sides, err)
                : pair_inputs_probe(&asked->inputs, asked->link.input.sides, err)) &&
           pair_keys_possible(asked->out, asked->inputs.paths, err) &&
           link_options_draw_pool(&asked->link, err) && folder_ensure(asked->out, 0700, err);
}

static int distil(const request *asked)
{
    daemon_pair daemons = {.link = &asked->link, .inputs = asked->inputs.paths};
    store *stores[SIDES] = {NULL, NULL};
    const pair_run finished = {&asked->link, &asked->inputs, stores, asked->out, asked->json};
    pair_report_readings(&finished);
    error_msg err;
    bool ok = daemon_pair_run(&daemons, asked->out, &err);
    for (int side = 0; ok && side < SIDES; side++)
        ok = (stores[side] = store_open(daemons.stores[side], STORE_READ, &err)) != NULL;
    ok = ok &&
         pair_keys_write(&daemons, stores, asked->out, (key_file_format)asked->key_format, &err);
    const int status = ok ? pair_report(&finished) : usage_error("%s", err.text);
    store_close(stores[SIDE_ALICE]);
    store_close(stores[SIDE_BOB]);
    daemon_pair_clean_up(&daemons);
    if (daemons.refused)
        pair_report_refusal(&finished);
    return status;
}

static int run(int argc, char **argv)
{
    request asked = {0};
    parse(&asked, argc, argv);
    error_msg err;
    const int status = prepare(&asked, &err) ? distil(&asked) : usage_error("%s", err.text);
    pair_inputs_free(&asked.inputs);
    link_options_free(&asked.link);
    return status;
}

const command command_pair = {
    "pair", "turn two files of raw key or events into two equal secret keys", run};
