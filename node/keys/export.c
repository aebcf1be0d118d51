#include "node/keys/export.h"

#include <endian.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/log.h"
#include "lib/base/memory.h"
#include "lib/formats/files.h"
#include "node/delivery/key_text.h"
#include "node/keys/key_batch.h"
#include "node/store/grants.h"
#include "node/store/tapes.h"

/*
 * The names and contents of files. A file's layout and number travel in the ID of its grant, so
 * both nodes write it alike whenever they get to it.
 */

enum {
    /* A numbered file's ID is a UUID of version 8, with its layout beside that. */
    LAYOUT_AT = 6,
    NUMBERED = 0x80,
    NUMBER_AT = 10,
    QCRYPTO_FINAL_KEY = 7,
};

key_id export_new_id(store *counters, export_layout layout)
{
    key_id id = key_batch_new_id();
    if (layout == EXPORT_RAW)
        return id;
    const uint32_t number = htole32((uint32_t)counters_use_export_number(counters));
    id.bytes[LAYOUT_AT] = (uint8_t)(NUMBERED | layout);
    memcpy(id.bytes + NUMBER_AT, &number, sizeof number);
    return id;
}

static export_layout layout_of(const key_id *id)
{
    const unsigned layout = id->bytes[LAYOUT_AT] ^ NUMBERED;
    return layout < EXPORT_LAYOUT_COUNT ? (export_layout)layout : EXPORT_RAW;
}

static uint32_t number_of(const key_id *id)
{
    uint32_t number = 0;
    memcpy(&number, id->bytes + NUMBER_AT, sizeof number);
    return le32toh(number);
}

/* Epochs name keys in the KMS, so they start elsewhere once a reset has changed the link's ID. */
static uint32_t epoch_of(uint64_t link_id, const key_id *id)
{
    return (uint32_t)(link_id >> 34 << 1) + number_of(id);
}

/* To free. NULL for a raw file, which is named after its position. */
static char *numbered_name(const export_config *config, uint64_t link_id, const key_id *id)
{
    if (layout_of(id) == EXPORT_RAW)
        return NULL;
    return layout_of(id) == EXPORT_HEX ? xasprintf("%s_%" PRIu32, config->remote_id, number_of(id))
                                       : xasprintf("%08" PRIx32, epoch_of(link_id, id));
}

static uint8_t *as_hex_lines(const uint8_t *key, size_t *bytes)
{
    const size_t lines = *bytes / EXPORT_UNIT_BYTES, line_bytes = 2 * EXPORT_UNIT_BYTES + 1;
    char *text = secret_alloc(lines, line_bytes);
    for (size_t i = 0; i < lines; i++)
        *key_text_put_hex(text + i * line_bytes, key + i * EXPORT_UNIT_BYTES, EXPORT_UNIT_BYTES) =
            '\n';
    *bytes = lines * line_bytes;
    return (uint8_t *)text;
}

static uint8_t *as_qcrypto(uint32_t epoch, const uint8_t *key, size_t *bytes)
{
    const uint32_t header[] = {htole32(QCRYPTO_FINAL_KEY), htole32(epoch), htole32(1),
                               htole32((uint32_t)(8 * *bytes))};
    uint8_t *contents = secret_alloc(sizeof header + *bytes, 1);
    memcpy(mempcpy(contents, header, sizeof header), key, *bytes);
    *bytes += sizeof header;
    return contents;
}

/* Takes over the key, and returns the file's contents; free them with secret_free. */
static uint8_t *laid_out(uint64_t link_id, const key_id *id, uint8_t *key, size_t *bytes)
{
    if (layout_of(id) == EXPORT_RAW)
        return key;
    uint8_t *contents = layout_of(id) == EXPORT_HEX ? as_hex_lines(key, bytes)
                                                    : as_qcrypto(epoch_of(link_id, id), key, bytes);
    secret_free(key);
    return contents;
}

/*
 * Notices of qcrypto files, on a FIFO in their folder. The folder is the only state: a reader that
 * comes, or comes back, hears of every file that is still there.
 */

#define FIFO_NAME "notify.pipe"

enum {
    EPOCH_DIGITS = 8
};
/* For a reader to remove the files that an earlier daemon announced, before we name them again. */
static const double SETTLING_SECONDS = 1;

