#include "cli/link/pair_inputs.h"

#include <stdlib.h>
#include <string.h>

#include "cli/output/output.h"
#include "lib/base/memory.h"
#include "lib/formats/events/event_reader.h"
#include "lib/formats/keys/claim_json.h"

enum {
    BATCH_SYMBOLS = 4096,
    SURVEY_SYMBOLS = 1 << 16
};

bool pair_inputs_read_claims(const pair_inputs *inputs, link_options *link, error_msg *err)
{
    bool ok = true;
    for (int side = 0; ok && side < SIDES; side++) {
        char *path = xasprintf("%s" CLAIM_SUFFIX, inputs->paths[side]);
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
static bool find_identical(pair_inputs *inputs, source_reader *readers[SIDES],
                           const source_options sides[SIDES], error_msg *err)
{
    uint16_t(*batches)[BATCH_SYMBOLS] = secret_alloc(SIDES, sizeof *batches);
    size_t counts[SIDES] = {0};
    bool ok = true, first = true;
    do {
        for (int side = 0; ok && side < SIDES; side++)
            ok = ((source_fill(readers[side], batches[side], BATCH_SYMBOLS, &counts[side], err) ||
                   suggest_alphabet(inputs->paths[side], sides[side], err)) &&
                  (counts[side] > 0 || !first || FAIL(err, "it holds no symbols"))) ||
                 blame(inputs->paths[side], err);
        first = false;
        inputs->identical = ok && counts[SIDE_ALICE] == counts[SIDE_BOB] &&
                            memcmp(batches[SIDE_ALICE], batches[SIDE_BOB],
                                   counts[SIDE_BOB] * sizeof **batches) == 0;
    } while (inputs->identical && counts[SIDE_BOB] > 0);
    secret_free(batches);
    return ok;
}

/* Alice's data against itself shows no errors, whatever Eve did, so its key would not be secret. */
static bool check_two_sides(const pair_inputs *inputs, source_reader *readers[SIDES],
                            const source_options sides[SIDES], error_msg *err)
{
    const char *path = inputs->paths[SIDE_ALICE];
    const bool one_file = output_same_file(path, inputs->paths[SIDE_BOB]);
    const uint64_t alice = source_column(readers[SIDE_ALICE]);
    const uint64_t bob = source_column(readers[SIDE_BOB]);
    if ((one_file || inputs->identical) && (source_wants_all_columns(&sides[SIDE_ALICE]) ||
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

bool pair_inputs_probe(pair_inputs *inputs, source_options sides[SIDES], error_msg *err)
{
    source_reader *readers[SIDES] = {NULL, NULL};
    bool ok = true;
    for (int side = 0; ok && side < SIDES; side++) {
        readers[side] = source_open(inputs->paths[side], &sides[side], err);
        ok = readers[side] != NULL || blame(inputs->paths[side], err);
        if (ok) {
            sides[side].format = source_detected_format(readers[side]);
            inputs->readings[side] = source_describe(readers[side]);
        }
    }
    ok = ok && find_identical(inputs, readers, sides, err) &&
         check_two_sides(inputs, readers, sides, err);
    source_close(readers[SIDE_ALICE]);
    source_close(readers[SIDE_BOB]);
    return ok;
}

static size_t column_of_symbols(const event_reader *reader)
{
    return event_reader_column(reader, ROLE_SYMBOL) + event_reader_column(reader, ROLE_STATE);
}

bool pair_inputs_probe_events(pair_inputs *inputs, const event_settings sides[SIDES],
                              error_msg *err)
{
    event_reader *readers[SIDES] = {NULL, NULL};
    bool ok = true;
    for (int side = 0; ok && side < SIDES; side++) {
        readers[side] = event_reader_open(inputs->paths[side], &sides[side], err);
        ok = readers[side] != NULL || blame(inputs->paths[side], err);
        if (ok)
            inputs->readings[side] = xasprintf("%s%s", event_reader_layout(readers[side]),
                                               sides[side].inverted ? ", inverted" : "");
    }
    if (ok && output_same_file(inputs->paths[SIDE_ALICE], inputs->paths[SIDE_BOB]) &&
        column_of_symbols(readers[SIDE_ALICE]) == column_of_symbols(readers[SIDE_BOB]))
        ok = FAIL(err,
                  "both sides' symbols are the same column of %s, so no key would be secret; name "
                  "Alice's in --alice-events and Bob's in --bob-events",
                  inputs->paths[SIDE_ALICE]);
    event_reader_close(readers[SIDE_ALICE]);
    event_reader_close(readers[SIDE_BOB]);
    return ok;
}

void pair_inputs_free(pair_inputs *inputs)
{
    for (int side = 0; side < SIDES; side++)
        free(inputs->readings[side]);
}
