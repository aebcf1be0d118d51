#include "node/store/streams.h"

#include "node/store/internal.h"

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

static bool read_row(store *self, sqlite3_stmt *row, stream_record *record)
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
    return read_row(self, sql_query(self, SELECT_STREAM "WHERE id = ?", "b", id->bytes, sizeof *id),
                    record);
}

bool streams_numbered(store *self, uint64_t serial, stream_record *record)
{
    return read_row(self, sql_query(self, SELECT_STREAM "WHERE serial = ?", "i", serial), record);
}

bool streams_between(store *self, const char *at_bob, const char *at_alice, uint64_t after,
                     stream_record *record)
{
    return read_row(self,
                    sql_query(self,
                              SELECT_STREAM "WHERE serial > ? AND at_bob = ? AND at_alice = ? "
                                            "ORDER BY serial LIMIT 1",
                              "itt", after, at_bob, at_alice),
                    record);
}

bool streams_first_due(store *self, stream_record *record)
{
    return read_row(self, sql_query(self, SELECT_STREAM "ORDER BY due_ms LIMIT 1", ""), record);
}

void streams_erase_chunks(store *self, uint64_t serial)
{
    key_grant grant;
    while (grants_first_of_stream(self, serial, &grant))
        grants_remove(self, &grant);
}
