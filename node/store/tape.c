#include "node/store/tape.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "lib/base/memory.h"
#include "lib/formats/files.h"

/* The part of a range that lies in one file. */
typedef struct {
    const char *tape, *path;
    int descriptor;
    uint64_t offset; /* in the file */
    uint64_t done;   /* bytes of the range before this part */
    size_t bytes;
    uint8_t *scratch; /* twice `bytes` long */
} part;

typedef bool part_action(const part *here, void *data, error_msg *err);

static char *file_path(const char *tape, uint64_t position)
{
    return xasprintf("%s/%016" PRIx64, tape, position / TAPE_FILE_BYTES);
}

static bool each_part(const char *tape, uint64_t position, uint64_t bytes, int flags,
                      part_action *action, void *data, error_msg *err)
{
    bool ok = true;
    for (part here = {.tape = tape}; ok && here.done < bytes; here.done += here.bytes) {
        char *path = file_path(tape, position + here.done);
        here.path = path;
        here.offset = (position + here.done) % TAPE_FILE_BYTES;
        const uint64_t room = TAPE_FILE_BYTES - here.offset;
        here.bytes = (size_t)(bytes - here.done < room ? bytes - here.done : room);
        here.scratch = secret_alloc(2, here.bytes);
        here.descriptor = open(path, flags | O_CLOEXEC, 0600);
        ok = action(&here, data, err);
        if (here.descriptor >= 0)
            close(here.descriptor);
        secret_free(here.scratch);
        free(path);
    }
    return ok;
}

static bool write_part(const part *here, void *data, error_msg *err)
{
    if (here->descriptor < 0)
        return FAIL_FILE(err, "create", here->path);
    const uint8_t *bytes = *(const uint8_t **)data + here->done;
    for (size_t i = 0; i < here->bytes; i++)
        here->scratch[i] = (uint8_t)~bytes[i];
    /* The full length marks a file whose name is known to be durable. */
    if (lseek(here->descriptor, 0, SEEK_END) < (off_t)(2 * TAPE_FILE_BYTES)) {
        if (!folder_sync(here->tape, err))
            return false;
        if (ftruncate(here->descriptor, 2 * TAPE_FILE_BYTES) != 0)
            return FAIL_FILE(err, "write", here->path);
    }
    return (file_write_at(here->descriptor, bytes, here->bytes, here->offset) &&
            file_write_at(here->descriptor, here->scratch, here->bytes,
                          TAPE_FILE_BYTES + here->offset) &&
            fdatasync(here->descriptor) == 0) ||
           FAIL_FILE(err, "write", here->path);
}

bool tape_write(const char *tape, uint64_t position, const uint8_t *data, size_t bytes,
                error_msg *err)
{
    return each_part(tape, position, bytes, O_WRONLY | O_CREAT, write_part, &data, err);
}

static bool load_both_halves(const part *here)
{
    return here->descriptor >= 0 &&
           file_read_at(here->descriptor, here->scratch, here->bytes, here->offset) &&
           file_read_at(here->descriptor, here->scratch + here->bytes, here->bytes,
                        TAPE_FILE_BYTES + here->offset);
}

static bool read_part(const part *here, void *out, error_msg *err)
{
    if (!load_both_halves(here))
        return FAIL_FILE(err, "read", here->path);
    uint8_t all_differ = 0xff;
    for (size_t i = 0; i < here->bytes; i++)
        all_differ &= here->scratch[i] ^ here->scratch[here->bytes + i];
    if (all_differ != 0xff)
        return FAIL_AS(err, ERROR_DAMAGED, "bytes of %s are erased or altered", here->path);
    if (out != NULL)
        memcpy((uint8_t *)out + here->done, here->scratch, here->bytes);
    return true;
}

bool tape_read(const char *tape, uint64_t position, uint8_t *out, uint64_t bytes, error_msg *err)
{
    return each_part(tape, position, bytes, O_RDONLY, read_part, out, err);
}

/* Pages that are already blank are skipped: filling a hole could fail on a full disk. */
static bool erase_pages(const part *here, const uint8_t *contents, uint64_t offset)
{
    enum {
        PAGE = 4096
    };
    size_t run_start = 0;
    for (size_t at = 0, step; at < here->bytes; at += step) {
        const size_t room = PAGE - (size_t)((offset + at) % PAGE);
        step = here->bytes - at < room ? here->bytes - at : room;
        if (!secret_is_zero(contents + at, step))
            continue;
        if (!file_zero(here->descriptor, offset + run_start, at - run_start))
            return false;
        run_start = at + step;
    }
    return file_zero(here->descriptor, offset + run_start, here->bytes - run_start);
}

static bool erase_part(const part *here, void *unused, error_msg *err)
{
    (void)unused;
    /* Only a file of full length has been written to. */
    if (!load_both_halves(here))
        return errno == ENOENT || errno == ENODATA || FAIL_FILE(err, "erase", here->path);
    return (erase_pages(here, here->scratch, here->offset) &&
            erase_pages(here, here->scratch + here->bytes, TAPE_FILE_BYTES + here->offset)) ||
           FAIL_FILE(err, "erase", here->path);
}

bool tape_erase(const char *tape, uint64_t position, uint64_t bytes, error_msg *err)
{
    return each_part(tape, position, bytes, O_RDWR, erase_part, NULL, err);
}

static bool drop_part(const part *here, void *unused, error_msg *err)
{
    if (here->descriptor < 0 && errno == ENOENT)
        return true;
    /* Without the sync, the kernel would drop the zeros along with the file. */
    return erase_part(here, unused, err) &&
           ((fdatasync(here->descriptor) == 0 && unlink(here->path) == 0) ||
            FAIL_FILE(err, "remove", here->path));
}

bool tape_drop_file(const char *tape, uint64_t position, error_msg *err)
{
    return each_part(tape, position, TAPE_FILE_BYTES, O_RDWR, drop_part, NULL, err);
}

typedef struct {
    uint64_t *starts;
    size_t count;
} file_list;

static bool list_file(void *context, const char *name, error_msg *err)
{
    (void)err;
    file_list *list = context;
    if (strlen(name) == 16 && strspn(name, "0123456789abcdef") == 16) {
        list->starts = xrealloc(list->starts, list->count + 1, sizeof *list->starts);
        list->starts[list->count++] = strtoull(name, NULL, 16) * TAPE_FILE_BYTES;
    }
    return true;
}

bool tape_list_files(const char *tape, uint64_t **starts, size_t *count, error_msg *err)
{
    file_list list = {0};
    const bool ok = folder_each(tape, list_file, &list, err);
    *starts = list.starts;
    *count = list.count;
    return ok;
}
