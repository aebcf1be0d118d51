#include "node/store/inputs.h"

#include <stdlib.h>
#include <string.h>

#include "lib/base/text.h"
#include "lib/formats/files.h"
#include "node/store/internal.h"

enum {
    /* A name is forgotten after so many other inputs. */
    NAMES_KEPT = 1 << 18
};

/* Counts the input with this id, and returns how many of its name came before. */
static uint64_t names_count(store *self, const char *name, uint64_t id)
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

/* For an input that the peer may not have counted. */
static void names_uncount(store *self, const char *name)
{
    sql_change(self,
               sql_query(self, "UPDATE names SET count = count - 1 WHERE name = ? AND count > 0",
                         "b", name, strlen(name)));
}

#define ARRIVAL_COLUMNS                                                                            \
    "id, name, arrivals.length, kind, pulses, claim_kind, min_entropy, counts, namesakes, "        \
    "arrived_ms"
#define SELECT_ARRIVAL "SELECT " ARRIVAL_COLUMNS " FROM arrivals "

static bool read_record(store *self, sqlite3_stmt *row, arrival *record)
{
    const uint64_t kind = sql_u64(row, 5);
    *record =
        (arrival){.id = sql_u64(row, 0),
                  .length = sql_u64(row, 2),
                  .extent = {(input_kind)sql_u64(row, 3), sql_u64(row, 4)},
                  .claim = {.kind = (claim_kind)kind, .min_entropy = sqlite3_column_double(row, 6)},
                  .namesakes = sql_u64(row, 8),
                  .arrived_ms = sql_u64(row, 9)};
    sql_bytes(self, row, 1, record->name, INPUT_NAME_MAX);
    sql_bytes(self, row, 7, &record->claim.counts, sizeof record->claim.counts);
    if (kind > CLAIM_DECOY || record->length > INPUT_SYMBOLS_MAX)
        store_damaged(self, "a record of input is malformed");
    return !self->failed;
}

static bool read_arrival(store *self, sqlite3_stmt *row, arrival *found)
{
    const bool ok = sql_row(self, row) && read_record(self, row, found);
    sqlite3_reset(row);
    return ok;
}

static void put_record(store *self, arrival_list list, const arrival *record, bool open)
{
    const entropy_claim *claim = &record->claim;
    sql_change(
        self,
        sql_query(self,
                  "INSERT OR REPLACE INTO arrivals VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
                  "iibiiiidbiii", (uint64_t)list, record->id, record->name, strlen(record->name),
                  record->length, (uint64_t)record->extent.kind, record->extent.pulses,
                  (uint64_t)claim->kind, claim->min_entropy, &claim->counts,
                  claim->kind == CLAIM_DECOY ? sizeof claim->counts : (size_t)0, record->namesakes,
                  record->arrived_ms, (uint64_t)open));
}

void arrivals_put_peers(store *self, const arrival *record, bool open)
{
    put_record(self, ARRIVED_AT_PEER, record, open);
}

void arrivals_close(store *self, arrival_list list, uint64_t id)
{
    sql_change(self, sql_query(self, "UPDATE arrivals SET open = 0 WHERE list = ? AND id = ?", "ii",
                               (uint64_t)list, id));
}

void arrivals_forget(store *self, arrival_list list, uint64_t id)
{
    arrival ours;
    if (list == ARRIVED_HERE && arrivals_find(self, list, id, &ours))
        names_uncount(self, ours.name);
    sql_change(self, sql_query(self, "DELETE FROM arrivals WHERE list = ? AND id = ?", "ii",
                               (uint64_t)list, id));
}

void arrivals_forget_peers_open(store *self)
{
    sql_change(
        self,
        sql_query(self, "DELETE FROM arrivals INDEXED BY open_by_id WHERE open AND list = 1", ""));
}

void arrivals_prune(store *self)
{
    sql_change(self, sql_query(self,
                               "DELETE FROM arrivals WHERE list = 0 AND id < (SELECT min(id) "
                               "FROM spooled)",
                               ""));
    arrival open;
    const uint64_t oldest_open =
        arrivals_open_after(self, ARRIVED_AT_PEER, 0, &open) ? open.id : INT64_MAX;
    sql_change(self, sql_query(self,
                               "DELETE FROM arrivals WHERE list = 1 AND id < min(?, (SELECT "
                               "min(partner) FROM spooled WHERE partner IS NOT NULL))",
                               "i", oldest_open));
}

