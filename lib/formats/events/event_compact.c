#include "lib/formats/events/event_compact.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "lib/base/memory.h"
#include "lib/formats/events/event_format.h"
#include "lib/formats/keys/format.h"

static const struct {
    const char *field, *layout;
    unsigned item_bytes;
} packings[PACKINGS] = {
    [PACKING_NIBBLES] = {"event_nibbles", "compact events, two pulses a byte", 1},
    [PACKING_WORDS] = {"event_words", "compact events, 16 bits a pulse", 2},
    [PACKING_LISTED] = {"event_list", "compact events, each with its pulse", 8},
    [PACKING_STEPS] = {"event_steps", "compact events, each with the step to its pulse", 2},
};

typedef struct {
    event_format base;
    byte_window *in;
    event_packing packing;
    uint64_t left, next_pulse;
} compact_reader;

void event_npy_header(uint8_t out[EVENT_NPY_HEADER_BYTES], const char *fields, uint64_t records)
{
    char type[EVENT_NPY_HEADER_BYTES];
    snprintf(type, sizeof type, "[%s]", fields);
    npy_header_write(out, EVENT_NPY_HEADER_BYTES, type, records);
}

void event_compact_header(uint8_t out[EVENT_NPY_HEADER_BYTES], event_packing packing,
                          uint64_t count)
{
    REQUIRE(packing != PACKING_NIBBLES || count % 2 == 0);
    const unsigned item_bytes = packings[packing].item_bytes;
    char field[48];
    snprintf(field, sizeof field, "('%s', '%cu%u')", packings[packing].field,
             item_bytes == 1 ? '|' : '<', item_bytes);
    event_npy_header(out, field, packing_bytes(packing, count) / item_bytes);
}

bool event_compact_packing(const npy_record *record, event_packing *packing)
{
    const npy_field *field = &record->fields[0];
    for (*packing = 0; record->count == 1 && *packing < PACKINGS; ++*packing)
        if (strcmp(field->name, packings[*packing].field) == 0)
            return field->type.kind == 'u' && !field->type.big_endian &&
                   field->type.item_bytes == packings[*packing].item_bytes;
    return false;
}

static bool check_code(const event_settings *settings, uint16_t code, error_msg *err)
{
    if (event_symbol(code) >= settings->alphabet) {
        format_refuse_value(event_symbol(code), settings->alphabet, err);
        return false;
    }
    return settings->levels == 0 || event_mark(code) < settings->levels ||
           FAIL(err, "its mark is not one of the link's %zu intensities, which count from 0",
                settings->levels);
}

static bool check_codes(const event_batch *batch, const uint16_t *codes, size_t count,
                        code_survey survey, error_msg *err)
{
    const event_settings *settings = batch->settings;
    if (survey.largest_symbol < settings->alphabet &&
        (settings->levels == 0 || survey.marks >> settings->levels == 0))
        return true;
    size_t bad = 0;
    while (bad + 1 < count && check_code(settings, codes[bad], err))
        bad++;
    check_code(settings, codes[bad], err);
    error_prefix(err, "event %" PRIu64, batch->rows + bad + 1);
    return false;
}

/* Pulses are far below 2^63, so the sign of a difference tells their order. */
static bool all_rise(const uint64_t *pulses, size_t count)
{
    typedef uint64_t pair __attribute__((vector_size(16)));
    pair gaps = {0};
    size_t i = 1;
    for (; i + 2 <= count; i += 2) {
        pair earlier, later;
        memcpy(&earlier, pulses + i - 1, sizeof earlier);
        memcpy(&later, pulses + i, sizeof later);
        gaps |= later - earlier - 1;
    }
    return (gaps[0] | gaps[1]) >> 63 == 0 && (i >= count || pulses[i] > pulses[i - 1]);
}

/* The run lies in the batch, after its events, and closes up as rows are merged or left out. */
static bool add_listed(event_batch *batch, const event_run *run, code_survey survey,
                       bool drop_levels, error_msg *err)
{
    if (survey.marks >> MARK_NOTHING == 0 && all_rise(batch->pulses, batch->count + run->count)) {
        if (drop_levels && survey.marks > 1)
            events_clear_marks(run->codes, run->count);
        batch->count += run->count;
        batch->rows += run->count;
        return true;
    }
    for (size_t i = 0; i < run->count; i++) {
        uint16_t code = run->codes[i];
        if (drop_levels && event_mark(code) != MARK_NOTHING)
            code = event_code(event_symbol(code), event_basis(code), 0);
        if (!batch_add(batch, run->pulses[i], code, err)) {
            error_prefix(err, "event %" PRIu64, batch->rows);
            return false;
        }
    }
    return true;
}

/* Without a branch, for clicks fall at random. */
static void drop_empty_pulses(event_batch *batch, size_t count)
{
    const uint64_t first = batch->rows;
    size_t kept = 0;
    for (size_t i = 0; i < count; i++) {
        const uint16_t code = batch->codes[i];
        batch->codes[kept] = code;
        batch->pulses[kept] = first + i;
        kept += event_mark(code) != MARK_NOTHING;
    }
    batch->count = kept;
}

static bool read_compact(event_format *self, event_batch *batch, bool *ended, error_msg *err)
{
    compact_reader *reader = (compact_reader *)self;
    const event_run run = {format_fewer(reader->left, EVENT_BATCH - batch->count),
                           batch->codes + batch->count, batch->pulses + batch->count,
                           reader->next_pulse};
    const size_t bytes = (size_t)packing_bytes(reader->packing, run.count);
    if (!byte_window_need(reader->in, bytes, err))
        return false;
    events_unpack(&run, reader->in->next, reader->packing);
    reader->in->next += bytes;
    reader->left -= run.count;
    if (self->listed && run.count > 0)
        reader->next_pulse = run.pulses[run.count - 1] + 1;
    *ended = reader->left == 0;

    const code_survey survey = events_survey(run.codes, run.count);
    const bool drop_levels = batch->settings->at_alice && batch->settings->levels == 0;
    if (!check_codes(batch, run.codes, run.count, survey, err))
        return false;
    if (self->listed)
        return add_listed(batch, &run, survey, drop_levels, err);
    batch->count = run.count;
    batch->consecutive = survey.marks >> MARK_NOTHING == 0;
    if (!batch->consecutive)
        drop_empty_pulses(batch, run.count);
    batch->rows += run.count;
    if (drop_levels && survey.marks > 1)
        events_clear_marks(batch->codes, batch->count);
    return true;
}

event_format *event_compact_open(byte_window *in, uint64_t items, event_packing packing,
                                 const event_settings *settings, error_msg *err)
{
    if ((packing == PACKING_NIBBLES || packing == PACKING_STEPS) && settings->alphabet > 2) {
        error_set(err, "this encoding holds bits, but the alphabet is %u; use words or a list",
                  settings->alphabet);
        return NULL;
    }
    compact_reader *reader = secret_alloc(1, sizeof *reader);
    reader->base = (event_format){.read = read_compact, .listed = packing >= PACKING_LISTED};
    snprintf(reader->base.layout, sizeof reader->base.layout, "%s", packings[packing].layout);
    reader->in = in;
    reader->packing = packing;
    reader->left = packing == PACKING_NIBBLES ? 2 * items : items;
    return &reader->base;
}