/* In rising order. */
typedef struct {
    unsigned long *epochs;
    size_t count;
} epoch_list;

typedef struct {
    const export_config *config;
    bool is_alice;
    char *path;
    int pipe;          /* -1 while nobody reads it */
    bool has_news;     /* the folder may hold files that are not in `announced` */
    bool has_said_why; /* of this wait for a reader */
    double quiet_until;
    epoch_list announced; /* to this reader, and in the folder when last seen */
} export_notices;

/* Makes the FIFO unless it is there. */
static export_notices *notices_open(const export_config *config, bool is_alice, error_msg *err)
{
    char *path = path_join(config->folder, FIFO_NAME);
    struct stat status;
    const bool made = mkfifo(path, 0600) == 0;
    if (made ? chmod(path, 0640) != 0 : errno != EEXIST) {
        file_error(err, "make the FIFO", path);
    } else if (lstat(path, &status) != 0 || !S_ISFIFO(status.st_mode)) {
        error_set(err, "%s must be a FIFO; remove it, and the daemon makes one", path);
    } else if (faccessat(AT_FDCWD, path, W_OK, AT_EACCESS) != 0) {
        file_error(err, "write to", path);
    } else {
        export_notices *self = xcalloc(1, sizeof *self);
        *self = (export_notices){.config = config, .is_alice = is_alice, .path = path, .pipe = -1};
        return self;
    }
    free(path);
    return NULL;
}

static void let_go(export_notices *self)
{
    if (self->pipe >= 0)
        close(self->pipe);
    self->pipe = -1;
}

static void notices_close(export_notices *self)
{
    if (self == NULL)
        return;
    let_go(self);
    free(self->announced.epochs);
    free(self->path);
    free(self);
}

/* Files alternate in direction, and one node's 1 is the other's 2. False if the pipe is full. */
static bool announce(const export_notices *self, const char *name, unsigned long epoch)
{
    char *line = xasprintf("%s %s %d\n", name, self->config->remote_id,
                           (epoch % 2 == 0) == self->is_alice ? 1 : 2);
    /* A write this short is whole or nothing. */
    const bool written = write(self->pipe, line, strlen(line)) > 0;
    free(line);
    return written;
}

/* Walks the folder and the old list side by side. New epochs may be lower, after a reset. */
typedef struct {
    const export_notices *owner;
    size_t passed; /* of the old list */
    epoch_list announced;
    bool pipe_is_full;
} survey;

static bool visit(void *context, const char *name, error_msg *err)
{
    (void)err;
    survey *self = context;
    if (strlen(name) != EPOCH_DIGITS || strspn(name, "0123456789abcdef") != EPOCH_DIGITS)
        return true;
    const unsigned long epoch = strtoul(name, NULL, 16);
    const epoch_list *old = &self->owner->announced;
    while (self->passed < old->count && old->epochs[self->passed] < epoch)
        self->passed++;
    if (self->passed == old->count || old->epochs[self->passed] != epoch) {
        self->pipe_is_full = self->pipe_is_full || !announce(self->owner, name, epoch);
        if (self->pipe_is_full)
            return true;
    }
    epoch_list *list = &self->announced;
    list->epochs = xrealloc(list->epochs, list->count + 1, sizeof *list->epochs);
    list->epochs[list->count++] = epoch;
    return true;
}

static void announce_news(export_notices *self)
{
    survey found = {.owner = self};
    error_msg ignored; /* the exporter reports a folder that cannot be read */
    if (!folder_each(self->config->folder, visit, &found, &ignored)) {
        free(found.announced.epochs);
        return;
    }
    free(self->announced.epochs);
    self->announced = found.announced;
    self->has_news = found.pipe_is_full;
}

/* The KMS may write to the folder, so the name could have come to stand for anything. */
static bool find_reader(export_notices *self, double now)
{
    struct stat status;
    self->pipe = open(self->path, O_WRONLY | O_NONBLOCK | O_NOFOLLOW | O_CLOEXEC);
    if (self->pipe < 0 || fstat(self->pipe, &status) != 0 || !S_ISFIFO(status.st_mode)) {
        if (self->has_news && !self->has_said_why)
            log_line(LOG_NOTICE, "exported files wait unannounced: nobody reads %s", self->path);
        self->has_said_why |= self->has_news;
        let_go(self);
        return false;
    }
    self->has_said_why = false;
    self->has_news = true;
    self->announced.count = 0;
    self->quiet_until = now + SETTLING_SECONDS;
    return true;
}

