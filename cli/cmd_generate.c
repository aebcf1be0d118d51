/* qkdrecon generate: a simulated pair of sifted key files, or of event tables. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "cli/command.h"
#include "cli/options/input_options.h"
#include "cli/output/output.h"
#include "lib/base/memory.h"
#include "lib/base/random.h"
#include "lib/base/text.h"
#include "lib/formats/events/event_compact.h"
#include "lib/formats/files.h"
#include "lib/formats/keys/writer.h"
#include "lib/simulation/synthetic.h"

enum {
    BATCH_SYMBOLS = 1 << 15,
    BATCH_EVENTS = 1 << 14,
    ROW_BYTES_MAX = 32
};

static const char *const formats[] = {"text",       "npy", "u8",      "u16le", "packed-msb",
                                      "packed-lsb", "hex", "compact", NULL};

typedef enum {
    FIBRE_TEXT,
    FIBRE_NPY,
    FIBRE_COMPACT
} fibre_format;

static const char *const event_formats[] = {"text", "npy", "compact", NULL};

typedef struct {
    const char *paths[2];
    synthetic_model model;
    uint64_t symbols, seed;
    const char *format_name;
    source_format format;
    bool has_qber, has_symbols, has_effects; /* options of a sifted pair */

    fibre_options fibre;
    const char *intensities, *probabilities;
    bool clicked_only, json;
} request;

/* The readers take such a file for nothing else. */
static bool is_named_npy(const char *path)
{
    const char *extension = strrchr(path, '.');
    return extension != NULL && strcmp(extension, ".npy") == 0;
}

