/*
 * One device and one input at a time: receive it, have a worker store it, acknowledge it. While
 * the worker is busy or the inbox is full nothing is read, and the kernel holds the device back.
 * Bytes go straight into wiped memory, which libevent's buffers are not.
 */
#include "node/input/device_socket.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <fnmatch.h>
#include <inttypes.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include "common/log.h"
#include "lib/base/memory.h"
#include "lib/base/text.h"
#include "lib/formats/files.h"
#include "node/base/config.h"
#include "node/input/inbox_watch.h"

#define HIDDEN ".device-"

static const struct timeval INPUT_TIME = {10, 0};
static const struct timeval RECHECK_TIME = {0, 100000};

enum {
    /* The record is one short line of fixed length, so that rewriting it in place is atomic. */
    RECORD_DIGITS = 20,
    /* The device is held back while so much waits for the daemon or for a partner. */
    SHELF_INPUTS_MAX = 1024,
    SHELF_BYTES_MAX = 1 << 30,
};

/*
 * The shelf puts inputs into the inbox exactly once, across crashes too. Each is first written
 * under a hidden name. Recording its number makes it safe; it is then renamed into view.
 */
typedef struct {
    char *inbox, *record_path;
    int record;
    uint64_t next; /* one more than the highest safe number */
    bool settled;  /* the record on disk is right, and nothing is hidden */
} device_shelf;

static char *input_path(const device_shelf *shelf, const char *prefix, uint64_t number,
                        const char *suffix)
{
    return xasprintf("%s/%s" DEVICE_NAME_PREFIX "%020" PRIu64 ".npy%s", shelf->inbox, prefix,
                     number, suffix);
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
           FAIL(err, "%s is damaged; remove it, and inputs of any number are taken again",
                shelf->record_path);
}

static bool reveal_file(const device_shelf *shelf, const char *suffix, error_msg *err)
{
    char *hidden = input_path(shelf, HIDDEN, shelf->next - 1, suffix);
    char *shown = input_path(shelf, "", shelf->next - 1, suffix);
    const bool ok = rename(hidden, shown) == 0
                        ? folder_sync(shelf->inbox, err)
                        : errno == ENOENT || FAIL_FILE(err, "rename", hidden);
    free(hidden);
    free(shown);
    return ok;
}

/* The claim goes first, or the daemon might take the input without it. */
static bool reveal_latest(const device_shelf *shelf, error_msg *err)
{
    return shelf->next == 0 ||
           (reveal_file(shelf, CLAIM_SUFFIX, err) && reveal_file(shelf, "", err));
}

