/* qkdrecon pair: two files in, two keys out. */
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include "cli/command.h"
#include "cli/output/output.h"
#include "cli/pair/pair.h"
#include "common/log.h"
#include "lib/base/memory.h"
#include "lib/formats/events/event_reader.h"
#include "lib/formats/files.h"
#include "lib/formats/keys/claim_json.h"
#include "node/store/tapes.h"

enum {
    BATCH_SYMBOLS = 4096,
    SURVEY_SYMBOLS = 1 << 16,
    PIECE_BYTES = 1 << 18,
    HEX_LINE_BYTES = 32 /* a 256-bit key a line */
};

/* Refuses an unreadable claim. One that states a min-entropy does instead of --min-entropy. */
static bool read_claims(pair_run *run, error_msg *err)
{
    link_options *link = &run->link;
    bool ok = true;
    for (int side = 0; ok && side < SIDES; side++) {
        char *path = xasprintf("%s" CLAIM_SUFFIX, run->inputs[side]);
        entropy_claim claim;
        ok = claim_load(&claim, path, err);
        if (ok && link->security == SECURITY_EXTERNAL && link->min_entropy == 0 &&
            claim.kind == CLAIM_MIN_ENTROPY)
            link->min_entropy = claim.min_entropy;
        free(path);
    }
    return ok;
}

static bool blame(const char *path, error_msg *err)
{
    error_prefix(err, "%s", path);
    return false;
}

/* If the file reads well as larger symbols that count from 0, the alphabet was forgotten. */
static bool suggest_alphabet(const char *path, source_options options, error_msg *err)
{
    const uint32_t given = options.alphabet;
    options.alphabet = 0;
    options.inverted = false;
    error_msg problem;
    source_reader *reader = source_open(path, &options, &problem);
    uint16_t *head = secret_alloc(SURVEY_SYMBOLS, sizeof *head), smallest = UINT16_MAX, largest = 0;
    size_t count = 0, outside = 0;
    const bool ok = reader != NULL && source_fill(reader, head, SURVEY_SYMBOLS, &count, &problem);
    for (size_t i = 0; ok && i < count; i++) {
        smallest = head[i] < smallest ? head[i] : smallest;
        largest = head[i] > largest ? head[i] : largest;
        outside += head[i] >= given;
    }
    /* Bytes that fill their whole range may as well be packed bits. */
    if (outside > 1 && (smallest == 0 || largest > given) && largest != UINT8_MAX) {
        problem = *err;
        error_set(err, "%s. It has symbols up to %u, which need --alphabet %u or more",
                  problem.text, largest, largest + 1);
    }
    secret_free(head);
    source_close(reader);
    return false;
}

/* Reads only as far as the first difference. */
static bool find_identical(pair_run *run, source_reader *readers[SIDES], error_msg *err)
{
    uint16_t(*batches)[BATCH_SYMBOLS] = secret_alloc(SIDES, sizeof *batches);
    size_t counts[SIDES] = {0};
    bool ok = true, first = true;
    do {
        for (int side = 0; ok && side < SIDES; side++)
            ok = ((source_fill(readers[side], batches[side], BATCH_SYMBOLS, &counts[side], err) ||
                   suggest_alphabet(run->inputs[side], run->link.input.sides[side], err)) &&
                  (counts[side] > 0 || !first || FAIL(err, "it holds no symbols"))) ||
                 blame(run->inputs[side], err);
        first = false;
        run->identical = ok && counts[SIDE_ALICE] == counts[SIDE_BOB] &&
                         memcmp(batches[SIDE_ALICE], batches[SIDE_BOB],
                                counts[SIDE_BOB] * sizeof **batches) == 0;
    } while (run->identical && counts[SIDE_BOB] > 0);
    secret_free(batches);
    return ok;
}

/* Alice's data against itself shows no errors, whatever Eve did, so its key would not be secret. */
static bool check_two_sides(const pair_run *run, source_reader *readers[SIDES], error_msg *err)
{
    const source_options *sides = run->link.input.sides;
    const char *path = run->inputs[SIDE_ALICE];
    const bool one_file = output_same_file(path, run->inputs[SIDE_BOB]);
    const uint64_t alice = source_column(readers[SIDE_ALICE]);
    const uint64_t bob = source_column(readers[SIDE_BOB]);
    if ((one_file || run->identical) && (source_wants_all_columns(&sides[SIDE_ALICE]) ||
                                         source_wants_all_columns(&sides[SIDE_BOB])))
        return FAIL(err,
                    "--column all reads every column of %s as one side's data, so no key would be "
                    "secret; give Alice's column and then Bob's, as in --column 1,2",
                    path);
    if (one_file && alice > 0 && alice == bob)
        return FAIL(err,
                    "both sides are the same column of %s, so no key would be secret; give "
                    "Alice's column and then Bob's, as in --column a,b or --column 1,2",
                    path);
    if (one_file && (alice == 0 || bob == 0))
        return FAIL(err,
                    "both sides are the same data, %s, so no key would be secret; give Alice's "
                    "file and then Bob's",
                    path);
    return true;
}