bool arrivals_find(store *self, arrival_list list, uint64_t id, arrival *found)
{
    static const char query[] = SELECT_ARRIVAL "WHERE list = ? AND id = ?";
    return read_arrival(self, sql_query(self, query, "ii", (uint64_t)list, id), found);
}

void arrivals_each(store *self, arrival_list list, id_range ids,
                   void (*visit)(void *context, const arrival *record), void *context)
{
    static const char query[] = SELECT_ARRIVAL "WHERE list = ? AND id BETWEEN ? AND ? ORDER BY id";
    sqlite3_stmt *row = sql_query(self, query, "iii", (uint64_t)list, ids.first, ids.last);
    for (arrival record; sql_row(self, row) && read_record(self, row, &record);)
        visit(context, &record);
}

uint64_t arrivals_newest_here(store *self)
{
    return sql_value(self, sql_query(self, "SELECT max(id) FROM arrivals WHERE list = 0", ""));
}

uint64_t arrivals_count(store *self, arrival_list list, id_range ids, uint64_t most)
{
    return sql_value(self, sql_query(self,
                                     "SELECT count(*) FROM (SELECT 1 FROM arrivals WHERE list = "
                                     "? AND id BETWEEN ? AND ? LIMIT ?)",
                                     "iiii", (uint64_t)list, ids.first, ids.last, most));
}

#define OPEN_BY_ID SELECT_ARRIVAL "INDEXED BY open_by_id WHERE open AND list = ? AND "
#define OPEN_BY_NAME SELECT_ARRIVAL "INDEXED BY open_by_name WHERE open AND list = ? AND "

bool arrivals_open_after(store *self, arrival_list list, uint64_t id, arrival *found)
{
    static const char query[] = OPEN_BY_ID "id > ? ORDER BY id LIMIT 1";
    return read_arrival(self, sql_query(self, query, "ii", (uint64_t)list, id), found);
}

bool arrivals_open_up_to(store *self, arrival_list list, uint64_t id, arrival *found)
{
    static const char query[] = OPEN_BY_ID "id <= ? ORDER BY id DESC LIMIT 1";
    return read_arrival(self, sql_query(self, query, "ii", (uint64_t)list, id), found);
}

bool arrivals_open_named(store *self, arrival_list list, const char *name, arrival *found)
{
    static const char query[] = OPEN_BY_NAME "name = ? ORDER BY id LIMIT 1";
    return read_arrival(self, sql_query(self, query, "ib", (uint64_t)list, name, strlen(name)),
                        found);
}

bool arrivals_open_from(store *self, arrival_list list, const char *name, arrival *found)
{
    static const char query[] = OPEN_BY_NAME "name >= ? ORDER BY name, id LIMIT 1";
    return read_arrival(self, sql_query(self, query, "ib", (uint64_t)list, name, strlen(name)),
                        found);
}

uint64_t arrivals_newest_matching(store *self, id_range ids)
{
    static const char query[] = "SELECT id FROM arrivals AS ours INDEXED BY open_by_id"
                                " WHERE open AND list = 0 AND id BETWEEN ? AND ?"
                                " AND EXISTS (SELECT 1 FROM arrivals INDEXED BY open_by_name"
                                "  WHERE open AND list = 1 AND name = ours.name)"
                                " AND NOT EXISTS (SELECT 1 FROM arrivals INDEXED BY open_by_name"
                                "  WHERE open AND list = 0 AND name = ours.name AND id < ours.id)"
                                " ORDER BY id DESC LIMIT 1";
    return sql_value(self, sql_query(self, query, "ii", ids.first, ids.last));
}

