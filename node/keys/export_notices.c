#include "node/keys/export_notices.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/log.h"
#include "lib/base/memory.h"
#include "lib/formats/files.h"

enum {
    EPOCH_DIGITS = 8
};
/* For a reader to remove the files that an earlier daemon announced, before we name them again. */
static const double SETTLING_SECONDS = 1;

/* In rising order. */
typedef struct {
    unsigned long *epochs;
    size_t count;
} epoch_list;

struct export_notices {
    const export_config *config;
    bool is_alice;
    char *path;
    int pipe;          /* -1 while nobody reads it */
    bool has_news;     /* the folder may hold files that are not in `announced` */
    bool has_said_why; /* of this wait for a reader */
    double quiet_until;
    epoch_list announced; /* to this reader, and in the folder when last seen */
};

export_notices *export_notices_open(const export_config *config, bool is_alice, error_msg *err)
{
    char *path = path_join(config->folder, EXPORT_NOTICES_NAME);
    struct stat status;
    const bool made = mkfifo(path, 0600) == 0;
    if (made ? chmod(path, 0640) != 0 : errno != EEXIST) {
        file_error(err, "make the FIFO", path);
    } else if (lstat(path, &status) != 0 || !S_ISFIFO(status.st_mode)) {
        error_set(err, "%s must be a FIFO; remove it, and the daemon makes one", path);
    } else if (faccessat(AT_FDCWD, path, W_OK, AT_EACCESS) != 0) {
        file_error(err, "write to", path);
    } else {
        export_notices *self = xcalloc(1, sizeof *self);
        *self = (export_notices){.config = config, .is_alice = is_alice, .path = path, .pipe = -1};
        return self;
    }
    free(path);
    return NULL;
}

static void let_go(export_notices *self)
{
    if (self->pipe >= 0)
        close(self->pipe);
    self->pipe = -1;
}

void export_notices_close(export_notices *self)
{
    if (self == NULL)
        return;
    let_go(self);
    free(self->announced.epochs);
    free(self->path);
    free(self);
}

void export_notices_file_added(export_notices *self)
{
    if (self != NULL)
        self->has_news = true;
}

/* Files alternate in direction, and one node's 1 is the other's 2. False if the pipe is full. */
static bool announce(const export_notices *self, const char *name, unsigned long epoch)
{
    char *line = xasprintf("%s %s %d\n", name, self->config->remote_id,
                           (epoch % 2 == 0) == self->is_alice ? 1 : 2);
    /* A write this short is whole or nothing. */
    const bool written = write(self->pipe, line, strlen(line)) > 0;
    free(line);
    return written;
}

/* Walks the folder and the old list side by side. New epochs may be lower, after a reset. */
typedef struct {
    const export_notices *owner;
    size_t passed; /* of the old list */
    epoch_list announced;
    bool pipe_is_full;
} survey;

static bool visit(void *context, const char *name, error_msg *err)
{
    (void)err;
    survey *self = context;
    if (strlen(name) != EPOCH_DIGITS || strspn(name, "0123456789abcdef") != EPOCH_DIGITS)
        return true;
    const unsigned long epoch = strtoul(name, NULL, 16);
    const epoch_list *old = &self->owner->announced;
    while (self->passed < old->count && old->epochs[self->passed] < epoch)
        self->passed++;
    if (self->passed == old->count || old->epochs[self->passed] != epoch) {
        self->pipe_is_full = self->pipe_is_full || !announce(self->owner, name, epoch);
        if (self->pipe_is_full)
            return true;
    }
    epoch_list *list = &self->announced;
    list->epochs = xrealloc(list->epochs, list->count + 1, sizeof *list->epochs);
    list->epochs[list->count++] = epoch;
    return true;
}

static void announce_news(export_notices *self)
{
    survey found = {.owner = self};
    error_msg ignored; /* the exporter reports a folder that cannot be read */
    if (!folder_each(self->config->folder, visit, &found, &ignored)) {
        free(found.announced.epochs);
        return;
    }
    free(self->announced.epochs);
    self->announced = found.announced;
    self->has_news = found.pipe_is_full;
}

/* The KMS may write to the folder, so the name could have come to stand for anything. */
static bool find_reader(export_notices *self, double now)
{
    struct stat status;
    self->pipe = open(self->path, O_WRONLY | O_NONBLOCK | O_NOFOLLOW | O_CLOEXEC);
    if (self->pipe < 0 || fstat(self->pipe, &status) != 0 || !S_ISFIFO(status.st_mode)) {
        if (self->has_news && !self->has_said_why)
            log_line(LOG_NOTICE, "exported files wait unannounced: nobody reads %s", self->path);
        self->has_said_why |= self->has_news;
        let_go(self);
        return false;
    }
    self->has_said_why = false;
    self->has_news = true;
    self->announced.count = 0;
    self->quiet_until = now + SETTLING_SECONDS;
    return true;
}

void export_notices_tick(export_notices *self, double now)
{
    if (self == NULL || (self->pipe < 0 && !find_reader(self, now)))
        return;
    struct pollfd state = {.fd = self->pipe};
    int unread = 0;
    if (poll(&state, 1, 0) > 0)
        let_go(self);
    else if (self->announced.count == 0 && ioctl(self->pipe, FIONREAD, &unread) == 0 && unread > 0)
        self->quiet_until = now + SETTLING_SECONDS;
    else if (self->has_news && now >= self->quiet_until)
        announce_news(self);
}
