/* The file that carries a first stock of one-time authentication keys to both nodes. */
#ifndef QKDRECON_NODE_STORE_AUTH_POOL_H
#define QKDRECON_NODE_STORE_AUTH_POOL_H

#include <stdint.h>

#include "common/true_random.h"
#include "lib/base/error.h"
#include "lib/block/setup.h"
#include "node/store/store.h"

enum {
    AUTH_POOL_KEYS = 256, /* in a file, and the level that the link keeps up */
};

/* The file is this structure as it lies in memory. */
typedef struct {
    char magic[16];
    uint64_t id; /* random and public; never 0 */
    uint8_t keys[AUTH_POOL_KEYS * AUTH_KEY_BYTES];
    uint8_t checksum[32]; /* SHA-256 of all before it, against damage on the way */
} auth_pool;

/* Both are freed with secret_free. Without a source, the first cannot fail. */
auth_pool *auth_pool_generate(true_random *source, error_msg *err);
auth_pool *auth_pool_load(const char *path, error_msg *err);

bool auth_pool_save(const auth_pool *pool, const char *path, error_msg *err);
/* Erases the file if it is the pool with this id, and whatever an earlier call left half done. */
bool auth_pool_erase(const char *path, uint64_t id, error_msg *err);

static inline uint64_t auth_pool_keys_left(const store_state *state)
{
    return (state->auth_end - state->auth_next) / AUTH_KEY_BYTES;
}

#endif
