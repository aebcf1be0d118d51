#include "common/intake/inbox.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/intake/inbox_watch.h"
#include "common/runtime/files.h"
#include "common/runtime/log.h"
#include "common/runtime/memory.h"
#include "common/runtime/text.h"

struct inbox {
    char *folder, *taken, *rejected;
    inbox_watch *watch;
};

static bool sync_folders(const inbox *self, error_msg *err)
{
    return folder_sync(self->taken, err) && folder_sync(self->folder, err);
}

inbox *inbox_open(const char *folder, error_msg *err)
{
    inbox *self = xcalloc(1, sizeof *self);
    self->folder = xstrdup(folder);
    self->taken = path_join(folder, INBOX_TAKEN);
    self->rejected = path_join(folder, INBOX_REJECTED);
    /* A crash may have come between a move and its sync. */
    if (folder_ensure(self->taken, 0700, err) && sync_folders(self, err) &&
        (self->watch = inbox_watch_new(self->folder, err)))
        return self;
    inbox_close(self);
    return NULL;
}

void inbox_close(inbox *self)
{
    if (self == NULL)
        return;
    inbox_watch_free(self->watch);
    free(self->rejected);
    free(self->taken);
    free(self->folder);
    free(self);
}

int inbox_descriptor(const inbox *self)
{
    return inbox_watch_descriptor(self->watch);
}

void inbox_notice(inbox *self)
{
    inbox_watch_notice(self->watch);
}

static char *taken_path(const inbox *self, uint64_t id, const char *name, const char *suffix)
{
    return xasprintf("%s/%020" PRIu64 ".%s%s", self->taken, id, name, suffix);
}

char *inbox_taken_path(const inbox *self, uint64_t id, const char *name)
{
    return taken_path(self, id, name, "");
}

/* A relative link would point elsewhere from another folder, so it is made absolute first. */
static int move(const char *from, const char *to)
{
    char target[2];
    char *resolved =
        readlink(from, target, sizeof target) > 0 && target[0] != '/' ? realpath(from, NULL) : NULL;
    const int status = resolved == NULL ? rename(from, to) : symlink(resolved, to) || unlink(from);
    free(resolved);
    return status;
}

char *inbox_taken_claim(const inbox *self, uint64_t id, const char *name)
{
    char *original = xasprintf("%s/%s" CLAIM_SUFFIX, self->folder, name);
    char *claim = taken_path(self, id, name, CLAIM_SUFFIX);
    if (access(claim, F_OK) == 0 || move(original, claim) == 0 || errno == ENOENT) {
        free(original);
        return claim;
    }
    /* A claim that cannot be moved still counts. */
    free(claim);
    return original;
}

/* A path in rejected/ that is free, under the file's own name if possible. */
static char *rejected_path(const inbox *self, const char *name)
{
    struct stat status;
    char *path = xasprintf("%s/%.*s", self->rejected, INPUT_NAME_MAX, name);
    for (unsigned copy = 2; lstat(path, &status) == 0; copy++) {
        free(path);
        path = xasprintf("%s/%.*s.%u", self->rejected, INPUT_NAME_MAX, name, copy);
    }
    return path;
}

static void reject(inbox *self, const char *path, const char *name, const char *reason)
{
    char *target = rejected_path(self, name);
    char *claim = xasprintf("%s" CLAIM_SUFFIX, path),
         *claim_target = xasprintf("%s" CLAIM_SUFFIX, target);
    char *note = xasprintf("%s.reason", target), *printable = text_printable(reason);
    char *line = xasprintf("%s\n", printable);
    error_msg err;
    if (folder_ensure(self->rejected, 0700, &err) &&
        (move(path, target) == 0 || FAIL_FILE(&err, "move", path))) {
        log_line(LOG_WARNING, "%s: %s; set aside as %s", name, reason, target);
        move(claim, claim_target);
        unlink(note);
        file_create(note, 0600, line, strlen(line), &err);
    } else {
        log_line(LOG_ERR, "%s: %s; %s", name, reason, err.text);
    }
    free(line);
    free(printable);
    free(note);
    free(claim_target);
    free(claim);
    free(target);
}

void inbox_set_aside(inbox *self, uint64_t id, const char *name, const char *reason)
{
    char *path = inbox_taken_path(self, id, name);
    reject(self, path, name, reason);
    free(path);
}

