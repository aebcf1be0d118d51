#include "node/keys/key_batch.h"

#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"
#include "lib/base/random.h"
#include "node/store/tapes.h"

/* The place is in the first two bytes, masked by the last two. A batch is named by place 0. */
static key_id id_at(key_id id, size_t place)
{
    id.bytes[0] = (uint8_t)(id.bytes[14] ^ place);
    id.bytes[1] = (uint8_t)(id.bytes[15] ^ place >> 8);
    return id;
}

static size_t place_of(const key_id *id)
{
    return (size_t)(id->bytes[0] ^ id->bytes[14]) | (size_t)(id->bytes[1] ^ id->bytes[15]) << 8;
}

key_id key_batch_new_id(void)
{
    key_id id;
    random_bytes(id.bytes, sizeof id.bytes);
    id.bytes[6] = (uint8_t)(0x40 | (id.bytes[6] & 0x0f)); /* version 4 */
    id.bytes[8] = (uint8_t)(0x80 | (id.bytes[8] & 0x3f)); /* the standard variant */
    return id_at(id, 0);
}

bool key_batch_is_random_id(const key_id *id)
{
    return id->bytes[6] >> 4 == 4;
}

void key_batch_read(key_batch *batch, store *keys, const key_grant *grant)
{
    batch->count = grant->count;
    batch->bytes = grant->count * grant->key_bytes;
    batch->list = xcalloc(batch->count, sizeof *batch->list);
    batch->secret = secret_alloc(batch->bytes, 1);
    tapes_read_key(keys, grant->position, batch->secret, batch->bytes);
    for (size_t i = 0; i < batch->count; i++)
        batch->list[i] = (delivered_key){id_at(grant->batch, i),
                                         batch->secret + i * grant->key_bytes, grant->key_bytes};
}

/* The grants that a request touches, as they would be after it. */
typedef struct {
    key_grant *grants;
    size_t count;
} grant_set;

static key_grant *grant_for(grant_set *touched, store *keys, const key_id *id)
{
    const key_id batch = id_at(*id, 0);
    for (size_t i = touched->count; i-- > 0;)
        if (memcmp(&touched->grants[i].batch, &batch, sizeof batch) == 0)
            return &touched->grants[i];
    touched->grants = xrealloc(touched->grants, touched->count + 1, sizeof *touched->grants);
    key_grant *found = &touched->grants[touched->count];
    if (!grants_find(keys, &batch, found) || found->kind != GRANT_DRAWN)
        return NULL;
    touched->count++;
    return found;
}

/* The count of slaves if there is none. */
static size_t slave_named(const key_grant *grant, const char *name)
{
    size_t slave = 0;
    while (slave < grant->slave_count && strcmp(grant->slaves[slave], name) != 0)
        slave++;
    return slave;
}

static key_outcome claim(key_grant *grant, const key_collection *what, size_t place)
{
    if (grant == NULL || place >= grant->count || !grant_is_awaited(grant, place))
        return KEYS_NOT_FOUND;
    const size_t slave = slave_named(grant, what->caller);
    if (slave == grant->slave_count)
        return KEYS_FORBIDDEN;
    if (strcmp(grant->master, what->master) != 0 || !grant_waits_for(grant, slave, place))
        return KEYS_NOT_FOUND;
    grant_mark_collected(grant, slave, place);
    return KEYS_DELIVERED;
}

/* Neighbours on the tape are read together. */
static void read_keys(key_batch *batch, store *keys, const uint64_t *positions)
{
    uint8_t *next = batch->secret = secret_alloc(batch->bytes, 1);
    for (size_t i = 0; i < batch->count;) {
        const uint64_t start = positions[i];
        size_t bytes = 0;
        for (; i < batch->count && positions[i] == start + bytes; bytes += batch->list[i++].length)
            batch->list[i].bytes = next + bytes;
        tapes_read_key(keys, start, next, bytes);
        next += bytes;
    }
}

key_outcome key_batch_collect(key_batch *batch, store *keys, const key_collection *what,
                              const char **why)
{
    grant_set touched = {0};
    uint64_t *positions = xcalloc(what->count, sizeof *positions);
    batch->list = xcalloc(what->count, sizeof *batch->list);
    key_outcome outcome = KEYS_DELIVERED;
    for (size_t i = 0; i < what->count && outcome == KEYS_DELIVERED; i++) {
        key_grant *grant = grant_for(&touched, keys, &what->ids[i]);
        const size_t place = place_of(&what->ids[i]);
        outcome = claim(grant, what, place);
        if (outcome != KEYS_DELIVERED)
            break;
        positions[i] = grant->position + place * grant->key_bytes;
        batch->list[batch->count++] =
            (delivered_key){.id = what->ids[i], .length = grant->key_bytes};
        batch->bytes += grant->key_bytes;
        if (batch->bytes > KEY_BATCH_MAX_BYTES)
            outcome = KEYS_TOO_LARGE;
    }
    if (outcome == KEYS_DELIVERED) {
        read_keys(batch, keys, positions);
        for (size_t i = 0; i < touched.count; i++)
            grants_update(keys, &touched.grants[i]);
    }
    free(positions);
    free(touched.grants);
    *why = outcome == KEYS_FORBIDDEN   ? "the caller is not a slave of every key asked for"
           : outcome == KEYS_TOO_LARGE ? "the keys come to more than 1 MiB; collect fewer at once"
                                       : "one or more keys specified are not found on KME";
    return outcome;
}

bool key_batch_take_chunk(key_batch *batch, store *keys, key_grant *grant, const char *caller)
{
    const size_t slave = slave_named(grant, caller);
    if (grant->kind != GRANT_CHUNK || grant->count != 1 || slave == grant->slave_count ||
        !grant_waits_for(grant, slave, 0))
        return false;
    key_batch_read(batch, keys, grant);
    grant_mark_collected(grant, slave, 0);
    grants_update(keys, grant);
    return true;
}

void key_batch_free(key_batch *batch)
{
    free(batch->list);
    secret_free(batch->secret);
}
