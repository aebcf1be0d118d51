#include "common/true_random.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#include "common/clock.h"
#include "lib/base/memory.h"
#include "lib/base/random.h"
#include "lib/formats/files.h"

/* A sound source fails these less than once in 10^12 batches. */
enum {
    RUN_LIMIT = 10,
    CHI_SQUARED_LEAST = 100, /* of 255 degrees of freedom; a counter gives 0 */
    CHI_SQUARED_MOST = 520,
};
/* A loop of up to a MiB is caught wherever it starts, and any loop that returns to the start. */
enum {
    BATCHES_A_MARK = 256
};

static bool looks_stuck(const uint8_t batch[RANDOM_BATCH_BYTES])
{
    uint32_t counts[256] = {0}, run = 0, squares = 0;
    bool long_run = false;
    for (size_t i = 0; i < RANDOM_BATCH_BYTES; i++) {
        counts[batch[i]]++;
        run = i > 0 && batch[i] == batch[i - 1] ? run + 1 : 1;
        long_run |= run >= RUN_LIMIT;
    }
    for (size_t value = 0; value < ARRAY_LENGTH(counts); value++)
        squares += counts[value] * counts[value];
    secret_wipe(counts, sizeof counts);
    const uint32_t chi_squared = squares / (RANDOM_BATCH_BYTES / 256) - RANDOM_BATCH_BYTES;
    return long_run || chi_squared < CHI_SQUARED_LEAST || chi_squared > CHI_SQUARED_MOST;
}

batch_verdict random_health_judge(random_health *self, const uint8_t batch[RANDOM_BATCH_BYTES])
{
    if (looks_stuck(batch))
        return BATCH_STUCK;
    if (self->batches == 0)
        memcpy(self->first_mark, batch, RANDOM_MARK_BYTES);
    else if (memmem(batch, RANDOM_BATCH_BYTES, self->first_mark, RANDOM_MARK_BYTES) != NULL ||
             memmem(batch, RANDOM_BATCH_BYTES, self->recent_mark, RANDOM_MARK_BYTES) != NULL)
        return BATCH_REPEATED;
    if (self->batches++ % BATCHES_A_MARK == 0)
        memcpy(self->recent_mark, batch, RANDOM_MARK_BYTES);
    return BATCH_SOUND;
}

enum {
    /* Silence for this long is a stall. Slow devices deliver in bursts a second or so apart. */
    STALL_SECONDS = 5,
    /* Between tries of a source that gives nothing or nonsense, and between looks at the clock. */
    PAUSE_MILLISECONDS = 20,
    /* After a stuck batch, so many sound ones in a row are dropped before any is used. */
    PROBATION_BATCHES = 16,
    /* The stock holds this many times the most that was asked for, to refill while it is used. */
    READ_AHEAD = 2,
    /* How long a stop waits for a read that the driver does not give up. */
    STOP_MILLISECONDS = 500,
};

struct true_random {
    char *path;
    pthread_t reader;

    /* The reader's own. */
    int descriptor;
    uint8_t batch[RANDOM_BATCH_BYTES];
    size_t batch_bytes;
    random_health health;

    /* Under the lock. */
    pthread_mutex_t lock;
    pthread_cond_t changed;
    uint8_t *stock;
    size_t stock_bytes, capacity;
    double last_progress; /* or when bytes were wanted again */
    bool stopping, unreadable, repeated;
    unsigned probation;
    error_msg read_error;
};

static bool check_kind(const char *path, const struct stat *status, error_msg *err)
{
    return S_ISCHR(status->st_mode) || S_ISFIFO(status->st_mode) ||
           FAIL(err, "%s is not a device or a FIFO; a file would give the same bytes again", path);
}

bool true_random_check_path(const char *path, error_msg *err)
{
    struct stat status;
    return stat(path, &status) != 0 || check_kind(path, &status, err);
}

