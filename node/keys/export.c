#include "node/keys/export.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/runtime/files.h"
#include "common/runtime/log.h"
#include "common/runtime/memory.h"
#include "common/store/grants.h"
#include "common/store/streams.h"

enum {
    STAGED_MAX = 32
};

struct exporter {
    node *owner;
    const export_config *config;
    bool must_look; /* at the folder, before anything more is written */
    uint64_t files; /* that the KMS has yet to take */
    bool was_full;
    uint64_t staged[STAGED_MAX];
    size_t staged_count;
};

static uint64_t link_id(const exporter *self)
{
    return self->owner->state->id ^ self->owner->state->peer_id;
}

static char *file_path(const exporter *self, uint64_t position, bool hidden)
{
    return xasprintf("%s/%s%016" PRIx64 "-%020" PRIu64 "%s", self->config->folder,
                     hidden ? "." : "", link_id(self), position,
                     hidden ? ".part" : self->config->suffix);
}

exporter *export_open(node *owner, error_msg *err)
{
    const export_config *config = &owner->config->export;
    if (config->folder != NULL && !folder_ensure(config->folder, 0700, err))
        return NULL;
    exporter *self = xcalloc(1, sizeof *self);
    *self = (exporter){.owner = owner, .config = config, .must_look = true};
    return self;
}

void export_close(exporter *self)
{
    free(self);
}

void export_tick(exporter *self)
{
    self->must_look |= self->files >= self->config->max_files;
}

static bool publish(exporter *self, uint64_t position, error_msg *err)
{
    char *hidden = file_path(self, position, true), *visible = file_path(self, position, false);
    const bool ok = rename(hidden, visible) == 0 || FAIL_FILE(err, "publish", visible);
    /* Some readers watch only for files that are closed after writing. */
    const int descriptor = ok ? open(visible, O_WRONLY | O_CLOEXEC) : -1;
    if (descriptor >= 0)
        close(descriptor);
    free(hidden);
    free(visible);
    return ok;
}

/* Counts the files, and publishes any whose grant was removed just before a crash. */
static bool look_at(void *context, const char *name, error_msg *err)
{
    exporter *self = context;
    if (name[0] != '.') {
        self->files++;
        return true;
    }
    char *end = NULL;
    if (strtoull(name + 1, &end, 16) != link_id(self) || *end != '-')
        return true;
    const uint64_t position = strtoull(end + 1, &end, 10);
    key_grant grant;
    if (strcmp(end, ".part") != 0 ||
        (grants_from(self->owner->store, position, &grant) && grant.position == position))
        return true;
    /* A crash took back the assignment itself, and Alice will repeat it. */
    if (position >= self->owner->state->key_assigned)
        return true;
    self->files++;
    /* A store that has failed finds no grants, which must not pass for their removal. */
    return store_commit(self->owner->store, err) && publish(self, position, err);
}

static bool write_hidden(exporter *self, const key_grant *grant, error_msg *err)
{
    const size_t bytes = grant->count * grant->key_bytes;
    uint8_t *key = secret_alloc(bytes, 1);
    char *path = file_path(self, grant->position, true);
    error_set(err, "the key to export cannot be read");
    /* The folder's permissions decide who reads it; the group may be the KMS's. */
    const bool ok = streams_read_key(self->owner->store, grant->position, key, bytes) &&
                    file_shred(path, err) && file_create(path, 0600, key, bytes, err) &&
                    (chmod(path, 0640) == 0 || FAIL_FILE(err, "set the mode of", path));
    free(path);
    secret_free(key);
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
           grants_of_kind_from(owner->store, true, 0, &grant) && grant.position < shared) {
        if (!write_hidden(self, &grant, err))
            return false;
        grants_remove(owner->store, &grant);
        self->staged[self->staged_count++] = grant.position;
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
    for (size_t i = 0; i < count; i++)
        if (!publish(self, self->staged[i], err))
            return false;
    return count == 0 || folder_sync(self->config->folder, err);
}
