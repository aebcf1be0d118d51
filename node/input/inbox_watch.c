#include "node/input/inbox_watch.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <math.h>
#include <pthread.h>
#include <search.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/inotify.h>
#include <sys/queue.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <unistd.h>

#include "common/log.h"
#include "lib/base/memory.h"
#include "lib/formats/files.h"
#include "lib/formats/keys/format.h"

/* Listing the folder also finds what raises no event, as on network mounts. */
static const double SCAN_SECONDS = 2;
/* A large folder is listed less often, so that this takes about 1% of a processor. */
static const double SCAN_SECONDS_A_NAME = 1e-4;

enum {
    /* Names beyond these are counted, and wait for a later scan. */
    NAMES_MAX = 1 << 18,
    EVENT_BUFFER_BYTES = 16384,
    /* More than the kernel queues, and a bound for a writer who never pauses. */
    EVENT_BUFFERS_MAX = 64,
    EVENTS = IN_CREATE | IN_MODIFY | IN_CLOSE_WRITE | IN_MOVED_FROM | IN_MOVED_TO | IN_DELETE |
             IN_EXCL_UNLINK | IN_ONLYDIR,
};

typedef enum {
    NAME_FRESH,
    NAME_UNFINISHED,
    NAME_UNCOUNTED,
    NAME_STATES
} name_state;

/* Names that are no input are kept only while they are open, for they may be renamed like that. */
typedef struct known_name {
    const char *name;
    name_state state;
    bool due, overtaken; /* by an event, since it was last handed out */
    TAILQ_ENTRY(known_name) in_all, in_due;
    uint64_t scan, heard; /* the last scan that found it, and that before its last event */
    input_news news;
    uint64_t bytes; /* these as last looked at, and since when */
    double changed, since;
    char text[];
} known_name;

struct inbox_watch {
    const char *folder;
    int events;
    pthread_mutex_t lock;

    int watch;
    void *by_name;
    TAILQ_HEAD(, known_name) all, due;
    uint64_t counts[NAME_STATES], unlisted;
    uint32_t moving; /* the cookie of the last rename, and the news that go with it */
    input_news moving_news;
    uint64_t scans;
    bool listed; /* if not, names are held back until a scan has put them in order */
    double next_scan;
    error_msg problem;
    const known_name *problem_of; /* NULL for the folder's own */
};

bool inbox_name_is_input(const char *name)
{
    const char *ending = strrchr(name, '.');
    return name[0] != '.' && name[0] != '\0' && strcmp(name, INBOX_REJECTED) != 0 &&
           (ending == NULL || strcmp(ending, CLAIM_SUFFIX) != 0);
}

static int by_name(const void *a, const void *b)
{
    return strcmp(((const known_name *)a)->name, ((const known_name *)b)->name);
}

static known_name *find(const inbox_watch *self, const char *name)
{
    known_name *const *found = tfind(&(known_name){.name = name}, &self->by_name, by_name);
    return found != NULL ? *found : NULL;
}

static uint64_t names_held(const inbox_watch *self)
{
    return self->counts[NAME_FRESH] + self->counts[NAME_UNFINISHED] + self->counts[NAME_UNCOUNTED];
}

static known_name *add(inbox_watch *self, const char *name)
{
    known_name *added = xcalloc(1, sizeof *added + strlen(name) + 1);
    added->name = memcpy(added->text, name, strlen(name) + 1);
    added->state = inbox_name_is_input(name) ? NAME_FRESH : NAME_UNCOUNTED;
    added->since = NAN;
    REQUIRE(tsearch(added, &self->by_name, by_name) != NULL);
    TAILQ_INSERT_TAIL(&self->all, added, in_all);
    self->counts[added->state]++;
    return added;
}

static void set_state(inbox_watch *self, known_name *which, name_state state)
{
    self->counts[which->state]--;
    self->counts[which->state = state]++;
}

static void set_due(inbox_watch *self, known_name *which, bool due)
{
    if (due && !which->due)
        TAILQ_INSERT_TAIL(&self->due, which, in_due);
    else if (!due && which->due)
        TAILQ_REMOVE(&self->due, which, in_due);
    which->due = due;
}

/* One problem is on show at a time, and the folder's own comes first. */
static void set_problem(inbox_watch *self, const known_name *of, const error_msg *problem)
{
    const bool shown = self->problem.text[0] != '\0', is_ours = shown && self->problem_of == of;
    if (problem == NULL && is_ours) {
        self->problem.text[0] = '\0';
    } else if (problem != NULL && (!shown || is_ours || of == NULL)) {
        if (!is_ours)
            log_line(LOG_ERR, "%s", problem->text);
        self->problem = *problem;
        self->problem_of = of;
    }
}

static void forget(inbox_watch *self, known_name *which)
{
    set_problem(self, which, NULL);
    set_due(self, which, false);
    TAILQ_REMOVE(&self->all, which, in_all);
    tdelete(which, &self->by_name, by_name);
    self->counts[which->state]--;
    free(which);
}

