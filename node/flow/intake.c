#include "node/flow/intake.h"

#include <stdlib.h>
#include <string.h>
#include <sys/queue.h>

#include "common/runtime/log.h"
#include "common/runtime/memory.h"
#include "common/store/counters.h"
#include "common/store/history.h"
#include "node/flow/eraser.h"
#include "node/flow/ingest.h"

enum {
    BACKLOG_BLOCKS = 64,
    RETRY_SECONDS = 5
};

/* A taken file, and what is to become of it. */
typedef struct taken_file {
    uint64_t id;
    char name[INPUT_NAME_MAX + 1];
    char *reason;  /* to set it aside for; NULL to remove it */
    bool in_spool; /* and no longer wanted there */
    STAILQ_ENTRY(taken_file) order;
} taken_file;

typedef STAILQ_HEAD(, taken_file) file_queue;

struct intake {
    node *owner;
    inbox *folder;
    spool symbols;
    eraser spent;
    intake_status status;
    bool stopped;

    double resume_at;
    file_queue unread;  /* taken before the start, or to be tried again */
    file_queue settled; /* by the coming commit */
    ingestion task;
    job work;
};

static void push(file_queue *queue, uint64_t id, const char *name, const char *reason,
                 bool in_spool)
{
    taken_file *added = xcalloc(1, sizeof *added);
    *added =
        (taken_file){.id = id, .reason = reason ? xstrdup(reason) : NULL, .in_spool = in_spool};
    snprintf(added->name, sizeof added->name, "%s", name);
    STAILQ_INSERT_TAIL(queue, added, order);
}

static void pop(file_queue *queue)
{
    taken_file *first = STAILQ_FIRST(queue);
    STAILQ_REMOVE_HEAD(queue, order);
    free(first->reason);
    free(first);
}

/* Finishes whatever a crash or a reset interrupted. */
static void recover(void *context, uint64_t id, const char *name)
{
    intake *self = context;
    raw_chunk chunk;
    if (!chunks_find(self->owner->store, id, &chunk) || strcmp(chunk.name, name) != 0)
        push(&self->unread, id, name, NULL, false);
    else if (chunk.paired)
        push(&self->settled, id, name, NULL, false);
}

intake *intake_open(node *owner, error_msg *err)
{
    intake *self = xcalloc(1, sizeof *self);
    self->owner = owner;
    STAILQ_INIT(&self->unread);
    STAILQ_INIT(&self->settled);
    self->symbols = (spool){store_spool_folder(owner->store), owner->config->model.alphabet};
    self->spent =
        (eraser){.owner = owner, .symbols = &self->symbols, .paired = &self->status.paired};
    self->status = (intake_status){.unpaired = chunks_count(owner->store, false),
                                   .paired = chunks_count(owner->store, true),
                                   .last_arrival = owner->now};
    self->folder = inbox_open(owner->config->inbox, err);
    if (self->folder != NULL && inbox_each_taken(self->folder, recover, self, err))
        return self;
    intake_close(self);
    return NULL;
}

void intake_stop(intake *self)
{
    self->stopped = true;
    self->task.cancelled = true;
}

void intake_close(intake *self)
{
    if (self == NULL)
        return;
    while (!STAILQ_EMPTY(&self->unread))
        pop(&self->unread);
    while (!STAILQ_EMPTY(&self->settled))
        pop(&self->settled);
    inbox_close(self->folder);
    free(self);
}

inbox *intake_inbox(intake *self)
{
    return self->folder;
}

intake_status intake_status_of(const intake *self)
{
    intake_status status = self->status;
    status.symbols_read = status.reading ? self->task.symbols_read : 0;
    return status;
}

bool intake_is_backed_up(const intake *self)
{
    const store_state *state = self->owner->state;
    return self->status.paired >= INPUT_WAITING_MAX ||
           state->raw_end - state->raw_spent >= BACKLOG_BLOCKS * self->owner->config->block_symbols;
}

void intake_pair(intake *self, raw_chunk *chunk, uint64_t partner, const entropy_claim *agreed)
{
    chunks_pair(self->owner->store, chunk, partner, agreed);
    self->status.unpaired--;
    self->status.paired++;
    self->status.last_arrival = self->owner->now;
    push(&self->settled, chunk->id, chunk->name, NULL, false);
}

void intake_reject(intake *self, const raw_chunk *chunk, const char *reason)
{
    chunks_remove(self->owner->store, chunk);
    self->status.unpaired--;
    push(&self->settled, chunk->id, chunk->name, reason, true);
}