void arrivals_each_shared(store *self, id_range here, id_range at_peer, id_range positions,
                          void (*visit)(void *context, const shared_name *name), void *context)
{
    static const char query[] =
        "SELECT max(id * (1 - list)), max(id * list),"
        " count(DISTINCT printf('%d %d %d %!.17g %s %d %d',"
        "  list, length, claim_kind, min_entropy, hex(counts), kind, pulses)) FROM ("
        " SELECT * FROM arrivals WHERE list = 0 AND id BETWEEN ?1 AND ?2"
        "  AND id NOT IN (SELECT id FROM spooled WHERE position BETWEEN ?5 AND ?6)"
        " UNION ALL"
        " SELECT * FROM arrivals WHERE list = 1 AND id BETWEEN ?3 AND ?4"
        "  AND id NOT IN (SELECT partner FROM spooled WHERE position BETWEEN ?5 AND ?6)"
        ") GROUP BY name HAVING min(list) < max(list)";
    sqlite3_stmt *row = sql_query(self, query, "iiiiii", here.first, here.last, at_peer.first,
                                  at_peer.last, positions.first, positions.last);
    while (sql_row(self, row))
        visit(context, &(shared_name){sql_u64(row, 0), sql_u64(row, 1), sql_u64(row, 2) == 2});
}

#define SELECT_SPOOLED                                                                             \
    "SELECT " ARRIVAL_COLUMNS ", list, ticket, taken_bytes, presumed, file, offset, room, "        \
    "position, spooled.length, partner FROM spooled LEFT JOIN arrivals USING (list, id) "

static bool read_spooled(store *self, sqlite3_stmt *row, spooled_input *found)
{
    if (!sql_row(self, row))
        return false;
    *found = (spooled_input){.list = (arrival_list)sql_u64(row, 10),
                             .origin = {sql_u64(row, 11), sql_u64(row, 12), sql_u64(row, 13) != 0},
                             .room = {sql_u64(row, 14), sql_u64(row, 15), sql_u64(row, 16)},
                             .paired = sqlite3_column_type(row, 17) != SQLITE_NULL,
                             .position = sql_u64(row, 17),
                             .length = sql_u64(row, 18),
                             .partner = sql_u64(row, 19)};
    read_record(self, row, &found->record);
    sqlite3_reset(row);
    if (found->record.length == 0 || (found->paired && found->length == 0) ||
        found->length > INPUT_SYMBOLS_MAX)
        store_damaged(self, "a record of input is malformed");
    return !self->failed;
}

void spooled_add(store *self, spooled_input *input)
{
    arrival *record = &input->record;
    record->namesakes = names_count(self, record->name, record->id);
    put_record(self, ARRIVED_HERE, record, true);
    sql_change(self,
               sql_query(self,
                         "INSERT INTO spooled VALUES (?, 0, ?, ?, ?, ?, ?, ?, NULL, NULL, NULL)",
                         "iiiiiii", record->id, input->origin.ticket, input->origin.bytes,
                         (uint64_t)input->origin.presumed, input->room.file, input->room.first,
                         input->room.count));
}

void spooled_keep_as_version1(store *self, spooled_input *input, const entropy_claim *agreed)
{
    arrivals_forget(self, ARRIVED_HERE, input->record.id);
    input->list = PAIRED_UNDER_VERSION1;
    input->record.claim = *agreed;
    input->record.namesakes = 0;
    put_record(self, input->list, &input->record, false);
    sql_change(self, sql_query(self, "UPDATE spooled SET list = ? WHERE id = ?", "ii",
                               (uint64_t)input->list, input->record.id));
}

void spooled_pair(store *self, spooled_input *input, uint64_t partner, uint64_t length)
{
    input->paired = true;
    input->position = self->state.raw_end;
    input->length = length;
    input->partner = partner;
    self->state.raw_end += length;
    arrivals_close(self, input->list, input->record.id);
    sql_change(self,
               sql_query(self,
                         "UPDATE spooled SET position = ?, length = ?, partner = ? WHERE id = ?",
                         "iiii", input->position, length, partner, input->record.id));
}

static void remove_spooled(store *self, uint64_t id)
{
    sql_change(self, sql_query(self, "DELETE FROM spooled WHERE id = ?", "i", id));
}