static void notices_tick(export_notices *self, double now)
{
    if (self->pipe < 0 && !find_reader(self, now))
        return;
    struct pollfd state = {.fd = self->pipe};
    int unread = 0;
    if (poll(&state, 1, 0) > 0)
        let_go(self);
    else if (self->announced.count == 0 && ioctl(self->pipe, FIONREAD, &unread) == 0 && unread > 0)
        self->quiet_until = now + SETTLING_SECONDS;
    else if (self->has_news && now >= self->quiet_until)
        announce_news(self);
}

/* The files themselves. */

#define HIDDEN_MARK ".part"

enum {
    STAGED_MAX = 32
};

struct exporter {
    node *owner;
    const export_config *config;
    bool must_look; /* at the folder, before anything more is written */
    uint64_t files; /* that the KMS has yet to take */
    bool was_full;
    bool name_is_taken;
    char *staged[STAGED_MAX]; /* their hidden names */
    size_t staged_count;
    export_notices *notices; /* NULL unless the layout has them */
};

static uint64_t link_id(const exporter *self)
{
    return self->owner->state->id ^ self->owner->state->peer_id;
}

/* A hidden name is .LINK-POSITION.part, and for a numbered file also a dash and its name. */
static char *hidden_name(const exporter *self, const key_grant *grant)
{
    char *numbered = numbered_name(self->config, link_id(self), &grant->batch);
    char *name =
        xasprintf(".%016" PRIx64 "-%020" PRIu64 HIDDEN_MARK "%s%s", link_id(self), grant->position,
                  numbered != NULL ? "-" : "", numbered != NULL ? numbered : "");
    free(numbered);
    return name;
}

static char *visible_path(const exporter *self, const char *hidden)
{
    const char *mark = strstr(hidden, HIDDEN_MARK), *rest = mark + strlen(HIDDEN_MARK);
    return rest[0] != '\0' ? path_join(self->config->folder, rest + 1)
                           : xasprintf("%s/%.*s%s", self->config->folder, (int)(mark - hidden - 1),
                                       hidden + 1, self->config->suffix);
}

exporter *export_open(node *owner, error_msg *err)
{
    const export_config *config = &owner->config->export;
    export_notices *notices = NULL;
    if (config->folder != NULL && !folder_ensure(config->folder, 0700, err))
        return NULL;
    if (config->folder != NULL && faccessat(AT_FDCWD, config->folder, W_OK, AT_EACCESS) != 0) {
        file_error(err, "export to", config->folder);
        return NULL;
    }
    if (config->layout == EXPORT_QCRYPTO &&
        (notices = notices_open(config, owner->config->is_alice, err)) == NULL)
        return NULL;
    exporter *self = xcalloc(1, sizeof *self);
    *self = (exporter){.owner = owner, .config = config, .must_look = true, .notices = notices};
    return self;
}

void export_close(exporter *self)
{
    if (self == NULL)
        return;
    for (size_t i = 0; i < self->staged_count; i++)
        free(self->staged[i]);
    notices_close(self->notices);
    free(self);
}

void export_tick(exporter *self)
{
    self->must_look |= self->files >= self->config->max_files;
    if (self->notices != NULL)
        notices_tick(self->notices, self->owner->now);
}

static bool publish(exporter *self, const char *name, error_msg *err)
{
    char *hidden = path_join(self->config->folder, name), *visible = visible_path(self, name);
    const bool ok = rename(hidden, visible) == 0 || FAIL_FILE(err, "publish", visible);
    /* Some readers watch only for files that are closed after writing. */
    const int descriptor = ok ? open(visible, O_WRONLY | O_CLOEXEC) : -1;
    if (descriptor >= 0)
        close(descriptor);
    if (self->notices != NULL)
        self->notices->has_news = true;
    free(hidden);
    free(visible);
    return ok;
}

