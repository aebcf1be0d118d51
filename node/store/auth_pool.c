#include "node/store/auth_pool.h"

#include <openssl/sha.h>
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "lib/base/memory.h"
#include "lib/base/random.h"
#include "lib/formats/files.h"

static const char MAGIC[16] = "qkdrecon pool 1";

static void compute_checksum(const auth_pool *pool, uint8_t checksum[SHA256_DIGEST_LENGTH])
{
    REQUIRE(SHA256((const uint8_t *)pool, offsetof(auth_pool, checksum), checksum) != NULL);
}

auth_pool *auth_pool_generate(true_random *source, error_msg *err)
{
    auth_pool *pool = secret_alloc(1, sizeof *pool);
    memcpy(pool->magic, MAGIC, sizeof MAGIC);
    pool->id = random_u64() | 1;
    if (!true_random_fill(source, pool->keys, sizeof pool->keys, err)) {
        secret_free(pool);
        return NULL;
    }
    compute_checksum(pool, pool->checksum);
    return pool;
}

static bool is_intact(const auth_pool *pool)
{
    uint8_t checksum[SHA256_DIGEST_LENGTH];
    compute_checksum(pool, checksum);
    return memcmp(pool->magic, MAGIC, sizeof MAGIC) == 0 && pool->id != 0 &&
           secret_equal(checksum, pool->checksum, sizeof checksum);
}

auth_pool *auth_pool_load(const char *path, error_msg *err)
{
    size_t bytes = 0;
    auth_pool *pool = (void *)file_load_private(path, sizeof *pool, &bytes, err);
    if (pool == NULL || (bytes == sizeof *pool && is_intact(pool)))
        return pool;
    secret_free(pool);
    error_set(err, "%s is not an intact authentication pool; make one with 'qkdrecon auth-pool'",
              path);
    return NULL;
}

bool auth_pool_save(const auth_pool *pool, const char *path, error_msg *err)
{
    return file_create(path, 0600, pool, sizeof *pool, err);
}

static bool holds_pool(const char *path, uint64_t id)
{
    error_msg ignored;
    auth_pool *pool = id != 0 ? auth_pool_load(path, &ignored) : NULL;
    const bool same = pool != NULL && pool->id == id;
    secret_free(pool);
    return same;
}

/* It gets another name first, since a half-erased pool would keep the daemon from starting. */
bool auth_pool_erase(const char *path, uint64_t id, error_msg *err)
{
    char *used = xasprintf("%s.used", path), *folder = path_folder(path);
    bool ok = true;
    if (access(used, F_OK) == 0)
        ok = folder_sync(folder, err) && file_shred(used, err);
    if (ok && holds_pool(path, id))
        ok = (rename(path, used) == 0 || FAIL_FILE(err, "erase", path)) &&
             folder_sync(folder, err) && file_shred(used, err);
    free(folder);
    free(used);
    return ok;
}