static void parse(request *asked, int argc, char **argv)
{
    synthetic_model *model = &asked->model;
    *model = (synthetic_model){.drift_symbols = 1000000, .burst_share = 0.5};
    uint64_t alphabet = 2;
    int format = 0;
    bool jump_placed = false, format_given = false;
    /* clang-format off */
    const option_spec *options = (const option_spec[]){
        {"alphabet", 0, "Q", "symbols are 0 to Q-1 (default 2)",
         .count = &alphabet, .min = 2, .max = 4096},
        {"qber", 0, "P", "the share of symbols that differ, such as 0.02",
         .real = &model->error_rate, .max = 1, .given = &asked->has_qber},
        {"symbols", 0, "N", "how many to write to each file",
         .count = &asked->symbols, .min = 1, .max = 0x1p40, .given = &asked->has_symbols},
        {"seed", 0, "S", "the same seed gives the same files (default: a random one)",
         .count = &asked->seed},
        {"format", 0, "F", "text (default, but npy for NAME.npy), hex, npy, u8, u16le, packed-msb or packed-lsb; for a "
         "fibre text, npy or compact", .choice = &format, .choices = formats, .given = &format_given},
        {"time-bins", 0, NULL, "errors move a symbol one up or down",
         .flag = &model->time_bins},
        {"floor", 0, "P", "with --time-bins: this much of --qber goes to any symbol",
         .real = &model->floor, .max = 1},
        {"lopsided", 0, "R", "up is R times as likely as down, or 0 to 1 as 1 to 0",
         .real = &model->lopsided, .min = 1e-3, .max = 1e3},
        {"ones", 0, "P", "the share of ones among Alice's bits (default 0.5)",
         .real = &model->ones, .min = 1e-6, .max = 1},
        {"drift", 0, "D", "the error rate wanders by about this fraction of itself",
         .real = &model->drift, .max = 2},
        {"drift-symbols", 0, "N", "how often it takes a step (default 1000000)",
         .count = &model->drift_symbols, .min = 1, .max = 0x1p40},
        {"jump", 0, "R", "the error rate is suddenly multiplied by R",
         .real = &model->jump_factor, .min = 1e-3, .max = 1e3},
        {"jump-at", 0, "N", "after this many symbols (default: half of them)",
         .count = &model->jump_at, .max = 0x1p40, .given = &jump_placed},
        {"jump-symbols", 0, "N", "for this many symbols (default: to the end)",
         .count = &model->jump_symbols, .min = 1, .max = 0x1p40},
        {"bursts", 0, "N", "errors come in bursts of this mean length",
         .real = &model->burst_symbols, .min = 2, .max = 1e9},
        {"burst-share", 0, "P", "the share of --qber that bursts take (default 0.5)",
         .real = &model->burst_share, .min = 1e-3, .max = 1},
        {"intensities", 0, "A,B[,C]", "a fibre's laser, in photons a pulse (default: single photons)",
         .text = &asked->intensities},
        {"probabilities", 0, "A,B[,C]", "how often each intensity is sent",
         .text = &asked->probabilities},
        {"clicked-only", 0, NULL, "Alice's table leaves out the pulses that gave no click",
         .flag = &asked->clicked_only},
        {"json", 0, NULL, "print a fibre's true counts, by intensity and by photons",
         .flag = &asked->json},
        {0}};
    /* clang-format on */
    const command_line line = {
        .usage = "qkdrecon generate --qber P --symbols N [OPTIONS] ALICE-FILE BOB-FILE",
        .description =
            "Writes a simulated pair of sifted keys; or, with --distance and --pulses in\n"
            "place of --qber and --symbols, the unsifted events of a fibre. They are for\n"
            "trials only: anyone who knows or guesses the seed can make them again.",
        .example = "qkdrecon generate --alphabet 8 --qber 0.05 --symbols 1000000 alice.txt bob.txt",
        .options = options,
        .more_options = fibre_options_table(&asked->fibre),
        .operand_count = 2,
        .operands = asked->paths};
    asked->seed = random_u64();
    options_parse(&line, argc, argv);
    model->alphabet = (uint32_t)alphabet;
    if (!jump_placed)
        model->jump_at = asked->symbols / 2;
    const bool arrays = is_named_npy(asked->paths[0]) || is_named_npy(asked->paths[1]);
    asked->format_name = arrays && !format_given ? "npy" : formats[format];
    asked->has_effects = alphabet != 2 || model->time_bins || model->floor != 0 ||
                         model->lopsided != 0 || model->ones != 0 || model->drift != 0 ||
                         model->jump_factor != 0 || model->burst_symbols != 0;
}

static bool check_fibre(request *asked, error_msg *err)
{
    fibre_model *model = &asked->fibre.model;
    if (asked->has_qber || asked->has_symbols || asked->has_effects)
        return FAIL(err, "a fibre carries bits and makes its own errors; leave out --qber, "
                         "--symbols and the other options of a sifted pair");
    if (text_find(asked->format_name, event_formats) < 0)
        return FAIL(err, "events are written as text, npy or compact, not as %s",
                    asked->format_name);
    model->levels = options_reals(asked->intensities, model->intensity, EVENT_LEVELS_MAX);
    if ((asked->intensities != NULL || asked->probabilities != NULL) &&
        (model->levels == 0 || options_reals(asked->probabilities, model->probability,
                                             EVENT_LEVELS_MAX) != model->levels))
        return FAIL(err, "--intensities and --probabilities need as many numbers each, at most "
                         "three, such as 0.5,0.1 and 0.7,0.3");
    return fibre_options_check(&asked->fibre, err);
}

