#include "lib/formats/files.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "lib/base/memory.h"

static error_kind kind_of(int number)
{
    switch (number) {
    case ENOENT:
    case ECONNREFUSED:
        return ERROR_MISSING;
    case EACCES:
    case EPERM:
    case EROFS:
        return ERROR_DENIED;
    case ENOSPC:
    case EDQUOT:
    case ENOMEM:
    case EMFILE:
    case ENFILE:
        return ERROR_RESOURCES;
    case ENODATA:
        return ERROR_DAMAGED;
    default:
        return ERROR_OTHER;
    }
}

void file_error(error_msg *err, const char *verb, const char *path)
{
    const int number = errno;
    char reason[128];
    error_set(err, "cannot %s %s: %s", verb, path, strerror_r(number, reason, sizeof reason));
    err->kind = kind_of(number);
}

char *path_join(const char *folder, const char *name)
{
    return name[0] == '/' ? xstrdup(name) : xasprintf("%s/%s", folder, name);
}

char *path_folder(const char *path)
{
    size_t length = strlen(path);
    while (length > 1 && path[length - 1] == '/')
        length--;
    while (length > 0 && path[length - 1] != '/')
        length--;
    if (length == 0)
        return xstrdup(".");
    return xasprintf("%.*s", (int)(length > 1 ? length - 1 : 1), path);
}

bool file_write_at(int descriptor, const void *data, size_t bytes, uint64_t offset)
{
    for (size_t done = 0; done < bytes;) {
        const ssize_t step =
            pwrite(descriptor, (const char *)data + done, bytes - done, (off_t)(offset + done));
        if (step < 0 && errno != EINTR)
            return false;
        done += step > 0 ? (size_t)step : 0;
    }
    return true;
}

bool file_read_at(int descriptor, void *data, size_t bytes, uint64_t offset)
{
    for (size_t done = 0; done < bytes;) {
        const ssize_t step =
            pread(descriptor, (char *)data + done, bytes - done, (off_t)(offset + done));
        if (step == 0)
            errno = ENODATA;
        if (step <= 0 && errno != EINTR)
            return false;
        done += step > 0 ? (size_t)step : 0;
    }
    return true;
}

/* A file that root owns and shares with the service's group is private enough. */
static bool open_to_others(const struct stat *status)
{
    const bool shared_by_root = status->st_uid == 0 && (geteuid() != 0 || status->st_gid != 0);
    return (status->st_mode & (shared_by_root ? 0027U : 0077U)) != 0;
}

static bool may_load(int descriptor, const char *path, size_t limit, bool private, size_t *bytes,
                     error_msg *err)
{
    struct stat status;
    if (descriptor < 0 || fstat(descriptor, &status) != 0)
        return FAIL_FILE(err, "read", path);
    if (!S_ISREG(status.st_mode))
        return FAIL(err, "%s is not a regular file", path);
    if (private && open_to_others(&status))
        return FAIL(err,
                    "%s is private but has mode %04o, so others can read it; run chmod 600 on it",
                    path, status.st_mode & 07777U);
    if ((uint64_t)status.st_size > limit)
        return FAIL(err, "%s is larger than the limit of %zu bytes", path, limit);
    *bytes = (size_t)status.st_size;
    return true;
}

static char *load(const char *path, size_t limit, bool private, size_t *bytes, error_msg *err)
{
    char *contents = NULL;
    const int descriptor = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    if (may_load(descriptor, path, limit, private, bytes, err)) {
        contents = secret_alloc(*bytes + 1, 1);
        if (!file_read_at(descriptor, contents, *bytes, 0)) {
            file_error(err, "read", path);
            secret_free(contents);
            contents = NULL;
        }
    }
    if (descriptor >= 0)
        close(descriptor);
    return contents;
}

char *file_load(const char *path, size_t limit, size_t *bytes, error_msg *err)
{
    return load(path, limit, false, bytes, err);
}

char *file_load_private(const char *path, size_t limit, size_t *bytes, error_msg *err)
{
    return load(path, limit, true, bytes, err);
}

