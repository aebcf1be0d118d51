/*
 * Preloaded into a real daemon, this fails its reads, writes and syncs, refuses it leases as
 * NFSv4 does, and moves its clocks. The test
 * steers it through the file that FAULT_CONTROL names; see tests/system/test_faults.py.
 */
/* Its wrappers would clash with the aliases below. */
#undef _FORTIFY_SOURCE

#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/vfs.h>
#include <time.h>
#include <unistd.h>

typedef struct {
    int64_t write_error, sync_error;
    int64_t least_failing_bytes; /* shorter writes succeed */
    int64_t wall_seconds, monotonic_seconds;
    int64_t read_error, first_failing_offset;
    int64_t lease_error, file_system; /* the latter as statfs names it */
} orders;

static const orders no_orders;
static const volatile orders *control = &no_orders;

__attribute__((constructor)) static void read_orders(void)
{
    const char *path = getenv("FAULT_CONTROL");
    const int file = path != NULL ? open(path, O_RDONLY) : -1;
    control = mmap(NULL, sizeof *control, PROT_READ, MAP_SHARED, file, 0);
    if (control == MAP_FAILED)
        abort();
    close(file);
}

static int write_error(int64_t bytes)
{
    return bytes >= control->least_failing_bytes ? (int)control->write_error : 0;
}

ssize_t shim_pwrite(int file, const void *data, size_t bytes, off_t offset) __asm__("pwrite");
ssize_t shim_pwrite64(int file, const void *data, size_t bytes, off_t offset) __asm__("pwrite64")
    __attribute__((alias("pwrite")));
int shim_fallocate(int file, off_t offset, off_t bytes) __asm__("posix_fallocate");
int shim_fsync(int file) __asm__("fsync");
int shim_fdatasync(int file) __asm__("fdatasync") __attribute__((alias("fsync")));
int shim_clock(clockid_t which, struct timespec *now) __asm__("clock_gettime");
ssize_t shim_pread(int file, void *data, size_t bytes, off_t offset) __asm__("pread");
ssize_t shim_pread64(int file, void *data, size_t bytes, off_t offset) __asm__("pread64")
    __attribute__((alias("pread")));
int shim_fcntl(int file, int command, ...) __asm__("fcntl");
int shim_fstatfs(int file, struct statfs *status) __asm__("fstatfs");

ssize_t shim_pread(int file, void *data, size_t bytes, off_t offset)
{
    errno = offset >= control->first_failing_offset ? (int)control->read_error : 0;
    return errno != 0 ? -1 : syscall(SYS_pread64, file, data, bytes, offset);
}

int shim_fcntl(int file, int command, ...)
{
    va_list rest;
    va_start(rest, command);
    void *argument = va_arg(rest, void *);
    va_end(rest);
    errno = command == F_SETLEASE ? (int)control->lease_error : 0;
    return errno != 0 ? -1 : (int)syscall(SYS_fcntl, file, command, argument);
}

int shim_fstatfs(int file, struct statfs *status)
{
    const int result = (int)syscall(SYS_fstatfs, file, status);
    if (control->file_system != 0)
        status->f_type = control->file_system;
    return result;
}

ssize_t shim_pwrite(int file, const void *data, size_t bytes, off_t offset)
{
    errno = write_error((int64_t)bytes);
    return errno != 0 ? -1 : syscall(SYS_pwrite64, file, data, bytes, offset);
}

int shim_fallocate(int file, off_t offset, off_t bytes)
{
    (void)file, (void)offset;
    return write_error(bytes);
}

int shim_fsync(int file)
{
    errno = (int)control->sync_error;
    return errno != 0 ? -1 : (int)syscall(SYS_fsync, file);
}

int shim_clock(clockid_t which, struct timespec *now)
{
    const int result = (int)syscall(SYS_clock_gettime, which, now);
    if (which == CLOCK_REALTIME || which == CLOCK_REALTIME_COARSE)
        now->tv_sec += control->wall_seconds;
    if (which == CLOCK_MONOTONIC || which == CLOCK_MONOTONIC_COARSE)
        now->tv_sec += control->monotonic_seconds;
    return result;
}