static void forget_unless_found_by(inbox_watch *self, uint64_t scan)
{
    for (known_name *next = TAILQ_FIRST(&self->all), *which; (which = next) != NULL;) {
        next = TAILQ_NEXT(which, in_all);
        if (which->scan < scan)
            forget(self, which);
    }
}

inbox_watch *inbox_watch_new(const char *folder, error_msg *err)
{
    inbox_watch *self = xcalloc(1, sizeof *self);
    *self = (inbox_watch){.folder = folder, .next_scan = -INFINITY};
    pthread_mutex_init(&self->lock, NULL);
    TAILQ_INIT(&self->all);
    TAILQ_INIT(&self->due);
    self->events = inotify_init1(IN_NONBLOCK | IN_CLOEXEC);
    if (self->events >= 0 && (self->watch = inotify_add_watch(self->events, folder, EVENTS)) >= 0)
        return self;
    file_error(err, "watch", folder);
    inbox_watch_free(self);
    return NULL;
}

void inbox_watch_free(inbox_watch *self)
{
    if (self == NULL)
        return;
    forget_unless_found_by(self, UINT64_MAX);
    if (self->events >= 0)
        close(self->events);
    pthread_mutex_destroy(&self->lock);
    free(self);
}

int inbox_watch_descriptor(const inbox_watch *self)
{
    return self->events;
}

static input_news news_after(const inbox_watch *self, const struct inotify_event *event)
{
    if (event->mask & IN_MOVED_TO) {
        input_news news = event->cookie == self->moving ? self->moving_news : (input_news){0};
        news.handed_over = true;
        return news;
    }
    return (input_news){.created = (event->mask & IN_CREATE) != 0,
                        .written = (event->mask & IN_MODIFY) != 0,
                        .handed_over = (event->mask & IN_CLOSE_WRITE) != 0};
}

static void hear(inbox_watch *self, const struct inotify_event *event)
{
    known_name *which = find(self, event->name);
    const bool is_input = inbox_name_is_input(event->name);
    if (event->mask & IN_MOVED_FROM) {
        self->moving = event->cookie;
        self->moving_news = which != NULL ? which->news : (input_news){0};
    }
    const input_news news = news_after(self, event);
    if ((event->mask & (IN_MOVED_FROM | IN_DELETE)) ||
        !(is_input || news.created || news.written)) {
        if (which != NULL)
            forget(self, which);
        return;
    }
    /* A newcomer must not pass the names that there was no room for. */
    if (which == NULL && (self->unlisted > 0 || names_held(self) >= NAMES_MAX)) {
        self->unlisted += is_input && (event->mask & (IN_CREATE | IN_MOVED_TO));
        return;
    }
    which = which != NULL ? which : add(self, event->name);
    which->scan = which->heard = self->scans;
    which->news = news;
    if (is_input) {
        set_state(self, which, news.handed_over ? NAME_FRESH : NAME_UNFINISHED);
        set_due(self, which, news.handed_over && self->listed);
        which->overtaken = true;
    }
}

static void hold_back_all(inbox_watch *self)
{
    while (!TAILQ_EMPTY(&self->due))
        set_due(self, TAILQ_FIRST(&self->due), false);
    self->listed = false;
}

/* The event that closed a file may be among those lost. */
static void hear_of_lost_events(inbox_watch *self)
{
    known_name *which;
    TAILQ_FOREACH (which, &self->all, in_all)
        which->news = (input_news){0};
    hold_back_all(self);
    self->next_scan = -INFINITY;
}

static void hear_all(inbox_watch *self)
{
    _Alignas(struct inotify_event) char buffer[EVENT_BUFFER_BYTES];
    ssize_t bytes = 0;
    for (int i = 0;
         i < EVENT_BUFFERS_MAX && (bytes = read(self->events, buffer, sizeof buffer)) > 0; i++) {
        for (const char *at = buffer; at < buffer + bytes;) {
            const struct inotify_event *event = (const void *)at;
            if (event->mask & IN_Q_OVERFLOW)
                hear_of_lost_events(self);
            else if (event->len > 0 && event->wd == self->watch)
                hear(self, event);
            at += sizeof *event + event->len;
        }
    }
}

void inbox_watch_notice(inbox_watch *self)
{
    pthread_mutex_lock(&self->lock);
    hear_all(self);
    pthread_mutex_unlock(&self->lock);
}

inbox_backlog inbox_watch_backlog(inbox_watch *self)
{
    pthread_mutex_lock(&self->lock);
    const uint64_t fresh = self->counts[NAME_FRESH] + self->unlisted;
    const uint64_t unfinished = self->counts[NAME_UNFINISHED];
    const inbox_backlog backlog = {fresh + unfinished, unfinished, fresh > 0 || !self->listed,
                                   self->problem};
    pthread_mutex_unlock(&self->lock);
    return backlog;
}

bool inbox_watch_scan_is_due(inbox_watch *self, double now)
{
    pthread_mutex_lock(&self->lock);
    const bool due = now >= self->next_scan;
    pthread_mutex_unlock(&self->lock);
    return due;
}