static bool check_pair(request *asked, error_msg *err)
{
    if (asked->intensities != NULL || asked->probabilities != NULL || asked->clicked_only ||
        asked->json || strcmp(asked->format_name, "compact") == 0)
        return FAIL(err, "--intensities, --probabilities, --clicked-only, --json and the format "
                         "compact are for a fibre; give --distance and --pulses");
    if (!asked->has_qber)
        return FAIL(err, "--qber is required: the share of symbols that differ, such as 0.02");
    if (!asked->has_symbols)
        return FAIL(err, "--symbols is required: how many to write to each file");
    if (!synthetic_check(&asked->model, err))
        return false;
    asked->format = (source_format)text_find(asked->format_name, source_format_names);
    const bool packed = asked->format == SOURCE_PACKED_MSB || asked->format == SOURCE_PACKED_LSB ||
                        asked->format == SOURCE_HEX;
    if (packed && (asked->model.alphabet != 2 || asked->symbols % 8 != 0))
        return FAIL(err, "packed and hex files hold whole bytes of bits; give --alphabet 2 and a "
                         "multiple of 8 for --symbols");
    if (asked->format == SOURCE_U8 && asked->model.alphabet > 256)
        return FAIL(err, "u8 holds an alphabet of at most 256; give --format u16le");
    return true;
}

static bool open_both(FILE *files[2], const request *asked, error_msg *err)
{
    /* Before each is opened, so that a file which is named twice is not emptied. */
    for (unsigned side = 0; side < 2; side++) {
        struct stat status;
        if (output_same_file(asked->paths[0], asked->paths[1]) &&
            stat(asked->paths[0], &status) == 0 && S_ISREG(status.st_mode))
            return FAIL(err, "%s and %s are one file; name two", asked->paths[0], asked->paths[1]);
        if ((files[side] = fopen(asked->paths[side], "we")) == NULL)
            return FAIL_FILE(err, "create", asked->paths[side]);
    }
    return true;
}

static bool put(FILE *file, const char *path, const uint8_t *data, size_t bytes, error_msg *err)
{
    return fwrite(data, 1, bytes, file) == bytes || FAIL_FILE(err, "write", path);
}

static bool write_symbols(FILE *files[2], const request *asked, error_msg *err)
{
    static uint16_t symbols[2][BATCH_SYMBOLS];
    static uint8_t bytes[BATCH_SYMBOLS * WRITER_SYMBOL_BYTES_MAX];
    source_format body = asked->format;
    if (body == SOURCE_NPY) {
        body = asked->model.alphabet <= 256 ? SOURCE_U8 : SOURCE_U16LE;
        writer_npy_header(bytes, asked->symbols, body == SOURCE_U8 ? 1 : 2);
        for (unsigned side = 0; side < 2; side++)
            if (!put(files[side], asked->paths[side], bytes, WRITER_NPY_HEADER_BYTES, err))
                return false;
    }
    synthetic source = synthetic_start(&asked->model, asked->seed);
    for (uint64_t done = 0; done < asked->symbols; done += BATCH_SYMBOLS) {
        const uint64_t left = asked->symbols - done;
        const size_t count = left < BATCH_SYMBOLS ? (size_t)left : BATCH_SYMBOLS;
        synthetic_fill(&source, symbols[0], symbols[1], count);
        for (unsigned side = 0; side < 2; side++)
            if (!put(files[side], asked->paths[side], bytes,
                     writer_encode(bytes, symbols[side], count, body), err))
                return false;
        progress_show("generating", (double)done / (double)asked->symbols);
    }
    return true;
}

/* One of the two files of events that a laboratory would have. */
typedef struct {
    FILE *file;
    fibre_format format;
    bool listed, with_level;
    event_packing packing;
    event_run run;
    uint16_t codes[BATCH_EVENTS];
    uint64_t pulses[BATCH_EVENTS];
    uint8_t bytes[BATCH_EVENTS * ROW_BYTES_MAX];
} event_file;

