#include "node/store/inputs.h"

#include <stdlib.h>
#include <string.h>

#include "lib/base/text.h"
#include "lib/formats/files.h"
#include "node/store/internal.h"

uint64_t names_count(store *self, const char *name, uint64_t id)
{
    if (id > NAMES_KEPT)
        sql_change(self,
                   sql_query(self, "DELETE FROM names WHERE newest < ?", "i", id - NAMES_KEPT));
    const uint64_t before = sql_value(
        self, sql_query(self, "SELECT count FROM names WHERE name = ?", "b", name, strlen(name)));
    sql_change(self, sql_query(self, "INSERT OR REPLACE INTO names VALUES (?, ?, ?)", "bii", name,
                               strlen(name), before + 1, id));
    return before;
}

void names_uncount(store *self, const char *name)
{
    sql_change(self,
               sql_query(self, "UPDATE names SET count = count - 1 WHERE name = ? AND count > 0",
                         "b", name, strlen(name)));
}

#define SELECT_CHUNK                                                                               \
    "SELECT id, name, symbols, arrived_ms, claim_kind, min_entropy, counts, position, partner, "   \
    "file, offset, ifnull(ticket, id), input_bytes, presumed, "                                    \
    "ifnull(stored, symbols), kind, pulses FROM chunks "

static bool read_chunk(store *self, sqlite3_stmt *row, raw_chunk *chunk)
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
        .file = sql_u64(row, 9),
        .offset = sql_u64(row, 10),
        .origin = {sql_u64(row, 11), sql_u64(row, 12), sql_u64(row, 13) != 0},
        .stored = sql_u64(row, 14),
        .extent = {(input_kind)sql_u64(row, 15), sql_u64(row, 16)},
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
    arrival record = arrival_of(chunk);
    record.namesakes = names_count(self, chunk->name, chunk->id);
    arrivals_put(self, ARRIVED_HERE, &record, false);
    const entropy_claim *claim = &chunk->claim;
    sql_change(self, sql_query(self,
                               "INSERT INTO chunks (id, name, symbols, arrived_ms, claim_kind, "
                               "min_entropy, counts, file, offset, ticket, input_bytes, presumed, "
                               "stored, kind, pulses) "
                               "VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, nullif(?, ?1), ?, ?, "
                               "nullif(?, 0), ?, ?)",
                               "ibiiidbiiiiiiii", chunk->id, chunk->name, strlen(chunk->name),
                               chunk->symbols, chunk->arrived_ms, (uint64_t)claim->kind,
                               claim->min_entropy, &claim->counts, counts_bytes(claim), chunk->file,
                               chunk->offset, chunk->origin.ticket, chunk->origin.bytes,
                               (uint64_t)chunk->origin.presumed, chunk->stored,
                               (uint64_t)chunk->extent.kind, chunk->extent.pulses));
}

void chunks_pair(store *self, raw_chunk *chunk, uint64_t partner, const entropy_claim *agreed)
{
    chunk->paired = true;
    chunk->position = self->state.raw_end;
    chunk->partner = partner;
    chunk->claim = *agreed;
    self->state.raw_end += chunk->symbols;
    sql_change(self, sql_query(self,
                               "UPDATE chunks SET position = ?, partner = ?, claim_kind = ?, "
                               "min_entropy = ?, counts = ?, symbols = ? WHERE id = ?",
                               "iiidbii", chunk->position, partner, (uint64_t)agreed->kind,
                               agreed->min_entropy, &agreed->counts, counts_bytes(agreed),
                               chunk->symbols, chunk->id));
}

void chunks_remove(store *self, const raw_chunk *chunk)
{
    sql_change(self, sql_query(self, "DELETE FROM chunks WHERE id = ?", "i", chunk->id));
    if (!chunk->paired)
        history_forget(self, chunk->id);
}

bool chunks_find(store *self, uint64_t id, raw_chunk *chunk)
{
    return read_chunk(self, sql_query(self, SELECT_CHUNK "WHERE id = ?", "i", id), chunk);
}

bool chunks_with_ticket(store *self, uint64_t ticket, raw_chunk *chunk)
{
    return read_chunk(self,
                      sql_query(self,
                                SELECT_CHUNK "WHERE (id = ?1 AND ticket IS NULL) OR ticket = ?1",
                                "i", ticket),
                      chunk);
}

