/* Which files of the inbox are finished, and how they are taken and disposed of. */
#include <errno.h>
#include <fnmatch.h>
#include <inttypes.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/clock.h"
#include "common/log.h"
#include "lib/base/memory.h"
#include "lib/formats/files.h"
#include "node/input/device_frame.h"
#include "node/input/internal.h"

/* Input that looks unfinished, and has not changed for this long, has been abandoned. */
static const double ABANDONED_SECONDS = 86400;
static const char DEVICE_NAMES[] = DEVICE_NAME_PREFIX "????????????????????.npy";

enum {
    /* Unfinished names that one call passes over, so that a worker is soon free again. */
    LOOKS_MAX = 4096,
    TICKET_DIGITS = 20
};

struct inbox {
    char *folder, *taken, *rejected;
    double quiet_seconds;
    struct stat as_made; /* the folder, when it was last there */
    inbox_watch *watch;
    late_writes *late;
};

static bool sync_if_there(const char *folder, error_msg *err)
{
    return folder_sync(folder, err) || err->kind == ERROR_MISSING;
}

bool inbox_sync(const inbox *self, error_msg *err)
{
    return sync_if_there(self->taken, err) && sync_if_there(self->folder, err);
}

inbox *inbox_open(const char *folder, double quiet_seconds, error_msg *err)
{
    inbox *self = xcalloc(1, sizeof *self);
    self->folder = xstrdup(folder);
    self->taken = path_join(folder, INBOX_TAKEN);
    self->rejected = path_join(folder, INBOX_REJECTED);
    self->quiet_seconds = quiet_seconds;
    self->late = late_writes_new(self->rejected);
    /* A crash may have come between a move and its sync. */
    if (folder_ensure(self->taken, 0700, err) && inbox_sync(self, err) &&
        (stat(folder, &self->as_made) == 0 || FAIL_FILE(err, "open", folder)) &&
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
    late_writes_free(self->late);
    free(self->rejected);
    free(self->taken);
    free(self->folder);
    free(self);
}

inbox_watch *inbox_watch_of(const inbox *self)
{
    return self->watch;
}

late_writes *inbox_late_writes(const inbox *self)
{
    return self->late;
}

static char *taken_path(const inbox *self, uint64_t ticket, const char *name, const char *suffix)
{
    return xasprintf("%s/%0*" PRIu64 ".%s%s", self->taken, TICKET_DIGITS, ticket, name, suffix);
}

char *inbox_taken_path(const inbox *self, uint64_t ticket, const char *name)
{
    return taken_path(self, ticket, name, "");
}

static bool is_there(const char *path)
{
    struct stat status;
    return lstat(path, &status) == 0 || errno != ENOENT;
}

char *inbox_taken_claim(const inbox *self, uint64_t ticket, const char *name)
{
    char *original = xasprintf("%s/%s" CLAIM_SUFFIX, self->folder, name);
    char *claim = taken_path(self, ticket, name, CLAIM_SUFFIX);
    if (!is_there(original) || is_there(claim) || file_move(original, claim)) {
        free(original);
        return claim;
    }
    /* A claim that cannot be moved still counts. */
    free(claim);
    return original;
}

typedef struct {
    void (*visit)(void *context, uint64_t ticket, const char *name);
    void *context;
} visitor;

static bool visit_taken(void *context, const char *entry, error_msg *err)
{
    (void)err;
    const visitor *guest = context;
    char *end = NULL;
    const uint64_t ticket = strtoull(entry, &end, 10);
    if (end == entry + TICKET_DIGITS && *end == '.' && ticket < INT64_MAX / 2 &&
        inbox_name_is_input(end + 1) && strlen(end + 1) <= INPUT_NAME_MAX)
        guest->visit(guest->context, ticket, end + 1);
    return true;
}

bool inbox_each_taken(inbox *self, void (*visit)(void *context, uint64_t ticket, const char *name),
                      void *context, error_msg *err)
{
    return folder_each(self->taken, visit_taken, &(visitor){visit, context}, err);
}

/* With its old group and mode, by which the device writes to it. The scan reports a failure. */
static void make_again_if_gone(inbox *self)
{
    struct stat status;
    error_msg ignored;
    if (stat(self->folder, &status) == 0) {
        self->as_made = status;
    } else if (errno == ENOENT && folder_ensure(self->folder, 0700, &ignored)) {
        const bool as_before = chown(self->folder, (uid_t)-1, self->as_made.st_gid) == 0 &&
                               chmod(self->folder, (self->as_made.st_mode & 07777) | 0700) == 0;
        log_line(LOG_WARNING, "%s was removed, and has been made again%s", self->folder,
                 as_before ? "" : "; check its group and mode");
    }
}

void inbox_scan(inbox *self, double now)
{
    if (!inbox_watch_scan_is_due(self->watch, now))
        return;
    make_again_if_gone(self);
    inbox_watch_scan(self->watch, now);
}

/*
 * A qcrypto folder that was filled where it lies is never known to be finished, so it stays there.
 * At its first pause its epochs are cut off as one input, under its name. Each later epoch becomes
 * an input of its own, NAME@EPOCH, so the two nodes need not see the same pauses again.
 */

/* Inside the folder: where the epochs gather before they leave, and the mark that they have. */
static const char GATHERED[] = ".qkdrecon-taking", MARK[] = ".qkdrecon-taken";

static bool holds(const char *folder, const char *name)
{
    char *path = path_join(folder, name);
    const bool there = access(path, F_OK) == 0;
    free(path);
    return there;
}

typedef enum {
    EPOCHS_UNCUT,
    EPOCHS_HALF_CUT, /* by a crash */
    EPOCHS_CUT
} epoch_folder_state;

static epoch_folder_state epoch_folder_state_of(const char *folder)
{
    return holds(folder, GATHERED) ? EPOCHS_HALF_CUT
           : holds(folder, MARK)   ? EPOCHS_CUT
                                   : EPOCHS_UNCUT;
}

static bool count_epoch(void *count, const char *name, error_msg *err)
{
    (void)err;
    *(size_t *)count += input_name_is_epoch(name);
    return name[0] == '.' || input_name_is_epoch(name);
}

/* Whether it holds epochs, and nothing else that shows. */
static bool epoch_folder_is_plain(const char *folder)
{
    size_t epochs = 0;
    error_msg ignored;
    return folder_each(folder, count_epoch, &epochs, &ignored) && epochs > 0;
}

typedef struct {
    const char *folder, *prefix; /* of the new paths */
    bool more;
} removal;

static bool move_if_whole(void *context, const char *name, error_msg *err)
{
    removal *moving = context;
    char *from = path_join(moving->folder, name), *to = xasprintf("%s%s", moving->prefix, name);
    const bool moves =
        input_name_is_epoch(name) && input_is_whole_epoch(from) && access(to, F_OK) != 0;
    const bool ok = !moves || rename(from, to) == 0 || FAIL_FILE(err, "take", from);
    moving->more |= !moves && name[0] != '.';
    free(to);
    free(from);
    return ok;
}

/* Moves its whole epochs into a new folder at `target`, which gets all of them or none. */
static bool epoch_folder_cut(const char *folder, const char *target, error_msg *err)
{
    char *gathered = path_join(folder, GATHERED), *prefix = xasprintf("%s/", gathered);
    char *mark = path_join(folder, MARK);
    const bool ok =
        (holds(folder, MARK) ||
         (folder_ensure(gathered, 0700, err) &&
          folder_each(folder, move_if_whole, &(removal){.folder = folder, .prefix = prefix}, err) &&
          folder_sync(gathered, err) && file_create(mark, 0600, "", 0, err))) &&
        (rename(gathered, target) == 0 || FAIL_FILE(err, "take", folder)) &&
        folder_sync(folder, err);
    free(mark);
    free(prefix);
    free(gathered);
    return ok;
}

/* Moves its whole epochs to beside it, and says whether anything else shows in it. */
static bool epoch_folder_spill(const char *folder, bool *more, error_msg *err)
{
    char *prefix = xasprintf("%s@", folder);
    removal moving = {.folder = folder, .prefix = prefix};
    const bool ok = folder_each(folder, move_if_whole, &moving, err);
    *more = moving.more;
    free(prefix);
    return ok;
}

static bool remove_entry(const char *folder, const char *name, error_msg *err)
{
    char *path = path_join(folder, name);
    const bool ok = unlink(path) == 0 || errno == ENOENT || FAIL_FILE(err, "remove", path);
    free(path);
    return ok;
}

static bool remove_if_epoch(void *folder, const char *name, error_msg *err)
{
    return !input_name_is_epoch(name) || remove_entry(folder, name, err);
}

/* Removes its epochs if asked to, and then the folder if that leaves it empty. */
static bool epoch_folder_remove(const char *folder, bool with_epochs, error_msg *err)
{
    return (!with_epochs || folder_each(folder, remove_if_epoch, (void *)folder, err)) &&
           remove_entry(folder, MARK, err) &&
           (rmdir(folder) == 0 || FAIL_FILE(err, "remove", folder));
}

/* One name on its way through inbox_take. */
typedef struct {
    char name[NAME_MAX + 1];
    char *path;
    input_look look;
    input_news news;
    double quiet_for;
    bool waits; /* afterwards */
} candidate;

/* The kernel's word comes first, then what events have shown, and only then the clock. */
static bool is_finished(const inbox *self, const candidate *which, bool *presumed)
{
    const input_look *look = &which->look;
    const input_news *news = &which->news;
    *presumed = false;
    if (look->writer == WRITER_PRESENT)
        return false;
    /* An empty file may have been made an instant ago, and not yet count as open. */
    if (look->writer == WRITER_NONE && look->bytes > 0)
        return true;
    /* A name that is created with contents and never written to is a hard link. */
    const bool seen_open =
        look->is_file && !look->is_link && (news->written || (news->created && look->bytes == 0));
    if (news->handed_over && !seen_open)
        return true;
    *presumed = true;
    /* The device socket renames its inputs into place, and they must not lose their order. */
    if (!seen_open && fnmatch(DEVICE_NAMES, which->name, 0) == 0)
        return true;
    return seen_open
               ? news->unchanged_for >= ABANDONED_SECONDS
               : which->quiet_for >= (look->incomplete ? ABANDONED_SECONDS : self->quiet_seconds);
}

/* A claim covers a folder as a whole, so no epoch may be parted from one. */
static bool may_be_cut(const candidate *which)
{
    if (!which->look.is_folder || which->look.is_link)
        return false;
    char *claim = xasprintf("%s" CLAIM_SUFFIX, which->path);
    const bool claimed = is_there(claim);
    free(claim);
    return !claimed;
}

static bool spill(const inbox *self, candidate *which, error_msg *err)
{
    if (!epoch_folder_spill(which->path, &which->waits, err))
        return false;
    if (which->waits)
        return which->quiet_for < self->quiet_seconds ||
               FAIL(err, "%s holds files that are not whole qcrypto epochs", which->path);
    error_msg ignored;
    if (which->quiet_for >= ABANDONED_SECONDS && which->look.bytes == 0)
        epoch_folder_remove(which->path, false, &ignored);
    return true;
}

/* Whoever tidies the inbox may have removed .taken. */
static bool move_to_taken(const inbox *self, const char *from, const char *to, error_msg *err)
{
    return file_move(from, to) || (folder_ensure(self->taken, 0700, err) &&
                                   (file_move(from, to) || FAIL_FILE(err, "take", from)));
}

static bool take_if_finished(const inbox *self, candidate *which, input_origin *origin, bool *taken,
                             error_msg *err)
{
    const bool divisible = may_be_cut(which);
    const epoch_folder_state state = which->look.is_folder && !which->look.is_link
                                         ? epoch_folder_state_of(which->path)
                                         : EPOCHS_UNCUT;
    if (divisible && state == EPOCHS_CUT)
        return spill(self, which, err);
    if (state != EPOCHS_HALF_CUT && !is_finished(self, which, &origin->presumed))
        return true;
    if (strlen(which->name) > INPUT_NAME_MAX) {
        rejected_move(self->rejected, which->path, which->name,
                      "the name is longer than the limit of 200 bytes");
        return true;
    }
    const bool cut = state == EPOCHS_HALF_CUT || (divisible && origin->presumed &&
                                                  (which->news.created || !which->look.renamed) &&
                                                  epoch_folder_is_plain(which->path));
    char *target = inbox_taken_path(self, origin->ticket, which->name);
    *taken =
        cut ? folder_ensure(self->taken, 0700, err) && epoch_folder_cut(which->path, target, err)
            : move_to_taken(self, which->path, target, err);
    origin->bytes = cut ? input_bytes(target) : which->look.bytes;
    which->waits = !*taken;
    free(target);
    return *taken;
}

static bool try_name(const inbox *self, candidate *which, double now, input_origin *origin)
{
    bool taken = false;
    error_msg err;
    which->waits = true;
    bool ok = input_look_at(which->path, self->taken, &which->look, &err);
    if (ok && !inbox_watch_news(self->watch, which->name, &which->look, now, &which->news))
        return false;
    if (ok) {
        which->quiet_for = fmax(which->news.unchanged_for,
                                which->look.remote ? 0 : clock_wall() - which->look.changed);
        ok = take_if_finished(self, which, origin, &taken, &err);
    }
    const bool gone = !ok && err.kind == ERROR_MISSING;
    if (!ok && err.kind == ERROR_DENIED)
        error_prefix(&err, "input waits until the daemon's user may read and move it");
    inbox_watch_pass(self->watch, which->name, !gone && (which->waits || !ok),
                     ok || gone ? NULL : &err);
    return taken;
}

bool inbox_take(inbox *self, double now, char name[INPUT_NAME_MAX + 1], input_origin *origin)
{
    candidate next;
    bool taken = false;
    for (size_t i = 0; !taken && i < LOOKS_MAX && inbox_watch_next(self->watch, next.name); i++) {
        next.path = path_join(self->folder, next.name);
        taken = try_name(self, &next, now, origin);
        free(next.path);
    }
    if (taken)
        snprintf(name, INPUT_NAME_MAX + 1, "%.*s", INPUT_NAME_MAX, next.name);
    return taken;
}

static void set_aside(const inbox *self, const char *path, const char *name, const char *reason,
                      set_aside_tally *tally)
{
    rejected_move(self->rejected, path, name, reason);
    tally->count++;
    error_set(&tally->last, "%s: %s", name, reason);
}

void inbox_set_aside(inbox *self, const char *name, const input_origin *origin, const char *reason,
                     set_aside_tally *tally)
{
    char *path = inbox_taken_path(self, origin->ticket, name);
    error_msg whole;
    error_set(&whole, "%s%s", reason,
              input_bytes(path) > origin->bytes
                  ? " (it has grown since it was read; move it back once it is finished)"
                  : "");
    set_aside(self, path, name, whole.text, tally);
    free(path);
}

void inbox_remove(inbox *self, const char *name, const input_origin *origin, double now,
                  set_aside_tally *tally)
{
    char *claim = taken_path(self, origin->ticket, name, CLAIM_SUFFIX),
         *path = inbox_taken_path(self, origin->ticket, name);
    error_msg why;
    if (input_bytes(path) > origin->bytes) {
        late_writes_explain(origin->bytes, &why);
        set_aside(self, path, name, why.text, tally);
    } else {
        if (origin->presumed)
            late_writes_hold(self->late, path, name, origin->bytes, now);
        /* Not overwritten, for it may be a link to the user's own copy. */
        unlink(claim);
        if (unlink(path) != 0 && errno != ENOENT &&
            !(errno == EISDIR && epoch_folder_remove(path, true, &why)))
            set_aside(self, path, name, "its symbols were used, but it could not be removed",
                      tally);
    }
    free(path);
    free(claim);
}
