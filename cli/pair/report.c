/* What `qkdrecon pair` prints about a run. */
#include <inttypes.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "cli/compare/compare_report.h"
#include "cli/output/output.h"
#include "cli/pair/pair.h"
#include "common/log.h"
#include "lib/base/memory.h"
#include "lib/base/text.h"
#include "lib/bounds/advice.h"
#include "node/monitor/status.h"
#include "node/store/records.h"

/* Comparing costs little at this size, so it is done even if every block gave key. */
enum {
    SMALL_SYMBOLS = 1 << 18,
    SMALL_ALPHABET = 1024
};

typedef struct {
    block_record sum;
    uint64_t blocks, outcomes[OUTCOME_COUNT];
    block_record longest[OUTCOME_COUNT]; /* of the blocks that ended so */
    double error_rate, efficiency;       /* not a number where nothing was measured */
    findings found;
    double commonest_share; /* among Alice's symbols, if a block was too biased; otherwise 0 */
} totals;

/* A block weighs as much as it is long, even if only its sample was compared. */
static totals add_up(store *alice)
{
    totals all = {0};
    block_record record = {0}, reconciled = {0};
    double errors = 0, measured = 0;
    for (; records_after(alice, record.serial, &record); all.blocks++) {
        record_accumulate(&all.sum, &record);
        all.outcomes[record.outcome]++;
        if (record.symbols >= all.longest[record.outcome].symbols)
            all.longest[record.outcome] = record;
        if (isfinite(record_efficiency(&record)))
            record_accumulate(&reconciled, &record);
        if (isfinite(record_error_rate(&record))) {
            errors += record_error_rate(&record) * (double)record.symbols;
            measured += (double)record.symbols;
        }
    }
    all.error_rate = measured > 0 ? errors / measured : NAN;
    all.efficiency = record_efficiency(&reconciled);
    return all;
}

/* Adds the findings and the exact figures, unless the files cannot be read. */
static void compare_inputs(const pair_run *run, totals *all)
{
    const link_options *link = &run->link;
    const char *const *paths = run->inputs;
    const bool sifts = event_options_given(&link->events);
    const comparison_observer observer = compare_observer(NULL);
    bool nothing_left = false;
    error_msg err;
    comparison *files =
        sifts ? comparison_of_events(paths, link->events.sides, &observer, &nothing_left, &err)
              : comparison_new(paths, link->input.sides, &observer, &err);
    if (nothing_left)
        all->found = (findings){{xstrdup(err.text)}, .count = 1, .causes = 1};
    if (files == NULL)
        return;
    all->found = findings_of(files);
    /* A comparison leaves out the double clicks, for which the daemons draw symbols. */
    if (!sifts || !isfinite(all->error_rate))
        all->error_rate = error_rate_of(files->standing.total);
    if (all->outcomes[OUTCOME_BIASED_SOURCE] > 0)
        all->commonest_share = tally_commonest_share(&files->standing);
    comparison_free(files);
}

static void log_findings(const findings *found)
{
    for (size_t i = 0; i < found->count; i++)
        log_line(LOG_NOTICE, "%s", found->sentences[i]);
    if (found->count > 0)
        log_line(LOG_NOTICE, "qkdrecon compare shows more about the two files.");
}

void pair_report_refusal(const pair_run *run)
{
    totals all = {0};
    compare_inputs(run, &all);
    log_findings(&all.found);
    findings_free(&all.found);
}

void pair_report_readings(const pair_run *run)
{
    for (int side = 0; !run->json && side < SIDES; side++) {
        char *path = text_printable(run->inputs[side]);
        printf("%-12s %s, as %s\n", side_names[side], path, run->readings[side]);
        free(path);
    }
    fflush(stdout);
}

static uint64_t double_clicks(const pair_run *run)
{
    return store_state_of(run->stores[SIDE_ALICE])->double_clicks +
           store_state_of(run->stores[SIDE_BOB])->double_clicks;
}

static void print_summary(const pair_run *run, const totals *all)
{
    const block_record *sum = &all->sum;
    if (event_options_given(&run->link.events))
        printf("events in    %" PRIu64 " clicks, %" PRIu64 " of them double\n", sum->events,
               double_clicks(run));
    printf("symbols in   %" PRIu64 " in %" PRIu64 " block%s\n", sum->symbols, all->blocks,
           all->blocks == 1 ? "" : "s");
    if (isfinite(all->error_rate))
        printf("error rate   %.3f%%\n", 100 * all->error_rate);
    printf("leak         %" PRIu64 " bits", ledger_total(&sum->leak));
    if (isfinite(all->efficiency))
        printf(", %.3f times the least possible", all->efficiency);
    printf("\nkey out      %" PRIu64 " bits, %.4f a symbol\n", sum->key_bits,
           (double)sum->key_bits / fmax((double)sum->symbols, 1));
    if (sum->key_bits > 0)
        printf("written to   %s%salice.key and bob.key\n", run->out,
               run->out[strlen(run->out) - 1] == '/' ? "" : "/");
}