static void write_header(event_file *out, uint64_t rows)
{
    if (out->format == FIBRE_TEXT) {
        fprintf(out->file, "%sbit,basis%s\n", out->listed ? "pulse," : "",
                out->with_level ? ",intensity" : "");
        return;
    }
    char fields[EVENT_NPY_HEADER_BYTES];
    snprintf(fields, sizeof fields, "%s('bit', '|u1'), ('basis', '|u1')%s",
             out->listed ? "('pulse', '<u8'), " : "",
             out->with_level ? ", ('intensity', '|u1')" : "");
    out->packing = out->listed ? PACKING_LISTED : rows % 2 == 0 ? PACKING_NIBBLES : PACKING_WORDS;
    if (out->format == FIBRE_NPY)
        event_npy_header(out->bytes, fields, rows);
    else
        event_compact_header(out->bytes, out->packing, rows);
    fwrite(out->bytes, 1, EVENT_NPY_HEADER_BYTES, out->file);
}

static uint8_t *put_decimal(uint8_t *at, uint64_t value)
{
    uint8_t digits[20], *first = digits + sizeof digits;
    do
        *--first = (uint8_t)('0' + value % 10);
    while ((value /= 10) > 0);
    return mempcpy(at, first, (size_t)(digits + sizeof digits - first));
}

static uint8_t *put_row(const event_file *out, uint8_t *at, uint64_t pulse, uint16_t code)
{
    const uint8_t cells[] = {(uint8_t)event_symbol(code), (uint8_t)event_basis(code),
                             (uint8_t)event_mark(code)};
    const size_t count = out->with_level ? 3 : 2;
    if (out->format == FIBRE_NPY)
        return mempcpy(out->listed ? mempcpy(at, &pulse, sizeof pulse) : at, cells, count);
    if (out->listed) {
        at = put_decimal(at, pulse);
        *at++ = ',';
    }
    for (size_t i = 0; i < count; i++) {
        *at++ = (uint8_t)('0' + cells[i]);
        *at++ = i + 1 < count ? ',' : '\n';
    }
    return at;
}

static void flush_events(event_file *out)
{
    uint8_t *end = out->bytes;
    if (out->format == FIBRE_COMPACT) {
        events_pack(out->bytes, &out->run, out->packing);
        end += packing_bytes(out->packing, out->run.count);
    } else {
        for (size_t i = 0; i < out->run.count; i++)
            end = put_row(out, end, out->pulses[i], out->codes[i]);
    }
    fwrite(out->bytes, 1, (size_t)(end - out->bytes), out->file);
    out->run.count = 0;
}

static void add_event(event_file *out, uint64_t pulse, uint16_t code)
{
    out->pulses[out->run.count] = pulse;
    out->codes[out->run.count++] = code;
    if (out->run.count == BATCH_EVENTS)
        flush_events(out);
}

static void add_unseen(event_file *out, fibre *source, uint64_t pulses)
{
    while (pulses > 0 && !ferror_unlocked(out->file)) {
        const size_t room = BATCH_EVENTS - out->run.count,
                     count = pulses < room ? (size_t)pulses : room;
        fibre_fill_unseen(source, out->codes + out->run.count, count);
        pulses -= count;
        if ((out->run.count += count) == BATCH_EVENTS)
            flush_events(out);
    }
}

/* A table shows a double click as two rows. */
static void add_click(event_file *out, const fibre_click *click)
{
    add_event(out, click->pulse, click->bob);
    if (out->format != FIBRE_COMPACT && event_mark(click->bob) == MARK_DOUBLE_CLICK)
        add_event(out, click->pulse,
                  event_code(!event_symbol(click->bob), event_basis(click->bob), 0));
}

/* The header of an array comes first, and the file may be a pipe, so the clicks are drawn twice. */
static void start_files(event_file *alice, event_file *bob, const request *asked)
{
    fibre trial = fibre_start(&asked->fibre.model, asked->fibre.pulses, asked->seed);
    for (fibre_click click; bob->format != FIBRE_TEXT && fibre_next_click(&trial, &click);)
        continue;
    const uint64_t clicks = (uint64_t)trial.truth.clicks;
    write_header(alice, asked->clicked_only ? clicks : asked->fibre.pulses);
    write_header(bob,
                 clicks + (bob->format == FIBRE_NPY ? (uint64_t)trial.truth.double_clicks : 0));
}

