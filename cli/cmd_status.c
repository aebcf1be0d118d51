/* qkdrecon status and audit: a node at a glance, and the accounting of each of its blocks. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

#include "cli/command.h"
#include "cli/output/output.h"
#include "lib/bounds/advice.h"
#include "lib/bounds/protocol.h"
#include "node/base/config.h"
#include "node/monitor/status.h"
#include "node/store/records.h"

/* From the daemon or, if that is not running, from its store. */
static json_t *fetch(const char *folder, error_msg *err)
{
    json_t *status = control_ask(folder, err);
    if (status != NULL || err->kind != ERROR_MISSING)
        return status;
    if (!store_exists(folder))
        return status_of_store(NULL);
    store *stored = store_open(folder, STORE_READ, err);
    status = stored != NULL ? status_of_store(stored) : NULL;
    store_close(stored);
    return status;
}

static double number(const json_t *object, const char *name)
{
    return json_number_value(json_object_get(object, name));
}

static const char *text(const json_t *object, const char *name)
{
    return json_string_value(json_object_get(object, name));
}

static void print_bits(double bits)
{
    static const char *const units[] = {"bit", "kbit", "Mbit", "Gbit", "Tbit"};
    size_t unit = 0;
    for (; bits >= 1000 && unit < 4; unit++)
        bits /= 1000;
    printf("%.*f %s", unit == 0 ? 0 : 2, bits, units[unit]);
}

static void print_link(const json_t *status)
{
    const bool up = json_is_true(json_object_get(status, "link_up"));
    if (up)
        printf("link         up%s\n", text(status, "paused") != NULL ? ", paused" : "");
    else
        printf("link         down: %s\n", text(status, "link_problem"));
    if (up && text(status, "waiting_for") != NULL)
        printf("waiting for  %s\n", text(status, "waiting_for"));
    const protocol_version *spoken =
        protocol_numbered((uint64_t)json_integer_value(json_object_get(status, "protocol")));
    if (spoken != NULL && spoken->weakness != NULL)
        printf("protocol     version %u, which has weaker seals; upgrade the other node\n",
               (unsigned)spoken->number);
    if (json_is_number(json_object_get(status, "qber")))
        printf("error rate   %.3f%%, and %.3f%% in the last block\n", 100 * number(status, "qber"),
               100 * number(status, "last_qber"));
    if (json_is_number(json_object_get(status, "efficiency")))
        printf("efficiency   %.3f\n", number(status, "efficiency"));
    fputs("key rate     ", stdout);
    print_bits(number(status, "key_bits_per_second"));
    puts("/s");
}

static void print_store(const json_t *status)
{
    fputs("store        ", stdout);
    print_bits(number(status, "key_bits_available"));
    fputs(" available", stdout);
    if (number(status, "key_bits_capacity") > 0)
        printf(" (%.1f%% full)",
               100 * number(status, "key_bits_available") / number(status, "key_bits_capacity"));
    fputs(", ", stdout);
    print_bits(number(status, "key_bits_uncollected"));
    printf(" uncollected, %.0f authentication keys\n", number(status, "auth_keys_left"));
    printf("input        %.0f symbols waiting", number(status, "symbols_waiting"));
    if (json_is_true(json_object_get(status, "running")))
        printf(", %.0f files without a partner, %.0f set aside", number(status, "files_unpaired"),
               number(status, "files_set_aside"));
    putchar('\n');
    if (number(status, "files_in_inbox") > 0)
        printf("inbox        %.0f files to read, %.0f of them unfinished\n",
               number(status, "files_in_inbox"), number(status, "files_unfinished"));
    if (text(status, "input_problem") != NULL)
        printf("not taken    %s\n", text(status, "input_problem"));
    if (text(status, "last_set_aside") != NULL)
        printf("set aside    %s\n", text(status, "last_set_aside"));
}

static void print_requests(const json_t *status)
{
    const json_t *requests = json_object_get(status, "key_requests");
    if (requests != NULL)
        printf("requests     %.0f delivered, %.0f unavailable, %.0f unauthorized, %.0f invalid; "
               "%.0f keys expired\n",
               number(requests, "delivered"), number(requests, "unavailable"),
               number(requests, "unauthorized"), number(requests, "invalid"),
               number(status, "keys_expired"));
}

