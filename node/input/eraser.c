/* A worker's job: clears away input that is used or set aside. */
#include <stdlib.h>
#include <sys/queue.h>

#include "lib/base/memory.h"
#include "node/input/internal.h"

enum {
    /* Of each kind in one job. It bounds the loop's share of the work, and the wait at a stop. */
    JOB_ITEMS_MAX = 1024
};

static const double LATE_WRITES_SECONDS = 1;

typedef struct settled_file {
    char name[INPUT_NAME_MAX + 1];
    input_origin origin;
    char *reason;
    uint64_t position; /* in the sequence, or UINT64_MAX */
    STAILQ_ENTRY(settled_file) order;
} settled_file;

typedef STAILQ_HEAD(, settled_file) file_queue;

typedef struct {
    spool_span span;
    bool whole_file;
} wipe;

typedef struct {
    wipe *items;
    size_t count, capacity;
} wipe_list;

struct eraser {
    node *owner;
    inbox *folder;
    const spool *symbols;
    bool at_alice;
    uint64_t *paired;
    set_aside_tally *set_aside;

    file_queue files;
    wipe_list wipes;
    uint64_t erased; /* a position in the sequence */
    pulse_mark erased_pulses;
    double next_check;
    bool busy;

    /* The worker's while it is busy. */
    job work;
    double now;
    file_queue job_files;
    wipe_list job_wipes;
    struct {
        spool_span input;
        uint64_t from, to; /* Bob's clicks, or Alice's pulses */
    } job_events;
    struct {
        arrival_list list;
        uint64_t id, file;
    } used_up[JOB_ITEMS_MAX];
    size_t used_up_count;
    set_aside_tally job_set_aside;
    bool failed;
    error_msg problem;
};

eraser *eraser_new(node *owner, inbox *folder, const spool *symbols, uint64_t *paired,
                   set_aside_tally *set_aside)
{
    eraser *self = xcalloc(1, sizeof *self);
    self->owner = owner;
    self->folder = folder;
    self->symbols = symbols;
    self->at_alice = owner->config->is_alice;
    self->paired = paired;
    self->set_aside = set_aside;
    STAILQ_INIT(&self->files);
    STAILQ_INIT(&self->job_files);
    return self;
}

static void clear_queue(file_queue *queue)
{
    for (settled_file *next = STAILQ_FIRST(queue), *file; (file = next) != NULL;) {
        next = STAILQ_NEXT(file, order);
        free(file->reason);
        free(file);
    }
    STAILQ_INIT(queue);
}

void eraser_free(eraser *self)
{
    if (self == NULL)
        return;
    clear_queue(&self->files);
    free(self->wipes.items);
    free(self->job_wipes.items);
    free(self);
}

void eraser_settle_file(eraser *self, const spooled_input *input, const char *reason)
{
    settled_file *added = xcalloc(1, sizeof *added);
    snprintf(added->name, sizeof added->name, "%s", input->record.name);
    added->origin = input->origin;
    added->position = input->paired ? input->position : UINT64_MAX;
    added->reason = reason != NULL ? xstrdup(reason) : NULL;
    STAILQ_INSERT_TAIL(&self->files, added, order);
}

static void add_wipe(wipe_list *list, spool_span span)
{
    if (list->count > 0) {
        spool_span *last = &list->items[list->count - 1].span;
        if (last->file == span.file && last->first + last->count == span.first) {
            last->count += span.count;
            return;
        }
    }
    if (list->count == list->capacity) {
        list->capacity = 2 * list->capacity + 16;
        list->items = xrealloc(list->items, list->capacity, sizeof *list->items);
    }
    list->items[list->count++] = (wipe){.span = span};
}

void eraser_discard_symbols(eraser *self, const spooled_input *input)
{
    add_wipe(&self->wipes, spool_within(input->room, 0, spool_padded(input->room.count)));
}

static void clear_away(void *context)
{
    eraser *self = context;
    const settled_file *file;
    STAILQ_FOREACH (file, &self->job_files, order) {
        if (file->reason != NULL)
            inbox_set_aside(self->folder, file->name, &file->origin, file->reason,
                            &self->job_set_aside);
        else
            inbox_remove(self->folder, file->name, &file->origin, self->now, &self->job_set_aside);
    }
    late_writes_check(inbox_late_writes(self->folder), self->now, &self->job_set_aside);
    /* A paired file must be gone for good before the record of it goes. */
    bool ok = STAILQ_EMPTY(&self->job_files) || inbox_sync(self->folder, &self->problem);
    for (size_t i = 0; ok && i < self->job_wipes.count; i++) {
        const wipe *next = &self->job_wipes.items[i];
        ok = next->whole_file ? spool_shred(self->symbols, next->span.file, &self->problem)
                              : spool_erase(self->symbols, &next->span, &self->problem);
    }
    if (ok && self->job_events.from < self->job_events.to)
        ok = event_spool_erase(self->symbols, &self->job_events.input, self->at_alice,
                               self->job_events.from, self->job_events.to, &self->problem);
    self->failed = !ok;
    clear_queue(&self->job_files);
}

