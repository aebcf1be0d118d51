#include "node/store/grants.h"

#include <string.h>

#include "node/store/internal.h"
#include "node/store/tapes.h"

#define SELECT_GRANT                                                                               \
    "SELECT position, batch, key_bytes, key_count, granted_ms, master, slaves, waiting, kind,"     \
    " stream FROM grants "

static const char *const kind_names[] = {
    [GRANT_DRAWN] = "drawn", [GRANT_EXPORT] = "export", [GRANT_CHUNK] = "chunk", NULL};

bool grant_waits_for(const key_grant *grant, size_t slave, size_t key)
{
    return grant->waiting[slave][key / 8] >> key % 8 & 1;
}

bool grant_is_awaited(const key_grant *grant, size_t key)
{
    for (size_t slave = 0; slave < grant->slave_count; slave++)
        if (grant_waits_for(grant, slave, key))
            return true;
    return false;
}

void grant_mark_collected(key_grant *grant, size_t slave, size_t key)
{
    grant->waiting[slave][key / 8] &= (uint8_t) ~(1U << key % 8);
}

static size_t bitmap_bytes(const key_grant *grant)
{
    return (size_t)(grant->count + 7) / 8;
}

static void write_row(store *self, const key_grant *grant)
{
    char slaves[sizeof grant->slaves], *end = slaves;
    uint8_t waiting[sizeof grant->waiting];
    for (size_t i = 0; i < grant->slave_count; i++) {
        end = stpcpy(end, grant->slaves[i]) + 1;
        memcpy(waiting + i * bitmap_bytes(grant), grant->waiting[i], bitmap_bytes(grant));
    }
    sql_change(self,
               sql_query(self,
                         "INSERT INTO grants VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, nullif(?, 0))"
                         " ON CONFLICT (position) DO UPDATE SET waiting = excluded.waiting",
                         "ibiiitbbti", grant->position, grant->batch.bytes, sizeof grant->batch,
                         grant->key_bytes, grant->count, grant->granted_ms, grant->master, slaves,
                         (size_t)(end - slaves), waiting, grant->slave_count * bitmap_bytes(grant),
                         kind_names[grant->kind], grant->stream));
}

static bool unpack_slaves(key_grant *grant, const char *names, size_t name_bytes,
                          const uint8_t *waiting, size_t waiting_bytes)
{
    if (grant->count == 0 || grant->count > KEY_BATCH_MAX_KEYS || grant->key_bytes == 0 ||
        grant->key_bytes > KEY_BATCH_MAX_BYTES / grant->count)
        return false;
    for (size_t at = 0; at < name_bytes; grant->slave_count++) {
        const size_t length = strlen(names + at);
        if (grant->slave_count == KEY_MAX_SLAVES || length > CONSUMER_NAME_MAX)
            return false;
        memcpy(grant->slaves[grant->slave_count], names + at, length);
        memcpy(grant->waiting[grant->slave_count],
               waiting + grant->slave_count * bitmap_bytes(grant), bitmap_bytes(grant));
        at += length + 1;
    }
    return waiting_bytes == grant->slave_count * bitmap_bytes(grant);
}

static bool read_row(store *self, sqlite3_stmt *row, key_grant *grant)
{
    if (!sql_row(self, row))
        return false;
    *grant = (key_grant){.position = sql_u64(row, 0),
                         .key_bytes = sql_u64(row, 2),
                         .count = sql_u64(row, 3),
                         .granted_ms = sql_u64(row, 4),
                         .kind = (grant_kind)sql_name(self, row, 8, kind_names),
                         .stream = sql_u64(row, 9)};
    char names[sizeof grant->slaves + 1] = "";
    uint8_t waiting[sizeof grant->waiting] = {0};
    sql_bytes(self, row, 1, grant->batch.bytes, sizeof grant->batch);
    sql_bytes(self, row, 5, grant->master, CONSUMER_NAME_MAX);
    const size_t name_bytes = sql_bytes(self, row, 6, names, sizeof grant->slaves);
    const size_t waiting_bytes = sql_bytes(self, row, 7, waiting, sizeof waiting);
    sqlite3_reset(row);
    if (!unpack_slaves(grant, names, name_bytes, waiting, waiting_bytes))
        store_damaged(self, "a record of assigned keys is malformed");
    return !self->failed;
}

void grants_add(store *self, key_grant *grant)
{
    grant->granted_ms = self->state.running_ms;
    memset(grant->waiting, 0xff, sizeof grant->waiting);
    write_row(self, grant);
    self->state.granted_bytes += grant_end(grant) - grant->position;
}

void grants_update(store *self, const key_grant *grant)
{
    key_grant before;
    if (!grants_from(self, grant->position, &before))
        return;
    REQUIRE(before.position == grant->position);
    bool any_left = false;
    for (size_t key = 0; key < grant->count; key++) {
        if (grant_is_awaited(grant, key)) {
            any_left = true;
        } else if (grant_is_awaited(&before, key)) {
            tapes_erase_key(self, grant->position + key * grant->key_bytes, grant->key_bytes);
            self->state.granted_bytes -= grant->key_bytes;
        }
    }
    if (any_left)
        write_row(self, grant);
    else
        sql_change(self,
                   sql_query(self, "DELETE FROM grants WHERE position = ?", "i", grant->position));
}

void grants_remove(store *self, const key_grant *grant)
{
    key_grant unwanted = *grant;
    unwanted.slave_count = 0;
    grants_update(self, &unwanted);
}

bool grants_find(store *self, const key_id *batch, key_grant *grant)
{
    return read_row(
        self, sql_query(self, SELECT_GRANT "WHERE batch = ?", "b", batch->bytes, sizeof *batch),
        grant);
}

bool grants_from(store *self, uint64_t position, key_grant *grant)
{
    return read_row(self,
                    sql_query(self, SELECT_GRANT "WHERE position >= ? ORDER BY position LIMIT 1",
                              "i", position),
                    grant);
}

bool grants_of_kind_from(store *self, grant_kind kind, uint64_t position, key_grant *grant)
{
    return read_row(self,
                    sql_query(self,
                              SELECT_GRANT "INDEXED BY grants_by_kind WHERE kind = ? AND "
                                           "position >= ? ORDER BY position LIMIT 1",
                              "ti", kind_names[kind], position),
                    grant);
}

bool grants_first_of_stream(store *self, uint64_t serial, key_grant *grant)
{
    return read_row(self,
                    sql_query(self,
                              SELECT_GRANT "INDEXED BY grants_by_stream WHERE stream = ? "
                                           "ORDER BY position LIMIT 1",
                              "i", serial),
                    grant);
}

bool grants_overlap(store *self, uint64_t start, uint64_t end)
{
    /* Grants are disjoint, so only the last one that starts before the end can reach in. */
    return sql_value(self, sql_query(self,
                                     "SELECT position + key_bytes * key_count FROM grants WHERE "
                                     "position < ? ORDER BY position DESC LIMIT 1",
                                     "i", end)) > start;
}
