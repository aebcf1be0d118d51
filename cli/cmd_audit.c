/* qkdrecon audit: the entropy accounting of each block. */
#include <inttypes.h>
#include <stdlib.h>
#include <time.h>

#include "cli/command.h"
#include "cli/output/output.h"
#include "lib/bounds/advice.h"
#include "node/base/config.h"
#include "node/monitor/record_json.h"
#include "node/store/records.h"

static void print_row(const block_record *record)
{
    char when[32] = "";
    struct tm parts;
    const time_t seconds = (time_t)record->time;
    if (gmtime_r(&seconds, &parts) != NULL)
        strftime(when, sizeof when, "%FT%TZ", &parts);
    printf("%7" PRIu64 " %-20s %9" PRIu64 " %7" PRIu64 " %6" PRIu64 " %10.0f %9" PRIu64 " %9" PRIu64
           " %6.0f %5" PRIu64 " %9" PRIu64 " %s\n",
           record->id, when, record->symbols, record->sample_symbols, record->sample_errors,
           record->entropy_bits, ledger_total(&record->leak), record->forfeited_bits,
           record->margin_bits, record->auth_bits, record->key_bits,
           outcome_names[record->outcome]);
}

/* Under the block's row, in its columns. */
static void print_terms(const block_record *record)
{
    for (size_t i = 0; i < BLOCK_PARTS_MAX; i++) {
        const part_record *part = &record->parts[i];
        if (record->parts[1].symbols > 0)
            printf("%7s part %-15c %9" PRIu64 " %7s %6" PRIu64 " %10.0f %9" PRIu64 " %9" PRIu64
                   " %6.0f %5" PRIu64 " %9" PRIu64 " phase errors %.3f%%\n",
                   "", (int)('A' + i), part->symbols, "", part->errors, part->entropy_bits,
                   part->leak_bits, part->forfeited_bits, part->margin_bits, part->auth_bits,
                   part->key_bits, 100 * part->phase_error_rate);
        if (part->bias_bits > 0)
            printf("%7s the entropy is after an allowance of %" PRIu64 " bits for bias\n", "",
                   part->bias_bits);
    }
    if (advice_has_decoy_terms(record))
        printf("%7s s_0 %.0f, s_1 %.0f, phase errors %.3f%%\n", "", record->vacuum_bits,
               record->single_bits, 100 * record->parts[0].phase_error_rate);
    if (record->outcome == OUTCOME_TOO_SHORT)
        printf("%7s %s\n", "", advice_for(record, 0).text);
}

static void list(store *stored, uint64_t last, bool as_json)
{
    block_record record = {.serial = UINT64_MAX};
    const uint64_t newest = records_before(stored, record.serial, &record) ? record.serial : 0;
    record.serial = last != 0 && last < newest ? newest - last : 0;
    if (!as_json)
        printf("%7s %-20s %9s %7s %6s %10s %9s %9s %6s %5s %9s %s\n", "block", "time", "symbols",
               "sample", "errors", "entropy", "leak", "forfeited", "margin", "auth", "key",
               "status");
    while (records_after(stored, record.serial, &record) && record.serial <= newest) {
        if (as_json) {
            output_json_line(record_to_json(&record));
        } else {
            print_row(&record);
            print_terms(&record);
        }
    }
}

static int run(int argc, char **argv)
{
    const char *config = NULL;
    bool as_json = false;
    uint64_t last = 0;
    const option_spec options[] = {
        {"config", 'c', "FILE", "the node's configuration", .required = true, .text = &config},
        {"last", 0, "N", "only the newest N blocks", .count = &last, .min = 1},
        {"json", .help = "print every field as JSON, one block a line", .flag = &as_json},
        {0}};
    options_parse(
        &(command_line){.usage = "qkdrecon audit -c FILE [--last N] [--json]",
                        .description =
                            "Lists each block's accounting, in bits. In every "
                            "row with key,\nkey <= entropy - leak - forfeited - margin - auth.\nIn "
                            "a block of two parts, that holds for the row of each part.",
                        .example = "qkdrecon audit -c link/alice/qkdrecon.conf --last 20",
                        .options = options},
        argc, argv);
    error_msg err;
    char *folder = config_state_folder(config, &err);
    const bool found =
        folder != NULL &&
        (store_exists(folder) ||
         FAIL(&err, "there is no store in %s yet; the daemon makes it when it starts", folder));
    store *stored = found ? store_open(folder, STORE_READ, &err) : NULL;
    free(folder);
    if (stored != NULL)
        list(stored, last, as_json);
    /* With nothing changed, a commit only reports whether reading has failed. */
    const bool ok = stored != NULL && store_commit(stored, &err);
    store_close(stored);
    return ok ? EXIT_DONE : usage_error("%s", err.text);
}

const command command_audit = {"audit", "list each block's entropy accounting", run};
