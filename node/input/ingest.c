#include "node/input/ingest.h"

#include <inttypes.h>

#include "lib/formats/keys/claim_json.h"
#include "node/input/ingest_events.h"

static ingest_result copy_symbols(ingestion *task, ingest_setup *setup, source_reader *reader,
                                  fingerprinter *prints)
{
    const bool packed = setup->source->alphabet == 2;
    void *buffer = setup->buffer;
    error_msg *err = &task->problem;
    for (size_t count = 0; !setup->cancelled;) {
        if (!(packed ? source_read_bits(reader, buffer, INGEST_BUFFER_BYTES / 8, &count, err)
                     : source_read(reader, buffer, INGEST_BUFFER_BYTES / 2, &count, err)))
            return ingest_failure(task);
        if (count == 0)
            return INGEST_DONE;
        setup->symbols_read += count;
        if ((task->chunk.symbols += count) > setup->symbols_max) {
            error_set(err, "it holds more than the limit of %" PRIu64 " symbols; split it",
                      setup->symbols_max);
            return INGEST_BAD_INPUT;
        }
        if (packed)
            fingerprinter_update_bits(prints, buffer, count);
        else
            fingerprinter_update(prints, buffer, count);
        if (!(packed ? spool_append_bits(setup->writer, buffer, count, err)
                     : spool_append(setup->writer, buffer, count, err)))
            return INGEST_STALLED;
    }
    return INGEST_CANCELLED;
}

static ingest_result ingest_symbols(ingestion *task, ingest_setup *setup, const char *path,
                                    fingerprinter *prints)
{
    source_reader *reader = source_open(path, setup->source, &task->problem);
    const ingest_result result =
        reader != NULL ? copy_symbols(task, setup, reader, prints) : ingest_failure(task);
    source_close(reader);
    return result;
}

static ingest_result spool_input(ingestion *task, ingest_setup *setup, const char *path)
{
    fingerprinter *prints = fingerprinter_new(setup->salt, setup->source->alphabet);
    const ingest_result result = setup->events != NULL ? ingest_events(task, setup, path, prints)
                                                       : ingest_symbols(task, setup, path, prints);
    if (fingerprinter_finish(prints, &task->fingerprints, &task->fingerprint_count) ||
        result != INGEST_DONE)
        return result;
    error_set(&task->problem,
              "a part of it repeats an earlier part, and raw symbols must be used only once");
    return INGEST_BAD_INPUT;
}

void ingest(ingestion *task, ingest_setup *setup, const char *path, const char *claim_path)
{
    const bool claim_is_sound =
        claim_load(&task->chunk.claim, claim_path, &task->problem) &&
        claim_check_levels(&task->chunk.claim, setup->decoy_levels, &task->problem);
    task->result = claim_is_sound ? spool_input(task, setup, path) : ingest_failure(task);
    const spool_span run = spool_end_run(setup->writer);
    task->chunk.file = run.file;
    task->chunk.offset = run.first;
    task->chunk.stored = run.count;
}