static bool sync_parent(const char *path, error_msg *err)
{
    char *folder = path_folder(path);
    const bool ok = folder_sync(folder, err);
    free(folder);
    return ok;
}

bool file_create(const char *path, mode_t mode, const void *data, size_t bytes, error_msg *err)
{
    const int descriptor = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, mode);
    if (descriptor < 0)
        return FAIL_FILE(err, "create", path);
    bool ok = (file_write_at(descriptor, data, bytes, 0) && fsync(descriptor) == 0) ||
              FAIL_FILE(err, "write", path);
    close(descriptor);
    ok = ok && sync_parent(path, err);
    if (!ok)
        unlink(path);
    return ok;
}

bool file_move(const char *from, const char *to)
{
    char target[2];
    char *resolved =
        readlink(from, target, sizeof target) > 0 && target[0] != '/' ? realpath(from, NULL) : NULL;
    const bool ok =
        resolved == NULL ? rename(from, to) == 0 : symlink(resolved, to) == 0 && unlink(from) == 0;
    free(resolved);
    return ok;
}

bool file_zero(int descriptor, uint64_t offset, uint64_t bytes)
{
    static uint8_t zeros[1 << 16];
    for (uint64_t done = 0; done < bytes; done += sizeof zeros) {
        const size_t step = bytes - done < sizeof zeros ? (size_t)(bytes - done) : sizeof zeros;
        if (!file_write_at(descriptor, zeros, step, offset + done))
            return false;
    }
    return true;
}

bool file_shred(const char *path, error_msg *err)
{
    const int descriptor = open(path, O_WRONLY | O_CLOEXEC | O_NONBLOCK);
    if (descriptor < 0)
        return errno == ENOENT || FAIL_FILE(err, "erase", path);
    struct stat status;
    /* Without the sync, the kernel would drop the zeros along with the file. */
    const bool ok =
        (fstat(descriptor, &status) == 0 && file_zero(descriptor, 0, (uint64_t)status.st_size) &&
         fdatasync(descriptor) == 0 && unlink(path) == 0) ||
        FAIL_FILE(err, "erase", path);
    close(descriptor);
    return ok;
}

bool folder_ensure(const char *path, mode_t mode, error_msg *err)
{
    char *partial = xasprintf("%s/", path);
    bool ok = true;
    for (char *slash = strchr(partial + 1, '/'); ok && slash; slash = strchr(slash + 1, '/')) {
        *slash = '\0';
        struct stat status;
        if (stat(partial, &status) == 0)
            ok = S_ISDIR(status.st_mode) || FAIL(err, "%s is not a folder", partial);
        else if (mkdir(partial, mode) == 0 || errno == EEXIST)
            ok = sync_parent(partial, err);
        else
            ok = FAIL_FILE(err, "make the folder", partial);
        *slash = '/';
    }
    free(partial);
    return ok;
}

bool folder_sync(const char *path, error_msg *err)
{
    const int descriptor = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (descriptor < 0)
        return FAIL_FILE(err, "open", path);
    const bool ok = fsync(descriptor) == 0 || FAIL_FILE(err, "sync", path);
    close(descriptor);
    return ok;
}

static int in_byte_order(const struct dirent **a, const struct dirent **b)
{
    return strcmp((*a)->d_name, (*b)->d_name);
}

bool folder_each(const char *path, bool (*visit)(void *context, const char *name, error_msg *err),
                 void *context, error_msg *err)
{
    struct dirent **entries = NULL;
    const int count = scandir(path, &entries, NULL, in_byte_order);
    if (count < 0)
        return FAIL_FILE(err, "list", path);
    bool ok = true;
    for (int i = 0; i < count; i++) {
        const char *name = entries[i]->d_name;
        if (ok && strcmp(name, ".") != 0 && strcmp(name, "..") != 0)
            ok = visit(context, name, err);
        free(entries[i]);
    }
    free(entries);
    return ok;
}