bool chunks_unpaired_named(store *self, const char *name, raw_chunk *chunk)
{
    return read_chunk(self,
                      sql_query(self,
                                SELECT_CHUNK "INDEXED BY unpaired_by_name WHERE name = ? AND "
                                             "position IS NULL ORDER BY id LIMIT 1",
                                "b", name, strlen(name)),
                      chunk);
}

bool chunks_unpaired_after(store *self, uint64_t id, raw_chunk *chunk)
{
    return read_chunk(
        self,
        sql_query(self, SELECT_CHUNK "WHERE position IS NULL AND id > ? ORDER BY id LIMIT 1", "i",
                  id),
        chunk);
}

bool chunks_unpaired_newest(store *self, raw_chunk *chunk)
{
    return read_chunk(
        self, sql_query(self, SELECT_CHUNK "WHERE position IS NULL ORDER BY id DESC LIMIT 1", ""),
        chunk);
}

bool chunks_unpaired_from(store *self, const char *name, raw_chunk *chunk)
{
    return read_chunk(self,
                      sql_query(self,
                                SELECT_CHUNK "INDEXED BY unpaired_by_name WHERE name >= ? AND "
                                             "position IS NULL ORDER BY name, id LIMIT 1",
                                "b", name, strlen(name)),
                      chunk);
}