static json_t *readings_to_json(const pair_run *run)
{
    json_t *readings = json_object();
    for (int side = 0; side < SIDES; side++)
        json_object_set_new(readings, side_names[side], json_string(run->readings[side]));
    return readings;
}

/* The blocks are printed one by one, for there may be very many. */
static void print_json(const pair_run *run, const totals *all)
{
    const block_record *sum = &all->sum;
    json_t *head = json_pack(
        "{sI so sI so sI sI}", "symbols", (json_int_t)sum->symbols, "qber",
        json_measurement(all->error_rate), "leak_bits", (json_int_t)ledger_total(&sum->leak),
        "efficiency", json_measurement(all->efficiency), "key_bits", (json_int_t)sum->key_bits,
        "round_trips", (json_int_t)sum->round_trips);
    const bool sifts = event_options_given(&run->link.events);
    json_object_set_new(head, "events",
                        sifts ? json_integer((json_int_t)sum->events) : json_null());
    json_object_set_new(head, "double_clicks",
                        sifts ? json_integer((json_int_t)double_clicks(run)) : json_null());
    json_object_set_new(head, "read_as", readings_to_json(run));
    json_object_set_new(head, "findings", findings_to_json(&all->found));
    putchar('{');
    output_json(head, JSON_EMBED);
    fputs(", \"blocks\": [", stdout);
    block_record record = {0}, bob = {0};
    for (const char *separator = ""; records_after(run->stores[SIDE_ALICE], record.serial, &record);
         separator = ", ") {
        /* Only Bob knows this one. */
        if (records_after(run->stores[SIDE_BOB], bob.serial, &bob) && bob.id == record.id)
            record.msc_finishes = bob.msc_finishes;
        json_t *entry = record_to_json(&record);
        fputs(separator, stdout);
        output_json(entry, 0);
    }
    puts("]}");
}

/* What a block, which sees only its own symbols, may make of files that do not match. */
static bool is_symptom(block_outcome outcome)
{
    return outcome == OUTCOME_STUCK_SOURCE || outcome == OUTCOME_BIASED_SOURCE ||
           outcome == OUTCOME_UNRELATED_INPUT || outcome == OUTCOME_ERROR_RATE ||
           outcome == OUTCOME_TOO_SHORT || outcome == OUTCOME_DECODING_FAILED;
}

/* Where the cause is known, a symptom's remedy would only mislead. */
static void explain_failures(const pair_run *run, const totals *all, bool cause_known)
{
    uint64_t caused = 0;
    for (block_outcome outcome = OUTCOME_OK + 1; outcome < OUTCOME_COUNT; outcome++) {
        if (cause_known && is_symptom(outcome))
            caused += all->outcomes[outcome];
        else if (all->outcomes[outcome] > 0)
            log_line(
                LOG_ERR, "no key from %" PRIu64 " of %" PRIu64 " blocks (%s): %s",
                all->outcomes[outcome], all->blocks, outcome_names[outcome],
                advice_for(&all->longest[outcome], link_options_block_symbols(&run->link)).text);
    }
    if (!cause_known && all->commonest_share > 0)
        log_line(LOG_NOTICE,
                 "Alice's commonest symbol makes up %.1f%%, so no --min-entropy above %.3f can be "
                 "true of her source; sampling assumes %.3f.",
                 100 * all->commonest_share, -log2(all->commonest_share),
                 log2((double)run->link.alphabet));
    if (caused > 0)
        log_line(LOG_ERR, "no key from %" PRIu64 " of %" PRIu64 " blocks", caused, all->blocks);
}

int pair_report(const pair_run *run)
{
    totals all = add_up(run->stores[SIDE_ALICE]);
    const bool failed = all.outcomes[OUTCOME_OK] < all.blocks || all.sum.key_bits == 0;
    if (failed || (all.sum.symbols <= SMALL_SYMBOLS && run->link.alphabet <= SMALL_ALPHABET &&
                   !event_options_given(&run->link.events)))
        compare_inputs(run, &all);
    if (run->json)
        print_json(run, &all);
    else
        print_summary(run, &all);
    fflush(stdout);
    const bool takes_shift =
        run->link.security == SECURITY_SAMPLING || run->link.security == SECURITY_EXTERNAL;
    explain_failures(run, &all, all.found.causes > (takes_shift && all.found.shifted));
    if (failed || all.found.causes > 0)
        log_findings(&all.found);
    findings_free(&all.found);
    if (all.sum.key_bits > 0 && run->identical)
        log_line(LOG_WARNING, "not one symbol differs between the sides; if one is a copy of the "
                              "other, the key is not secret");
    return all.sum.key_bits > 0 ? EXIT_DONE : EXIT_NEGATIVE;
}
