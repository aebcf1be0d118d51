#include "node/input/device_shelf.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <fnmatch.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "lib/base/memory.h"
#include "lib/base/text.h"
#include "lib/formats/files.h"
#include "node/input/inbox_watch.h"

#define HIDDEN ".device-"

enum {
    /* The record is one short line of fixed length, so that rewriting it in place is atomic. */
    RECORD_DIGITS = 20
};

struct device_shelf {
    char *inbox, *record_path;
    int record;
    uint64_t next;
    bool settled; /* the record on disk is right, and nothing is hidden */
};

static char *chunk_path(const device_shelf *shelf, const char *prefix, uint64_t number,
                        const char *suffix)
{
    return xasprintf("%s/%s" SHELF_NAME_PREFIX "%020" PRIu64 ".npy%s", shelf->inbox, prefix, number,
                     suffix);
}

static bool write_record(const device_shelf *shelf, uint64_t next, error_msg *err)
{
    char line[RECORD_DIGITS + 2];
    snprintf(line, sizeof line, "%020" PRIu64 "\n", next);
    return (file_write_at(shelf->record, line, RECORD_DIGITS + 1, 0) &&
            fdatasync(shelf->record) == 0) ||
           FAIL_FILE(err, "write", shelf->record_path);
}

static bool read_record(device_shelf *shelf, error_msg *err)
{
    char line[RECORD_DIGITS + 2] = "";
    shelf->record = open(shelf->record_path, O_RDWR | O_CREAT | O_CLOEXEC | O_NOFOLLOW, 0600);
    const ssize_t bytes = shelf->record < 0 ? -1 : pread(shelf->record, line, sizeof line, 0);
    if (bytes < 0)
        return FAIL_FILE(err, "read", shelf->record_path);
    line[RECORD_DIGITS] = '\0';
    return bytes == 0 || (bytes == RECORD_DIGITS + 1 && text_to_u64(line, &shelf->next)) ||
           FAIL(err, "%s is damaged; remove it, and chunks of any number are taken again",
                shelf->record_path);
}

static bool reveal_file(const device_shelf *shelf, const char *suffix, error_msg *err)
{
    char *hidden = chunk_path(shelf, HIDDEN, shelf->next - 1, suffix);
    char *shown = chunk_path(shelf, "", shelf->next - 1, suffix);
    const bool ok = rename(hidden, shown) == 0
                        ? folder_sync(shelf->inbox, err)
                        : errno == ENOENT || FAIL_FILE(err, "rename", hidden);
    free(hidden);
    free(shown);
    return ok;
}

/* The claim goes first, or the daemon might take the chunk without it. */
static bool reveal_latest(const device_shelf *shelf, error_msg *err)
{
    return shelf->next == 0 ||
           (reveal_file(shelf, CLAIM_SUFFIX, err) && reveal_file(shelf, "", err));
}

static bool discard_if_hidden(void *inbox, const char *name, error_msg *err)
{
    char *path = path_join(inbox, name);
    const bool ok = fnmatch(HIDDEN "chunk-*", name, 0) != 0 || file_shred(path, err);
    free(path);
    return ok;
}

/* The inbox may have been removed and made again. The numbers go on all the same. */
static bool restore_record(device_shelf *shelf, error_msg *err)
{
    if (access(shelf->record_path, F_OK) == 0)
        return true;
    const int record = open(shelf->record_path, O_RDWR | O_CREAT | O_CLOEXEC | O_NOFOLLOW, 0600);
    if (record < 0)
        return FAIL_FILE(err, "create", shelf->record_path);
    close(shelf->record);
    shelf->record = record;
    shelf->settled = false;
    return true;
}

static bool settle(device_shelf *shelf, error_msg *err)
{
    shelf->settled = write_record(shelf, shelf->next, err) && reveal_latest(shelf, err) &&
                     folder_each(shelf->inbox, discard_if_hidden, shelf->inbox, err) &&
                     folder_sync(shelf->inbox, err);
    return shelf->settled;
}

device_shelf *shelf_open(const char *inbox_path, error_msg *err)
{
    device_shelf *shelf = xcalloc(1, sizeof *shelf);
    shelf->inbox = xstrdup(inbox_path);
    shelf->record_path = path_join(inbox_path, HIDDEN "next");
    if (read_record(shelf, err) && settle(shelf, err))
        return shelf;
    shelf_close(shelf);
    return NULL;
}

void shelf_close(device_shelf *shelf)
{
    if (shelf == NULL)
        return;
    if (shelf->record >= 0)
        close(shelf->record);
    free(shelf->record_path);
    free(shelf->inbox);
    free(shelf);
}

uint64_t shelf_next(const device_shelf *shelf)
{
    return shelf->next;
}

static bool write_hidden(const device_shelf *shelf, uint64_t number, const char *suffix,
                         const void *data, size_t bytes, error_msg *err)
{
    char *hidden = chunk_path(shelf, HIDDEN, number, suffix);
    char *shown = chunk_path(shelf, "", number, suffix);
    struct stat status;
    const bool ok =
        lstat(shown, &status) == 0
            ? FAIL(err, "%s is in the way; move it, or go on from a higher number", shown)
            : bytes == 0 || file_create(hidden, 0600, data, bytes, err);
    free(hidden);
    free(shown);
    return ok;
}

bool shelf_put(device_shelf *shelf, uint64_t number, const void *npy, size_t npy_bytes,
               const void *claim, size_t claim_bytes, error_msg *err)
{
    if (!restore_record(shelf, err) || (!shelf->settled && !settle(shelf, err)))
        return false;
    if (number < shelf->next)
        return true;
    shelf->settled = false;
    if (!write_hidden(shelf, number, "", npy, npy_bytes, err) ||
        !write_hidden(shelf, number, CLAIM_SUFFIX, claim, claim_bytes, err) ||
        !write_record(shelf, number + 1, err))
        return false;
    shelf->next = number + 1;
    shelf->settled = reveal_latest(shelf, err);
    return shelf->settled;
}

static void count_chunks(const char *path, uint64_t *chunks, uint64_t *bytes)
{
    DIR *folder = opendir(path);
    if (folder == NULL)
        return;
    for (const struct dirent *entry; (entry = readdir(folder)) != NULL;) {
        struct stat status;
        if (fnmatch("*chunk-*.npy", entry->d_name, FNM_PERIOD) == 0 &&
            fstatat(dirfd(folder), entry->d_name, &status, 0) == 0) {
            ++*chunks;
            *bytes += (uint64_t)status.st_size;
        }
    }
    closedir(folder);
}

bool shelf_is_full(const device_shelf *shelf)
{
    uint64_t chunks = 0, bytes = 0;
    char *taken = path_join(shelf->inbox, INBOX_TAKEN);
    /* Chunks move the other way, so in this order none is counted twice. */
    count_chunks(taken, &chunks, &bytes);
    count_chunks(shelf->inbox, &chunks, &bytes);
    free(taken);
    return chunks >= SHELF_CHUNKS_MAX || bytes >= SHELF_BYTES_MAX;
}