bool chunks_at(store *self, uint64_t position, raw_chunk *chunk)
{
    return read_chunk(self,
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

bool chunks_use_file(store *self, uint64_t file)
{
    return sql_value(self, sql_query(self, "SELECT 1 FROM chunks WHERE file = ?", "i", file));
}

uint64_t chunks_count(store *self, bool paired)
{
    return sql_value(self,
                     sql_query(self, "SELECT count(*) FROM chunks WHERE (position IS NOT NULL) = ?",
                               "i", (uint64_t)paired));
}

void chunks_check_spool(store *self, const spool_span *spans, size_t count)
{
    error_msg cause;
    for (size_t i = 0; i < count; i++)
        if ((i == 0 || spans[i].file != spans[i - 1].file) &&
            !spool_check(&(spool){.folder = self->spool}, spans[i].file, &cause) &&
            cause.kind != ERROR_MISSING)
            store_fail(self, &cause);
}

/* A crash may have come between the removal of a chunk and the erasure of its symbols. */
static bool erase_gaps(store *self, uint64_t file, error_msg *err)
{
    const spool where = {self->spool, (uint32_t)self->state.alphabet};
    if (self->state.alphabet < 2 || self->state.alphabet > UINT16_MAX) {
        store_damaged(self, "its alphabet is impossible");
        return true;
    }
    sqlite3_stmt *row = sql_query(
        self, "SELECT offset, ifnull(stored, symbols) FROM chunks WHERE file = ? ORDER BY offset",
        "i", file);
    uint64_t end = 0;
    for (; sql_row(self, row); end = sql_u64(row, 0) + spool_padded(sql_u64(row, 1)))
        if (sql_u64(row, 0) > end &&
            !spool_erase(&where, &(spool_span){file, end, sql_u64(row, 0) - end}, err))
            return false;
    return self->failed ||
           (spool_check(&where, file, err) &&
            spool_erase(&where, &(spool_span){file, end, INPUT_SYMBOLS_MAX << 8}, err));
}

static bool sweep_file(void *context, const char *name, error_msg *err)
{
    store *self = context;
    uint64_t file = 0;
    if (text_to_u64(name, &file) && chunks_use_file(self, file))
        return erase_gaps(self, file, err);
    char *path = path_join(self->spool, name);
    const bool ok = self->failed || file_shred(path, err);
    free(path);
    return ok;
}

void chunks_sweep(store *self)
{
    error_msg cause;
    if (!self->failed && !folder_each(self->spool, sweep_file, self, &cause))
        store_fail(self, &cause);
}

#define SELECT_ARRIVAL                                                                             \
    "SELECT id, name, symbols, claim_kind, min_entropy, counts, arrived_ms, kind, pulses, "        \
    "namesakes FROM arrivals "

static bool read_arrival(store *self, sqlite3_stmt *row, arrival *input)
{
    if (!sql_row(self, row))
        return false;
    const uint64_t kind = sql_u64(row, 3);
    *input =
        (arrival){.id = sql_u64(row, 0),
                  .symbols = sql_u64(row, 2),
                  .claim = {.kind = (claim_kind)kind, .min_entropy = sqlite3_column_double(row, 4)},
                  .arrived_ms = sql_u64(row, 6),
                  .namesakes = sql_u64(row, 9),
                  .extent = {(input_kind)sql_u64(row, 7), sql_u64(row, 8)}};
    sql_bytes(self, row, 1, input->name, INPUT_NAME_MAX);
    sql_bytes(self, row, 5, &input->claim.counts, sizeof input->claim.counts);
    sqlite3_reset(row);
    if (kind > CLAIM_DECOY || input->symbols > INPUT_SYMBOLS_MAX)
        store_damaged(self, "a record of input is malformed");
    return !self->failed;
}

arrival arrival_of(const raw_chunk *chunk)
{
    arrival input = {.id = chunk->id,
                     .symbols = chunk->symbols,
                     .extent = chunk->extent,
                     .claim = chunk->claim,
                     .arrived_ms = chunk->arrived_ms};
    memcpy(input.name, chunk->name, sizeof input.name);
    return input;
}

void arrivals_put(store *self, arrival_side side, const arrival *input, bool open)
{
    const entropy_claim *claim = &input->claim;
    sql_change(self, sql_query(self,
                               "INSERT OR REPLACE INTO arrivals (at_peer, id, name, symbols, "
                               "claim_kind, min_entropy, counts, arrived_ms, open, kind, pulses, "
                               "namesakes) VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
                               "iibiidbiiiii", (uint64_t)side, input->id, input->name,
                               strlen(input->name), input->symbols, (uint64_t)claim->kind,
                               claim->min_entropy, &claim->counts,
                               claim->kind == CLAIM_DECOY ? sizeof claim->counts : (size_t)0,
                               input->arrived_ms, (uint64_t)open, (uint64_t)input->extent.kind,
                               input->extent.pulses, input->namesakes));
}

void arrivals_close(store *self, uint64_t id)
{
    sql_change(self, sql_query(self, "UPDATE arrivals SET open = 0 WHERE at_peer = 1 AND id = ?",
                               "i", id));
}

void arrivals_forget(store *self, arrival_side side, uint64_t id)
{
    arrival ours;
    if (side == ARRIVED_HERE && arrivals_find(self, side, id, &ours))
        names_uncount(self, ours.name);
    sql_change(self, sql_query(self, "DELETE FROM arrivals WHERE at_peer = ? AND id = ?", "ii",
                               (uint64_t)side, id));
}

void arrivals_forget_open(store *self)
{
    sql_change(self, sql_query(self, "DELETE FROM arrivals WHERE open", ""));
}

void arrivals_prune(store *self)
{
    sql_change(self, sql_query(self,
                               "DELETE FROM arrivals WHERE at_peer = 0 AND id < (SELECT min(id) "
                               "FROM chunks)",
                               ""));
    arrival open;
    const uint64_t oldest_open = arrivals_open_after(self, 0, &open) ? open.id : INT64_MAX;
    sql_change(self, sql_query(self,
                               "DELETE FROM arrivals WHERE at_peer = 1 AND id < min(?, (SELECT "
                               "min(partner) FROM chunks WHERE partner IS NOT NULL))",
                               "i", oldest_open));
}

bool arrivals_find(store *self, arrival_side side, uint64_t id, arrival *found)
{
    return arrivals_first(self, side, (id_range){id, id}, found);
}

bool arrivals_first(store *self, arrival_side side, id_range ids, arrival *found)
{
    return read_arrival(self,
                        sql_query(self,
                                  SELECT_ARRIVAL
                                  "WHERE at_peer = ? AND id BETWEEN ? AND ? ORDER BY id LIMIT 1",
                                  "iii", (uint64_t)side, ids.first, ids.last),
                        found);
}

uint64_t arrivals_newest_here(store *self)
{
    return sql_value(self, sql_query(self, "SELECT max(id) FROM arrivals WHERE at_peer = 0", ""));
}

uint64_t arrivals_count(store *self, arrival_side side, id_range ids, uint64_t most)
{
    return sql_value(self, sql_query(self,
                                     "SELECT count(*) FROM (SELECT 1 FROM arrivals WHERE at_peer = "
                                     "? AND id BETWEEN ? AND ? LIMIT ?)",
                                     "iiii", (uint64_t)side, ids.first, ids.last, most));
}

bool arrivals_open_after(store *self, uint64_t id, arrival *found)
{
    return read_arrival(self,
                        sql_query(self,
                                  SELECT_ARRIVAL
                                  "INDEXED BY open_by_id WHERE open AND id > ? ORDER BY id LIMIT 1",
                                  "i", id),
                        found);
}

bool arrivals_open_up_to(store *self, uint64_t id, arrival *found)
{
    return read_arrival(self,
                        sql_query(self,
                                  SELECT_ARRIVAL "INDEXED BY open_by_id WHERE open AND id <= ? "
                                                 "ORDER BY id DESC LIMIT 1",
                                  "i", id),
                        found);
}

bool arrivals_open_named(store *self, const char *name, arrival *found)
{
    return read_arrival(
        self,
        sql_query(self,
                  SELECT_ARRIVAL
                  "INDEXED BY open_by_name WHERE open AND name = ? ORDER BY id LIMIT 1",
                  "b", name, strlen(name)),
        found);
}

bool arrivals_open_from(store *self, const char *name, arrival *found)
{
    return read_arrival(self,
                        sql_query(self,
                                  SELECT_ARRIVAL "INDEXED BY open_by_name WHERE open AND name >= ? "
                                                 "ORDER BY name, id LIMIT 1",
                                  "b", name, strlen(name)),
                        found);
}

uint64_t arrivals_newest_matching(store *self, id_range ids)
{
    return sql_value(
        self,
        sql_query(self,
                  "SELECT id FROM chunks AS ours WHERE position IS NULL AND id BETWEEN ? AND ?"
                  " AND EXISTS (SELECT 1 FROM arrivals INDEXED BY open_by_name"
                  "  WHERE open AND name = ours.name)"
                  " AND NOT EXISTS (SELECT 1 FROM chunks INDEXED BY unpaired_by_name"
                  "  WHERE position IS NULL AND name = ours.name AND id < ours.id)"
                  " ORDER BY id DESC LIMIT 1",
                  "ii", ids.first, ids.last));
}

void arrivals_each_shared(store *self, id_range here, id_range at_peer, id_range positions,
                          void (*visit)(void *context, const shared_name *name), void *context)
{
    sqlite3_stmt *row =
        sql_query(self,
                  "SELECT max(id * (1 - at_peer)), max(id * at_peer), count(DISTINCT printf('%d %d "
                  "%d %!.17g %s %d %d',"
                  " at_peer, symbols, claim_kind, min_entropy, hex(counts), kind, pulses)) FROM ("
                  " SELECT * FROM arrivals WHERE at_peer = 0 AND id BETWEEN ?1 AND ?2"
                  "  AND id NOT IN (SELECT id FROM chunks WHERE position BETWEEN ?5 AND ?6)"
                  " UNION ALL"
                  " SELECT * FROM arrivals WHERE at_peer = 1 AND id BETWEEN ?3 AND ?4"
                  "  AND id NOT IN (SELECT partner FROM chunks WHERE position BETWEEN ?5 AND ?6)"
                  ") GROUP BY name HAVING min(at_peer) < max(at_peer)",
                  "iiiiii", here.first, here.last, at_peer.first, at_peer.last, positions.first,
                  positions.last);
    while (sql_row(self, row))
        visit(context, &(shared_name){sql_u64(row, 0), sql_u64(row, 1), sql_u64(row, 2) == 2});
}

bool history_has_any(store *self, const fingerprint *list, size_t count)
{
    sql_begin(self); /* one lock for all the look-ups */
    for (size_t i = 0; i < count; i++)
        if (sql_value(self, sql_query(self, "SELECT 1 FROM fingerprints WHERE value = ?", "i",
                                      list[i].value)))
            return true;
    return false;
}

void history_add(store *self, uint64_t chunk, const fingerprint *list, size_t count, uint64_t limit)
{
    uint64_t *next = &self->state.next_fingerprint;
    for (size_t i = 0; i < count; i++)
        if (list[i].keep)
            sql_change(self, sql_query(self, "INSERT OR IGNORE INTO fingerprints VALUES (?, ?, ?)",
                                       "iii", (*next)++, list[i].value, chunk));
    if (*next > limit)
        sql_change(
            self, sql_query(self, "DELETE FROM fingerprints WHERE serial < ?", "i", *next - limit));
}

void history_forget(store *self, uint64_t chunk)
{
    sql_change(self, sql_query(self, "DELETE FROM fingerprints WHERE chunk = ?", "i", chunk));
}
