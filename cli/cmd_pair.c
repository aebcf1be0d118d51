/* qkdrecon pair: two files in, two keys out. */
#include <fcntl.h>
#include <inttypes.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "cli/command.h"
#include "cli/link/pair_daemons.h"
#include "cli/output/output.h"
#include "common/intake/inbox_watch.h"
#include "common/keyfile/claim_json.h"
#include "common/runtime/files.h"
#include "common/runtime/log.h"
#include "common/runtime/memory.h"
#include "common/store/records.h"
#include "common/store/streams.h"
#include "node/monitor/record_json.h"

typedef struct {
    link_options link;
    daemon_pair daemons;
    const char *out;
    bool json;
    store *stores[SIDES];
} request;

static void parse(request *asked, int argc, char **argv)
{
    const option_spec options[] = {
        {"out", 'o', "DIR", "where alice.key and bob.key go", .required = true,
         .text = &asked->out},
        {"json", .help = "print the accounting as JSON", .flag = &asked->json},
        {0}};
    options_parse(
        &(command_line){
            .usage = "qkdrecon pair ALICE-FILE BOB-FILE --out DIR --security MODEL [OPTIONS]",
            .description = "Runs both daemons on this machine over two sifted keys, and writes the "
                           "secret\nkey of each as raw bytes. The files are left as they are. For "
                           "one table with\nboth sides, name it twice and give --column two names.",
            .example = "qkdrecon pair alice.txt bob.txt --out keys --security bb84",
            .options = options,
            .more_options = link_options_table(&asked->link),
            .operand_count = SIDES,
            .operands = asked->daemons.inputs},
        argc, argv);
    asked->daemons.link = &asked->link;
}

/* A file's own statement does instead of --min-entropy. */
static void default_to_claim(request *asked)
{
    for (int side = 0; side < SIDES; side++) {
        char *path = xasprintf("%s" CLAIM_SUFFIX, asked->daemons.inputs[side]);
        entropy_claim claim;
        error_msg ignored;
        if (asked->link.security == SECURITY_EXTERNAL && asked->link.min_entropy == 0 &&
            claim_load(&claim, path, &ignored) && claim.kind == CLAIM_MIN_ENTROPY)
            asked->link.min_entropy = claim.min_entropy;
        free(path);
    }
}

/* The daemon sees the file under another name, so its format is settled here. */
static bool probe_input(request *asked, int side, error_msg *err)
{
    const char *path = asked->daemons.inputs[side];
    char *column = link_options_column(&asked->link, side);
    const source_options options = {(source_format)asked->link.format,
                                    (uint32_t)asked->link.alphabet, column};
    source_reader *reader = source_open(path, &options, err);
    uint16_t first = 0;
    size_t count = 0;
    const bool ok = reader != NULL && source_read(reader, &first, 1, &count, err) &&
                    (count > 0 || FAIL(err, "it holds no symbols"));
    if (reader != NULL) {
        asked->daemons.formats[side] = source_detected_format(reader);
        source_close(reader);
    }
    if (!ok)
        error_prefix(err, "%s", path);
    free(column);
    return ok;
}

static bool copy_key(store *from, int descriptor, const char *path, error_msg *err)
{
    enum {
        PIECE = 1 << 20
    };
    const uint64_t bytes = store_state_of(from)->key_confirmed;
    uint8_t *piece = secret_alloc(PIECE, 1);
    bool ok = true;
    for (uint64_t at = 0; ok && at < bytes; at += PIECE) {
        const size_t length = bytes - at < PIECE ? (size_t)(bytes - at) : PIECE;
        ok = (streams_read_key(from, at, piece, length) || store_commit(from, err)) &&
             (file_write_at(descriptor, piece, length, at) || FAIL_FILE(err, "write", path));
    }
    secret_free(piece);
    return ok && (fsync(descriptor) == 0 || FAIL_FILE(err, "write", path));
}

