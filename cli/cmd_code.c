/* qkdrecon code: check, build and export. */
#include <inttypes.h>
#include <math.h>
#include <stdlib.h>

#include "cli/command.h"
#include "cli/output/output.h"
#include "common/clock.h"
#include "common/log.h"
#include "lib/base/text.h"
#include "lib/formats/codes/code_file.h"
#include "lib/schemes/blockmds/qc_search.h"

enum {
    DIGEST_DIGITS = 2 * QC_DIGEST_BYTES,
    PRINTED_FAILURES = 20
};

/* Shows progress under a label, and stops the work at a time on the monotonic clock. */
typedef struct {
    const char *label;
    double deadline;
    double fraction; /* the last that was reported */
} code_watch;

static bool proceed(void *context, double fraction)
{
    code_watch *watch = context;
    watch->fraction = fraction;
    progress_show(watch->label, fraction);
    return clock_monotonic() < watch->deadline;
}

static void make_report(qc_report *report, const qc_code *code, double deadline)
{
    code_watch watch = {.label = "testing column sets", .deadline = deadline};
    qc_report_make(report, code, &(qc_watcher){proceed, &watch});
    progress_clear();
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

static json_t *failing_json(const qc_report *report)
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

static json_t *dropped_json(const qc_report *report)
{
    json_t *counts = report->sampling == QC_SAMPLING_FOUND ? json_array() : json_null();
    for (size_t j = 0; report->sampling == QC_SAMPLING_FOUND && j < report->code->columns; j++)
        json_array_append_new(counts, json_integer(report->dropped[j]));
    return counts;
}

static void print_report_json(const qc_report *report, const char *digest)
{
    const qc_code *code = report->code;
    const qc_certificate *certificate = &report->certificate;
    const bool decided = certificate->complete || certificate->failures > 0;
    output_json_line(json_pack(
        "{si si si si si sf so? so? sI sb so sb so ss so so}", "field", (int)code->field->order,
        "lift", (int)code->lift, "gamma", (int)code->rows, "kappa", (int)code->columns, "length",
        (int)qc_length(code), "rate", qc_rate(code), "girth",
        report->girth > 0 ? json_integer(report->girth) : NULL, "block_mds",
        decided ? json_boolean(qc_report_block_mds(report)) : NULL, "sets_tested",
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

static void print_verdict(const qc_report *report)
{
    const qc_certificate *certificate = &report->certificate;
    const size_t rows = report->code->rows;
    if (qc_report_block_mds(report)) {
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

static void print_sampling_set(const qc_report *report)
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

static void print_report(const qc_report *report, const char *name, bool json)
{
    const qc_code *code = report->code;
    char digest[DIGEST_DIGITS + 1];
    write_digest(digest, code);
    if (json) {
        print_report_json(report, digest);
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
    qc_report report;
    make_report(&report, code, clock_monotonic() + seconds);
    print_report(&report, name, json);
    const int verdict = qc_report_block_mds(&report) ? EXIT_DONE : EXIT_NEGATIVE;
    qc_report_free(&report);
    qc_code_free(code);
    return output_close(stdout, NULL, &err) ? verdict : usage_error("%s", err.text);
}

static void print_lifts_json(const qc_lifts *found, const qc_request *request)
{
    json_t *lifts = json_array();
    for (const uint32_t *lift = found->lifts; lift < found->lifts + found->count; lift++)
        json_array_append_new(lifts, json_pack("{si si sb}", "lift", (int)*lift, "length",
                                               (int)(*lift * request->columns), "irreducible",
                                               qc_lift_irreducible(request->field, *lift)));
    output_json_line(json_pack("{so si}", "lifts", lifts, "recommended", (int)found->best));
}

static void print_lifts(const qc_lifts *found, const qc_request *request, bool json)
{
    if (json) {
        print_lifts_json(found, request);
        return;
    }
    printf("%6s %8s  %s\n", "lift", "length", "irreducible");
    for (const uint32_t *lift = found->lifts; lift < found->lifts + found->count; lift++)
        printf("%6u %8u  %s%s\n", *lift, *lift * request->columns,
               qc_lift_irreducible(request->field, *lift) ? "yes" : "no",
               *lift == found->best ? "  (recommended)" : "");
    printf("\nThe paper asks that 1 + x + ... + x^(lift-1) be irreducible over GF(%u)%s.\n"
           "The gcd test certifies other lifts as well.\n",
           request->field, gf_get(request->field)->bits % 2 == 0 ? ", which it never is" : "");
}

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

static bool save(const order *asked, const qc_report *report, error_msg *err)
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
    qc_code *code = qc_search(&asked->request, &(qc_watcher){proceed, &watch});
    progress_clear();
    if (code == NULL)
        return give_up(asked, watch.fraction);

    /* The search is not trusted. Testing its result afresh takes no longer than it did. */
    qc_report report;
    make_report(&report, code, INFINITY);
    REQUIRE(qc_report_block_mds(&report) && report.girth >= asked->request.girth);
    const bool saved = save(asked, &report, &err);
    if (saved)
        print_report(&report, asked->path, asked->json);
    qc_report_free(&report);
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

    qc_lifts found;
    error_msg err;
    if (!qc_lifts_suggest(&found, asked.request, asked.length, &err))
        return usage_error("%s", err.text);
    if (asked.path == NULL || !asked.json)
        print_lifts(&found, &asked.request, asked.json);
    if (asked.path == NULL)
        return EXIT_DONE;
    if (!asked.json)
        putchar('\n');
    asked.request.lift = found.best;
    return build(&asked);
}

enum {
    FORMAT_BY_FIELD = -1,
    FORMAT_CODE_FILE = ALIST_EXPONENTS + 1
};

static const char *const formats[] = {
    [ALIST_PATTERN] = "alist",
    [ALIST_ELEMENTS] = "nb-alist",
    [ALIST_EXPONENTS] = "nb-alist-exp",
    [FORMAT_CODE_FILE] = "code",
    NULL,
};

static bool write_code(const qc_code *code, int format, const char *path, error_msg *err)
{
    const bool binary = code->field->order == 2;
    if (format == FORMAT_BY_FIELD)
        format = binary ? ALIST_PATTERN : ALIST_ELEMENTS;
    if (format == ALIST_PATTERN && !binary)
        log_line(LOG_NOTICE, "alist holds only the graph; nb-alist keeps the coefficients too");
    FILE *out = output_open(path, err);
    if (out == NULL)
        return false;
    if (format == FORMAT_CODE_FILE)
        code_config_write(out, code);
    else
        code_alist_write(out, code, (alist_style)format);
    return output_close(out, path, err);
}

static int run_export(int argc, char **argv)
{
    const char *name = NULL, *path = NULL;
    int format = FORMAT_BY_FIELD;
    const option_spec *options = (const option_spec[]){
        {"format", 0, "NAME", "default: alist for a binary code, nb-alist for others",
         .choice = &format, .choices = formats},
        {"output", 'o', "FILE", "default: standard output", .text = &path},
        {0},
    };
    const command_line line = {
        .usage = "qkdrecon code export CODE",
        .description = "Writes a code's parity-check matrix in one of these formats:\n"
                       "  alist         MacKay's, without coefficients\n"
                       "  nb-alist      non-binary alist, with field elements\n"
                       "  nb-alist-exp  non-binary alist, with their exponents\n"
                       "  code          qkdrecon's own code file",
        .example = "qkdrecon code export C1 --format nb-alist -o c1.alist",
        .options = options,
        .operand_count = 1,
        .operands = &name,
    };
    options_parse(&line, argc, argv);
    if (path != NULL && !code_is_builtin(name) && output_same_file(name, path))
        return usage_error("%s is the code itself; choose another name for the output", path);

    error_msg err;
    qc_code *code = code_load(name, &err);
    const bool done = code != NULL && write_code(code, format, path, &err);
    qc_code_free(code);
    return done ? EXIT_DONE : usage_error("%s", err.text);
}

static int run_code(int argc, char **argv)
{
    static const command building = {"build", "search for a Block-MDS code and certify it",
                                     run_build};
    static const command checking = {"check", "give a code's girth and Block-MDS verdict",
                                     run_check};
    static const command exporting = {"export", "write a code as alist or non-binary alist",
                                      run_export};
    static const command *const commands[] = {&building, &checking, &exporting, NULL};
    return command_dispatch("qkdrecon code", "qkdrecon code check C1", commands, argc, argv);
}

const command command_code = {"code", "build, check or export an LDPC code", run_code};