/* Counts the files, and publishes any whose grant was removed just before a crash. */
static bool look_at(void *context, const char *name, error_msg *err)
{
    exporter *self = context;
    if (name[0] != '.') {
        self->files += strcmp(name, FIFO_NAME) != 0;
        return true;
    }
    char *end = NULL;
    if (strtoull(name + 1, &end, 16) != link_id(self) || *end != '-')
        return true;
    const uint64_t position = strtoull(end + 1, &end, 10);
    key_grant grant;
    if ((strcmp(end, HIDDEN_MARK) != 0 && strstr(end, HIDDEN_MARK "-") != end) ||
        (grants_from(self->owner->store, position, &grant) && grant.position == position))
        return true;
    /* A crash took back the assignment itself, and Alice will repeat it. */
    if (position >= self->owner->state->key_assigned)
        return true;
    self->files++;
    /* A store that has failed finds no grants, which must not pass for their removal. */
    return store_commit(self->owner->store, err) && publish(self, name, err);
}

/* Numbers start again after a reset, and a file from before it must not be replaced. */
static bool name_is_free(exporter *self, const char *hidden)
{
    char *path = visible_path(self, hidden);
    const bool taken = self->config->layout != EXPORT_RAW && access(path, F_OK) == 0;
    if (taken && !self->name_is_taken)
        log_line(LOG_WARNING, "export waits: %s is there already; remove the old files", path);
    self->name_is_taken = taken;
    free(path);
    return !taken;
}

static bool write_hidden(exporter *self, const key_grant *grant, const char *name, error_msg *err)
{
    size_t bytes = grant->count * grant->key_bytes;
    uint8_t *key = secret_alloc(bytes, 1);
    const bool readable = tapes_read_key(self->owner->store, grant->position, key, bytes);
    uint8_t *contents = laid_out(link_id(self), &grant->batch, key, &bytes);
    char *path = path_join(self->config->folder, name);
    error_set(err, "the key to export cannot be read");
    /* The folder's permissions decide who reads it; the group may be the KMS's. */
    const bool ok = readable && file_shred(path, err) &&
                    file_create(path, 0600, contents, bytes, err) &&
                    (chmod(path, 0640) == 0 || FAIL_FILE(err, "set the mode of", path));
    free(path);
    secret_free(contents);
    return ok;
}

static bool stage(exporter *self, error_msg *err)
{
    const node *owner = self->owner;
    if (self->must_look) {
        self->must_look = false;
        self->files = 0;
        if (!folder_each(self->config->folder, look_at, self, err))
            return false;
    }
    /* Alice waits until Bob has the assignment too, or the file would be hers alone. */
    const uint64_t shared = owner->config->is_alice ? owner->peer.key_assigned : UINT64_MAX;
    key_grant grant;
    while (self->staged_count < STAGED_MAX && self->files < self->config->max_files &&
           grants_of_kind_from(owner->store, GRANT_EXPORT, 0, &grant) && grant.position < shared) {
        char *name = hidden_name(self, &grant);
        const bool free_name = name_is_free(self, name);
        if (!free_name || !write_hidden(self, &grant, name, err)) {
            free(name);
            return !free_name;
        }
        grants_remove(owner->store, &grant);
        self->staged[self->staged_count++] = name;
        self->files++;
    }
    return true;
}

void export_stage(exporter *self)
{
    if (self->config->folder == NULL || !self->owner->was_ever_up)
        return;
    const bool looked = self->must_look;
    error_msg err;
    if (!stage(self, &err))
        store_fail(self->owner->store, &err);
    if (!looked)
        return;
    const bool full = self->staged_count == 0 && self->files >= self->config->max_files;
    if (full && !self->was_full)
        log_line(LOG_NOTICE, "export waits: %s holds %" PRIu64 " files that nobody has taken",
                 self->config->folder, self->files);
    self->was_full = full;
}

bool export_publish(exporter *self, error_msg *err)
{
    const size_t count = self->staged_count;
    self->staged_count = 0;
    bool ok = true;
    for (size_t i = 0; i < count; i++) {
        ok = ok && publish(self, self->staged[i], err);
        free(self->staged[i]);
    }
    return ok && (count == 0 || folder_sync(self->config->folder, err));
}
