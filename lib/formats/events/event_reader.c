#include "lib/formats/events/event_reader.h"

#include <stdlib.h>

#include "lib/base/memory.h"
#include "lib/base/random.h"
#include "lib/formats/events/event_format.h"

enum {
    DOUBLE_MARKS = 1 << MARK_DOUBLE_CLICK | 1 << MARK_BOTH_BASES,
    RANDOM_WORDS = 256
};

struct event_reader {
    byte_window in;
    event_format *format;
    event_totals totals;
    bool ended;
    event_batch batch;
    size_t given; /* of the batch's events */
    uint64_t random[RANDOM_WORDS];
    size_t random_left;
};

bool batch_merge(event_batch *batch, uint64_t pulse, uint16_t code, error_msg *err)
{
    uint16_t *first = &batch->codes[batch->count - 1];
    if (pulse < batch->pulses[batch->count - 1])
        return FAIL(err, "the index is lower than the one before; sort the rows by it, and let it "
                         "count on where a counter wraps");
    /* A table of both sides repeats Alice's half for each of Bob's clicks. */
    if (batch->settings->at_alice && code == *first)
        return true;
    if (batch->settings->levels > 0)
        return FAIL(err, "two different rows have the same index, but a pulse is sent once; check "
                         "the column of the index");
    const bool across = event_basis(code) != event_basis(*first) ||
                        event_mark(code) == MARK_BOTH_BASES ||
                        event_mark(*first) == MARK_BOTH_BASES;
    *first = event_code(event_symbol(*first), event_basis(*first),
                        across ? MARK_BOTH_BASES : MARK_DOUBLE_CLICK);
    return true;
}

static bool has_columns(const event_settings *settings, error_msg *err)
{
    return settings->columns[ROLE_SYMBOL] != NULL || settings->columns[ROLE_STATE] != NULL ||
           FAIL(err, "it does not hold compact events; to read a table, name its columns");
}

static event_format *open_array(byte_window *in, const event_settings *settings, error_msg *err)
{
    npy_header header;
    npy_record *record = xcalloc(1, sizeof *record);
    event_packing packing = PACKING_WORDS;
    event_format *format = NULL;
    if (npy_table_read(&header, record, in, err)) {
        if (event_compact_packing(record, &packing))
            format = event_compact_open(in, header.rows, packing, settings, err);
        else if (has_columns(settings, err))
            format = event_array_open(in, &header, record, settings, err);
    }
    free(record);
    return format;
}

static event_reader *start(event_reader *reader, const event_settings *settings, error_msg *err)
{
    byte_window *in = &reader->in;
    if (byte_window_need(in, BYTE_WINDOW_SIZE, err)) {
        if (npy_has_magic(in))
            reader->format = open_array(in, settings, err);
        else if (has_columns(settings, err))
            reader->format = event_text_open(in, settings, err);
    }
    if (reader->format == NULL) {
        event_reader_close(reader);
        return NULL;
    }
    reader->batch.settings = settings;
    reader->totals.listed = reader->batch.listed = reader->format->listed;
    return reader;
}

event_reader *event_reader_open(const char *path, const event_settings *settings, error_msg *err)
{
    event_reader *reader = secret_alloc(1, sizeof *reader);
    if (byte_window_open(&reader->in, path, err))
        return start(reader, settings, err);
    event_reader_close(reader);
    return NULL;
}

event_reader *event_reader_open_memory(const void *data, size_t bytes,
                                       const event_settings *settings, error_msg *err)
{
    event_reader *reader = secret_alloc(1, sizeof *reader);
    byte_window_over(&reader->in, data, bytes);
    return start(reader, settings, err);
}

/* The last of a list is held back, for the next row may be of the same pulse. */
static size_t ready(const event_reader *reader)
{
    const event_batch *batch = &reader->batch;
    return batch->count - (batch->listed && !reader->ended && batch->count > 0);
}

bool event_reader_next(event_reader *reader, event_run *run, error_msg *err)
{
    event_batch *batch = &reader->batch;
    if (reader->given < batch->count) {
        batch->codes[0] = batch->codes[reader->given];
        batch->pulses[0] = batch->pulses[reader->given];
    }
    batch->count -= reader->given;
    batch->consecutive = false;
    reader->given = 0;
    while (!reader->ended && ready(reader) == 0)
        if (!reader->format->read(reader->format, batch, &reader->ended, err))
            return false;

    const size_t count = reader->given = ready(reader);
    *run = (event_run){count, batch->codes, batch->pulses, 0};
    if (batch->consecutive)
        *run = (event_run){count, batch->codes, NULL, batch->rows - count};
    else if (count > 0 && batch->pulses[count - 1] - batch->pulses[0] == count - 1)
        *run = (event_run){count, batch->codes, NULL, batch->pulses[0]};
    reader->totals.events += count;
    if (!batch->listed)
        reader->totals.pulses = batch->rows;
    else if (count > 0)
        reader->totals.pulses = event_pulse(run, count - 1) + 1;
    return true;
}

static uint64_t random_word(event_reader *reader)
{
    if (reader->random_left == 0) {
        random_bytes(reader->random, sizeof reader->random);
        reader->random_left = RANDOM_WORDS;
    }
    return reader->random[--reader->random_left];
}

void event_reader_settle(event_reader *reader, const event_run *run)
{
    const event_settings *settings = reader->batch.settings;
    for (size_t i = 0; settings->inverted && i < run->count; i++)
        run->codes[i] = event_code(settings->alphabet - 1 - event_symbol(run->codes[i]),
                                   event_basis(run->codes[i]), event_mark(run->codes[i]));
    if (settings->levels > 0 || (events_survey(run->codes, run->count).marks & DOUBLE_MARKS) == 0)
        return;
    for (size_t i = 0; i < run->count; i++) {
        const uint16_t code = run->codes[i];
        if (event_mark(code) == 0)
            continue;
        const uint64_t drawn = random_word(reader);
        const bool across = event_mark(code) == MARK_BOTH_BASES;
        const unsigned basis = across ? (unsigned)(drawn & 1) : event_basis(code);
        run->codes[i] = event_code((unsigned)((drawn >> 1) % settings->alphabet), basis,
                                   across ? MARK_BOTH_BASES : 0);
        reader->totals.double_clicks++;
    }
}

event_totals event_reader_totals(const event_reader *reader)
{
    return reader->totals;
}

const char *event_reader_layout(const event_reader *reader)
{
    return reader->format->layout;
}

size_t event_reader_column(const event_reader *reader, event_role role)
{
    return reader->format->columns[role];
}

void event_reader_close(event_reader *reader)
{
    if (reader == NULL)
        return;
    if (reader->format != NULL && reader->format->release != NULL)
        reader->format->release(reader->format);
    secret_free(reader->format);
    byte_window_close(&reader->in);
    secret_free(reader);
}
