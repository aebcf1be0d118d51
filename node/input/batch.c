#include "node/input/batch.h"

#include <stdlib.h>

#include "lib/base/memory.h"

/* A batch ends once it has this many, for the first of its files waits for the last. */
static const uint64_t BATCH_SYMBOLS = 1 << 22;

static bool next_file(input_batch *self, ingestion *task)
{
    raw_chunk *chunk = &task->chunk;
    const uint64_t id = self->first_id + self->count;
    if (self->left_over == 0) {
        *chunk = (raw_chunk){.origin.ticket = id};
        if (!inbox_take(self->folder, self->now, chunk->name, &chunk->origin))
            return false;
    }
    chunk->id = id;
    task->fingerprints = NULL;
    task->result = INGEST_STALLED;
    self->count++;
    return true;
}

static bool read_file(input_batch *self, ingestion *task)
{
    input_origin *origin = &task->chunk.origin;
    char *path = inbox_taken_path(self->folder, origin->ticket, task->chunk.name);
    char *claim_path = inbox_taken_claim(self->folder, origin->ticket, task->chunk.name);
    if (self->left_over > 0)
        origin->bytes = input_bytes(path);
    if (self->setup.writer == NULL) {
        self->setup.writer = spool_create(self->destination, self->first_id, &task->problem);
        self->setup.buffer = secret_alloc_unset(INGEST_BUFFER_BYTES, 1);
    }
    if (self->setup.writer != NULL)
        ingest(task, &self->setup, path, claim_path);
    free(claim_path);
    free(path);
    if (task->result == INGEST_STALLED)
        self->problem = task->problem;
    return task->result == INGEST_DONE || task->result == INGEST_BAD_INPUT;
}

void batch_run(input_batch *self)
{
    ingest_setup *setup = &self->setup;
    inbox_scan(self->folder, self->now);
    bool ok = true;
    while (ok && self->count < self->room && setup->symbols_read < BATCH_SYMBOLS &&
           next_file(self, &self->files[self->count]))
        ok = read_file(self, &self->files[self->count - 1]);
    if (self->count == 0)
        return;
    self->stalled = !ok || !spool_finish(setup->writer, &self->problem);
    if (setup->writer != NULL)
        spool_close(setup->writer);
    secret_free(setup->buffer);
    setup->buffer = setup->writer = NULL;
    /* If a power cut undid the moves, a file would be read twice, or its claim used for another. */
    self->broken =
        !inbox_sync(self->folder, &self->problem) ||
        (self->stalled && !spool_shred(self->destination, self->first_id, &self->problem));
}
