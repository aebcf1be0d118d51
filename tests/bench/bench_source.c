/* The cost of reading and fingerprinting raw input, against a plain loop over strtoul. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "common/clock.h"
#include "lib/base/bitvec.h"
#include "lib/base/memory.h"
#include "lib/formats/keys/writer.h"
#include "lib/simulation/synthetic.h"
#include "node/input/fingerprint.h"

enum {
    COUNT = 1 << 22,
    BATCH = 1 << 15,
    REPEATS = 3
};

typedef struct {
    const char *name;
    uint32_t alphabet;
    source_format format;
    const char *after_each; /* for text */
    const char *column;
} sample;

static const sample samples[] = {
    {"text, a bit a line", 2, SOURCE_TEXT, "\n", NULL},
    {"text, CRLF", 2, SOURCE_TEXT, "\r\n", NULL},
    {"text, a run of bits", 2, SOURCE_TEXT, "", NULL},
    {"text, q = 8", 8, SOURCE_TEXT, "\n", NULL},
    {"text, q = 32", 32, SOURCE_TEXT, "\n", NULL},
    {"text, q = 1024", 1024, SOURCE_TEXT, "\n", NULL},
    {"text, floats", 2, SOURCE_TEXT, ".000000e+00\n", NULL},
    {"text, 1 of 3 columns", 2, SOURCE_TEXT, ",1,0\n", "1"},
    {"u8", 2, SOURCE_U8, NULL, NULL},
    {"u16le", 1024, SOURCE_U16LE, NULL, NULL},
    {"packed-msb", 2, SOURCE_PACKED_MSB, NULL, NULL},
};

static uint16_t symbols[COUNT], other[COUNT], batch[BATCH];
static uint64_t packed[COUNT / 64];
static char file[16 * COUNT];
static size_t file_bytes;

static void generate(const sample *input)
{
    synthetic source =
        synthetic_start(&(synthetic_model){.alphabet = input->alphabet, .error_rate = 0.02}, 1);
    synthetic_fill(&source, symbols, other, COUNT);
}

static void encode(const sample *input)
{
    if (input->format != SOURCE_TEXT) {
        file_bytes = writer_encode((uint8_t *)file, symbols, COUNT, input->format);
        return;
    }
    char *at = file;
    for (size_t i = 0; i < COUNT; i++) {
        at += writer_encode((uint8_t *)at, symbols + i, 1, SOURCE_TEXT);
        at = stpcpy(at - 1, input->after_each);
    }
    file_bytes = (size_t)(at - file);
}

static void read_naively(const sample *input)
{
    char *at = file;
    for (size_t i = 0; i < COUNT; i++)
        REQUIRE(strtoul(at, &at, 10) < input->alphabet);
}

static void read_file(const sample *input)
{
    error_msg err;
    const source_options options = {input->format, input->alphabet, input->column, false};
    source_reader *reader = source_open_memory(file, file_bytes, &options, &err);
    REQUIRE(reader != NULL);
    for (size_t done = 0, count = 0; done < COUNT; done += count)
        REQUIRE(source_read(reader, batch, BATCH, &count, &err) && count > 0 &&
                batch[count - 1] == symbols[done + count - 1]);
    source_close(reader);
}

static void take_fingerprints(const sample *input)
{
    fingerprinter *marker = fingerprinter_new((const uint8_t[16]){1}, input->alphabet);
    fingerprinter_update_bits(marker, packed, COUNT);
    fingerprint *list = NULL;
    size_t count = 0;
    REQUIRE(fingerprinter_finish(marker, &list, &count));
    free(list);
}

static double nanoseconds_a_symbol(void (*work)(const sample *), const sample *input)
{
    double best = INFINITY;
    for (unsigned repeat = 0; repeat < REPEATS; repeat++) {
        const double start = clock_process_cpu();
        work(input);
        best = fmin(best, clock_process_cpu() - start);
    }
    return best * 1e9 / (double)COUNT;
}

static void report(const char *name, double cost, double baseline)
{
    printf("  %-26s %9.2f %12.1f\n", name, cost, baseline / cost);
}

int main(void)
{
    generate(&samples[0]);
    encode(&samples[0]);
    const double baseline = nanoseconds_a_symbol(read_naively, &samples[0]);
    printf("%-28s %9s %12s\n", "Raw input, from memory", "ns/symbol", "x strtoul");
    report("strtoul, a bit a line", baseline, baseline);
    for (size_t i = 0; i < ARRAY_LENGTH(samples); i++) {
        generate(&samples[i]);
        encode(&samples[i]);
        report(samples[i].name, nanoseconds_a_symbol(read_file, &samples[i]), baseline);
    }
    bitplane_pack(packed, symbols, COUNT, 0);
    report("fingerprints of bits", nanoseconds_a_symbol(take_fingerprints, &samples[0]), baseline);
    report("generating a pair of bits", nanoseconds_a_symbol(generate, &samples[0]), baseline);
    return EXIT_SUCCESS;
}
