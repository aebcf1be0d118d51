/* It would define open, which this file replaces. */
#undef _FORTIFY_SOURCE
#include "tests/faults/faulty_disk.h"

#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

#include "lib/base/memory.h"
#include "lib/formats/files.h"

enum {
    PAGE = 4096
};

typedef struct change {
    ino_t covered_by[2]; /* a sync of either makes it durable */
    struct change *older;

    char *name, *old_name; /* a creation or removal is a move from or to `removed` */

    int file; /* or -1 for a change of name */
    off_t offset, old_size, new_size;
    size_t bytes;
    uint8_t *old_contents;
    bool skipped; /* by every sync, until its page is written again */
} change;

static disk *disks[2], *selected;

void disk_attach(disk *self)
{
    REQUIRE(disks[0] == NULL || disks[1] == NULL);
    disks[disks[0] != NULL] = self;
}

void disk_select(disk *self)
{
    selected = self;
}

static void forget(change **link)
{
    change *which = *link;
    *link = which->older;
    if (which->file >= 0)
        close(which->file);
    free(which->old_contents);
    free(which->name);
    free(which->old_name);
    free(which);
}

void disk_detach(disk *self)
{
    while (self->unsynced != NULL)
        forget(&self->unsynced);
    disks[disks[0] != self] = NULL;
}

/* The kernel is reached through calls that this file does not replace. */
static ssize_t real_write(int file, const void *data, size_t bytes, off_t offset)
{
    return pwritev(file, &(struct iovec){(void *)data, bytes}, 1, offset);
}

static int real_truncate(int file, off_t size)
{
    return (int)syscall(SYS_ftruncate, file, size);
}

static struct stat status_of(int file)
{
    struct stat status;
    REQUIRE(fstat(file, &status) == 0);
    return status;
}

static void undo_write(const change *which)
{
    const bool latest = status_of(which->file).st_size == which->new_size;
    REQUIRE(real_write(which->file, which->old_contents, which->bytes, which->offset) >= 0);
    if (latest)
        REQUIRE(real_truncate(which->file, which->old_size) == 0);
}

void disk_lose_power(disk *self, prng *chance)
{
    bool losing_names = true;
    for (; self->unsynced != NULL; forget(&self->unsynced)) {
        const change *which = self->unsynced;
        if (which->file >= 0) {
            if (chance == NULL || prng_below(chance, 2))
                undo_write(which);
        } else if ((losing_names &= chance == NULL || prng_below(chance, 3) != 0)) {
            renameat2(AT_FDCWD, which->name, AT_FDCWD, which->old_name, RENAME_NOREPLACE);
        }
    }
}

/* Whether the step goes ahead; errno says why not. `written` is -1 for all but a write. */
static bool step(int written, bool grows)
{
    disk *self = selected;
    if (self == NULL)
        return true;
    const bool continues = written >= 0 && written == self->last_written;
    self->writes_in_a_row = continues ? self->writes_in_a_row + 1 : 0;
    self->last_written = written;
    if (!self->dead && self->writes_in_a_row < 2)
        self->before_step(self->context, self);
    const bool fails = self->dead || self->fail_next;
    self->fail_next = false;
    errno = fails ? EIO : ENOSPC;
    return !fails && !(self->full && grows);
}

static void remember(change noted)
{
    noted.older = selected->unsynced;
    *(selected->unsynced = xcalloc(1, sizeof noted)) = noted;
}

static void note_write(int file, off_t offset, size_t bytes, off_t new_size)
{
    const struct stat status = status_of(file);
    for (change *older = selected->unsynced; older != NULL; older = older->older)
        if (older->covered_by[0] == status.st_ino &&
            older->offset / PAGE <= (offset + (off_t)bytes) / PAGE &&
            offset / PAGE <= (older->offset + (off_t)older->bytes) / PAGE)
            older->skipped = false;
    /* The caller's descriptor may not allow reading. */
    char path[32];
    snprintf(path, sizeof path, "/proc/self/fd/%d", file);
    const change noted = {.covered_by = {status.st_ino},
                          .file = openat(AT_FDCWD, path, O_RDWR),
                          .offset = offset,
                          .old_size = status.st_size,
                          .new_size = new_size,
                          .bytes = bytes,
                          .old_contents = xcalloc(bytes + 1, 1)};
    REQUIRE(pread(noted.file, noted.old_contents, bytes, offset) >= 0);
    remember(noted);
}

static ino_t folder_of(const char *path)
{
    char *folder = path_folder(path);
    struct stat status = {0};
    stat(folder, &status);
    free(folder);
    return status.st_ino;
}

static int note_move(int result, const char *old_name, const char *name)
{
    if (result >= 0)
        remember((change){.covered_by = {folder_of(old_name), folder_of(name)},
                          .name = xstrdup(name),
                          .old_name = xstrdup(old_name),
                          .file = -1});
    return result;
}

static const char *spare_name(void)
{
    static char name[256];
    static unsigned serial;
    snprintf(name, sizeof name, "%s/%u", selected->removed, serial++);
    return name;
}

