#include "common/intake/inbox_watch.h"

#include <errno.h>
#include <fcntl.h>
#include <math.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/inotify.h>
#include <sys/queue.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/intake/input_limits.h"
#include "common/runtime/clock.h"
#include "common/runtime/files.h"
#include "common/runtime/log.h"
#include "common/runtime/memory.h"

/* Listing the folder also finds what raises no event: links, and files on network mounts. */
static const double SCAN_SECONDS = 2, QUIET_SECONDS = 2;

typedef struct candidate {
    STAILQ_ENTRY(candidate) order;
    bool announced; /* by an event, not just found there */
    char name[];
} candidate;

struct inbox_watch {
    const char *folder;
    int events;
    STAILQ_HEAD(, candidate) queue;
    size_t count;
    double next_scan;
    bool scan_failed;
};

bool inbox_name_is_input(const char *name)
{
    const char *ending = strrchr(name, '.');
    return name[0] != '.' && name[0] != '\0' && strcmp(name, INBOX_REJECTED) != 0 &&
           (ending == NULL || strcmp(ending, CLAIM_SUFFIX) != 0);
}

inbox_watch *inbox_watch_new(const char *folder, error_msg *err)
{
    inbox_watch *self = xcalloc(1, sizeof *self);
    *self = (inbox_watch){.folder = folder, .next_scan = -INFINITY};
    STAILQ_INIT(&self->queue);
    self->events = inotify_init1(IN_NONBLOCK | IN_CLOEXEC);
    if (self->events >= 0 &&
        inotify_add_watch(self->events, folder, IN_CLOSE_WRITE | IN_MOVED_TO) >= 0)
        return self;
    file_error(err, "watch", folder);
    inbox_watch_free(self);
    return NULL;
}

static candidate *pop(inbox_watch *self)
{
    candidate *first = STAILQ_FIRST(&self->queue);
    STAILQ_REMOVE_HEAD(&self->queue, order);
    self->count--;
    return first;
}

void inbox_watch_free(inbox_watch *self)
{
    if (self == NULL)
        return;
    while (!STAILQ_EMPTY(&self->queue))
        free(pop(self));
    if (self->events >= 0)
        close(self->events);
    free(self);
}

int inbox_watch_descriptor(const inbox_watch *self)
{
    return self->events;
}

/* What does not fit is found by a later scan. */
static void push(inbox_watch *self, const char *name, bool announced)
{
    if (self->count == INPUT_WAITING_MAX || !inbox_name_is_input(name))
        return;
    candidate *added = xcalloc(1, sizeof *added + strlen(name) + 1);
    added->announced = announced;
    memcpy(added->name, name, strlen(name) + 1);
    STAILQ_INSERT_TAIL(&self->queue, added, order);
    self->count++;
}

void inbox_watch_notice(inbox_watch *self)
{
    _Alignas(struct inotify_event) char buffer[16384];
    for (ssize_t bytes; (bytes = read(self->events, buffer, sizeof buffer)) > 0;) {
        for (const char *at = buffer; at < buffer + bytes;) {
            const struct inotify_event *event = (const void *)at;
            if (event->len > 0)
                push(self, event->name, true);
            at += sizeof *event + event->len;
        }
    }
}

static bool push_found(void *context, const char *name, error_msg *err)
{
    (void)err;
    push(context, name, false);
    return true;
}

typedef enum {
    WRITER_NONE,
    WRITER_PRESENT,
    WRITER_UNKNOWN
} writer_state;

/* The kernel grants a read lease only while nobody has the file open for writing. */
static writer_state writer_of(const char *path)
{
    const int descriptor = open(path, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    if (descriptor < 0)
        return WRITER_UNKNOWN;
    /* A writer who comes during the lease raises a signal: make it one that is ignored. */
    fcntl(descriptor, F_SETSIG, SIGURG);
    const writer_state state = fcntl(descriptor, F_SETLEASE, F_RDLCK) == 0 ? WRITER_NONE
                               : errno == EAGAIN                           ? WRITER_PRESENT
                                                                           : WRITER_UNKNOWN;
    close(descriptor);
    return state;
}

static bool is_finished(const inbox_watch *self, const candidate *which)
{
    char *path = path_join(self->folder, which->name);
    struct stat status;
    const bool exists = stat(path, &status) == 0 || lstat(path, &status) == 0;
    const bool regular = exists && S_ISREG(status.st_mode);
    const writer_state writer = regular ? writer_of(path) : WRITER_UNKNOWN;
    free(path);
    if (!exists || writer == WRITER_PRESENT)
        return false;
    /* An empty file may have been made an instant ago, and not yet count as open. */
    return which->announced || (writer == WRITER_NONE && status.st_size > 0) ||
           fabs(clock_wall() - (double)status.st_mtim.tv_sec) > QUIET_SECONDS + 1;
}

char *inbox_watch_next(inbox_watch *self, double now)
{
    if (STAILQ_EMPTY(&self->queue) && now >= self->next_scan) {
        self->next_scan = now + SCAN_SECONDS;
        error_msg err;
        const bool failed = !folder_each(self->folder, push_found, self, &err);
        if (failed && !self->scan_failed)
            log_line(LOG_ERR, "%s", err.text);
        self->scan_failed = failed;
    }
    char *name = NULL;
    while (name == NULL && !STAILQ_EMPTY(&self->queue)) {
        candidate *next = pop(self);
        if (is_finished(self, next))
            name = xstrdup(next->name);
        free(next);
    }
    return name;
}
