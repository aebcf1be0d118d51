#include "node/input/intake.h"

#include <stdlib.h>
#include <string.h>
#include <sys/queue.h>

#include "common/log.h"
#include "lib/base/memory.h"
#include "node/input/internal.h"

enum {
    BACKLOG_BLOCKS = 64,
    RETRY_SECONDS = 5
};

/* Taken before the start, or to be tried again. */
typedef struct unread_file {
    char name[INPUT_NAME_MAX + 1];
    input_origin origin;
    STAILQ_ENTRY(unread_file) order;
} unread_file;

struct intake {
    node *owner;
    inbox *folder;
    spool symbols;
    eraser *eraser;
    uint64_t unpaired, paired;
    set_aside_tally set_aside;
    bool stopped;

    STAILQ_HEAD(, unread_file) unread;
    uint64_t unread_count;
    error_msg stall; /* empty unless the last batch stalled */
    double resume_at;

    bool busy, expecting; /* files, which for a moment show neither in the inbox nor in the batch */
    job work;
    input_batch batch;
};

static unread_file *new_unread(intake *self, const char *name, input_origin origin)
{
    unread_file *added = xcalloc(1, sizeof *added);
    snprintf(added->name, sizeof added->name, "%s", name);
    added->origin = origin;
    self->unread_count++;
    return added;
}

static void pop_unread(intake *self)
{
    unread_file *first = STAILQ_FIRST(&self->unread);
    STAILQ_REMOVE_HEAD(&self->unread, order);
    self->unread_count--;
    free(first);
}

/* Finishes whatever a crash or a reset interrupted. */
static void recover(void *context, uint64_t ticket, const char *name)
{
    intake *self = context;
    store *stored = self->owner->store;
    spooled_input input;
    if (ticket >= self->owner->state->next_input)
        counters_use_input_id(stored, ticket);
    if (!spooled_with_ticket(stored, ticket, &input) || strcmp(input.record.name, name) != 0) {
        unread_file *added =
            new_unread(self, name, (input_origin){.ticket = ticket, .presumed = true});
        STAILQ_INSERT_TAIL(&self->unread, added, order);
    } else if (input.paired) {
        eraser_settle_file(self->eraser, &input, NULL);
    }
}

intake *intake_open(node *owner, error_msg *err)
{
    const node_config *config = owner->config;
    intake *self = xcalloc(1, sizeof *self);
    self->owner = owner;
    STAILQ_INIT(&self->unread);
    self->symbols = (spool){store_spool_folder(owner->store), config->model.alphabet};
    self->unpaired = spooled_count(owner->store, false);
    self->paired = spooled_count(owner->store, true);
    self->folder = inbox_open(config->inbox, config->quiet_seconds, err);
    self->eraser = eraser_new(owner, self->folder, &self->symbols, &self->paired, &self->set_aside);
    self->batch.folder = self->folder;
    self->batch.destination = &self->symbols;
    if (self->folder != NULL && inbox_each_taken(self->folder, recover, self, err))
        return self;
    intake_close(self);
    return NULL;
}

void intake_stop(intake *self)
{
    self->stopped = true;
    self->batch.cancelled = true;
}

void intake_close(intake *self)
{
    if (self == NULL)
        return;
    while (!STAILQ_EMPTY(&self->unread))
        pop_unread(self);
    eraser_free(self->eraser);
    inbox_close(self->folder);
    free(self);
}

inbox_watch *intake_watch(const intake *self)
{
    return inbox_watch_of(self->folder);
}

intake_status intake_status_of(const intake *self)
{
    const inbox_backlog backlog = inbox_watch_backlog(intake_watch(self));
    const uint64_t reading = self->batch.count;
    /* Files that were left over stay in their queue while they are read. */
    const uint64_t taken = self->unread_count + (self->batch.left_over > 0 ? 0 : reading);
    return (intake_status){.in_inbox = backlog.files + taken,
                           .unfinished = backlog.unfinished,
                           .reading = reading,
                           .symbols_read = self->batch.symbols_read,
                           .catching_up = backlog.has_more || taken > 0 || self->expecting,
                           .problem = self->stall.text[0] != '\0' ? self->stall : backlog.problem,
                           .unpaired = self->unpaired,
                           .paired = self->paired,
                           .set_aside = self->set_aside.count,
                           .last_set_aside = self->set_aside.last};
}

bool intake_is_backed_up(const intake *self)
{
    const store_state *state = self->owner->state;
    return self->paired >= INPUT_WAITING_MAX ||
           state->raw_end - state->raw_spent >= BACKLOG_BLOCKS * self->owner->config->block_symbols;
}

void intake_pair(intake *self, spooled_input *input, uint64_t partner, uint64_t length)
{
    spooled_pair(self->owner->store, input, partner, length);
    self->unpaired--;
    self->paired++;
    eraser_settle_file(self->eraser, input, NULL);
}

static void drop(intake *self, const spooled_input *input, const char *reason)
{
    eraser_settle_file(self->eraser, input, reason);
    eraser_discard_symbols(self->eraser, input);
}

