#include "cli/simulation/fibre_files.h"

#include <stdlib.h>
#include <string.h>

#include "cli/output/progress.h"
#include "lib/base/memory.h"
#include "lib/formats/events/event_compact.h"

enum {
    BATCH = 1 << 14,
    ROW_BYTES_MAX = 32
};

typedef struct {
    FILE *file;
    fibre_format format;
    bool listed, with_level;
    event_packing packing;
    event_run run;
    uint16_t codes[BATCH];
    uint64_t pulses[BATCH];
    uint8_t bytes[BATCH * ROW_BYTES_MAX];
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

static void flush(event_file *out)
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

static void add(event_file *out, uint64_t pulse, uint16_t code)
{
    out->pulses[out->run.count] = pulse;
    out->codes[out->run.count++] = code;
    if (out->run.count == BATCH)
        flush(out);
}

static void add_unseen(event_file *out, fibre *source, uint64_t pulses)
{
    while (pulses > 0 && !ferror_unlocked(out->file)) {
        const size_t room = BATCH - out->run.count, count = pulses < room ? (size_t)pulses : room;
        fibre_fill_unseen(source, out->codes + out->run.count, count);
        pulses -= count;
        if ((out->run.count += count) == BATCH)
            flush(out);
    }
}

/* A table shows a double click as two rows. */
static void add_click(event_file *out, const fibre_click *click)
{
    add(out, click->pulse, click->bob);
    if (out->format != FIBRE_COMPACT && event_mark(click->bob) == MARK_DOUBLE_CLICK)
        add(out, click->pulse, event_code(!event_symbol(click->bob), event_basis(click->bob), 0));
}

/* The header of an array comes first, and the file may be a pipe, so the clicks are drawn twice. */
static void start_files(event_file *alice, event_file *bob, const fibre_request *asked)
{
    fibre trial = fibre_start(asked->model, asked->pulses, asked->seed);
    for (fibre_click click; asked->format != FIBRE_TEXT && fibre_next_click(&trial, &click);)
        continue;
    const uint64_t clicks = (uint64_t)trial.truth.clicks;
    write_header(alice, asked->clicked_only ? clicks : asked->pulses);
    write_header(bob,
                 clicks + (asked->format == FIBRE_NPY ? (uint64_t)trial.truth.double_clicks : 0));
}

fibre_counts fibre_files_write(const fibre_request *asked, FILE *const files[2])
{
    event_file *alice = xcalloc(2, sizeof *alice), *bob = alice + 1;
    for (size_t side = 0; side < 2; side++) {
        event_file *out = &alice[side];
        out->file = files[side];
        out->format = asked->format;
        out->listed = out == bob || asked->clicked_only;
        out->with_level = out == alice && asked->model->levels > 0;
        out->run = (event_run){.codes = out->codes, .pulses = out->pulses};
    }
    start_files(alice, bob, asked);

    fibre source = fibre_start(asked->model, asked->pulses, asked->seed);
    uint64_t next = 0;
    for (fibre_click click; !ferror_unlocked(alice->file) && !ferror_unlocked(bob->file) &&
                            fibre_next_click(&source, &click);
         next = click.pulse + 1) {
        add_unseen(alice, &source, alice->listed ? 0 : click.pulse - next);
        add(alice, click.pulse, click.alice);
        add_click(bob, &click);
        if (bob->run.count <= 1)
            progress_show("generating", (double)click.pulse / (double)asked->pulses);
    }
    add_unseen(alice, &source, alice->listed ? 0 : asked->pulses - next);
    flush(alice);
    flush(bob);
    free(alice);
    return source.truth;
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

json_t *fibre_counts_json(const fibre_counts *counts, size_t levels)
{
    return json_pack("{s:I, s:I, s:I, s:o, s:o}", "pulses", (json_int_t)counts->pulses, "events",
                     (json_int_t)counts->clicks, "double_clicks", (json_int_t)counts->double_clicks,
                     "key_basis", basis_json(counts, BASIS_KEY, levels), "test_basis",
                     basis_json(counts, BASIS_TEST, levels));
}