void spooled_remove_unpaired(store *self, uint64_t id)
{
    remove_spooled(self, id);
    arrivals_close(self, ARRIVED_HERE, id);
    sql_change(self, sql_query(self, "DELETE FROM fingerprints WHERE input = ?", "i", id));
}

void spooled_remove_spent(store *self, arrival_list list, uint64_t id)
{
    remove_spooled(self, id);
    if (list == PAIRED_UNDER_VERSION1)
        arrivals_forget(self, list, id);
}

bool spooled_find(store *self, uint64_t id, spooled_input *found)
{
    return read_spooled(self, sql_query(self, SELECT_SPOOLED "WHERE id = ?", "i", id), found);
}

/* Nearly every ticket is its input's id, so only the others have an index. */
bool spooled_with_ticket(store *self, uint64_t ticket, spooled_input *found)
{
    static const char query[] = "SELECT id FROM spooled WHERE id = ?1 AND ticket = ?1 UNION ALL "
                                "SELECT id FROM spooled WHERE ticket = ?1 AND ticket != id";
    return spooled_find(self, sql_value(self, sql_query(self, query, "i", ticket)), found);
}

bool spooled_at(store *self, uint64_t position, spooled_input *found)
{
    static const char before[] = SELECT_SPOOLED "WHERE position <= ? ORDER BY position DESC";
    static const char after[] = SELECT_SPOOLED "WHERE position > ? ORDER BY position";
    return (read_spooled(self, sql_query(self, before, "i", position), found) &&
            position - found->position < found->length) ||
           read_spooled(self, sql_query(self, after, "i", position), found);
}

bool spooled_have_partner(store *self, uint64_t partner)
{
    return sql_value(self,
                     sql_query(self, "SELECT 1 FROM spooled WHERE partner = ?", "i", partner));
}

bool spooled_use_file(store *self, uint64_t file)
{
    return sql_value(self, sql_query(self, "SELECT 1 FROM spooled WHERE file = ?", "i", file));
}

uint64_t spooled_count(store *self, bool paired)
{
    return sql_value(
        self, sql_query(self, "SELECT count(*) FROM spooled WHERE (position IS NOT NULL) = ?", "i",
                        (uint64_t)paired));
}

void spooled_check_files(store *self, const spool_span *spans, size_t count)
{
    error_msg cause;
    for (size_t i = 0; i < count; i++)
        if ((i == 0 || spans[i].file != spans[i - 1].file) &&
            !spool_check(&(spool){.folder = self->spool}, spans[i].file, &cause) &&
            cause.kind != ERROR_MISSING)
            store_fail(self, &cause);
}

/* A crash may have come between the removal of an input and the erasure of its symbols. */
static bool erase_gaps(store *self, uint64_t file, error_msg *err)
{
    const spool where = {self->spool, (uint32_t)self->state.alphabet};
    if (self->state.alphabet < 2 || self->state.alphabet > UINT16_MAX) {
        store_damaged(self, "its alphabet is impossible");
        return true;
    }
    sqlite3_stmt *row = sql_query(
        self, "SELECT offset, room FROM spooled WHERE file = ? ORDER BY offset", "i", file);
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
    if (text_to_u64(name, &file) && spooled_use_file(self, file))
        return erase_gaps(self, file, err);
    char *path = path_join(self->spool, name);
    const bool ok = self->failed || file_shred(path, err);
    free(path);
    return ok;
}

void spooled_sweep(store *self)
{
    error_msg cause;
    if (!self->failed && !folder_each(self->spool, sweep_file, self, &cause))
        store_fail(self, &cause);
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

void history_add(store *self, uint64_t input, const fingerprint *list, size_t count, uint64_t limit)
{
    uint64_t *next = &self->state.next_fingerprint;
    for (size_t i = 0; i < count; i++)
        if (list[i].keep)
            sql_change(self, sql_query(self, "INSERT OR IGNORE INTO fingerprints VALUES (?, ?, ?)",
                                       "iii", (*next)++, list[i].value, input));
    if (*next > limit)
        sql_change(
            self, sql_query(self, "DELETE FROM fingerprints WHERE serial < ?", "i", *next - limit));
}
