#include "node/input/epoch_folder.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "lib/base/memory.h"
#include "lib/formats/files.h"
#include "node/input/input_look.h"

/* Inside the folder: where the epochs gather before they leave, and the mark that they have. */
static const char GATHERED[] = ".qkdrecon-taking", MARK[] = ".qkdrecon-taken";

static bool holds(const char *folder, const char *name)
{
    char *path = path_join(folder, name);
    const bool there = access(path, F_OK) == 0;
    free(path);
    return there;
}

epoch_folder_state epoch_folder_state_of(const char *folder)
{
    return holds(folder, GATHERED) ? EPOCHS_HALF_CUT
           : holds(folder, MARK)   ? EPOCHS_CUT
                                   : EPOCHS_UNCUT;
}

static bool count_epoch(void *count, const char *name, error_msg *err)
{
    (void)err;
    *(size_t *)count += input_name_is_epoch(name);
    return name[0] == '.' || input_name_is_epoch(name);
}

bool epoch_folder_is_plain(const char *folder)
{
    size_t epochs = 0;
    error_msg ignored;
    return folder_each(folder, count_epoch, &epochs, &ignored) && epochs > 0;
}

typedef struct {
    const char *folder, *prefix; /* of the new paths */
    bool more;
} removal;

static bool move_if_whole(void *context, const char *name, error_msg *err)
{
    removal *job = context;
    char *from = path_join(job->folder, name), *to = xasprintf("%s%s", job->prefix, name);
    const bool moves =
        input_name_is_epoch(name) && input_is_whole_epoch(from) && access(to, F_OK) != 0;
    const bool ok = !moves || rename(from, to) == 0 || FAIL_FILE(err, "take", from);
    job->more |= !moves && name[0] != '.';
    free(to);
    free(from);
    return ok;
}

bool epoch_folder_cut(const char *folder, const char *target, error_msg *err)
{
    char *gathered = path_join(folder, GATHERED), *prefix = xasprintf("%s/", gathered);
    char *mark = path_join(folder, MARK);
    const bool ok =
        (holds(folder, MARK) ||
         (folder_ensure(gathered, 0700, err) &&
          folder_each(folder, move_if_whole, &(removal){.folder = folder, .prefix = prefix}, err) &&
          folder_sync(gathered, err) && file_create(mark, 0600, "", 0, err))) &&
        (rename(gathered, target) == 0 || FAIL_FILE(err, "take", folder)) &&
        folder_sync(folder, err);
    free(mark);
    free(prefix);
    free(gathered);
    return ok;
}

bool epoch_folder_spill(const char *folder, bool *more, error_msg *err)
{
    char *prefix = xasprintf("%s@", folder);
    removal job = {.folder = folder, .prefix = prefix};
    const bool ok = folder_each(folder, move_if_whole, &job, err);
    *more = job.more;
    free(prefix);
    return ok;
}

static bool remove_entry(const char *folder, const char *name, error_msg *err)
{
    char *path = path_join(folder, name);
    const bool ok = unlink(path) == 0 || errno == ENOENT || FAIL_FILE(err, "remove", path);
    free(path);
    return ok;
}

static bool remove_if_epoch(void *folder, const char *name, error_msg *err)
{
    return !input_name_is_epoch(name) || remove_entry(folder, name, err);
}

bool epoch_folder_remove(const char *folder, bool with_epochs, error_msg *err)
{
    return (!with_epochs || folder_each(folder, remove_if_epoch, (void *)folder, err)) &&
           remove_entry(folder, MARK, err) &&
           (rmdir(folder) == 0 || FAIL_FILE(err, "remove", folder));
}