/* The old descriptor is closed last, so that a FIFO's writer never finds it without a reader. */
static bool reopen(true_random *self, error_msg *err)
{
    const int descriptor = open(self->path, O_RDONLY | O_NONBLOCK | O_NOCTTY | O_CLOEXEC);
    struct stat status;
    const bool ok = descriptor >= 0 && fstat(descriptor, &status) == 0
                        ? check_kind(self->path, &status, err)
                        : FAIL_FILE(err, "open", self->path);
    if (self->descriptor >= 0)
        close(self->descriptor);
    if (!ok && descriptor >= 0)
        close(descriptor);
    self->descriptor = ok ? descriptor : -1;
    return ok;
}

/* Adds to the batch what comes within a pause. False if the source cannot be read. */
static bool read_some(true_random *self, error_msg *err)
{
    if (self->descriptor < 0 && !reopen(self, err))
        return false;
    const bool said_ready =
        poll(&(struct pollfd){.fd = self->descriptor, .events = POLLIN}, 1, PAUSE_MILLISECONDS) > 0;
    const ssize_t got = read(self->descriptor, self->batch + self->batch_bytes,
                             sizeof self->batch - self->batch_bytes);
    if (got > 0) {
        self->batch_bytes += (size_t)got;
        return true;
    }
    if (got < 0 && errno != EAGAIN && errno != EINTR) {
        file_error(err, "read", self->path);
        close(self->descriptor);
        self->descriptor = -1;
        return false;
    }
    /* A driver without poll is always ready, and so is a FIFO whose writer has left. */
    if (said_ready)
        poll(NULL, 0, got == 0 ? PAUSE_MILLISECONDS : 1);
    return got < 0 || reopen(self, err);
}

static void take_batch(true_random *self, batch_verdict verdict)
{
    self->repeated = verdict == BATCH_REPEATED;
    if (verdict != BATCH_SOUND) {
        self->probation = PROBATION_BATCHES;
    } else if (self->probation > 0) {
        self->probation--;
    } else {
        memcpy(self->stock + self->stock_bytes, self->batch, sizeof self->batch);
        self->stock_bytes += sizeof self->batch;
    }
    secret_wipe(self->batch, sizeof self->batch);
    self->batch_bytes = 0;
}

static bool has_room(const true_random *self)
{
    return self->stock_bytes + RANDOM_BATCH_BYTES <= self->capacity;
}

static void *read_ahead(void *context)
{
    true_random *self = context;
    pthread_mutex_lock(&self->lock);
    while (!self->stopping && !self->repeated) {
        if (!has_room(self)) {
            pthread_cond_wait(&self->changed, &self->lock);
            continue;
        }
        pthread_mutex_unlock(&self->lock);
        error_msg err;
        const size_t before = self->batch_bytes;
        const bool readable = read_some(self, &err),
                   whole = self->batch_bytes == sizeof self->batch;
        const batch_verdict verdict =
            whole ? random_health_judge(&self->health, self->batch) : BATCH_SOUND;
        if (!readable || verdict != BATCH_SOUND)
            poll(NULL, 0, PAUSE_MILLISECONDS);
        pthread_mutex_lock(&self->lock);
        self->unreadable = !readable;
        if (!readable)
            self->read_error = err;
        if (self->batch_bytes > before)
            self->last_progress = clock_monotonic();
        if (whole)
            take_batch(self, verdict);
        pthread_cond_broadcast(&self->changed);
    }
    pthread_mutex_unlock(&self->lock);
    return NULL;
}

true_random *true_random_open(const char *path)
{
    if (path == NULL)
        return NULL;
    true_random *self = secret_alloc(1, sizeof *self);
    self->path = xstrdup(path);
    self->descriptor = -1;
    REQUIRE(pthread_mutex_init(&self->lock, NULL) == 0 &&
            pthread_cond_init(&self->changed, NULL) == 0);
    /* Signals are for the main thread. */
    sigset_t all, before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    REQUIRE(pthread_create(&self->reader, NULL, read_ahead, self) == 0);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    return self;
}

void true_random_interrupt(true_random *source)
{
    if (source == NULL)
        return;
    pthread_mutex_lock(&source->lock);
    source->stopping = true;
    pthread_cond_broadcast(&source->changed);
    pthread_mutex_unlock(&source->lock);
}

