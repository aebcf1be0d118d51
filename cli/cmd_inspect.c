/* qkdrecon inspect: how a raw key file is read. It shows no symbol. */
#include <inttypes.h>
#include <jansson.h>
#include <openssl/evp.h>
#include <openssl/sha.h>
#include <stdio.h>
#include <stdlib.h>

#include "cli/command.h"
#include "cli/output/output.h"
#include "lib/base/memory.h"
#include "lib/base/symbols.h"
#include "lib/base/text.h"
#include "lib/formats/keys/reader.h"

enum {
    BATCH_SYMBOLS = 1 << 14
};

typedef struct {
    uint64_t symbols;
    uint64_t frequency[ALPHABET_MAX];
    unsigned smallest, largest, commonest;
    char sha256[2 * SHA256_DIGEST_LENGTH + 1];
} summary;

static void find_extremes(summary *found)
{
    for (unsigned value = 0; value < ALPHABET_MAX; value++) {
        if (found->frequency[value] == 0)
            continue;
        if (found->frequency[found->smallest] == 0)
            found->smallest = value;
        if (found->frequency[value] > found->frequency[found->commonest])
            found->commonest = value;
        found->largest = value;
    }
}

static bool summarise(source_reader *reader, summary *found, error_msg *err)
{
    uint16_t *symbols = secret_alloc(BATCH_SYMBOLS, sizeof *symbols);
    EVP_MD_CTX *hash = EVP_MD_CTX_new();
    REQUIRE(hash != NULL && EVP_DigestInit_ex(hash, EVP_sha256(), NULL));
    size_t count = 0;
    bool ok = true;
    while ((ok = source_read(reader, symbols, BATCH_SYMBOLS, &count, err)) && count > 0) {
        REQUIRE(EVP_DigestUpdate(hash, symbols, count * sizeof *symbols));
        for (size_t i = 0; i < count; i++)
            found->frequency[symbols[i]]++;
        found->symbols += count;
    }
    uint8_t digest[SHA256_DIGEST_LENGTH];
    REQUIRE(EVP_DigestFinal_ex(hash, digest, NULL));
    for (size_t i = 0; i < sizeof digest; i++)
        snprintf(found->sha256 + 2 * i, 3, "%02x", digest[i]);
    EVP_MD_CTX_free(hash);
    secret_free(symbols);
    find_extremes(found);
    return ok;
}

static void print_json(const source_reader *reader, const summary *found)
{
    char *layout = text_printable(source_layout(reader));
    json_t *report = json_pack(
        "{ss ss sI si si ss}", "format", source_format_names[source_detected_format(reader)],
        "layout", layout, "symbols", (json_int_t)found->symbols, "smallest", (int)found->smallest,
        "largest", (int)found->largest, "sha256", found->sha256);
    output_json_line(report);
    free(layout);
}

static void print_text(const source_reader *reader, const summary *found, uint64_t alphabet)
{
    printf("format   %s: %s\n", source_format_names[source_detected_format(reader)],
           source_layout(reader));
    printf("symbols  %" PRIu64 "\n", found->symbols);
    if (found->symbols > 0) {
        const bool bits = found->largest <= 1;
        const double share =
            100 * (double)found->frequency[bits ? 1 : found->commonest] / (double)found->symbols;
        printf("values   %u to %u; %s %.2f%%\n", found->smallest, found->largest,
               bits ? "ones make up" : "the commonest makes up", share);
    }
    printf("sha256   %s\n", found->sha256);
    if (alphabet == 0 && found->smallest == 1 && found->largest > 1)
        puts("note     0 never occurs; if the symbols count from 1, subtract 1");
    else if (alphabet == 0 && found->largest > 1)
        printf("note     a link needs --alphabet %u or more for this file\n", found->largest + 1);
}

static int run(int argc, char **argv)
{
    const char *path = NULL, *column = NULL;
    uint64_t alphabet = 0;
    int format = SOURCE_AUTO;
    bool json = false;
    const option_spec *options = (const option_spec[]){
        {"alphabet", 0, "Q", "symbols must be 0 to Q-1 (default: any below 4096)",
         .count = &alphabet, .min = 2, .max = ALPHABET_MAX},
        {"format", 0, "F", SOURCE_FORMAT_HELP, .choice = &format, .choices = source_format_names},
        {"column", 0, "NAME", "a table's column, by name or number from 1; 'all' reads row by row",
         .text = &column},
        {"json", 0, NULL, "print JSON", .flag = &json},
        {0}};
    const command_line line = {
        .usage = "qkdrecon inspect FILE [OPTIONS]",
        .description = "Reads a raw key file, or a folder of qcrypto epochs, as a daemon would.\n"
                       "Files with the same symbols have the same sha256, whatever their format.",
        .example = "qkdrecon inspect run7.csv --column bob_bit",
        .options = options,
        .operand_count = 1,
        .operands = &path};
    options_parse(&line, argc, argv);

    error_msg err;
    summary *found = secret_alloc(1, sizeof *found);
    source_reader *reader = source_open(
        path, &(source_options){(source_format)format, (uint32_t)alphabet, column, false}, &err);
    const bool ok = reader != NULL && summarise(reader, found, &err);
    if (ok && json)
        print_json(reader, found);
    else if (ok)
        print_text(reader, found, alphabet);
    source_close(reader);
    secret_free(found);
    return ok ? EXIT_DONE : usage_error("%s: %s", path, err.text);
}

const command command_inspect = {"inspect", "show how a raw key file is read", run};
