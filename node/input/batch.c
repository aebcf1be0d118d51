/* A worker's job: takes files from the inbox, and reads them into one file of the spool. */
#include <inttypes.h>
#include <stdlib.h>

#include "lib/base/memory.h"
#include "lib/formats/events/event_reader.h"
#include "lib/formats/keys/claim_json.h"
#include "lib/sifting/event_packing.h"
#include "node/input/internal.h"

enum {
    BUFFER_BYTES = 1 << 16,
    /* A batch ends once it has this many, for the first of its files waits for the last. */
    BATCH_SYMBOLS = 1 << 22,
};

_Static_assert(EVENT_BATCH * sizeof(uint16_t) <= BUFFER_BYTES, "the symbols must fit");

/* After a failure to read. A lack of descriptors or memory will pass. */
static read_result failure_of(const batch_file *file)
{
    return file->problem.kind == ERROR_RESOURCES ? READ_STALLED : READ_BAD_INPUT;
}

static read_result too_long(batch_file *file, uint64_t limit, const char *unit)
{
    error_set(&file->problem, "it holds more than the limit of %" PRIu64 " %s; split it", limit,
              unit);
    return READ_BAD_INPUT;
}

static read_result copy_symbols(input_batch *self, batch_file *file, source_reader *reader,
                                fingerprinter *prints)
{
    const bool packed = self->config->source.alphabet == 2;
    const uint64_t limit =
        self->config->model.kind == SECURITY_DECOY ? BLOCK_SYMBOLS_MAX : INPUT_SYMBOLS_MAX;
    void *buffer = self->buffer;
    error_msg *err = &file->problem;
    for (size_t count = 0; !self->cancelled;) {
        if (!(packed ? source_read_bits(reader, buffer, BUFFER_BYTES / 8, &count, err)
                     : source_read(reader, buffer, BUFFER_BYTES / 2, &count, err)))
            return failure_of(file);
        if (count == 0)
            return READ_DONE;
        self->symbols_read += count;
        if ((file->input.record.length += count) > limit)
            return too_long(file, limit, "symbols");
        if (packed)
            fingerprinter_update_bits(prints, buffer, count);
        else
            fingerprinter_update(prints, buffer, count);
        if (!(packed ? spool_append_bits(self->writer, buffer, count, err)
                     : spool_append(self->writer, buffer, count, err)))
            return READ_STALLED;
    }
    return READ_CANCELLED;
}

static read_result read_symbols(input_batch *self, batch_file *file, const char *path,
                                fingerprinter *prints)
{
    source_reader *reader = source_open(path, &self->config->source, &file->problem);
    const read_result result =
        reader != NULL ? copy_symbols(self, file, reader, prints) : failure_of(file);
    source_close(reader);
    return result;
}

static read_result copy_events(input_batch *self, batch_file *file, event_reader *reader,
                               event_spool_writer *writer, fingerprinter *prints)
{
    for (event_run run; !self->cancelled;) {
        if (!event_reader_next(reader, &run, &file->problem))
            return failure_of(file);
        if (run.count == 0)
            return event_spool_finish(writer, &file->problem) ? READ_DONE : READ_STALLED;
        self->symbols_read += run.count;
        if (event_reader_totals(reader).events > INPUT_SYMBOLS_MAX)
            return too_long(file, INPUT_SYMBOLS_MAX, "events");
        events_symbols(self->buffer, run.codes, run.count);
        fingerprinter_update(prints, self->buffer, run.count);
        event_reader_settle(reader, &run);
        if (!page_writer_add(writer->pages, &run, &file->problem))
            return READ_STALLED;
    }
    return READ_CANCELLED;
}

/* Even without a click an input takes a place in the sequence, for its partner may have some. */
static uint64_t length_for(uint64_t clicks)
{
    return clicks > 0 ? clicks : 1;
}

