#include "node/flow/eraser.h"

static void erase(void *context)
{
    eraser *self = context;
    for (size_t i = 0; i < self->count && !self->failed; i++) {
        const spool_span *span = &self->parts[i].span;
        self->failed =
            !(self->parts[i].last ? spool_shred(self->symbols, span->chunk, &self->problem)
                                  : spool_erase(self->symbols, span, &self->problem));
    }
}

static void forget_chunks(void *context)
{
    eraser *self = context;
    self->busy = false;
    if (self->failed)
        store_fail(self->owner->store, &self->problem);
    self->erased = self->target;
    for (size_t i = 0; i < self->count; i++) {
        if (!self->parts[i].last)
            continue;
        chunks_remove(self->owner->store,
                      &(raw_chunk){.id = self->parts[i].span.chunk, .paired = true});
        --*self->paired;
    }
}

void eraser_advance(eraser *self, uint64_t position)
{
    if (self->busy || position <= self->erased)
        return;
    raw_chunk chunk;
    for (self->count = 0, self->target = self->erased;
         self->count < ERASER_BATCH && self->target < position; self->count++) {
        if (!chunks_at(self->owner->store, self->target, &chunk) || chunk.position >= position) {
            self->target = position;
            break;
        }
        const uint64_t from = self->target > chunk.position ? self->target : chunk.position;
        const uint64_t end = chunk.position + chunk.symbols;
        self->target = end < position ? end : position;
        self->parts[self->count].span =
            (spool_span){chunk.id, from - chunk.position, self->target - from};
        self->parts[self->count].last = end <= position;
    }
    self->busy = true;
    self->work = (job){.run = erase, .done = forget_chunks, .context = self};
    workers_submit(self->owner->pool, &self->work);
}