static int note_creation(int result, const char *name)
{
    return selected != NULL ? note_move(result, spare_name(), name) : result;
}

static bool exists(const char *path)
{
    struct stat status;
    return lstat(path, &status) == 0;
}

#define REPLACES(symbol) __asm__(#symbol)
#define SAME_AS(symbol) __attribute__((alias(#symbol)))

ssize_t faulty_pwrite(int file, const void *data, size_t bytes, off_t offset) REPLACES(pwrite);
int faulty_ftruncate(int file, off_t size) REPLACES(ftruncate);
int faulty_fallocate(int file, off_t offset, off_t bytes) REPLACES(posix_fallocate);
int faulty_fsync(int file) REPLACES(fsync);
int faulty_open(const char *path, int flags, ...) REPLACES(open);
int faulty_mkdir(const char *path, mode_t mode) REPLACES(mkdir);
int faulty_link(const char *from, const char *to) REPLACES(link);
int faulty_rename(const char *from, const char *to) REPLACES(rename);
int faulty_unlink(const char *path) REPLACES(unlink);

ssize_t faulty_pwrite64(int file, const void *data, size_t bytes, off_t offset) REPLACES(pwrite64)
    SAME_AS(pwrite);
int faulty_ftruncate64(int file, off_t size) REPLACES(ftruncate64) SAME_AS(ftruncate);
int faulty_fdatasync(int file) REPLACES(fdatasync) SAME_AS(fsync);
int faulty_open64(const char *path, int flags, ...) REPLACES(open64) SAME_AS(open);

ssize_t faulty_pwrite(int file, const void *data, size_t bytes, off_t offset)
{
    if (selected == NULL)
        return real_write(file, data, bytes, offset);
    const bool was_dead = selected->dead;
    const bool goes_ahead =
        step(file, selected->full && lseek(file, offset, SEEK_HOLE) < offset + (off_t)bytes);
    const int reason = errno;
    if (!goes_ahead && (was_dead || !selected->dead))
        return -1;
    /* A process that dies in a write leaves half of it. */
    bytes = goes_ahead ? bytes : bytes / 2;
    const off_t size = status_of(file).st_size, end = offset + (off_t)bytes;
    note_write(file, offset, bytes, end > size ? end : size);
    const ssize_t written = real_write(file, data, bytes, offset);
    errno = reason;
    return goes_ahead ? written : -1;
}

int faulty_ftruncate(int file, off_t size)
{
    if (!step(-1, false))
        return -1;
    const off_t before = status_of(file).st_size;
    if (selected != NULL)
        note_write(file, size, before > size ? (size_t)(before - size) : 0, size);
    return real_truncate(file, size);
}

int faulty_fallocate(int file, off_t offset, off_t bytes)
{
    (void)file, (void)offset, (void)bytes;
    return step(-1, true) ? 0 : errno;
}

int faulty_fsync(int file)
{
    const bool succeeds = step(-1, false);
    if (selected != NULL && selected->dead)
        return -1;
    const ino_t synced = status_of(file).st_ino;
    for (size_t i = 0; i < ARRAY_LENGTH(disks); i++) {
        for (change **link = disks[i] != NULL ? &disks[i]->unsynced : NULL;
             link != NULL && *link != NULL;) {
            change *which = *link;
            const bool covered = which->covered_by[0] == synced || which->covered_by[1] == synced;
            which->skipped |= covered && !succeeds && which->bytes > 0;
            if (covered && succeeds && !which->skipped)
                forget(link);
            else
                link = &which->older;
        }
    }
    errno = EIO;
    return succeeds ? 0 : -1;
}

int faulty_open(const char *path, int flags, ...)
{
    if ((flags & O_CREAT) == 0)
        return openat(AT_FDCWD, path, flags, 0);
    va_list rest;
    va_start(rest, flags);
    const mode_t mode = va_arg(rest, mode_t);
    va_end(rest);
    if (exists(path))
        return openat(AT_FDCWD, path, flags, mode);
    return step(-1, true) ? note_creation(openat(AT_FDCWD, path, flags, mode), path) : -1;
}

int faulty_mkdir(const char *path, mode_t mode)
{
    return step(-1, true) ? note_creation(mkdirat(AT_FDCWD, path, mode), path) : -1;
}

int faulty_link(const char *from, const char *to)
{
    return exists(from) && step(-1, false)
               ? note_creation(linkat(AT_FDCWD, from, AT_FDCWD, to, 0), to)
               : -1;
}

int faulty_rename(const char *from, const char *to)
{
    if (!exists(from) || !step(-1, false))
        return -1;
    const int result = renameat(AT_FDCWD, from, AT_FDCWD, to);
    return selected != NULL ? note_move(result, from, to) : result;
}

int faulty_unlink(const char *path)
{
    return selected != NULL ? faulty_rename(path, spare_name()) : unlinkat(AT_FDCWD, path, 0);
}