/* Settles each side's format, for a daemon sees the file under another name. */
static bool probe_symbols(pair_run *run, error_msg *err)
{
    source_options *sides = run->link.input.sides;
    source_reader *readers[SIDES] = {NULL, NULL};
    bool ok = true;
    for (int side = 0; ok && side < SIDES; side++) {
        readers[side] = source_open(run->inputs[side], &sides[side], err);
        ok = readers[side] != NULL || blame(run->inputs[side], err);
        if (ok) {
            sides[side].format = source_detected_format(readers[side]);
            run->readings[side] = source_describe(readers[side]);
        }
    }
    ok = ok && find_identical(run, readers, err) && check_two_sides(run, readers, err);
    source_close(readers[SIDE_ALICE]);
    source_close(readers[SIDE_BOB]);
    return ok;
}

static size_t column_of_symbols(const event_reader *reader)
{
    return event_reader_column(reader, ROLE_SYMBOL) + event_reader_column(reader, ROLE_STATE);
}

static bool probe_events(pair_run *run, error_msg *err)
{
    const event_settings *sides = run->link.events.sides;
    event_reader *readers[SIDES] = {NULL, NULL};
    bool ok = true;
    for (int side = 0; ok && side < SIDES; side++) {
        readers[side] = event_reader_open(run->inputs[side], &sides[side], err);
        ok = readers[side] != NULL || blame(run->inputs[side], err);
        if (ok)
            run->readings[side] = xasprintf("%s%s", event_reader_layout(readers[side]),
                                            sides[side].inverted ? ", inverted" : "");
    }
    if (ok && output_same_file(run->inputs[SIDE_ALICE], run->inputs[SIDE_BOB]) &&
        column_of_symbols(readers[SIDE_ALICE]) == column_of_symbols(readers[SIDE_BOB]))
        ok = FAIL(err,
                  "both sides' symbols are the same column of %s, so no key would be secret; name "
                  "Alice's in --alice-events and Bob's in --bob-events",
                  run->inputs[SIDE_ALICE]);
    event_reader_close(readers[SIDE_ALICE]);
    event_reader_close(readers[SIDE_BOB]);
    return ok;
}

/* "DIR/alice.key" for the number 0, and otherwise "DIR/alice.key.NUMBER"; to free. */
static char *key_path(const char *folder, int side, unsigned number)
{
    return number == 0 ? xasprintf("%s/%s.key", folder, side_names[side])
                       : xasprintf("%s/%s.key.%u", folder, side_names[side], number);
}

static bool keys_spare_inputs(const pair_run *run, error_msg *err)
{
    bool ok = true;
    for (int side = 0; ok && side < SIDES; side++) {
        char *path = key_path(run->out, side, 0);
        ok = output_spares(path, run->inputs, SIDES, "give another folder for --out", err);
        free(path);
    }
    return ok;
}

/* Without a branch or a table, whose timing would depend on the key. */
static char hex_digit(unsigned value)
{
    return (char)('0' + value + ((9 - value) >> 8 & ('a' - '0' - 10)));
}

static size_t spell_hex(char *out, const uint8_t *key, size_t bytes)
{
    size_t length = 0;
    for (size_t i = 0; i < bytes; i++) {
        out[length++] = hex_digit(key[i] >> 4);
        out[length++] = hex_digit(key[i] & 15U);
        if ((i + 1) % HEX_LINE_BYTES == 0 || i + 1 == bytes)
            out[length++] = '\n';
    }
    return length;
}

static bool copy_key(store *from, int descriptor, const char *path, bool as_hex, error_msg *err)
{
    const uint64_t bytes = store_state_of(from)->key_confirmed;
    uint8_t *piece = secret_alloc(PIECE_BYTES, 1);
    char *hex = as_hex ? secret_alloc(PIECE_BYTES, 3) : NULL;
    bool ok = true;
    for (uint64_t at = 0, written = 0; ok && at < bytes; at += PIECE_BYTES) {
        size_t length = bytes - at < PIECE_BYTES ? (size_t)(bytes - at) : PIECE_BYTES;
        ok = tapes_read_key(from, at, piece, length) || store_commit(from, err);
        if (hex != NULL)
            length = spell_hex(hex, piece, length);
        ok = ok && (file_write_at(descriptor, hex != NULL ? (void *)hex : piece, length, written) ||
                    FAIL_FILE(err, "write", path));
        written += length;
    }
    secret_free(hex);
    secret_free(piece);
    return ok && (fsync(descriptor) == 0 || FAIL_FILE(err, "write", path));
}

