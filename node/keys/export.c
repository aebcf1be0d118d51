#include "node/keys/export.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/log.h"
#include "lib/base/memory.h"
#include "lib/formats/files.h"
#include "node/keys/export_layout.h"
#include "node/keys/export_notices.h"
#include "node/store/grants.h"
#include "node/store/tapes.h"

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
    char *numbered = export_layout_name(self->config, link_id(self), &grant->batch);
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
        (notices = export_notices_open(config, owner->config->is_alice, err)) == NULL)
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
    export_notices_close(self->notices);
    free(self);
}

void export_tick(exporter *self)
{
    self->must_look |= self->files >= self->config->max_files;
    export_notices_tick(self->notices, self->owner->now);
}

static bool publish(exporter *self, const char *name, error_msg *err)
{
    char *hidden = path_join(self->config->folder, name), *visible = visible_path(self, name);
    const bool ok = rename(hidden, visible) == 0 || FAIL_FILE(err, "publish", visible);
    /* Some readers watch only for files that are closed after writing. */
    const int descriptor = ok ? open(visible, O_WRONLY | O_CLOEXEC) : -1;
    if (descriptor >= 0)
        close(descriptor);
    export_notices_file_added(self->notices);
    free(hidden);
    free(visible);
    return ok;
}

/* Counts the files, and publishes any whose grant was removed just before a crash. */
static bool look_at(void *context, const char *name, error_msg *err)
{
    exporter *self = context;
    if (name[0] != '.') {
        self->files += strcmp(name, EXPORT_NOTICES_NAME) != 0;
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
    uint8_t *contents = export_layout_fill(link_id(self), &grant->batch, key, &bytes);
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