static struct timespec after(clockid_t clock, long milliseconds)
{
    struct timespec time;
    clock_gettime(clock, &time);
    const long nanoseconds = time.tv_nsec + 1000000 * milliseconds;
    return (struct timespec){time.tv_sec + nanoseconds / 1000000000, nanoseconds % 1000000000};
}

void true_random_close(true_random *source)
{
    if (source == NULL)
        return;
    true_random_interrupt(source);
    const struct timespec deadline = after(CLOCK_REALTIME, STOP_MILLISECONDS);
    if (pthread_timedjoin_np(source->reader, NULL, &deadline) != 0) {
        /* The read may still return, so the reader keeps its memory until the process ends. */
        pthread_detach(source->reader);
        pthread_mutex_lock(&source->lock);
        secret_wipe(source->stock, source->stock_bytes);
        pthread_mutex_unlock(&source->lock);
        return;
    }
    if (source->descriptor >= 0)
        close(source->descriptor);
    pthread_cond_destroy(&source->changed);
    pthread_mutex_destroy(&source->lock);
    secret_free(source->stock);
    free(source->path);
    secret_free(source);
}

/* Called before the stock gains room: a reader that had none was not stalled. */
static void wake_reader(true_random *self)
{
    if (!has_room(self))
        self->last_progress = clock_monotonic();
    pthread_cond_broadcast(&self->changed);
}

static random_state assess(true_random *self, size_t bytes, error_msg *why)
{
    const size_t capacity = READ_AHEAD * bytes + RANDOM_BATCH_BYTES;
    if (capacity > self->capacity) {
        wake_reader(self);
        self->stock = secret_resize(self->stock, capacity, 1);
        self->capacity = capacity;
    }
    if (self->repeated) {
        error_set(why, "the random source %s repeats itself; repair it, then start again",
                  self->path);
    } else if (self->probation > 0) {
        error_set(why, "the random source %s is stuck: its bytes are far from uniform", self->path);
    } else if (self->stock_bytes >= bytes) {
        return RANDOM_READY;
    } else if (self->unreadable) {
        *why = self->read_error;
        error_prefix(why, "the random source is unusable");
    } else if (clock_monotonic() - self->last_progress > (double)STALL_SECONDS) {
        error_set(why, "the random source %s has stalled: it gave nothing for %d seconds",
                  self->path, STALL_SECONDS);
    } else {
        error_set(why, "the random source %s has yet to give enough bytes", self->path);
        return RANDOM_GATHERING;
    }
    return RANDOM_FAULTY;
}

random_state true_random_ask(true_random *source, size_t bytes, error_msg *why)
{
    if (source == NULL)
        return RANDOM_READY;
    pthread_mutex_lock(&source->lock);
    const random_state state = assess(source, bytes, why);
    pthread_mutex_unlock(&source->lock);
    return state;
}

bool true_random_fill(true_random *source, void *out, size_t bytes, error_msg *err)
{
    random_bytes(out, bytes);
    if (source == NULL || bytes == 0)
        return true;
    pthread_mutex_lock(&source->lock);
    /* What is in stock was sound when it came, and blocks under way have counted on it. */
    while (source->stock_bytes < bytes && assess(source, bytes, err) == RANDOM_GATHERING &&
           !source->stopping) {
        const struct timespec deadline = after(CLOCK_MONOTONIC, PAUSE_MILLISECONDS);
        pthread_cond_clockwait(&source->changed, &source->lock, CLOCK_MONOTONIC, &deadline);
    }
    const bool ok = source->stock_bytes >= bytes;
    if (ok) {
        wake_reader(source);
        source->stock_bytes -= bytes;
        uint8_t *restrict taken = source->stock + source->stock_bytes, *restrict mixed = out;
        for (size_t i = 0; i < bytes; i++)
            mixed[i] ^= taken[i];
        secret_wipe(taken, bytes);
    }
    pthread_mutex_unlock(&source->lock);
    if (!ok)
        secret_wipe(out, bytes);
    return ok;
}

static bool fill_quietly(void *source, void *out, size_t bytes)
{
    error_msg ignored; /* true_random_ask gives it again */
    return true_random_fill(source, out, bytes, &ignored);
}

randomness true_random_source(true_random *source)
{
    return (randomness){fill_quietly, source};
}
