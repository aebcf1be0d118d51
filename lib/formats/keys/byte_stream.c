#include "lib/formats/keys/byte_stream.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "lib/base/memory.h"
#include "lib/formats/files.h"

static void start(byte_stream *stream, int descriptor, const void *memory, uint64_t size)
{
    uint8_t *window = secret_alloc(size < BYTE_STREAM_WINDOW ? size : BYTE_STREAM_WINDOW, 1);
    *stream = (byte_stream){.next = window,
                            .end = window,
                            .size = size,
                            .window = window,
                            .descriptor = descriptor,
                            .memory = memory};
}

bool byte_stream_open(byte_stream *stream, int folder, const char *path, error_msg *err)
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
            start(stream, descriptor, NULL, (uint64_t)status.st_size);
            return true;
        }
        close(descriptor);
    }
    return FAIL(err, "it is not a regular file; save the symbols to one first");
}

void byte_stream_over(byte_stream *stream, const void *data, size_t bytes)
{
    start(stream, -1, data, bytes);
}

void byte_stream_close(byte_stream *stream)
{
    if (stream->window != NULL && stream->descriptor >= 0)
        close(stream->descriptor);
    secret_free(stream->window);
    *stream = (byte_stream){0};
}

static bool fetch(byte_stream *stream, uint8_t *out, size_t bytes, error_msg *err)
{
    if (stream->memory != NULL)
        memcpy(out, stream->memory + stream->fetched, bytes);
    else if (!file_read_at(stream->descriptor, out, bytes, stream->fetched))
        return errno == ENODATA
                   ? FAIL(err, "it shrank while it was read; hand over finished files only")
                   : FAIL_FILE(err, "read", "it");
    stream->fetched += bytes;
    return true;
}

bool byte_stream_need(byte_stream *stream, size_t bytes, error_msg *err)
{
    const size_t kept = byte_stream_available(stream);
    const uint64_t unread = stream->size - stream->fetched;
    if (kept >= bytes || unread == 0)
        return true;
    REQUIRE(bytes <= BYTE_STREAM_WINDOW);
    const size_t room = BYTE_STREAM_WINDOW - kept;
    const size_t added = unread < room ? (size_t)unread : room;
    memmove(stream->window, stream->next, kept);
    stream->next = stream->window;
    stream->end = stream->window + kept;
    if (!fetch(stream, stream->window + kept, added, err))
        return false;
    stream->end += added;
    return true;
}

void byte_stream_seek(byte_stream *stream, uint64_t offset)
{
    REQUIRE(offset <= stream->size);
    if (offset <= stream->fetched &&
        stream->fetched - offset <= (uint64_t)(stream->end - stream->window)) {
        stream->next = stream->end - (stream->fetched - offset);
        return;
    }
    stream->next = stream->end = stream->window;
    stream->fetched = offset;
}