void intake_reject(intake *self, const spooled_input *input, const char *reason)
{
    /* A peer of protocol 1 keeps no record of it, so this node may not count on one. */
    if (!node_protocol(self->owner)->seals_inputs)
        arrivals_forget(self->owner->store, ARRIVED_HERE, input->record.id);
    spooled_remove_unpaired(self->owner->store, input->record.id);
    self->unpaired--;
    drop(self, input, reason);
}

static void record_input(intake *self, batch_file *file)
{
    node *owner = self->owner;
    spooled_input *input = &file->input;
    if (file->result == READ_BAD_INPUT) {
        drop(self, input, file->problem.text);
    } else if (input->record.length == 0) {
        log_line(LOG_INFO, "%s holds no symbols", input->record.name);
        drop(self, input, NULL);
    } else if (history_has_any(owner->store, file->fingerprints, file->fingerprint_count)) {
        drop(self, input, "it repeats earlier input, and raw symbols must be used only once");
    } else {
        input->record.arrived_ms = owner->state->pairing_ms;
        spooled_add(owner->store, input);
        history_add(owner->store, input->record.id, file->fingerprints, file->fingerprint_count,
                    owner->config->history_size);
        self->unpaired++;
        counters_add_double_clicks(owner->store, file->double_clicks);
        log_line(LOG_DEBUG, "read %s: %llu symbols", input->record.name,
                 (unsigned long long)input->record.length);
        if (owner->link == LINK_UP)
            owner->events->input_arrived(owner, &input->record);
    }
}

/* Blocks in flight go on, and may well free the room that these files need. */
static void try_again_later(intake *self)
{
    const input_batch *batch = &self->batch;
    for (size_t i = 0; batch->left_over == 0 && i < batch->count; i++) {
        const spooled_input *input = &batch->files[i].input;
        unread_file *added = new_unread(self, input->record.name, input->origin);
        STAILQ_INSERT_TAIL(&self->unread, added, order);
    }
    const bool is_news = self->stall.text[0] == '\0';
    error_set(&self->stall, "%s; %s waits, and is tried every %d seconds", batch->problem.text,
              batch->files[batch->count - 1].input.record.name, RETRY_SECONDS);
    if (is_news && !self->stopped)
        log_line(LOG_ERR, "%s", self->stall.text);
    self->resume_at = self->owner->now + (double)RETRY_SECONDS;
}

static void read_batch(void *context)
{
    batch_run(&((intake *)context)->batch);
}

static void finish_batch(void *context)
{
    intake *self = context;
    input_batch *batch = &self->batch;
    const size_t count = batch->count;
    if (batch->broken)
        store_fail(self->owner->store, &batch->problem);
    if (count > 0)
        counters_use_input_id(self->owner->store, batch->first_id + count - 1);
    if (batch->stalled)
        try_again_later(self);
    else if (count > 0)
        self->stall.text[0] = '\0';
    for (size_t i = 0; i < count; i++) {
        if (!batch->stalled && batch->left_over > 0)
            pop_unread(self);
        if (!batch->stalled)
            record_input(self, &batch->files[i]);
        free(batch->files[i].fingerprints);
    }
    batch->symbols_read = batch->count = batch->left_over = 0;
    self->busy = self->expecting = batch->stalled = false;
}

static size_t room_for_files(const intake *self)
{
    if (self->unpaired >= INPUT_WAITING_MAX || self->owner->now < self->resume_at ||
        intake_is_backed_up(self))
        return 0;
    const uint64_t room = INPUT_WAITING_MAX - self->unpaired;
    /* After a stall, so that a file which does not fit holds up none before it. */
    return self->stall.text[0] != '\0' ? 1 : room < BATCH_FILES_MAX ? room : BATCH_FILES_MAX;
}

static void start_batch(intake *self, size_t room)
{
    node *owner = self->owner;
    input_batch *batch = &self->batch;
    for (const unread_file *file = STAILQ_FIRST(&self->unread);
         file != NULL && batch->left_over < room; file = STAILQ_NEXT(file, order)) {
        spooled_input *input = &batch->files[batch->left_over++].input;
        *input = (spooled_input){.origin = file->origin};
        memcpy(input->record.name, file->name, sizeof input->record.name);
    }
    batch->room = batch->left_over > 0 ? batch->left_over : room;
    batch->now = owner->now;
    batch->first_id = owner->state->next_input;
    batch->config = owner->config;
    memcpy(batch->salt, owner->state->salt, sizeof batch->salt);
    self->busy = true;
    self->expecting = inbox_watch_backlog(intake_watch(self)).has_more;
    self->work = (job){.run = read_batch, .done = finish_batch, .context = self};
    workers_submit(owner->pool, &self->work);
}

void intake_after_commit(intake *self, uint64_t erasable, pulse_mark erasable_pulses)
{
    eraser_advance(self->eraser, erasable, erasable_pulses);
    if (self->stopped || self->busy)
        return;
    const size_t room = room_for_files(self);
    inbox_watch *watch = intake_watch(self);
    if ((room > 0 && (self->unread_count > 0 || inbox_watch_has_next(watch))) ||
        inbox_watch_scan_is_due(watch, self->owner->now))
        start_batch(self, room);
}