static bool write_draft(store *from, const char *path, bool as_hex, error_msg *err)
{
    const int descriptor = open(path, O_WRONLY | O_CREAT | O_CLOEXEC, 0600);
    if (descriptor < 0)
        return FAIL_FILE(err, "create", path);
    const bool ok = copy_key(from, descriptor, path, as_hex, err);
    close(descriptor);
    return ok;
}

/* Whether either side has a file of this number, or one that is more than an empty file. */
static bool is_taken(const char *folder, unsigned number, bool by_contents)
{
    bool taken = false;
    for (int side = 0; side < SIDES; side++) {
        char *path = key_path(folder, side, number);
        struct stat status;
        taken |= lstat(path, &status) == 0 &&
                 (!by_contents || !S_ISREG(status.st_mode) || status.st_size > 0);
        free(path);
    }
    return taken;
}

/* Both sides get the same number, so that the keys which belong together stay together. */
static bool keep_earlier_keys(const char *folder, error_msg *err)
{
    if (!is_taken(folder, 0, true))
        return true;
    unsigned number = 1;
    while (is_taken(folder, number, false))
        number++;
    bool ok = true;
    for (int side = 0; ok && side < SIDES; side++) {
        char *path = key_path(folder, side, 0), *kept = key_path(folder, side, number);
        if (rename(path, kept) == 0)
            log_line(LOG_NOTICE, "the earlier %s is kept as %s", path, kept);
        else
            ok = errno == ENOENT || FAIL_FILE(err, "rename", path);
        free(kept);
        free(path);
    }
    return ok && folder_sync(folder, err);
}

static bool put_in_place(char *const drafts[SIDES], const char *folder, error_msg *err)
{
    /* Runs that share the folder take turns, where its file system has locks. */
    const int lock = open(folder, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (lock < 0)
        return FAIL_FILE(err, "open", folder);
    flock(lock, LOCK_EX);
    bool ok = keep_earlier_keys(folder, err);
    for (int side = 0; ok && side < SIDES; side++) {
        char *path = key_path(folder, side, 0);
        ok = rename(drafts[side], path) == 0 || FAIL_FILE(err, "write", path);
        free(path);
    }
    close(lock);
    return ok && folder_sync(folder, err);
}

/* Never destroys the key of an earlier run. */
static bool write_keys(const pair_run *run, error_msg *err)
{
    /* Both are written in the scratch folder first, so a failure leaves the old pair in place. */
    char *drafts[SIDES];
    bool ok = true;
    for (int side = 0; side < SIDES; side++) {
        drafts[side] = path_join(run->folders[side], "key");
        ok = ok && write_draft(run->stores[side], drafts[side], run->hex, err);
    }
    ok = ok && put_in_place(drafts, run->out, err);
    free(drafts[SIDE_ALICE]);
    free(drafts[SIDE_BOB]);
    return ok;
}

static void parse(pair_run *run, int argc, char **argv)
{
    static const char *const key_formats[] = {"raw", "hex", NULL};
    int key_format = 0;
    const option_spec options[] = {
        {"out", 'o', "DIR", "where alice.key and bob.key go; earlier ones are kept",
         .required = true, .text = &run->out},
        {"key-format", 0, "F", "raw (default) or hex", .choice = &key_format,
         .choices = key_formats},
        {"json", .help = "print the accounting as JSON", .flag = &run->json},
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
            .more_options = link_options_table(&run->link),
            .operand_count = SIDES,
            .operands = run->inputs},
        argc, argv);
    run->hex = strcmp(key_formats[key_format], "hex") == 0;
}

static bool prepare(pair_run *run, error_msg *err)
{
    return read_claims(run, err) && link_options_check(&run->link, err) &&
           (event_options_given(&run->link.events) ? probe_events : probe_symbols)(run, err) &&
           keys_spare_inputs(run, err) && link_options_draw_pool(&run->link, err) &&
           folder_ensure(run->out, 0700, err);
}

static int run_pair(int argc, char **argv)
{
    pair_run run = {0};
    parse(&run, argc, argv);
    error_msg err;
    bool ok = prepare(&run, &err);
    if (ok)
        pair_report_readings(&run);
    ok = ok && pair_run_daemons(&run, &err) && write_keys(&run, &err);
    const int status = ok ? pair_report(&run) : usage_error("%s", err.text);
    pair_clean_up(&run);
    if (run.refused)
        pair_report_refusal(&run);
    for (int side = 0; side < SIDES; side++)
        free(run.readings[side]);
    link_options_free(&run.link);
    return status;
}

const command command_pair = {
    "pair", "turn two files of raw key or events into two equal secret keys", run_pair};
