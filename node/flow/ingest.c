#include "node/flow/ingest.h"

#include <inttypes.h>

#include "common/keyfile/claim_json.h"
#include "common/runtime/memory.h"

enum {
    BATCH_SYMBOLS = 1 << 15
};

static ingest_result copy_symbols(ingestion *task, source_reader *reader, spool_writer *writer,
                                  fingerprinter *prints, uint16_t *batch)
{
    for (size_t count = 0; !task->cancelled;) {
        if (!source_read(reader, batch, BATCH_SYMBOLS, &count, &task->problem))
            return INGEST_BAD_INPUT;
        if (count == 0)
            return spool_finish(writer, &task->problem) ? INGEST_DONE : INGEST_DISK_FAILED;
        task->symbols_read = task->chunk.symbols += count;
        if (task->chunk.symbols > task->symbols_max) {
            error_set(&task->problem,
                      "it holds more than the limit of %" PRIu64 " symbols; split it",
                      task->symbols_max);
            return INGEST_BAD_INPUT;
        }
        fingerprinter_update(prints, batch, count);
        if (!spool_append(writer, batch, count, &task->problem))
            return INGEST_DISK_FAILED;
    }
    return INGEST_CANCELLED;
}

static ingest_result spool_input(ingestion *task, source_reader *reader)
{
    spool_writer *writer = spool_create(task->destination, task->chunk.id, &task->problem);
    if (writer == NULL)
        return INGEST_DISK_FAILED;
    fingerprinter *prints = fingerprinter_new(task->salt, task->source->alphabet);
    uint16_t *batch = secret_alloc(BATCH_SYMBOLS, sizeof *batch);
    ingest_result result = copy_symbols(task, reader, writer, prints, batch);
    secret_free(batch);
    spool_close(writer);
    if (!fingerprinter_finish(prints, &task->fingerprints, &task->fingerprint_count) &&
        result == INGEST_DONE) {
        error_set(&task->problem, "a part of it repeats an earlier part, and raw symbols must be "
                                  "used only once");
        result = INGEST_BAD_INPUT;
    }
    error_msg ignored; /* the next start clears what is left */
    if (result != INGEST_DONE)
        spool_shred(task->destination, task->chunk.id, &ignored);
    return result;
}

void ingest(ingestion *task)
{
    task->result = INGEST_BAD_INPUT;
    if (!claim_load(&task->chunk.claim, task->claim_path, &task->problem) ||
        !claim_check_levels(&task->chunk.claim, task->decoy_levels, &task->problem))
        return;
    source_reader *reader = source_open(task->path, task->source, &task->problem);
    if (reader == NULL)
        return;
    task->result = spool_input(task, reader);
    source_close(reader);
}
