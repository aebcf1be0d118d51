#include "tests/support/scratch.h"

#include <ftw.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "lib/base/memory.h"
#include "lib/formats/files.h"

char *scratch_new(void)
{
    char *folder =
        path_join(access("/dev/shm", W_OK) == 0 ? "/dev/shm" : "/tmp", "qkdrecon-XXXXXX");
    REQUIRE(mkdtemp(folder) != NULL);
    return folder;
}

static int remove_entry(const char *path, const struct stat *status, int kind, struct FTW *place)
{
    (void)status, (void)kind, (void)place;
    return remove(path);
}

void scratch_remove(char *folder)
{
    REQUIRE(nftw(folder, remove_entry, 16, FTW_DEPTH | FTW_PHYS) == 0);
    free(folder);
}

static const void *sought;
static size_t sought_bytes;

static int search_entry(const char *path, const struct stat *status, int kind, struct FTW *place)
{
    (void)kind, (void)place;
    if (!S_ISREG(status->st_mode))
        return 0;
    size_t bytes = 0;
    error_msg err;
    char *contents = file_load(path, SIZE_MAX, &bytes, &err);
    REQUIRE(contents != NULL);
    const bool found = memmem(contents, bytes, sought, sought_bytes) != NULL;
    secret_free(contents);
    return found;
}

bool scratch_contains(const char *folder, const void *bytes, size_t count)
{
    sought = bytes;
    sought_bytes = count;
    return nftw(folder, search_entry, 16, FTW_PHYS) == 1;
}
