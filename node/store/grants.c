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

static void write_grant(store *self, const key_grant *grant)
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

static bool read_grant(store *self, sqlite3_stmt *row, key_grant *grant)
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
    write_grant(self, grant);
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
        write_grant(self, grant);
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
    return read_grant(
        self, sql_query(self, SELECT_GRANT "WHERE batch = ?", "b", batch->bytes, sizeof *batch),
        grant);
}

bool grants_from(store *self, uint64_t position, key_grant *grant)
{
    return read_grant(self,
                      sql_query(self, SELECT_GRANT "WHERE position >= ? ORDER BY position LIMIT 1",
                                "i", position),
                      grant);
}

bool grants_of_kind_from(store *self, grant_kind kind, uint64_t position, key_grant *grant)
{
    return read_grant(self,
                      sql_query(self,
                                SELECT_GRANT "INDEXED BY grants_by_kind WHERE kind = ? AND "
                                             "position >= ? ORDER BY position LIMIT 1",
                                "ti", kind_names[kind], position),
                      grant);
}

bool grants_first_of_stream(store *self, uint64_t serial, key_grant *grant)
{
    return read_grant(self,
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

/* Streams. */

#define SELECT_STREAM "SELECT * FROM streams "

/* Bytes 6 and 8 stay zero, unlike any UUID's, and so do those that give a key's place. */
key_id streams_chunk_id(uint64_t serial, uint64_t index)
{
    static const uint8_t serial_places[] = {2, 3, 4, 5, 7, 9};
    key_id id = {{0}};
    for (size_t i = 0; i < sizeof serial_places; i++)
        id.bytes[serial_places[i]] = (uint8_t)(serial >> 8 * i);
    for (size_t i = 0; i < sizeof(uint32_t); i++)
        id.bytes[10 + i] = (uint8_t)(index >> 8 * i);
    return id;
}

uint64_t streams_new_serial(store *self)
{
    return ++self->state.streams_opened;
}

uint64_t streams_count(store *self)
{
    return sql_value(self, sql_query(self, "SELECT count(*) FROM streams", ""));
}

void streams_save(store *self, const stream_record *record)
{
    const key_stream *stream = &record->stream;
    const stream_qos *qos = &stream->qos;
    const stream_end *bob = &stream->ends[0], *alice = &stream->ends[1];
    sql_change(self,
               sql_query(self,
                         "REPLACE INTO streams VALUES "
                         "(?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
                         "ibiiiiitiitiiiiiib", stream->serial, stream->id.bytes, sizeof stream->id,
                         qos->chunk_bytes, qos->max_bps, qos->min_bps, qos->ttl_seconds,
                         (uint64_t)stream->unattended, bob->name, (uint64_t)bob->state,
                         bob->timeout_ms, alice->name, (uint64_t)alice->state, alice->timeout_ms,
                         record->used_ms, record->due_ms, record->paced_us, record->index_end,
                         record->assigned, sizeof record->assigned));
}

void streams_remove(store *self, uint64_t serial)
{
    streams_erase_chunks(self, serial);
    sql_change(self, sql_query(self, "DELETE FROM streams WHERE serial = ?", "i", serial));
}

static void read_end(store *self, sqlite3_stmt *row, int column, stream_end *end)
{
    sql_bytes(self, row, column, end->name, CONSUMER_NAME_MAX);
    end->state = (stream_end_state)sql_u64(row, column + 1);
    end->timeout_ms = sql_u64(row, column + 2);
}

static bool read_stream(store *self, sqlite3_stmt *row, stream_record *record)
{
    if (!sql_row(self, row))
        return false;
    *record = (stream_record){.stream = {.serial = sql_u64(row, 0),
                                         .qos = {.chunk_bytes = sql_u64(row, 2),
                                                 .max_bps = sql_u64(row, 3),
                                                 .min_bps = sql_u64(row, 4),
                                                 .ttl_seconds = sql_u64(row, 5)},
                                         .unattended = sql_u64(row, 6) != 0},
                              .used_ms = sql_u64(row, 13),
                              .due_ms = sql_u64(row, 14),
                              .paced_us = sql_u64(row, 15),
                              .index_end = sql_u64(row, 16)};
    key_stream *stream = &record->stream;
    sql_bytes(self, row, 1, stream->id.bytes, sizeof stream->id);
    read_end(self, row, 7, &stream->ends[0]);
    read_end(self, row, 10, &stream->ends[1]);
    const size_t window = sql_bytes(self, row, 17, record->assigned, sizeof record->assigned);
    sqlite3_reset(row);
    if (window != sizeof record->assigned || stream->qos.chunk_bytes == 0 ||
        stream->qos.chunk_bytes > STREAM_MAX_CHUNK_BYTES || stream->ends[0].state > END_CLOSED ||
        stream->ends[1].state > END_CLOSED)
        store_damaged(self, "a record of a stream is malformed");
    return !self->failed;
}

bool streams_find(store *self, const key_id *id, stream_record *record)
{
    return read_stream(
        self, sql_query(self, SELECT_STREAM "WHERE id = ?", "b", id->bytes, sizeof *id), record);
}

bool streams_numbered(store *self, uint64_t serial, stream_record *record)
{
    return read_stream(self, sql_query(self, SELECT_STREAM "WHERE serial = ?", "i", serial),
                       record);
}

bool streams_between(store *self, const char *at_bob, const char *at_alice, uint64_t after,
                     stream_record *record)
{
    return read_stream(self,
                       sql_query(self,
                                 SELECT_STREAM "WHERE serial > ? AND at_bob = ? AND at_alice = ? "
                                               "ORDER BY serial LIMIT 1",
                                 "itt", after, at_bob, at_alice),
                       record);
}

bool streams_first_due(store *self, stream_record *record)
{
    return read_stream(self, sql_query(self, SELECT_STREAM "ORDER BY due_ms LIMIT 1", ""), record);
}

void streams_erase_chunks(store *self, uint64_t serial)
{
    key_grant grant;
    while (grants_first_of_stream(self, serial, &grant))
        grants_remove(self, &grant);
}