static void record_input(intake *self)
{
    node *owner = self->owner;
    const ingestion *task = &self->task;
    raw_chunk chunk = task->chunk;
    if (chunk.symbols == 0) {
        log_line(LOG_INFO, "%s holds no symbols", chunk.name);
        push(&self->settled, chunk.id, chunk.name, NULL, true);
    } else if (history_has_any(owner->store, task->fingerprints, task->fingerprint_count)) {
        push(&self->settled, chunk.id, chunk.name,
             "it repeats earlier input, and raw symbols must be used only once", true);
    } else {
        chunk.arrived_ms = owner->state->pairing_ms;
        chunks_add(owner->store, &chunk);
        history_add(owner->store, chunk.id, task->fingerprints, task->fingerprint_count,
                    owner->config->history_size);
        self->status.unpaired++;
        log_line(LOG_DEBUG, "read %s: %llu symbols", chunk.name, (unsigned long long)chunk.symbols);
        if (owner->link == LINK_UP)
            owner->events->input_arrived(owner, &chunk);
    }
}

static void read_file(void *context)
{
    ingest(&((intake *)context)->task);
}

/* Blocks in flight go on, and may well free the room that this file needs. */
static void try_again_later(intake *self)
{
    const raw_chunk *chunk = &self->task.chunk;
    error_msg err;
    if (!spool_shred(&self->symbols, chunk->id, &err))
        store_fail(self->owner->store, &err);
    if (self->resume_at == 0)
        log_line(LOG_ERR, "%s; %s waits, and is tried every %d seconds", self->task.problem.text,
                 chunk->name, RETRY_SECONDS);
    self->resume_at = self->owner->now + RETRY_SECONDS;
    push(&self->unread, chunk->id, chunk->name, NULL, false);
}

static void finish_reading(void *context)
{
    intake *self = context;
    ingestion *task = &self->task;
    self->status.reading = false;
    if (task->result == INGEST_DONE)
        record_input(self);
    else if (task->result == INGEST_BAD_INPUT)
        push(&self->settled, task->chunk.id, task->chunk.name, task->problem.text, false);
    if (task->result == INGEST_DISK_FAILED)
        try_again_later(self);
    else
        self->resume_at = 0;
    free(task->fingerprints);
    free(task->claim_path);
    free(task->path);
}

static bool take_next(intake *self, raw_chunk *chunk, error_msg *err)
{
    const taken_file *left = STAILQ_FIRST(&self->unread);
    if (left == NULL)
        return inbox_take(self->folder, chunk->id, chunk->name, self->owner->now, err);
    /* It gets a new id, for the peer may know the old one for something else. */
    memcpy(chunk->name, left->name, sizeof chunk->name);
    chunk->id = left->id > chunk->id ? left->id : chunk->id;
    const bool ok = inbox_retake(self->folder, left->id, chunk->id, left->name, err);
    pop(&self->unread);
    return ok;
}

static bool start_reading(intake *self, error_msg *err)
{
    node *owner = self->owner;
    raw_chunk chunk = {.id = owner->state->next_chunk};
    if (!take_next(self, &chunk, err))
        return false;
    if (chunk.name[0] == '\0')
        return true;
    counters_use_chunk_id(owner->store, chunk.id);
    const bool whole_blocks = owner->config->model.kind == SECURITY_DECOY;
    self->task = (ingestion){.path = inbox_taken_path(self->folder, chunk.id, chunk.name),
                             .claim_path = inbox_taken_claim(self->folder, chunk.id, chunk.name),
                             .source = &owner->config->source,
                             .destination = &self->symbols,
                             .symbols_max = whole_blocks ? BLOCK_SYMBOLS_MAX : INPUT_SYMBOLS_MAX,
                             .decoy_levels = owner->config->model.decoy.levels,
                             .chunk = chunk};
    memcpy(self->task.salt, owner->state->salt, sizeof self->task.salt);
    self->status.reading = true;
    self->work = (job){.run = read_file, .done = finish_reading, .context = self};
    workers_submit(owner->pool, &self->work);
    return true;
}

static bool move_settled(intake *self, error_msg *err)
{
    bool removed = false;
    for (const taken_file *file; (file = STAILQ_FIRST(&self->settled)) != NULL;
         pop(&self->settled)) {
        if (file->in_spool && !spool_shred(&self->symbols, file->id, err))
            return false;
        if (file->reason == NULL) {
            inbox_remove(self->folder, file->id, file->name);
            removed = true;
        } else {
            inbox_set_aside(self->folder, file->id, file->name, file->reason);
            self->status.set_aside++;
            error_set(&self->status.last_set_aside, "%s: %s", file->name, file->reason);
        }
    }
    /* A paired file must be gone for good before the record of it goes. */
    return !removed || inbox_sync(self->folder, err);
}

bool intake_after_commit(intake *self, uint64_t erasable, error_msg *err)
{
    if (!move_settled(self, err))
        return false;
    eraser_advance(&self->spent, erasable);
    if (self->stopped || self->status.reading || self->status.unpaired >= INPUT_WAITING_MAX ||
        self->owner->now < self->resume_at || intake_is_backed_up(self))
        return true;
    return start_reading(self, err);
}
