#include "lib/formats/byte_window.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "lib/base/memory.h"
#include "lib/formats/files.h"

static void start(byte_window *in, int descriptor, const void *memory, uint64_t size)
{
    uint8_t *buffer = secret_alloc(format_fewer(size, BYTE_WINDOW_SIZE), 1);
    *in = (byte_window){.next = buffer,
                        .end = buffer,
                        .size = size,
                        .buffer = buffer,
                        .descriptor = descriptor,
                        .memory = memory};
}

bool byte_window_open_at(byte_window *in, int folder, const char *path, error_msg *err)
{
    /* Look first, since merely opening a device can act on it; and again, in case of a swap. */
    struct stat status;
    if (fstatat(folder, path, &status, 0) != 0)
        return FAIL_FILE(err, "open", "it");
    if (S_ISREG(status.st_mode)) {
        const int descriptor = openat(folder, path, O_RDONLY | O_CLOEXEC | O_NONBLOCK | O_NOCTTY);
        if (descriptor < 0)
            return FAIL_FILE(err, "open", "it");
        if (fstat(descriptor, &status) == 0 && S_ISREG(status.st_mode)) {
            start(in, descriptor, NULL, (uint64_t)status.st_size);
            return true;
        }
        close(descriptor);
    }
    return FAIL(err, "it is not a regular file; save the symbols to one first");
}

bool byte_window_open(byte_window *in, const char *path, error_msg *err)
{
    return byte_window_open_at(in, AT_FDCWD, path, err);
}

void byte_window_over(byte_window *in, const void *data, size_t bytes)
{
    start(in, -1, data, bytes);
}

void byte_window_close(byte_window *in)
{
    if (in->buffer != NULL && in->descriptor >= 0)
        close(in->descriptor);
    secret_free(in->buffer);
    *in = (byte_window){0};
}

static bool fetch(byte_window *in, uint8_t *out, size_t bytes, error_msg *err)
{
    if (in->memory != NULL)
        memcpy(out, in->memory + in->fetched, bytes);
    else if (!file_read_at(in->descriptor, out, bytes, in->fetched))
        return errno == ENODATA
                   ? FAIL(err, "it shrank while it was read; hand over finished files only")
                   : FAIL_FILE(err, "read", "it");
    in->fetched += bytes;
    return true;
}

bool byte_window_need(byte_window *in, size_t bytes, error_msg *err)
{
    const size_t kept = byte_window_available(in);
    const uint64_t unread = in->size - in->fetched;
    if (kept >= bytes || unread == 0)
        return true;
    REQUIRE(bytes <= BYTE_WINDOW_SIZE);
    const size_t added = format_fewer(unread, BYTE_WINDOW_SIZE - kept);
    memmove(in->buffer, in->next, kept);
    in->next = in->buffer;
    in->end = in->buffer + kept;
    if (!fetch(in, in->buffer + kept, added, err))
        return false;
    in->end += added;
    return true;
}

void byte_window_seek(byte_window *in, uint64_t offset)
{
    REQUIRE(offset <= in->size);
    if (offset <= in->fetched && in->fetched - offset <= (uint64_t)(in->end - in->buffer)) {
        in->next = in->end - (in->fetched - offset);
        return;
    }
    in->next = in->end = in->buffer;
    in->fetched = offset;
}
