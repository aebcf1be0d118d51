#include "node/store/ownership.h"

#include <fcntl.h>
#include <grp.h>
#include <linux/capability.h>
#include <pwd.h>
#include <stdlib.h>
#include <string.h>
#include <sys/fsuid.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "common/log.h"
#include "lib/base/memory.h"
#include "lib/formats/files.h"
#include "node/store/internal.h"

enum {
    GROUPS_MAX = 256
};

static struct stat nearest_status(const char *path)
{
    struct stat status = {0};
    char *place = xstrdup(path);
    for (bool at_top = false; stat(place, &status) != 0 && !at_top;) {
        char *above = path_folder(place);
        at_top = strcmp(above, place) == 0;
        free(place);
        place = above;
    }
    free(place);
    return status;
}

/* The service gets some of its groups from its unit, and so not from the system's lists. */
static bool join_groups(const struct stat *owner, const char *const *shared, size_t shared_count)
{
    gid_t groups[GROUPS_MAX];
    REQUIRE(shared_count < GROUPS_MAX / 2);
    int listed = GROUPS_MAX / 2;
    const struct passwd *user = getpwuid(owner->st_uid);
    const gid_t main_group = user != NULL && owner->st_gid == 0 ? user->pw_gid : owner->st_gid;
    if (user == NULL || getgrouplist(user->pw_name, main_group, groups, &listed) < 0)
        listed = 0;
    size_t count = (size_t)listed;
    for (size_t i = 0; i < shared_count; i++)
        if (shared[i] != NULL && (groups[count] = nearest_status(shared[i]).st_gid) != 0)
            count++;
    return setgroups(count, groups) == 0 && setgid(main_group) == 0;
}

/* It may have been started as root for the sake of a port below 1024. */
static bool set_user_but_keep_low_ports(uid_t user)
{
    struct __user_cap_header_struct header = {.version = _LINUX_CAPABILITY_VERSION_3};
    struct __user_cap_data_struct had[2] = {{0}}, kept[2] = {{0}};
    if (syscall(SYS_capget, &header, had) != 0 || prctl(PR_SET_KEEPCAPS, 1) != 0 ||
        setuid(user) != 0)
        return false;
    kept[0].effective = kept[0].permitted = had[0].permitted & 1U << CAP_NET_BIND_SERVICE;
    return syscall(SYS_capset, &header, kept) == 0;
}

bool store_become_owner(const char *folder, const char *const *shared, size_t shared_count,
                        error_msg *err)
{
    if (geteuid() != 0)
        return true;
    char *database = path_join(folder, STORE_DATABASE_NAME);
    const struct stat owner = nearest_status(database);
    free(database);
    if (owner.st_uid == 0)
        return true;
    if (!join_groups(&owner, shared, shared_count) || !set_user_but_keep_low_ports(owner.st_uid))
        return FAIL_FILE(err, "become the owner of", folder);
    /* A change of user may have allowed them again. */
    secret_forbid_core_dumps();
    log_line(LOG_NOTICE, "running as user %u, who owns the store", (unsigned)owner.st_uid);
    return true;
}

bool ownership_borrow(const store *self)
{
    struct stat status;
    if (geteuid() != 0 || stat(self->database_path, &status) != 0 || status.st_uid == 0)
        return false;
    setfsgid(status.st_gid);
    setfsuid(status.st_uid);
    /* A store that its owner cannot get to is none that a daemon uses. */
    const bool reachable = faccessat(AT_FDCWD, self->database_path, R_OK, AT_EACCESS) == 0;
    if (!reachable)
        ownership_give_back();
    return reachable;
}

void ownership_give_back(void)
{
    setfsuid(0);
    setfsgid(getegid());
}

static bool may_use(void *folder, const char *name, error_msg *err)
{
    char *path = path_join(folder, name);
    const bool ok = faccessat(AT_FDCWD, path, R_OK | W_OK, AT_EACCESS) == 0 ||
                    FAIL_FILE(err, "use", path) || err->kind == ERROR_MISSING;
    free(path);
    return ok;
}

bool ownership_check(const store *self, error_msg *err)
{
    static const char *const names[] = {".", STORE_DATABASE_NAME, STORE_DATABASE_NAME "-wal",
                                        STORE_DATABASE_NAME "-shm"};
    char *const folders[] = {self->key_tape, self->auth_tape, self->spool};
    for (size_t i = 0; i < ARRAY_LENGTH(names); i++)
        if (!may_use(self->folder, names[i], err))
            return false;
    for (size_t i = 0; i < ARRAY_LENGTH(folders); i++)
        if (!may_use(self->folder, folders[i] + strlen(self->folder) + 1, err) ||
            !folder_each(folders[i], may_use, folders[i], err))
            return false;
    return true;
}