static bool write_events(FILE *files[2], const request *asked, fibre_counts *truth, error_msg *err)
{
    event_file *alice = xcalloc(2, sizeof *alice), *bob = alice + 1;
    for (size_t side = 0; side < 2; side++) {
        event_file *out = &alice[side];
        out->file = files[side];
        out->format = (fibre_format)text_find(asked->format_name, event_formats);
        out->listed = out == bob || asked->clicked_only;
        out->with_level = out == alice && asked->fibre.model.levels > 0;
        out->run = (event_run){.codes = out->codes, .pulses = out->pulses};
    }
    start_files(alice, bob, asked);

    fibre source = fibre_start(&asked->fibre.model, asked->fibre.pulses, asked->seed);
    uint64_t next = 0;
    for (fibre_click click; !ferror_unlocked(alice->file) && !ferror_unlocked(bob->file) &&
                            fibre_next_click(&source, &click);
         next = click.pulse + 1) {
        add_unseen(alice, &source, alice->listed ? 0 : click.pulse - next);
        add_event(alice, click.pulse, click.alice);
        add_click(bob, &click);
        if (bob->run.count <= 1)
            progress_show("generating", (double)click.pulse / (double)asked->fibre.pulses);
    }
    add_unseen(alice, &source, alice->listed ? 0 : asked->fibre.pulses - next);
    flush_events(alice);
    flush_events(bob);
    free(alice);
    *truth = source.truth;
    for (unsigned side = 0; side < 2; side++)
        if (ferror(files[side]))
            return FAIL_FILE(err, "write", asked->paths[side]);
    return true;
}

static json_t *by_level(const double *counts, size_t levels)
{
    json_t *list = json_array();
    for (size_t level = 0; level < (levels > 0 ? levels : 1); level++)
        json_array_append_new(list, json_integer((json_int_t)counts[level]));
    return list;
}

static json_t *basis_json(const fibre_counts *counts, size_t basis, size_t levels)
{
    return json_pack(
        "{s:o, s:o, s:I, s:I, s:I}", "detections", by_level(counts->detections[basis], levels),
        "errors", by_level(counts->errors[basis], levels), "vacuum",
        (json_int_t)counts->vacuum[basis], "single_photons", (json_int_t)counts->single[basis],
        "single_photon_errors", (json_int_t)counts->single_errors[basis]);
}

static json_t *counts_json(const fibre_counts *counts, size_t levels)
{
    return json_pack("{s:I, s:I, s:I, s:o, s:o}", "pulses", (json_int_t)counts->pulses, "events",
                     (json_int_t)counts->clicks, "double_clicks", (json_int_t)counts->double_clicks,
                     "key_basis", basis_json(counts, BASIS_KEY, levels), "test_basis",
                     basis_json(counts, BASIS_TEST, levels));
}

static int run(int argc, char **argv)
{
    request asked = {0};
    parse(&asked, argc, argv);
    error_msg err;
    FILE *files[2] = {NULL, NULL};
    fibre_counts truth = {0};
    bool ok = fibre_options_given(&asked.fibre)
                  ? check_fibre(&asked, &err) && open_both(files, &asked, &err) &&
                        write_events(files, &asked, &truth, &err)
                  : check_pair(&asked, &err) && open_both(files, &asked, &err) &&
                        write_symbols(files, &asked, &err);
    progress_clear();
    for (unsigned side = 0; side < 2; side++)
        if (files[side] != NULL && fclose(files[side]) != 0 && ok)
            ok = FAIL_FILE(&err, "write", asked.paths[side]);
    if (ok && asked.json)
        output_json_line(counts_json(&truth, asked.fibre.model.levels));
    return ok ? EXIT_DONE : usage_error("%s", err.text);
}

const command command_generate = {"generate", "write a simulated pair of key files or event tables",
                                  run};
