#include "cli/delivery/consumer_list.h"

#include <libconfig.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "lib/base/memory.h"
#include "lib/formats/files.h"
#include "lib/formats/text_file.h"

bool consumer_list_open(consumer_list *list, const char *path, error_msg *err)
{
    *list = (consumer_list){.path = path, .table = secret_alloc(1, sizeof *list->table)};
    settings_file *file = settings_open(path, err);
    if (file == NULL)
        return false;
    const settings_group root = settings_root(file);
    const int role = settings_choice(root, "role", -1, consumer_nodes);
    list->is_alice = role == 0;
    consumers_read(list->table, root, list->is_alice);
    const config_setting_t *setting = config_setting_get_member(root.node, "consumers");
    list->line = setting != NULL ? config_setting_source_line(setting) : 0;
    settings_close(file);
    return role >= 0 ||
           FAIL(err, "%s does not say which node it is for; add role = \"alice\"; or \"bob\"",
                path);
}

void consumer_list_close(consumer_list *list)
{
    secret_free(list->table);
}

const char *consumer_list_node(const consumer_list *list, bool local)
{
    return consumer_nodes[local == list->is_alice ? 0 : 1];
}

/* To free. A parenthesis in a comment can mislead it, which the caller then notices. */
static char *with_entries(const consumer_list *list, const char *text, const char *entries)
{
    const char *line = text;
    for (unsigned number = 1; number < list->line && strchr(line, '\n') != NULL; number++)
        line = strchr(line, '\n') + 1;
    const char *opening = list->line > 0 ? strchr(line, '(') : NULL;
    if (opening == NULL)
        return xasprintf("%s\nconsumers = (\n%s\n);\n", text, entries);
    return xasprintf("%.*s\n%s%s%s", (int)(opening + 1 - text), text, entries,
                     list->table->count > 0 ? "," : "", opening + 1);
}

static bool has_grown(const consumer_list *list, const char *draft_path, size_t count)
{
    consumer_list draft;
    error_msg ignored;
    const bool grown = consumer_list_open(&draft, draft_path, &ignored) &&
                       draft.table->count == list->table->count + count;
    consumer_list_close(&draft);
    return grown;
}

static bool replace(const consumer_list *list, const char *path, const char *text, size_t count,
                    error_msg *err)
{
    struct stat status;
    if (stat(path, &status) != 0)
        return FAIL_FILE(err, "read", path);
    char *draft = xasprintf("%s.new", path);
    char *folder = path_folder(path);
    const bool created = file_create(draft, 0600, text, strlen(text), err);
    const bool ok = created &&
                    (has_grown(list, draft, count) ||
                     FAIL(err,
                          "cannot add to `consumers` in %s, which must be a list in ( ) of at "
                          "most %d entries; edit it by hand",
                          path, CONSUMERS_MAX)) &&
                    ((chown(draft, status.st_uid, status.st_gid) == 0 &&
                      chmod(draft, status.st_mode & 0777) == 0 && rename(draft, path) == 0) ||
                     FAIL_FILE(err, "replace", path)) &&
                    folder_sync(folder, err);
    if (created && !ok)
        unlink(draft);
    free(folder);
    free(draft);
    return ok;
}

bool consumer_list_insert(const consumer_list *list, const char *entries, size_t count,
                          error_msg *err)
{
    char *path = realpath(list->path, NULL);
    if (path == NULL)
        return FAIL_FILE(err, "find", list->path);
    size_t bytes = 0;
    char *text = text_file_load(path, SETTINGS_MAX_BYTES, &bytes, err);
    char *changed = text != NULL ? with_entries(list, text, entries) : NULL;
    const bool ok = changed != NULL && replace(list, path, changed, count, err);
    free(changed);
    secret_free(text);
    free(path);
    return ok;
}
