/* Input that was set aside, each beside a note of the reason. */
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/clock.h"
#include "common/log.h"
#include "lib/base/memory.h"
#include "lib/base/text.h"
#include "lib/formats/files.h"
#include "lib/formats/keys/claim_json.h"
#include "node/input/internal.h"

/* Under the file's own name if possible. */
static char *free_path(const char *folder, const char *name)
{
    struct stat status;
    char *path = xasprintf("%s/%.*s", folder, INPUT_NAME_MAX, name);
    for (unsigned copy = 2; lstat(path, &status) == 0; copy++) {
        free(path);
        path = xasprintf("%s/%.*s.%u", folder, INPUT_NAME_MAX, name, copy);
    }
    return path;
}

static int create(const char *path)
{
    return open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
}

/* The log has the reason too, so the note is not worth a sync. */
static void explain(const char *target, const char *name, const char *reason)
{
    log_line(LOG_WARNING, "%s: %s; set aside as %s", name, reason, target);
    char *note = xasprintf("%s.reason", target), *printable = text_printable(reason);
    char *line = xasprintf("%s\n", printable);
    unlink(note);
    const int descriptor = create(note);
    if (descriptor >= 0) {
        file_write_at(descriptor, line, strlen(line), 0);
        close(descriptor);
    }
    free(line);
    free(printable);
    free(note);
}

void rejected_move(const char *folder, const char *path, const char *name, const char *reason)
{
    char *target = free_path(folder, name);
    char *claim = xasprintf("%s" CLAIM_SUFFIX, path),
         *claim_target = xasprintf("%s" CLAIM_SUFFIX, target);
    error_msg err;
    if (folder_ensure(folder, 0700, &err) &&
        (file_move(path, target) || FAIL_FILE(&err, "move", path))) {
        file_move(claim, claim_target);
        explain(target, name, reason);
    } else {
        log_line(LOG_ERR, "%s: %s; %s", name, reason, err.text);
    }
    free(claim_target);
    free(claim);
    free(target);
}

/* Makes an empty file there. Returns its descriptor, or -1. */
static int rejected_create(const char *folder, const char *name, const char *reason)
{
    char *target = free_path(folder, name);
    error_msg err;
    int descriptor = -1;
    if (folder_ensure(folder, 0700, &err) &&
        ((descriptor = create(target)) >= 0 || FAIL_FILE(&err, "create", target)))
        explain(target, name, reason);
    else
        log_line(LOG_ERR, "%s: %s; %s", name, reason, err.text);
    free(target);
    return descriptor;
}

/* Both are kept small, for a file that is held keeps its spent symbols on the disk. */
static const double HOLD_SECONDS = 3600;
enum {
    HELD_MAX = 16,
    COPY_BYTES = 1 << 16
};

typedef struct {
    char name[INPUT_NAME_MAX + 1];
    int file, copy;
    bool grew;
    uint64_t used, copied; /* bytes */
    double written;        /* by the file's own clock */
    double until;
} held_file;

struct late_writes {
    const char *rejected;
    held_file held[HELD_MAX];
    size_t count;
};

late_writes *late_writes_new(const char *rejected_folder)
{
    late_writes *self = xcalloc(1, sizeof *self);
    self->rejected = rejected_folder;
    return self;
}

static void let_go(late_writes *self, size_t index)
{
    close(self->held[index].file);
    if (self->held[index].copy >= 0)
        close(self->held[index].copy);
    self->held[index] = self->held[--self->count];
}

void late_writes_free(late_writes *self)
{
    while (self != NULL && self->count > 0)
        let_go(self, 0);
    free(self);
}

/* Lets the one go that was written longest ago, if that was before `written`. */
static bool make_room(late_writes *self, double written)
{
    if (self->count < HELD_MAX)
        return true;
    size_t oldest = HELD_MAX;
    for (size_t i = 0; i < HELD_MAX; i++) {
        if (!self->held[i].grew && self->held[i].written <= written) {
            written = self->held[i].written;
            oldest = i;
        }
    }
    if (oldest < HELD_MAX)
        let_go(self, oldest);
    return oldest < HELD_MAX;
}

void late_writes_hold(late_writes *self, const char *path, const char *name, uint64_t bytes,
                      double now)
{
    struct stat status;
    if (stat(path, &status) != 0 || !S_ISREG(status.st_mode))
        return;
    const double written = (double)status.st_mtim.tv_sec + 1e-9 * (double)status.st_mtim.tv_nsec;
    if (clock_wall() - written > HOLD_SECONDS || !make_room(self, written))
        return;
    held_file *added = &self->held[self->count];
    *added = (held_file){.file = open(path, O_RDONLY | O_NONBLOCK | O_CLOEXEC),
                         .copy = -1,
                         .used = bytes,
                         .written = written,
                         .until = now + HOLD_SECONDS};
    snprintf(added->name, sizeof added->name, "%s", name);
    self->count += added->file >= 0;
}

bool late_writes_any_held(const late_writes *self)
{
    return self->count > 0;
}

void late_writes_explain(uint64_t used_bytes, error_msg *reason)
{
    error_set(reason,
              "it grew after it was taken as finished, and only its first %" PRIu64 " bytes were "
              "used; write under a name that starts with a dot, and rename the finished file",
              used_bytes);
}

static bool copy_up_to(held_file *which, uint64_t end)
{
    uint8_t *buffer = secret_alloc_unset(COPY_BYTES, 1);
    bool ok = true;
    while (ok && which->copied < end) {
        const size_t step = end - which->copied < COPY_BYTES ? end - which->copied : COPY_BYTES;
        ok = file_read_at(which->file, buffer, step, which->copied) &&
             file_write_at(which->copy, buffer, step, which->copied);
        which->copied += step;
    }
    secret_free(buffer);
    return ok && fdatasync(which->copy) == 0;
}

static void follow(const late_writes *self, held_file *which, double now, set_aside_tally *tally)
{
    struct stat status;
    if (fstat(which->file, &status) != 0 ||
        (uint64_t)status.st_size <= (which->grew ? which->copied : which->used))
        return;
    if (!which->grew) {
        late_writes_explain(which->used, &tally->last);
        which->copy = rejected_create(self->rejected, which->name, tally->last.text);
        error_prefix(&tally->last, "%s", which->name);
        tally->count++;
        which->grew = true;
    }
    const bool copied = which->copy >= 0 && copy_up_to(which, (uint64_t)status.st_size);
    which->until = copied ? now + HOLD_SECONDS : now;
    if (!copied)
        log_line(LOG_ERR, "%s: what was added to it cannot be saved, and is lost", which->name);
}

void late_writes_check(late_writes *self, double now, set_aside_tally *tally)
{
    for (size_t i = self->count; i-- > 0;) {
        follow(self, &self->held[i], now, tally);
        if (now >= self->held[i].until)
            let_go(self, i);
    }
}
