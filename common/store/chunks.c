#include "common/store/chunks.h"

#include <stdlib.h>
#include <string.h>

#include "common/runtime/files.h"
#include "common/runtime/text.h"
#include "common/store/arrivals.h"
#include "common/store/history.h"
#include "common/store/internal.h"

#define SELECT_CHUNK                                                                               \
    "SELECT id, name, symbols, arrived_ms, claim_kind, min_entropy, counts, position, partner "    \
    "FROM chunks "

static bool read_row(store *self, sqlite3_stmt *row, raw_chunk *chunk)
{
    if (!sql_row(self, row))
        return false;
    *chunk = (raw_chunk){
        .id = sql_u64(row, 0),
        .symbols = sql_u64(row, 2),
        .arrived_ms = sql_u64(row, 3),
        .claim = {.kind = (claim_kind)sql_u64(row, 4),
                  .min_entropy = sqlite3_column_double(row, 5)},
        .paired = sqlite3_column_type(row, 7) != SQLITE_NULL,
        .position = sql_u64(row, 7),
        .partner = sql_u64(row, 8),
    };
    sql_bytes(self, row, 1, chunk->name, INPUT_NAME_MAX);
    sql_bytes(self, row, 6, &chunk->claim.counts, sizeof chunk->claim.counts);
    sqlite3_reset(row);
    if (chunk->symbols == 0 || chunk->symbols > INPUT_SYMBOLS_MAX)
        store_damaged(self, "a record of input is malformed");
    return !self->failed;
}

static size_t counts_bytes(const entropy_claim *claim)
{
    return claim->kind == CLAIM_DECOY ? sizeof claim->counts : 0;
}

void chunks_add(store *self, const raw_chunk *chunk)
{
    const arrival record = arrival_of(chunk);
    arrivals_put(self, ARRIVED_HERE, &record, false);
    const entropy_claim *claim = &chunk->claim;
    sql_change(self, sql_query(self, "INSERT INTO chunks VALUES (?, ?, ?, ?, ?, ?, ?, NULL, NULL)",
                               "ibiiidb", chunk->id, chunk->name, strlen(chunk->name),
                               chunk->symbols, chunk->arrived_ms, (uint64_t)claim->kind,
                               claim->min_entropy, &claim->counts, counts_bytes(claim)));
}

void chunks_pair(store *self, raw_chunk *chunk, uint64_t partner, const entropy_claim *agreed)
{
    chunk->paired = true;
    chunk->position = self->state.raw_end;
    chunk->partner = partner;
    chunk->claim = *agreed;
    self->state.raw_end += chunk->symbols;
    sql_change(self,
               sql_query(self,
                         "UPDATE chunks SET position = ?, partner = ?, claim_kind = ?, "
                         "min_entropy = ?, counts = ? WHERE id = ?",
                         "iiidbi", chunk->position, partner, (uint64_t)agreed->kind,
                         agreed->min_entropy, &agreed->counts, counts_bytes(agreed), chunk->id));
}

void chunks_remove(store *self, const raw_chunk *chunk)
{
    sql_change(self, sql_query(self, "DELETE FROM chunks WHERE id = ?", "i", chunk->id));
    if (!chunk->paired)
        history_forget(self, chunk->id);
}

bool chunks_find(store *self, uint64_t id, raw_chunk *chunk)
{
    return read_row(self, sql_query(self, SELECT_CHUNK "WHERE id = ?", "i", id), chunk);
}

bool chunks_unpaired_named(store *self, const char *name, raw_chunk *chunk)
{
    return read_row(self,
                    sql_query(self,
                              SELECT_CHUNK "INDEXED BY unpaired_by_name WHERE name = ? AND "
                                           "position IS NULL ORDER BY id LIMIT 1",
                              "b", name, strlen(name)),
                    chunk);
}

bool chunks_unpaired_after(store *self, uint64_t id, raw_chunk *chunk)
{
    return read_row(self,
                    sql_query(self,
                              SELECT_CHUNK "WHERE position IS NULL AND id > ? ORDER BY id LIMIT 1",
                              "i", id),
                    chunk);
}

bool chunks_at(store *self, uint64_t position, raw_chunk *chunk)
{
    return read_row(self,
                    sql_query(self,
                              SELECT_CHUNK "WHERE position >= ifnull((SELECT max(position) FROM "
                                           "chunks WHERE position <= ?1), 0) AND position + "
                                           "symbols > ?1 ORDER BY position LIMIT 1",
                              "i", position),
                    chunk);
}

bool chunks_have_partner(store *self, uint64_t partner)
{
    return sql_value(self, sql_query(self, "SELECT 1 FROM chunks WHERE partner = ?", "i", partner));
}

uint64_t chunks_count(store *self, bool paired)
{
    return sql_value(self,
                     sql_query(self, "SELECT count(*) FROM chunks WHERE (position IS NOT NULL) = ?",
                               "i", (uint64_t)paired));
}

static bool shred_if_orphan(void *context, const char *name, error_msg *err)
{
    store *self = context;
    uint64_t id = 0;
    raw_chunk chunk;
    if ((text_to_u64(name, &id) && chunks_find(self, id, &chunk)) || self->failed)
        return true;
    char *path = path_join(self->spool, name);
    const bool ok = file_shred(path, err);
    free(path);
    return ok;
}

void chunks_sweep(store *self)
{
    error_msg cause;
    if (!self->failed && !folder_each(self->spool, shred_if_orphan, self, &cause))
        store_fail(self, &cause);
}
