#include "cli/code/code_report.h"

#include <inttypes.h>
#include <stdlib.h>

#include "cli/code/code_commands.h"
#include "cli/output/output.h"
#include "cli/output/progress.h"
#include "lib/base/text.h"
#include "lib/schemes/blockmds/qc_certify.h"
#include "lib/schemes/blockmds/qc_code.h"

enum {
    DIGEST_DIGITS = 2 * QC_DIGEST_BYTES,
    PRINTED_FAILURES = 20
};

void code_report_make(code_report *report, const qc_code *code, double deadline)
{
    code_watch watch = {.label = "testing column sets", .deadline = deadline};
    const qc_watcher watcher = code_watcher(&watch);
    *report = (code_report){
        .code = code, .certificate = qc_certify(code, &watcher), .girth = qc_girth(code)};
    report->sampling = qc_sampling_find(code, report->dropped, &report->sampling_problem);
    progress_clear();
}

void code_report_free(code_report *report)
{
    free(report->certificate.failing);
}

bool code_report_block_mds(const code_report *report)
{
    return report->certificate.complete && report->certificate.failures == 0;
}

static void write_digest(char *text, const qc_code *code)
{
    uint8_t digest[QC_DIGEST_BYTES];
    qc_code_digest(code, digest);
    for (size_t i = 0; i < QC_DIGEST_BYTES; i++)
        snprintf(text + 2 * i, 3, "%02x", digest[i]);
}

static json_t *matrix_json(const qc_code *code, bool powers)
{
    json_t *rows = json_array();
    for (size_t i = 0; i < code->rows; i++) {
        json_t *row = json_array();
        for (const qc_block *block = qc_block_at(code, i, 0); block < qc_block_at(code, i + 1, 0);
             block++)
            json_array_append_new(row,
                                  json_integer(powers ? qc_written_power(block) : block->scale));
        json_array_append_new(rows, row);
    }
    return rows;
}

static json_t *failing_json(const code_report *report)
{
    json_t *sets = json_array();
    const uint16_t *column = report->certificate.failing;
    for (size_t i = 0; i < report->certificate.failures; i++) {
        json_t *set = json_array();
        for (size_t k = 0; k < report->code->rows; k++)
            json_array_append_new(set, json_integer(*column++));
        json_array_append_new(sets, set);
    }
    return sets;
}

static json_t *dropped_json(const code_report *report)
{
    json_t *counts = report->sampling == QC_SAMPLING_FOUND ? json_array() : json_null();
    for (size_t j = 0; report->sampling == QC_SAMPLING_FOUND && j < report->code->columns; j++)
        json_array_append_new(counts, json_integer(report->dropped[j]));
    return counts;
}

static void print_json(const code_report *report, const char *digest)
{
    const qc_code *code = report->code;
    const qc_certificate *certificate = &report->certificate;
    const bool decided = certificate->complete || certificate->failures > 0;
    output_json_line(json_pack(
        "{si si si si si sf so? so? sI sb so sb so ss so so}", "field", (int)code->field->order,
        "lift", (int)code->lift, "gamma", (int)code->rows, "kappa", (int)code->columns, "length",
        (int)qc_length(code), "rate", qc_rate(code), "girth",
        report->girth > 0 ? json_integer(report->girth) : NULL, "block_mds",
        decided ? json_boolean(code_report_block_mds(report)) : NULL, "sets_tested",
        (json_int_t)certificate->tested, "all_sets_tested", certificate->complete, "failing_sets",
        failing_json(report), "irreducible_lift",
        qc_lift_irreducible(code->field->order, code->lift), "dropped", dropped_json(report),
        "digest", digest, "powers", matrix_json(code, true), "scales", matrix_json(code, false)));
}

/* Prints "0-2, 5". */
static void print_columns(const uint16_t *columns, size_t count)
{
    for (size_t first = 0, last = 0; first < count; first = ++last) {
        while (last + 1 < count && columns[last + 1] == columns[last] + 1)
            last++;
        last = last > first + 2 ? last : first;
        printf("%s%u", first > 0 ? ", " : "", columns[first]);
        if (last > first)
            printf("-%u", columns[last]);
    }
    putchar('\n');
}

static void print_verdict(const code_report *report)
{
    const qc_certificate *certificate = &report->certificate;
    const size_t rows = report->code->rows;
    if (code_report_block_mds(report)) {
        printf("Block-MDS     yes: all %" PRIu64 " column sets are invertible\n",
               certificate->tested);
    } else if (certificate->failures == 0) {
        printf("Block-MDS     undecided: %" PRIu64 " of %.15g column sets passed before a limit "
               "was reached; see --time-limit\n",
               certificate->tested, qc_column_set_count(rows, report->code->columns));
    } else {
        printf("Block-MDS     no: %zu of %s %" PRIu64 " column sets failed\n",
               certificate->failures, certificate->complete ? "all" : "the first",
               certificate->tested);
    }
    for (size_t i = 0; i < certificate->failures && i < PRINTED_FAILURES; i++) {
        printf("%-14s", i == 0 ? "singular" : "");
        print_columns(certificate->failing + i * rows, rows);
    }
    if (certificate->failures > PRINTED_FAILURES)
        printf("%-14sand others; see --json\n", "");
}

static void print_sampling_set(const code_report *report)
{
    if (report->sampling != QC_SAMPLING_FOUND) {
        printf("sampling set  none: %s\n", report->sampling_problem.text);
        return;
    }
    uint16_t columns[QC_MAX_COLUMNS];
    size_t count = 0;
    bool whole = true;
    for (size_t j = 0; j < report->code->columns; j++) {
        if (report->dropped[j] < report->code->lift)
            columns[count++] = (uint16_t)j;
        whole = whole && report->dropped[j] % report->code->lift == 0;
    }
    printf("sampling set  %zu symbols, %s block column%s ",
           qc_length(report->code) - qc_checks(report->code), whole ? "in" : "in parts of",
           count > 1 ? "s" : "");
    print_columns(columns, count);
}

void code_report_print(const code_report *report, const char *name, bool json)
{
    const qc_code *code = report->code;
    char digest[DIGEST_DIGITS + 1];
    write_digest(digest, code);
    if (json) {
        print_json(report, digest);
        return;
    }
    char *printable = text_printable(name);
    printf("code          %s\n", printable);
    free(printable);
    printf("field         GF(%u)\n", code->field->order);
    printf("blocks        %u rows, %u columns, counted from 0\n", code->rows, code->columns);
    printf("lift          %u, which %s the irreducibility condition\n", code->lift,
           qc_lift_irreducible(code->field->order, code->lift) ? "meets" : "does not meet");
    printf("length        %zu symbols, %zu checks\n", qc_length(code), qc_checks(code));
    printf("rate          %.6g%s\n", qc_rate(code),
           report->sampling == QC_SAMPLING_NONE ? " by design; dependent checks make it more" : "");
    if (report->girth > 0)
        printf("girth         %u\n", report->girth);
    else
        printf("girth         infinite: there is no cycle\n");
    print_verdict(report);
    print_sampling_set(report);
    printf("digest        %s\n", digest);
}
