#include "node/input/input_look.h"

#include <errno.h>
#include <fcntl.h>
#include <math.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <unistd.h>

#include "lib/base/memory.h"
#include "lib/formats/files.h"
#include "lib/formats/keys/format.h"

static bool is_remote(int descriptor)
{
    /* As statfs(2) lists them. The kernel's headers name only some before version 5.17. */
    static const uint32_t kinds[] = {
        0x6969,     /* NFS */
        0x517b,     /* SMB */
        0xff534d42, /* CIFS */
        0xfe534d42, /* SMB2 */
        0x01021997, /* 9P */
        0x00c36400, /* Ceph */
        0x6b414653, /* AFS */
        0x65735546, /* FUSE, for sshfs and virtiofs */
    };
    struct statfs status;
    if (fstatfs(descriptor, &status) != 0)
        return false;
    for (size_t i = 0; i < ARRAY_LENGTH(kinds); i++)
        if ((uint32_t)status.f_type == kinds[i])
            return true;
    return false;
}

/* The kernel grants a read lease only while nobody has the file open for writing. */
static writer_state ask_for_lease(int descriptor)
{
    /* A writer who comes during the lease raises a signal: make it one that is ignored. */
    fcntl(descriptor, F_SETSIG, SIGURG);
    return fcntl(descriptor, F_SETLEASE, F_RDLCK) == 0 ? WRITER_NONE
           : errno == EAGAIN                           ? WRITER_PRESENT
                                                       : WRITER_UNKNOWN;
}

/* Some file systems refuse every lease with EAGAIN, which then says nothing of a writer. */
static bool refuses_all_leases(const char *own_folder)
{
    char *path = path_join(own_folder, ".lease");
    const int descriptor = open(path, O_RDONLY | O_CREAT | O_NOFOLLOW | O_CLOEXEC, 0600);
    const bool refuses = descriptor >= 0 && ask_for_lease(descriptor) == WRITER_PRESENT;
    if (descriptor >= 0) {
        close(descriptor);
        unlink(path);
    }
    free(path);
    return refuses;
}

static double seconds_of(struct timespec time)
{
    return (double)time.tv_sec + 1e-9 * (double)time.tv_nsec;
}

static bool look_at_file(const char *path, const char *own_folder, input_look *look, error_msg *err)
{
    const int descriptor = open(path, O_RDONLY | O_NONBLOCK | O_NOCTTY | O_CLOEXEC);
    if (descriptor < 0)
        return FAIL_FILE(err, "read", path);
    look->remote = is_remote(descriptor);
    look->writer = look->remote ? WRITER_UNKNOWN : ask_for_lease(descriptor);
    /* After the lease, so that the size is the final one. */
    struct stat status;
    const bool ok = fstat(descriptor, &status) == 0 || FAIL_FILE(err, "read", path);
    close(descriptor);
    if (!ok)
        return false;
    if (look->writer == WRITER_PRESENT && refuses_all_leases(own_folder))
        look->writer = WRITER_UNKNOWN;
    look->bytes = (uint64_t)status.st_size;
    look->changed = seconds_of(status.st_ctim);
    return true;
}

bool input_name_is_epoch(const char *name)
{
    return strlen(name) == 8 && strspn(name, "0123456789abcdef") == 8;
}

bool input_is_whole_epoch(const char *path)
{
    byte_stream in = {0};
    error_msg ignored;
    const bool whole = byte_stream_open(&in, AT_FDCWD, path, &ignored) &&
                       byte_stream_need(&in, 1, &ignored) && format_has_epoch_size(&in);
    byte_stream_close(&in);
    return whole;
}

typedef struct {
    const char *folder, *own_folder; /* without the latter, only bytes are counted */
    input_look *sum;
    size_t members;
} folder_survey;

static bool add_member(void *context, const char *name, error_msg *err)
{
    folder_survey *survey = context;
    input_look *sum = survey->sum, member = {0};
    char *path = path_join(survey->folder, name);
    struct stat status;
    bool ok = true;
    survey->members += name[0] != '.';
    if (input_name_is_epoch(name) && stat(path, &status) == 0 && S_ISREG(status.st_mode)) {
        sum->bytes += (uint64_t)status.st_size;
        if (survey->own_folder != NULL) {
            ok = look_at_file(path, survey->own_folder, &member, err) || err->kind == ERROR_MISSING;
            sum->changed = fmax(sum->changed, member.changed);
            sum->incomplete |= member.writer == WRITER_UNKNOWN && !input_is_whole_epoch(path);
        }
    }
    if (member.writer == WRITER_PRESENT)
        sum->writer = WRITER_PRESENT;
    sum->remote |= member.remote;
    free(path);
    return ok;
}

bool input_look_at(const char *path, const char *own_folder, input_look *look, error_msg *err)
{
    struct stat status, target;
    if (lstat(path, &status) != 0)
        return FAIL_FILE(err, "read", path);
    *look = (input_look){.is_link = S_ISLNK(status.st_mode)};
    if (look->is_link && stat(path, &target) == 0)
        status = target;
    look->is_file = S_ISREG(status.st_mode);
    look->is_folder = S_ISDIR(status.st_mode);
    /* Not the time of the last write, which a copy brings with it. */
    look->changed = seconds_of(status.st_ctim);
    if (!look->is_folder)
        return !look->is_file || look_at_file(path, own_folder, look, err);
    look->renamed = look->changed > seconds_of(status.st_mtim);
    folder_survey survey = {path, own_folder, look, 0};
    const bool ok = folder_each(path, add_member, &survey, err);
    look->incomplete |= survey.members == 0;
    return ok;
}

uint64_t input_bytes(const char *path)
{
    struct stat status;
    if (stat(path, &status) != 0)
        return 0;
    input_look sum = {.bytes = S_ISREG(status.st_mode) ? (uint64_t)status.st_size : 0};
    error_msg ignored;
    if (S_ISDIR(status.st_mode))
        folder_each(path, add_member, &(folder_survey){.folder = path, .sum = &sum}, &ignored);
    return sum.bytes;
}
