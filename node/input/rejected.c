#include "node/input/rejected.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/log.h"
#include "lib/base/memory.h"
#include "lib/base/text.h"
#include "lib/block/inputs.h"
#include "lib/formats/files.h"
#include "lib/formats/keys/claim_json.h"

/* Under the file's own name if possible. */
static char *free_path(const char *folder, const char *name)
{
    struct stat status;
    char *path = xasprintf("%s/%.*s", folder, INPUT_NAME_MAX, name);
    for (unsigned copy = 2; lstat(path, &status) == 0; copy++) {
        free(path);
        path = xasprintf("%s/%.*s.%u", folder, INPUT_NAME_MAX, name, copy);
    }
    return path;
}

static int create(const char *path)
{
    return open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
}

/* The log has the reason too, so the note is not worth a sync. */
static void explain(const char *target, const char *name, const char *reason)
{
    log_line(LOG_WARNING, "%s: %s; set aside as %s", name, reason, target);
    char *note = xasprintf("%s.reason", target), *printable = text_printable(reason);
    char *line = xasprintf("%s\n", printable);
    unlink(note);
    const int descriptor = create(note);
    if (descriptor >= 0) {
        file_write_at(descriptor, line, strlen(line), 0);
        close(descriptor);
    }
    free(line);
    free(printable);
    free(note);
}

void rejected_move(const char *folder, const char *path, const char *name, const char *reason)
{
    char *target = free_path(folder, name);
    char *claim = xasprintf("%s" CLAIM_SUFFIX, path),
         *claim_target = xasprintf("%s" CLAIM_SUFFIX, target);
    error_msg err;
    if (folder_ensure(folder, 0700, &err) &&
        (file_move(path, target) || FAIL_FILE(&err, "move", path))) {
        file_move(claim, claim_target);
        explain(target, name, reason);
    } else {
        log_line(LOG_ERR, "%s: %s; %s", name, reason, err.text);
    }
    free(claim_target);
    free(claim);
    free(target);
}

int rejected_create(const char *folder, const char *name, const char *reason)
{
    char *target = free_path(folder, name);
    error_msg err;
    int descriptor = -1;
    if (folder_ensure(folder, 0700, &err) &&
        ((descriptor = create(target)) >= 0 || FAIL_FILE(&err, "create", target)))
        explain(target, name, reason);
    else
        log_line(LOG_ERR, "%s: %s; %s", name, reason, err.text);
    free(target);
    return descriptor;
}