static bool discard_if_hidden(void *inbox, const char *name, error_msg *err)
{
    char *path = path_join(inbox, name);
    const bool ok = fnmatch(HIDDEN DEVICE_NAME_PREFIX "*", name, 0) != 0 || file_shred(path, err);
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

/* Finishes or discards what a crash left behind. */
static bool shelf_open(device_shelf *shelf, const char *inbox_path, error_msg *err)
{
    shelf->inbox = xstrdup(inbox_path);
    shelf->record_path = path_join(inbox_path, HIDDEN "next");
    return read_record(shelf, err) && settle(shelf, err);
}

static void shelf_close(device_shelf *shelf)
{
    if (shelf->record >= 0)
        close(shelf->record);
    free(shelf->record_path);
    free(shelf->inbox);
}

static bool write_hidden(const device_shelf *shelf, uint64_t number, const char *suffix,
                         const void *data, size_t bytes, error_msg *err)
{
    char *hidden = input_path(shelf, HIDDEN, number, suffix);
    char *shown = input_path(shelf, "", number, suffix);
    struct stat status;
    const bool ok =
        lstat(shown, &status) == 0
            ? FAIL(err, "%s is in the way; move it, or go on from a higher number", shown)
            : bytes == 0 || file_create(hidden, 0600, data, bytes, err);
    free(hidden);
    free(shown);
    return ok;
}

/* A number that is not new succeeds, and nothing is stored. The claim may be empty. */
static bool shelf_put(device_shelf *shelf, uint64_t number, const void *npy, size_t npy_bytes,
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

static void count_inputs(const char *path, uint64_t *inputs, uint64_t *bytes)
{
    DIR *folder = opendir(path);
    if (folder == NULL)
        return;
    for (const struct dirent *entry; (entry = readdir(folder)) != NULL;) {
        struct stat status;
        if (fnmatch("*" DEVICE_NAME_PREFIX "*.npy", entry->d_name, FNM_PERIOD) == 0 &&
            fstatat(dirfd(folder), entry->d_name, &status, 0) == 0) {
            ++*inputs;
            *bytes += (uint64_t)status.st_size;
        }
    }
    closedir(folder);
}

static bool shelf_is_full(const device_shelf *shelf)
{
    uint64_t inputs = 0, bytes = 0;
    char *taken = path_join(shelf->inbox, INBOX_TAKEN);
    /* Inputs move the other way, so in this order none is counted twice. */
    count_inputs(taken, &inputs, &bytes);
    count_inputs(shelf->inbox, &inputs, &bytes);
    free(taken);
    return inputs >= SHELF_INPUTS_MAX || bytes >= SHELF_BYTES_MAX;
}

struct device_socket {
    struct event_base *base;
    workers *pool;
    device_format format;
    char *path;
    int listener, device;
    struct event *arrival, *readable, *deadline, *recheck;
    uint8_t header_bytes[DEVICE_HEADER_BYTES];
    size_t received; /* of the header, or of the body once there is one */
    bool working, stopped, was_full, warned_of_repeat;

    /* The worker's while `working`. Without a body it only looks for room. */
    job work;
    device_shelf shelf;
    device_header header;
    uint8_t *body;
    bool stored, repeated, full;
    error_msg problem;
};

static bool send_reply(int device, device_reply kind, uint64_t number, const char *text)
{
    uint8_t reply[DEVICE_REPLY_MAX];
    const size_t bytes = device_reply_encode(reply, kind, number, text);
    return send(device, reply, bytes, MSG_NOSIGNAL) == (ssize_t)bytes;
}

static void forget_input(device_socket *self)
{
    secret_free(self->body);
    self->body = NULL;
    self->received = 0;
    self->header = (device_header){0};
}

static void hang_up(device_socket *self)
{
    if (self->device < 0)
        return;
    event_free(self->readable);
    event_del(self->deadline);
    event_del(self->recheck);
    close(self->device);
    self->device = -1;
    if (!self->working)
        forget_input(self);
}

/* The log calls an input a chunk, as its file does, since operators may match these lines. */
static void refuse(device_socket *self, const char *reason)
{
    if (self->body != NULL)
        log_line(LOG_WARNING, "input socket: refused chunk %" PRIu64 ": %s", self->header.number,
                 reason);
    else
        log_line(LOG_WARNING, "input socket: refused a chunk: %s", reason);
    send_reply(self->device, DEVICE_REFUSED, self->header.number, reason);
    hang_up(self);
}

static void store_input(void *context)
{
    device_socket *self = context;
    const device_header *header = &self->header;
    if (self->body != NULL) {
        size_t bytes = 0;
        uint8_t *npy =
            device_body_to_npy(header, self->body, &self->format, &bytes, &self->problem);
        self->repeated = header->number < self->shelf.next;
        self->stored = npy != NULL && shelf_put(&self->shelf, header->number, npy, bytes,
                                                self->body, header->claim_bytes, &self->problem);
        if (npy != self->body)
            secret_free(npy);
    }
    self->full = shelf_is_full(&self->shelf);
}

static void answer_input(device_socket *self)
{
    if (!self->stored) {
        refuse(self, self->problem.text);
        return;
    }
    if (self->repeated && !self->warned_of_repeat) {
        self->warned_of_repeat = true;
        log_line(LOG_WARNING,
                 "input socket: chunk %" PRIu64 " is taken as sent before, and not "
                 "stored; new inputs must be numbered from %" PRIu64,
                 self->header.number, self->shelf.next);
    }
    if (!send_reply(self->device, DEVICE_ACKNOWLEDGED, self->header.number,
                    self->repeated ? "not stored: the number is not new" : "")) {
        log_line(LOG_WARNING, "input socket: the device does not read its acknowledgements");
        hang_up(self);
    }
    forget_input(self);
}

static void release(device_socket *self)
{
    shelf_close(&self->shelf);
    secret_free(self->body);
    free(self->path);
    secret_free(self);
}

static void after_work(void *context)
{
    device_socket *self = context;
    self->working = false;
    if (self->stopped) {
        release(self);
        return;
    }
    if (self->body != NULL)
        answer_input(self);
    if (self->full != self->was_full)
        log_line(LOG_INFO, "input socket: %s",
                 self->full ? "the inbox is full, so the device has to wait" : "reading again");
    self->was_full = self->full;
    event_add(self->arrival, NULL);
    if (self->device >= 0 && self->full)
        event_add(self->recheck, &RECHECK_TIME);
    else if (self->device >= 0)
        event_add(self->readable, NULL);
}

static void start_work(device_socket *self)
{
    event_del(self->arrival);
    event_del(self->readable);
    event_del(self->deadline);
    event_del(self->recheck);
    self->working = true;
    self->work = (job){.run = store_input, .done = after_work, .context = self};
    workers_submit(self->pool, &self->work);
}

static void on_recheck(evutil_socket_t descriptor, short events, void *context)
{
    (void)descriptor, (void)events;
    device_socket *self = context;
    if (self->device >= 0 && self->full)
        start_work(self);
    else
        event_add(self->arrival, NULL);
}

static void on_deadline(evutil_socket_t descriptor, short events, void *context)
{
    (void)descriptor, (void)events;
    refuse(context, "it was not complete 10 s after its first byte; check its stated sizes");
}

static size_t body_bytes(const device_header *header)
{
    return header->claim_bytes + header->payload_bytes;
}

static void start_body(device_socket *self)
{
    self->received = 0;
    if (!device_header_parse(&self->header, self->header_bytes, &self->format, &self->problem)) {
        refuse(self, self->problem.text);
        return;
    }
    self->body = secret_alloc_unset(self->header.lead_bytes + body_bytes(&self->header), 1);
    /* An input of events may have no click at all. */
    if (body_bytes(&self->header) == 0)
        start_work(self);
}

static void on_readable(evutil_socket_t device, short events, void *context)
{
    (void)events;
    device_socket *self = context;
    const bool between_inputs = self->body == NULL && self->received == 0;
    uint8_t *target =
        self->body != NULL ? self->body + self->header.lead_bytes : self->header_bytes;
    const size_t wanted = self->body != NULL ? body_bytes(&self->header) : DEVICE_HEADER_BYTES;
    const ssize_t bytes = recv(device, target + self->received, wanted - self->received, 0);
    if (bytes < 0 && (errno == EAGAIN || errno == EINTR))
        return;
    if (bytes <= 0) {
        if (!between_inputs)
            refuse(self, "the connection ended in the middle of it; send it again");
        hang_up(self);
        return;
    }
    if (between_inputs)
        event_add(self->deadline, &INPUT_TIME);
    self->received += (size_t)bytes;
    if (self->received == wanted && self->body == NULL)
        start_body(self);
    else if (self->received == wanted)
        start_work(self);
}

/* Its last bytes may still be unread, so the end of the connection has not shown yet. */
static bool has_left(int device)
{
    struct pollfd state = {.fd = device};
    return poll(&state, 1, 0) == 1 && (state.revents & POLLHUP) != 0;
}

static void on_arrival(evutil_socket_t listener, short events, void *context)
{
    (void)events;
    device_socket *self = context;
    const int device = accept4(listener, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
    if (device < 0) {
        /* Out of descriptors, the listener would stay readable and spin the loop. */
        event_del(self->arrival);
        event_add(self->recheck, &RECHECK_TIME);
        return;
    }
    if (self->device >= 0 && !has_left(self->device)) {
        send_reply(device, DEVICE_REFUSED, 0, "another device is connected; stop it first");
        close(device);
        return;
    }
    hang_up(self);
    self->device = device;
    self->warned_of_repeat = false;
    self->readable = event_new(self->base, device, EV_READ | EV_PERSIST, on_readable, self);
    REQUIRE(self->readable != NULL);
    if (send_reply(device, DEVICE_HELLO, self->shelf.next, ""))
        start_work(self);
    else
        hang_up(self);
}

/* A socket that a crash left behind is removed, but nothing else is. */
static bool clear_path(const struct sockaddr_un *address, error_msg *err)
{
    const char *path = address->sun_path;
    struct stat status;
    if (lstat(path, &status) != 0)
        return true;
    if (!S_ISSOCK(status.st_mode))
        return FAIL(err, "%s exists and is not a socket; choose another input_socket", path);
    const int probe = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (probe < 0)
        return FAIL_FILE(err, "check", path);
    const bool dead = connect(probe, (const struct sockaddr *)address, sizeof *address) != 0 &&
                      errno == ECONNREFUSED;
    close(probe);
    if (!dead)
        return FAIL(err, "%s is in use; give each daemon an input_socket of its own", path);
    return unlink(path) == 0 || FAIL_FILE(err, "remove", path);
}

static bool listen_at(device_socket *self, const char *path, error_msg *err)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    if (strlen(path) > DEVICE_SOCKET_PATH_MAX)
        return FAIL(err,
                    "%s is longer than a socket's limit of %d bytes; choose a shorter "
                    "input_socket",
                    path, DEVICE_SOCKET_PATH_MAX);
    memcpy(address.sun_path, path, strlen(path));
    if (!clear_path(&address, err))
        return false;
    self->listener = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (self->listener < 0 ||
        bind(self->listener, (struct sockaddr *)&address, sizeof address) != 0)
        return FAIL_FILE(err, "make the socket", path);
    self->path = xstrdup(path);
    /* Whoever can connect chooses the raw key, so the mode is set before anyone can. */
    return (chmod(path, 0660) == 0 && listen(self->listener, 8) == 0) ||
           FAIL_FILE(err, "listen on", path);
}

device_socket *device_socket_start(struct event_base *base, workers *pool, const char *socket_path,
                                   const char *inbox_path, device_format format, error_msg *err)
{
    device_socket *self = secret_alloc(1, sizeof *self);
    *self = (device_socket){.base = base,
                            .pool = pool,
                            .format = format,
                            .listener = -1,
                            .device = -1,
                            .shelf.record = -1};
    if (!listen_at(self, socket_path, err) || !shelf_open(&self->shelf, inbox_path, err)) {
        device_socket_stop(self);
        return NULL;
    }
    self->arrival = event_new(base, self->listener, EV_READ | EV_PERSIST, on_arrival, self);
    self->deadline = evtimer_new(base, on_deadline, self);
    self->recheck = evtimer_new(base, on_recheck, self);
    REQUIRE(self->arrival != NULL && self->deadline != NULL && self->recheck != NULL &&
            event_add(self->arrival, NULL) == 0);
    return self;
}

void device_socket_stop(device_socket *self)
{
    if (self == NULL)
        return;
    hang_up(self);
    if (self->arrival != NULL) {
        event_free(self->arrival);
        event_free(self->deadline);
        event_free(self->recheck);
    }
    if (self->path != NULL)
        unlink(self->path);
    if (self->listener >= 0)
        close(self->listener);
    self->stopped = true;
    if (!self->working)
        release(self);
}