bool inbox_watch_has_next(inbox_watch *self)
{
    pthread_mutex_lock(&self->lock);
    const bool any = !TAILQ_EMPTY(&self->due);
    pthread_mutex_unlock(&self->lock);
    return any;
}

typedef struct {
    inbox_watch *watch;
    uint64_t names, unlisted;
} scan_tally;

static void note_found(scan_tally *tally, const char *name)
{
    inbox_watch *self = tally->watch;
    const bool is_input = inbox_name_is_input(name);
    pthread_mutex_lock(&self->lock);
    known_name *which = find(self, name);
    if (which == NULL && is_input && names_held(self) < NAMES_MAX)
        which = add(self, name);
    /* Names that came during the listing keep the order of their events, for it may miss some. */
    if (which != NULL && which->heard < self->scans) {
        which->scan = self->scans;
        set_due(self, which, is_input);
    }
    pthread_mutex_unlock(&self->lock);
    tally->names++;
    tally->unlisted += which == NULL && is_input;
}

/* In the order of numbered names, f9 before f10, which is alike on both nodes. */
static bool list_folder(scan_tally *tally, error_msg *err)
{
    struct dirent **found = NULL;
    const int count = scandir(tally->watch->folder, &found, NULL, versionsort);
    if (count < 0)
        return FAIL_FILE(err, "list", tally->watch->folder);
    inbox_watch_notice(tally->watch);
    for (int i = 0; i < count; i++) {
        note_found(tally, found[i]->d_name);
        free(found[i]);
    }
    free(found);
    return true;
}

/* What arrived during the scan comes after what it found. */
static void release_held_back(inbox_watch *self)
{
    known_name *which;
    TAILQ_FOREACH (which, &self->all, in_all)
        if (which->state == NAME_FRESH)
            set_due(self, which, true);
    self->listed = true;
}

void inbox_watch_scan(inbox_watch *self, double now)
{
    error_msg err;
    const int watch = inotify_add_watch(self->events, self->folder, EVENTS);
    bool ok = watch >= 0 || FAIL_FILE(&err, "watch", self->folder);
    pthread_mutex_lock(&self->lock);
    hear_all(self);
    if (ok && watch != self->watch) {
        inotify_rm_watch(self->events, self->watch);
        self->watch = watch;
        forget_unless_found_by(self, UINT64_MAX);
        self->listed = false;
    }
    self->scans++;
    self->next_scan = INFINITY;
    pthread_mutex_unlock(&self->lock);

    scan_tally tally = {.watch = self};
    ok = ok && list_folder(&tally, &err);

    pthread_mutex_lock(&self->lock);
    if (ok || err.kind == ERROR_MISSING) {
        forget_unless_found_by(self, self->scans);
        self->unlisted = tally.unlisted;
    }
    if (!ok)
        error_prefix(&err, "no input is taken");
    set_problem(self, NULL, ok ? NULL : &err);
    /* Unless events were lost meanwhile, which calls for another scan. */
    if (self->next_scan > now) {
        if (ok && !self->listed)
            release_held_back(self);
        self->next_scan = now + fmax(SCAN_SECONDS, SCAN_SECONDS_A_NAME * (double)tally.names);
    }
    pthread_mutex_unlock(&self->lock);
}

bool inbox_watch_next(inbox_watch *self, char name[NAME_MAX + 1])
{
    pthread_mutex_lock(&self->lock);
    known_name *first = TAILQ_FIRST(&self->due);
    if (first != NULL) {
        snprintf(name, NAME_MAX + 1, "%s", first->name);
        set_due(self, first, false);
        first->overtaken = false;
    }
    pthread_mutex_unlock(&self->lock);
    return first != NULL;
}

bool inbox_watch_news(inbox_watch *self, const char *name, const input_look *look, double now,
                      input_news *news)
{
    pthread_mutex_lock(&self->lock);
    hear_all(self);
    known_name *which = find(self, name);
    const bool current = which != NULL && !which->overtaken;
    if (current) {
        if (isnan(which->since) || which->bytes != look->bytes || which->changed != look->changed)
            which->since = now;
        which->bytes = look->bytes;
        which->changed = look->changed;
        *news = which->news;
        news->unchanged_for = now - which->since;
    }
    pthread_mutex_unlock(&self->lock);
    return current;
}

void inbox_watch_pass(inbox_watch *self, const char *name, bool waits, const error_msg *problem)
{
    pthread_mutex_lock(&self->lock);
    known_name *which = find(self, name);
    if (which != NULL && !which->overtaken) {
        set_state(self, which, waits ? NAME_UNFINISHED : NAME_UNCOUNTED);
        set_problem(self, which, problem);
    }
    /* It is no fault of this file's, so no later one may pass it. */
    if (problem != NULL && problem->kind == ERROR_RESOURCES)
        hold_back_all(self);
    pthread_mutex_unlock(&self->lock);
}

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
    byte_window in = {0};
    error_msg ignored;
    const bool whole = byte_window_open_at(&in, AT_FDCWD, path, &ignored) &&
                       byte_window_need(&in, 1, &ignored) && format_has_epoch_size(&in);
    byte_window_close(&in);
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