static bool take(inbox *self, uint64_t id, const char *name)
{
    char *from = path_join(self->folder, name), *to = inbox_taken_path(self, id, name);
    bool taken = false;
    if (strlen(name) > INPUT_NAME_MAX)
        reject(self, from, name, "the name is longer than the limit of 200 bytes");
    else if (!(taken = move(from, to) == 0) && errno != ENOENT)
        log_line(LOG_ERR, "cannot take %s: %s", from, strerror(errno));
    free(from);
    free(to);
    return taken;
}

/* If a power cut undid these moves, the file would be read twice, or its claim used for another. */
static bool settle_taken(inbox *self, uint64_t id, const char *name, error_msg *err)
{
    free(inbox_taken_claim(self, id, name));
    return sync_folders(self, err);
}

bool inbox_take(inbox *self, uint64_t id, char name[INPUT_NAME_MAX + 1], double now, error_msg *err)
{
    name[0] = '\0';
    for (char *next; name[0] == '\0' && (next = inbox_watch_next(self->watch, now)) != NULL;) {
        if (take(self, id, next))
            snprintf(name, INPUT_NAME_MAX + 1, "%s", next);
        free(next);
    }
    return name[0] == '\0' || settle_taken(self, id, name, err);
}

bool inbox_sync(inbox *self, error_msg *err)
{
    return folder_sync(self->taken, err);
}

static bool rename_taken(inbox *self, uint64_t old_id, uint64_t id, const char *name,
                         const char *suffix, int (*how)(const char *, const char *), error_msg *err)
{
    char *from = taken_path(self, old_id, name, suffix), *to = taken_path(self, id, name, suffix);
    const bool ok =
        how(from, to) == 0 || errno == ENOENT || errno == EEXIST || FAIL_FILE(err, "rename", from);
    free(from);
    free(to);
    return ok;
}

bool inbox_retake(inbox *self, uint64_t old_id, uint64_t id, const char *name, error_msg *err)
{
    /* The claim has both names for a moment, so that a crash cannot part it from its file. */
    if (id == old_id)
        return settle_taken(self, id, name, err);
    if (!rename_taken(self, old_id, id, name, CLAIM_SUFFIX, link, err) ||
        !rename_taken(self, old_id, id, name, "", rename, err) ||
        !settle_taken(self, id, name, err))
        return false;
    char *old_claim = taken_path(self, old_id, name, CLAIM_SUFFIX);
    unlink(old_claim);
    free(old_claim);
    return true;
}

typedef struct {
    void (*visit)(void *context, uint64_t id, const char *name);
    void *context;
} visitor;

static bool visit_taken(void *context, const char *entry, error_msg *err)
{
    (void)err;
    const visitor *guest = context;
    char *end = NULL;
    const uint64_t id = strtoull(entry, &end, 10);
    if (end == entry + 20 && *end == '.' && id < INT64_MAX && inbox_name_is_input(end + 1) &&
        strlen(end + 1) <= INPUT_NAME_MAX)
        guest->visit(guest->context, id, end + 1);
    return true;
}

bool inbox_each_taken(inbox *self, void (*visit)(void *context, uint64_t id, const char *name),
                      void *context, error_msg *err)
{
    return folder_each(self->taken, visit_taken, &(visitor){visit, context}, err);
}

static bool remove_epoch(void *folder, const char *name, error_msg *err)
{
    char *path = path_join(folder, name);
    const bool is_epoch = strlen(name) == 8 && strspn(name, "0123456789abcdef") == 8;
    const bool ok = !is_epoch || unlink(path) == 0 || FAIL_FILE(err, "remove", path);
    free(path);
    return ok;
}

void inbox_remove(inbox *self, uint64_t id, const char *name)
{
    char *claim = taken_path(self, id, name, CLAIM_SUFFIX),
         *path = inbox_taken_path(self, id, name);
    error_msg err;
    unlink(claim);
    /* Not overwritten, for it may be a link to the user's own copy. */
    if (unlink(path) != 0 && errno != ENOENT &&
        !(errno == EISDIR && folder_each(path, remove_epoch, path, &err) && rmdir(path) == 0))
        reject(self, path, name, "its symbols were used, but it could not be removed");
    free(path);
    free(claim);
}