static read_result read_events(input_batch *self, batch_file *file, const char *path,
                               fingerprinter *prints)
{
    if (file->input.record.claim.kind != CLAIM_NONE) {
        error_set(&file->problem, "events take no claim: decoy-bb84 makes its own counts, and "
                                  "external goes by min_entropy; remove the claim");
        return READ_BAD_INPUT;
    }
    const event_settings *settings = config_events(self->config);
    event_reader *reader = event_reader_open(path, settings, &file->problem);
    if (reader == NULL)
        return failure_of(file);
    event_spool_writer writer;
    event_spool_begin(&writer, self->writer, settings->alphabet);
    const read_result result = copy_events(self, file, reader, &writer, prints);
    event_spool_end(&writer);
    const event_totals totals = event_reader_totals(reader);
    event_reader_close(reader);

    file->input.record.length = length_for(totals.events);
    file->input.record.extent =
        (input_extent){totals.listed ? INPUT_LISTED : INPUT_EVERY_PULSE, totals.pulses};
    file->double_clicks = totals.double_clicks;
    return result;
}

static read_result read_input(input_batch *self, batch_file *file, const char *path,
                              const char *claim_path)
{
    const node_config *config = self->config;
    if (!claim_load(&file->input.record.claim, claim_path, &file->problem) ||
        !claim_check_levels(&file->input.record.claim, config->model.decoy.levels, &file->problem))
        return failure_of(file);
    fingerprinter *prints = fingerprinter_new(self->salt, config->source.alphabet);
    const read_result result = config_events(config) != NULL
                                   ? read_events(self, file, path, prints)
                                   : read_symbols(self, file, path, prints);
    if (fingerprinter_finish(prints, &file->fingerprints, &file->fingerprint_count) ||
        result != READ_DONE)
        return result;
    error_set(&file->problem,
              "a stretch of it repeats an earlier one, and raw symbols must be used only once");
    return READ_BAD_INPUT;
}

static bool next_file(input_batch *self, batch_file *file)
{
    spooled_input *input = &file->input;
    const uint64_t id = self->first_id + self->count;
    if (self->left_over == 0) {
        *input = (spooled_input){.origin.ticket = id};
        if (!inbox_take(self->folder, self->now, input->record.name, &input->origin))
            return false;
    }
    input->record.id = id;
    file->fingerprints = NULL;
    file->result = READ_STALLED;
    self->count++;
    return true;
}

static bool read_file(input_batch *self, batch_file *file)
{
    input_origin *origin = &file->input.origin;
    char *path = inbox_taken_path(self->folder, origin->ticket, file->input.record.name);
    char *claim_path = inbox_taken_claim(self->folder, origin->ticket, file->input.record.name);
    if (self->left_over > 0)
        origin->bytes = input_bytes(path);
    if (self->writer == NULL) {
        self->writer = spool_create(self->destination, self->first_id, &file->problem);
        self->buffer = secret_alloc_unset(BUFFER_BYTES, 1);
    }
    if (self->writer != NULL) {
        file->result = read_input(self, file, path, claim_path);
        file->input.room = spool_end_run(self->writer);
    }
    free(claim_path);
    free(path);
    if (file->result == READ_STALLED)
        self->problem = file->problem;
    return file->result == READ_DONE || file->result == READ_BAD_INPUT;
}

void batch_run(input_batch *self)
{
    inbox_scan(self->folder, self->now);
    bool ok = true;
    while (ok && self->count < self->room && self->symbols_read < BATCH_SYMBOLS &&
           next_file(self, &self->files[self->count]))
        ok = read_file(self, &self->files[self->count - 1]);
    if (self->count == 0)
        return;
    self->stalled = !ok || !spool_finish(self->writer, &self->problem);
    if (self->writer != NULL)
        spool_close(self->writer);
    secret_free(self->buffer);
    self->buffer = self->writer = NULL;
    /* If a power cut undid the moves, a file would be read twice, or its claim used for another. */
    self->broken =
        !inbox_sync(self->folder, &self->problem) ||
        (self->stalled && !spool_shred(self->destination, self->first_id, &self->problem));
}
