#include "node/flow/ingest.h"

#include <inttypes.h>

#include "common/keyfile/claim_json.h"

/* A lack of descriptors or memory will pass. */
static ingest_result failed_to_read(const ingestion *task)
{
    return task->problem.kind == ERROR_RESOURCES ? INGEST_STALLED : INGEST_BAD_INPUT;
}

static ingest_result copy_symbols(ingestion *task, ingest_setup *setup, source_reader *reader,
                                  fingerprinter *prints)
{
    uint16_t *symbols = setup->buffer;
    for (size_t count = 0; !setup->cancelled;) {
        if (!source_read(reader, symbols, INGEST_BUFFER_BYTES / sizeof *symbols, &count,
                         &task->problem))
            return failed_to_read(task);
        if (count == 0)
            return INGEST_DONE;
        setup->symbols_read += count;
        if ((task->chunk.symbols += count) > setup->symbols_max) {
            error_set(&task->problem,
                      "it holds more than the limit of %" PRIu64 " symbols; split it",
                      setup->symbols_max);
            return INGEST_BAD_INPUT;
        }
        fingerprinter_update(prints, symbols, count);
        if (!spool_append(setup->writer, symbols, count, &task->problem))
            return INGEST_STALLED;
    }
    return INGEST_CANCELLED;
}

static ingest_result spool_input(ingestion *task, ingest_setup *setup, source_reader *reader)
{
    fingerprinter *prints = fingerprinter_new(setup->salt, setup->source->alphabet);
    const ingest_result result = copy_symbols(task, setup, reader, prints);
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
    source_reader *reader =
        claim_is_sound ? source_open(path, setup->source, &task->problem) : NULL;
    task->result = reader != NULL ? spool_input(task, setup, reader) : failed_to_read(task);
    source_close(reader);
    const spool_span run = spool_end_run(setup->writer);
    task->chunk.file = run.file;
    task->chunk.offset = run.first;
    task->chunk.symbols = run.count;
}