/* Both keys are written in the scratch folder first, so a failure leaves the old pair whole. */
static bool write_keys(request *asked, error_msg *err)
{
    char *drafts[SIDES];
    bool ok = true;
    for (int side = 0; side < SIDES; side++) {
        drafts[side] = path_join(asked->daemons.folders[side], "key");
        const int descriptor = ok ? open(drafts[side], O_WRONLY | O_CREAT | O_CLOEXEC, 0600) : -1;
        ok = ok && (descriptor >= 0 || FAIL_FILE(err, "create", drafts[side])) &&
             (asked->stores[side] = store_open(asked->daemons.stores[side], STORE_READ, err)) &&
             copy_key(asked->stores[side], descriptor, drafts[side], err);
        if (descriptor >= 0)
            close(descriptor);
    }
    for (int side = 0; side < SIDES; side++) {
        char *path = xasprintf("%s/%s.key", asked->out, side_names[side]);
        ok = ok && (rename(drafts[side], path) == 0 || FAIL_FILE(err, "write", path));
        free(path);
        free(drafts[side]);
    }
    return ok && folder_sync(asked->out, err);
}

static void print_summary(const request *asked, const block_record *sum, uint64_t blocks)
{
    printf("symbols in   %" PRIu64 " in %" PRIu64 " block%s\n", sum->symbols, blocks,
           blocks == 1 ? "" : "s");
    if (isfinite(record_error_rate(sum)))
        printf("error rate   %.3f%%\n", 100 * record_error_rate(sum));
    printf("leak         %" PRIu64 " bits", ledger_total(&sum->leak));
    if (isfinite(record_efficiency(sum)))
        printf(", %.3f times the least possible", record_efficiency(sum));
    printf("\nkey out      %" PRIu64 " bits, %.4f a symbol\n", sum->key_bits,
           (double)sum->key_bits / (double)sum->symbols);
    if (sum->key_bits > 0)
        printf("written to   %s/alice.key and bob.key\n", asked->out);
}

/* The blocks are printed one by one, for there may be very many. */
static void print_json(const request *asked, const block_record *sum)
{
    json_t *totals = json_pack(
        "{sI so sI so sI sI}", "symbols", (json_int_t)sum->symbols, "qber",
        json_measurement(record_error_rate(sum)), "leak_bits", (json_int_t)ledger_total(&sum->leak),
        "efficiency", json_measurement(record_efficiency(sum)), "key_bits",
        (json_int_t)sum->key_bits, "round_trips", (json_int_t)sum->round_trips);
    putchar('{');
    output_json(totals, JSON_EMBED);
    fputs(", \"blocks\": [", stdout);
    block_record record = {0}, bob = {0};
    for (const char *separator = "";
         records_after(asked->stores[SIDE_ALICE], record.serial, &record); separator = ", ") {
        /* Only Bob knows this one. */
        if (records_after(asked->stores[SIDE_BOB], bob.serial, &bob) && bob.id == record.id)
            record.msc_finishes = bob.msc_finishes;
        json_t *entry = record_to_json(&record);
        fputs(separator, stdout);
        output_json(entry, 0);
    }
    puts("]}");
}

static int report(const request *asked)
{
    block_record record = {0}, sum = {0};
    uint64_t counts[OUTCOME_COUNT] = {0}, blocks = 0;
    for (; records_after(asked->stores[SIDE_ALICE], record.serial, &record); blocks++) {
        record_accumulate(&sum, &record);
        counts[record.outcome]++;
    }
    if (asked->json)
        print_json(asked, &sum);
    else
        print_summary(asked, &sum, blocks);
    fflush(stdout);
    for (block_outcome outcome = OUTCOME_OK + 1; outcome < OUTCOME_COUNT; outcome++)
        if (counts[outcome] > 0)
            log_line(LOG_ERR, "no key from %" PRIu64 " of %" PRIu64 " blocks (%s): %s",
                     counts[outcome], blocks, outcome_names[outcome], outcome_explanation(outcome));
    return sum.key_bits > 0 ? EXIT_DONE : EXIT_NEGATIVE;
}

static int run(int argc, char **argv)
{
    request asked = {0};
    parse(&asked, argc, argv);
    default_to_claim(&asked);
    error_msg err;
    const bool ok = link_options_check(&asked.link, &err) &&
                    probe_input(&asked, SIDE_ALICE, &err) && probe_input(&asked, SIDE_BOB, &err) &&
                    folder_ensure(asked.out, 0700, &err) &&
                    daemon_pair_run(&asked.daemons, asked.out, &err) && write_keys(&asked, &err);
    const int status = ok ? report(&asked) : usage_error("%s", err.text);
    store_close(asked.stores[SIDE_ALICE]);
    store_close(asked.stores[SIDE_BOB]);
    daemon_pair_clean_up(&asked.daemons);
    link_options_free(&asked.link);
    return status;
}

const command command_pair = {"pair", "turn two sifted key files into two equal secret keys", run};
