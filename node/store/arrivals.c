#include "node/store/arrivals.h"

#include <string.h>

#include "node/store/internal.h"
#include "node/store/names.h"

#define SELECT_ARRIVAL                                                                             \
    "SELECT id, name, symbols, claim_kind, min_entropy, counts, arrived_ms, kind, pulses, "        \
    "namesakes FROM arrivals "

static bool read_row(store *self, sqlite3_stmt *row, arrival *input)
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
    return read_row(self,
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
    return read_row(self,
                    sql_query(self,
                              SELECT_ARRIVAL
                              "INDEXED BY open_by_id WHERE open AND id > ? ORDER BY id LIMIT 1",
                              "i", id),
                    found);
}

bool arrivals_open_up_to(store *self, uint64_t id, arrival *found)
{
    return read_row(self,
                    sql_query(self,
                              SELECT_ARRIVAL "INDEXED BY open_by_id WHERE open AND id <= ? "
                                             "ORDER BY id DESC LIMIT 1",
                              "i", id),
                    found);
}

bool arrivals_open_named(store *self, const char *name, arrival *found)
{
    return read_row(self,
                    sql_query(self,
                              SELECT_ARRIVAL
                              "INDEXED BY open_by_name WHERE open AND name = ? ORDER BY id LIMIT 1",
                              "b", name, strlen(name)),
                    found);
}

bool arrivals_open_from(store *self, const char *name, arrival *found)
{
    return read_row(self,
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