static void forget_inputs(void *context)
{
    eraser *self = context;
    self->busy = false;
    if (self->failed)
        store_fail(self->owner->store, &self->problem);
    if (self->job_set_aside.count > 0)
        self->set_aside->last = self->job_set_aside.last;
    self->set_aside->count += self->job_set_aside.count;
    self->job_set_aside.count = 0;
    for (size_t i = 0; i < self->used_up_count; i++) {
        spooled_remove_spent(self->owner->store, self->used_up[i].list, self->used_up[i].id);
        /* An empty wipe has the file shredded if this was its last input. */
        add_wipe(&self->wipes, (spool_span){.file = self->used_up[i].file});
    }
    *self->paired -= self->used_up_count;
}

/* Only the last input that a job reaches can be partly spent. */
static void plan_events(eraser *self, const spooled_input *input, uint64_t from, uint64_t to,
                        pulse_mark pulses)
{
    self->job_events.input = input->room;
    if (!self->at_alice) {
        self->job_events.from = from;
        self->job_events.to = to;
    } else if (pulses.input == input->position) {
        self->job_events.from =
            self->erased_pulses.input == pulses.input ? self->erased_pulses.pulse : 0;
        self->job_events.to = pulses.pulse;
        self->erased_pulses = pulses;
    }
}

static void plan_spent(eraser *self, uint64_t position, pulse_mark pulses)
{
    self->job_events.to = 0;
    spooled_input input;
    for (self->used_up_count = 0; self->erased < position && self->used_up_count < JOB_ITEMS_MAX;) {
        if (!spooled_at(self->owner->store, self->erased, &input) || input.position >= position) {
            self->erased = position;
            break;
        }
        const uint64_t from = self->erased > input.position ? self->erased - input.position : 0;
        const bool whole = input.position + input.length <= position;
        const uint64_t to = whole ? spool_padded(input.room.count) : position - input.position;
        if (input.record.extent.kind == INPUT_SIFTED)
            add_wipe(&self->job_wipes, spool_within(input.room, from, to - from));
        else if (whole)
            add_wipe(&self->job_wipes, spool_within(input.room, 0, to));
        else
            plan_events(self, &input, from, to, pulses);
        self->erased = whole ? input.position + input.length : position;
        if (whole) {
            self->used_up[self->used_up_count].list = input.list;
            self->used_up[self->used_up_count].id = input.record.id;
            self->used_up[self->used_up_count++].file = input.room.file;
        }
    }
}

/* Gives the first position in the sequence whose file is left for a later job. */
static uint64_t plan_files(eraser *self)
{
    settled_file *file;
    for (size_t i = 0; i < JOB_ITEMS_MAX && (file = STAILQ_FIRST(&self->files)) != NULL; i++) {
        STAILQ_REMOVE_HEAD(&self->files, order);
        STAILQ_INSERT_TAIL(&self->job_files, file, order);
    }
    uint64_t first = UINT64_MAX;
    STAILQ_FOREACH (file, &self->files, order)
        first = file->position < first ? file->position : first;
    return first;
}

void eraser_advance(eraser *self, uint64_t position, pulse_mark pulses)
{
    if (self->busy)
        return;
    const bool checks = self->owner->now >= self->next_check &&
                        late_writes_any_held(inbox_late_writes(self->folder));
    if (!checks && position <= self->erased && self->wipes.count == 0 && STAILQ_EMPTY(&self->files))
        return;
    const uint64_t removed_up_to = plan_files(self);
    self->job_wipes.count = 0;
    for (size_t i = 0; i < JOB_ITEMS_MAX && self->wipes.count > 0; i++)
        add_wipe(&self->job_wipes, self->wipes.items[--self->wipes.count].span);
    for (size_t i = 0; i < self->job_wipes.count; i++) {
        wipe *next = &self->job_wipes.items[i];
        next->whole_file = !spooled_use_file(self->owner->store, next->span.file);
    }
    plan_spent(self, position < removed_up_to ? position : removed_up_to, pulses);
    /* A store that has failed finds no inputs, which must not pass for their removal. */
    error_msg kept_by_the_store;
    if (!store_commit(self->owner->store, &kept_by_the_store)) {
        clear_queue(&self->job_files);
        return;
    }
    self->now = self->owner->now;
    self->next_check = self->now + LATE_WRITES_SECONDS;
    self->busy = true;
    self->work = (job){.run = clear_away, .done = forget_inputs, .context = self};
    workers_submit(self->owner->pool, &self->work);
}