static void print_blocks(const json_t *status)
{
    printf("blocks       %.0f in flight", number(status, "blocks_in_flight"));
    const char *outcome = NULL;
    const json_t *count = NULL;
    json_object_foreach(json_object_get(status, "blocks"), outcome, count)
    {
        if (json_number_value(count) > 0)
            printf(", %.0f %s", json_number_value(count), outcome);
    }
    putchar('\n');
    const json_t *last = json_object_get(status, "last_block");
    if (number(last, "key_bits") > 0)
        printf("last block   %.0f: %.0f symbols gave %.0f bits\n", number(last, "id"),
               number(last, "symbols"), number(last, "key_bits"));
    const json_t *failure = json_object_get(status, "last_failure");
    if (json_is_object(failure))
        printf("no key       block %.0f (%s): %s\n", number(failure, "id"), text(failure, "status"),
               text(failure, "reason"));
}

static void print_status(const json_t *status, bool as_json)
{
    if (as_json) {
        output_json_line(json_deep_copy(status));
    } else {
        print_link(status);
        print_store(status);
        print_requests(status);
        print_blocks(status);
        const json_t *warnings = json_object_get(status, "credential_warnings");
        for (size_t i = 0; i < json_array_size(warnings); i++)
            printf("credentials  %s\n", json_string_value(json_array_get(warnings, i)));
        if (text(status, "needs_restart") != NULL)
            printf("restart for  %s\n", text(status, "needs_restart"));
    }
}

static int run_status(int argc, char **argv)
{
    const char *config = NULL;
    bool as_json = false, watch = false;
    const option_spec options[] = {
        {"config", 'c', "FILE", "the node's configuration", .required = true, .text = &config},
        {"json", .help = "print JSON, one object a line", .flag = &as_json},
        {"watch", 'w', .help = "refresh every second until interrupted", .flag = &watch},
        {0}};
    options_parse(&(command_line){.usage = "qkdrecon status -c FILE [--json] [--watch]",
                                  .description =
                                      "Shows the link, the recent blocks and the store of "
                                      "one node, running or not.",
                                  .example = "qkdrecon status -c link/alice/qkdrecon.conf",
                                  .options = options},
                  argc, argv);
    error_msg err;
    char *folder = config_state_folder(config, &err);
    json_t *status = NULL;
    while (folder != NULL && (status = fetch(folder, &err)) != NULL) {
        if (watch && !as_json)
            fputs(isatty(STDOUT_FILENO) ? "\033[H\033[2J" : "\n", stdout);
        print_status(status, as_json);
        json_decref(status);
        if (!watch || fflush(stdout) != 0 || sleep(1) != 0)
            break;
    }
    free(folder);
    return status != NULL ? EXIT_DONE : usage_error("%s", err.text);
}

const command command_status = {"status", "show a node's link, blocks and store", run_status};

static void print_block_row(const block_record *record)
{
    char when[32] = "";
    struct tm calendar;
    const time_t seconds = (time_t)record->time;
    if (gmtime_r(&seconds, &calendar) != NULL)
        strftime(when, sizeof when, "%FT%TZ", &calendar);
    printf("%7" PRIu64 " %-20s %9" PRIu64 " %7" PRIu64 " %6" PRIu64 " %10.0f %9" PRIu64 " %9" PRIu64
           " %6.0f %5" PRIu64 " %9" PRIu64 " %s\n",
           record->id, when, record->symbols, record->sample_symbols, record->sample_errors,
           record->entropy_bits, ledger_total(&record->leak), record->forfeited_bits,
           record->margin_bits, record->auth_bits, record->key_bits,
           outcome_names[record->outcome]);
}

/* Under the block's row, in its columns. */
static void print_block_details(const block_record *record)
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
    if (advice_has_decoy_figures(record))
        printf("%7s s_0 %.0f, s_1 %.0f, phase errors %.3f%%\n", "", record->vacuum_bits,
               record->single_bits, 100 * record->parts[0].phase_error_rate);
    if (record->outcome == OUTCOME_TOO_SHORT)
        printf("%7s %s\n", "", advice_for(record, 0).text);
}

static void list_blocks(store *stored, uint64_t last, bool as_json)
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
            print_block_row(&record);
            print_block_details(&record);
        }
    }
}

static int run_audit(int argc, char **argv)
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
        list_blocks(stored, last, as_json);
    /* With nothing changed, a commit only reports whether reading has failed. */
    const bool ok = stored != NULL && store_commit(stored, &err);
    store_close(stored);
    return ok ? EXIT_DONE : usage_error("%s", err.text);
}

const command command_audit = {"audit", "list each block's entropy accounting", run_audit};
