/*
 * The database's tables, and the counters in its `state` table, as numbered migrations. A new store
 * goes through them all, so it cannot differ from an upgraded one. A released one never changes.
 */
#include <stddef.h>
#include <stdio.h>

#include "lib/base/memory.h"
#include "lib/base/random.h"
#include "node/store/internal.h"

enum {
    APPLICATION_ID = 0x514b4452 /* "QKDR" */
};

/* A row of `state`. Its name is part of the format, whatever its member comes to be called. */
typedef struct {
    const char *name;
    size_t offset;
} counter;

#define AT(member) offsetof(store_state, member)

/* Takes a store from the format before to its own. */
typedef struct {
    const char *sql;
    const counter *counters; /* those that it adds */
    size_t counter_count;
} migration;

/* Format 1, of release 1. */

static const char sql_1[] =
    "PRAGMA application_id = 0x514b4452;"
    "CREATE TABLE state (name TEXT PRIMARY KEY, value INTEGER NOT NULL) WITHOUT ROWID;"

    "CREATE TABLE chunks (id INTEGER PRIMARY KEY, name BLOB NOT NULL, symbols INTEGER NOT NULL,"
    " arrived_ms INTEGER NOT NULL, claim_kind INTEGER NOT NULL, min_entropy REAL NOT NULL,"
    " counts BLOB NOT NULL, position INTEGER, partner INTEGER);"
    "CREATE INDEX unpaired_by_name ON chunks (name) WHERE position IS NULL;"
    "CREATE INDEX chunks_by_position ON chunks (position);"
    "CREATE INDEX chunks_by_partner ON chunks (partner) WHERE partner IS NOT NULL;"

    "CREATE TABLE fingerprints (serial INTEGER PRIMARY KEY, value INTEGER NOT NULL UNIQUE,"
    " chunk INTEGER NOT NULL);"
    "CREATE INDEX fingerprints_by_chunk ON fingerprints (chunk);"

    "CREATE TABLE grants (position INTEGER PRIMARY KEY, batch BLOB NOT NULL UNIQUE,"
    " key_bytes INTEGER NOT NULL, key_count INTEGER NOT NULL, granted_ms INTEGER NOT NULL,"
    " master TEXT NOT NULL, slaves BLOB NOT NULL, waiting BLOB NOT NULL);"
    "CREATE INDEX grants_by_use ON grants (master = '', position);"

    "CREATE TABLE blocks (id INTEGER NOT NULL, status TEXT NOT NULL, security TEXT NOT NULL,"
    " time REAL, symbols, sample_symbols, sample_errors, decoded_symbols, symbol_errors,"
    " channel_bits REAL, frames, failed_frames, wrong_frames, msc_finishes, round_trips,"
    " entropy_bits REAL, syndrome_bits, tag_bits, reply_bits, forfeited_bits, margin_bits REAL,"
    " auth_bits, key_bits, key_position, serial INTEGER PRIMARY KEY);"
    "CREATE INDEX unfinished_blocks ON blocks (id) WHERE status IN ('in-flight', 'pending');"
    "CREATE TABLE totals (status TEXT PRIMARY KEY, blocks, symbols, leak_bits, key_bits)"
    " WITHOUT ROWID;"

    "CREATE TABLE auth_pools (id INTEGER PRIMARY KEY);";

static const counter counters_1[] = {
    {"id", AT(id)},
    {"peer_id", AT(peer_id)},
    {"generation", AT(generation)},
    {"salt[0]", AT(salt[0])},
    {"salt[1]", AT(salt[1])},
    {"alphabet", AT(alphabet)},
    {"raw_spent", AT(raw_spent)},
    {"raw_end", AT(raw_end)},
    {"next_chunk", AT(next_input)},
    {"next_block", AT(next_block)},
    {"next_fingerprint", AT(next_fingerprint)},
    {"key_assigned", AT(key_assigned)},
    {"key_confirmed", AT(key_confirmed)},
    {"key_end", AT(key_end)},
    {"granted_bytes", AT(granted_bytes)},
    {"auth_pool", AT(auth_pool)},
    {"auth_next", AT(auth_next)},
    {"auth_end", AT(auth_end)},
    {"peer_generation", AT(peer_generation)},
    {"running_ms", AT(running_ms)},
    {"pairing_ms", AT(pairing_ms)},
};

/* Format 2, of release 2. */

/* clang-format off */
#define ADD_TO_BLOCKS(column) "ALTER TABLE blocks ADD " column ";"
#define ADD_PART(part) \
    ADD_TO_BLOCKS(part "_symbols") ADD_TO_BLOCKS(part "_errors") \
    ADD_TO_BLOCKS(part "_phase_error_rate") ADD_TO_BLOCKS(part "_entropy_bits") \
    ADD_TO_BLOCKS(part "_bias_bits") ADD_TO_BLOCKS(part "_leak_bits") \
    ADD_TO_BLOCKS(part "_forfeited_bits") ADD_TO_BLOCKS(part "_margin_bits") \
    ADD_TO_BLOCKS(part "_auth_bits") ADD_TO_BLOCKS(part "_key_bits")

static const char sql_2[] =
    /* Inputs share spool files. A ticket, which names the file in the inbox, is the id if null. */
    "ALTER TABLE chunks ADD file; ALTER TABLE chunks ADD offset DEFAULT 0;"
    "ALTER TABLE chunks ADD ticket; ALTER TABLE chunks ADD input_bytes DEFAULT -1;"
    "ALTER TABLE chunks ADD presumed DEFAULT 0; UPDATE chunks SET file = id;"
    "CREATE INDEX chunks_by_file ON chunks (file, offset);"
    "CREATE INDEX chunks_by_ticket ON chunks (ticket) WHERE ticket IS NOT NULL;"

    "CREATE TABLE consumer_streams (serial INTEGER PRIMARY KEY, id BLOB NOT NULL UNIQUE,"
    " chunk_bytes, max_bps, min_bps, ttl_seconds, unattended, at_bob TEXT, bob_state,"
    " bob_timeout_ms, at_alice TEXT, alice_state, alice_timeout_ms, used_ms, due_ms, paced_us,"
    " index_end, assigned BLOB);"
    "CREATE INDEX streams_by_due ON consumer_streams (due_ms);"
    "CREATE INDEX grants_by_stream ON grants (master, position) WHERE substr(master, 1, 1) = ' ';"

    ADD_TO_BLOCKS("s_0") ADD_TO_BLOCKS("s_1") ADD_PART("first") ADD_PART("second")
    ADD_TO_BLOCKS("smallest_block")

    "CREATE TABLE arrivals (at_peer INTEGER NOT NULL, id INTEGER NOT NULL, name BLOB NOT NULL,"
    " symbols INTEGER NOT NULL, claim_kind INTEGER NOT NULL, min_entropy REAL, counts BLOB,"
    " arrived_ms INTEGER NOT NULL, open INTEGER NOT NULL, namesakes INTEGER NOT NULL,"
    " PRIMARY KEY (at_peer, id)) WITHOUT ROWID;"
    "CREATE INDEX open_by_id ON arrivals (id) WHERE open;"
    "CREATE INDEX open_by_name ON arrivals (name, id) WHERE open;"
    "INSERT INTO arrivals (at_peer, id, name, symbols, claim_kind, min_entropy, counts,"
    " arrived_ms, open, namesakes) SELECT 0, id, name, symbols, claim_kind, min_entropy, counts,"
    " arrived_ms, 0, row_number() OVER (PARTITION BY name ORDER BY id) - 1"
    " FROM chunks WHERE position IS NULL;"
    "CREATE TABLE names (name BLOB PRIMARY KEY, count INTEGER NOT NULL, newest INTEGER NOT NULL)"
    " WITHOUT ROWID;"
    "CREATE INDEX names_by_age ON names (newest);"
    "INSERT INTO names SELECT name, count(*), max(id) FROM arrivals GROUP BY name;"

    /* What an input takes up in the spool is its length, if null. */
    "ALTER TABLE chunks ADD stored; ALTER TABLE chunks ADD kind; ALTER TABLE chunks ADD pulses;"
    "ALTER TABLE arrivals ADD kind; ALTER TABLE arrivals ADD pulses;"
    "ALTER TABLE blocks ADD events; ALTER TABLE totals ADD events DEFAULT 0;";
/* clang-format on */

static const counter counters_2[] = {
    {"protocol", AT(protocol)},
    {"listed_up_to", AT(listed_up_to)},
    {"pulses_spent.input", AT(pulses_spent.input)},
    {"pulses_spent.pulse", AT(pulses_spent.pulse)},
    {"double_clicks", AT(double_clicks)},
    {"streams_opened", AT(streams_opened)},
    {"files_numbered", AT(files_numbered)},
};

/* Format 3. */

static const char sql_3[] =
    /* Until now an export had an empty master, and a chunk a space and its stream's serial. */
    "DROP INDEX grants_by_use; DROP INDEX grants_by_stream;"
    "ALTER TABLE grants ADD kind TEXT NOT NULL DEFAULT 'drawn';"
    "ALTER TABLE grants ADD stream INTEGER;"
    "UPDATE grants SET kind = 'export' WHERE master = '';"
    "UPDATE grants SET kind = 'chunk', stream = CAST(substr(master, 2) AS INTEGER), master = ''"
    " WHERE substr(master, 1, 1) = ' ';"
    "CREATE INDEX grants_by_kind ON grants (kind, position);"
    "CREATE INDEX grants_by_stream ON grants (stream, position) WHERE stream IS NOT NULL;"
    "ALTER TABLE consumer_streams RENAME TO streams;"

    /*
     * What an input is, is now in `arrivals` alone, and where it lies in `spooled`, whose last
     * three columns are null until it is paired. `list` is an arrival_list.
     */
    "ALTER TABLE arrivals RENAME TO old_arrivals; DROP INDEX open_by_id; DROP INDEX open_by_name;"
    "CREATE TABLE arrivals (list INTEGER NOT NULL, id INTEGER NOT NULL, name BLOB NOT NULL,"
    " length INTEGER NOT NULL, kind INTEGER NOT NULL, pulses INTEGER NOT NULL,"
    " claim_kind INTEGER NOT NULL, min_entropy REAL, counts BLOB, namesakes INTEGER NOT NULL,"
    " arrived_ms INTEGER NOT NULL, open INTEGER NOT NULL, PRIMARY KEY (list, id)) WITHOUT ROWID;"
    "CREATE TABLE spooled (id INTEGER PRIMARY KEY, list INTEGER NOT NULL, ticket INTEGER NOT NULL,"
    " taken_bytes INTEGER NOT NULL, presumed INTEGER NOT NULL, file INTEGER NOT NULL,"
    " offset INTEGER NOT NULL, room INTEGER NOT NULL,"
    " position INTEGER, length INTEGER, partner INTEGER);"
    "INSERT INTO arrivals SELECT at_peer, id, name, symbols, ifnull(kind, 0), ifnull(pulses, 0),"
    " claim_kind, min_entropy, counts, namesakes, arrived_ms,"
    " open OR (at_peer = 0 AND id IN (SELECT id FROM chunks WHERE position IS NULL))"
    " FROM old_arrivals;"
    /* Only the inputs that protocol 1 paired had no record. */
    "INSERT INTO spooled SELECT id,"
    " CASE WHEN id IN (SELECT id FROM old_arrivals WHERE at_peer = 0) THEN 0 ELSE 2 END,"
    " ifnull(ticket, id), input_bytes, presumed, file, offset, ifnull(stored, symbols),"
    " position, CASE WHEN position IS NOT NULL THEN symbols END, partner FROM chunks;"
    "INSERT INTO arrivals SELECT list, id, name, symbols, ifnull(kind, 0), ifnull(pulses, 0),"
    " claim_kind, min_entropy, counts, 0, arrived_ms, 0 FROM chunks JOIN spooled USING (id)"
    " WHERE list = 2;"
    "DROP TABLE chunks; DROP TABLE old_arrivals;"
    "CREATE INDEX open_by_id ON arrivals (list, id) WHERE open;"
    "CREATE INDEX open_by_name ON arrivals (list, name, id) WHERE open;"
    "CREATE INDEX spooled_by_position ON spooled (position) WHERE position IS NOT NULL;"
    "CREATE INDEX spooled_by_partner ON spooled (partner) WHERE partner IS NOT NULL;"
    "CREATE INDEX spooled_by_file ON spooled (file, offset);"
    "CREATE INDEX spooled_by_ticket ON spooled (ticket) WHERE ticket != id;"
    /* Its index keeps its name, for another would have to be built anew, over millions of rows. */
    "ALTER TABLE fingerprints RENAME chunk TO input;";

/* Each is at the number of the format that it starts from. */
static const migration migrations[] = {
    {sql_1, counters_1, ARRAY_LENGTH(counters_1)},
    {sql_2, counters_2, ARRAY_LENGTH(counters_2)},
    {sql_3, NULL, 0},
};
_Static_assert(ARRAY_LENGTH(migrations) == STORE_FORMAT_VERSION, "one for each format");
_Static_assert((ARRAY_LENGTH(counters_1) + ARRAY_LENGTH(counters_2)) * sizeof(uint64_t) ==
                   sizeof(store_state),
               "some migration adds each counter");

static uint64_t *value_in(store_state *state, const counter *which)
{
    return (uint64_t *)((char *)state + which->offset);
}

static void migrate(store *self, const migration *step, store_state *first_values)
{
    sql_script(self, step->sql);
    for (size_t i = 0; i < step->counter_count; i++)
        sql_change(self,
                   sql_query(self, "INSERT INTO state VALUES (?, ?)", "ti", step->counters[i].name,
                             *value_in(first_values, &step->counters[i])));
}

void schema_upgrade(store *self)
{
    if (self->failed || self->format == STORE_FORMAT_VERSION)
        return;
    store_state first_values = {.id = random_u64() | 1, .next_input = 1, .next_block = 1};
    random_bytes(first_values.salt, sizeof first_values.salt);
    sql_reset_all(self);
    sql_begin(self);
    for (; self->format < STORE_FORMAT_VERSION; self->format++)
        migrate(self, &migrations[self->format], &first_values);
    char finish[64];
    snprintf(finish, sizeof finish, "PRAGMA user_version = %d; COMMIT", STORE_FORMAT_VERSION);
    sql_script(self, finish);
}

void schema_create(store *self)
{
    self->format = 0;
    schema_upgrade(self);
}

void schema_check(store *self)
{
    if (sql_value(self, sql_query(self, "PRAGMA application_id", "")) != APPLICATION_ID)
        store_damaged(self, "its database is empty or is not qkdrecon's");
    const uint64_t version = sql_value(self, sql_query(self, "PRAGMA user_version", ""));
    self->format = version;
    if (version < 1)
        store_damaged(self, "its database names no format");
    if (version > STORE_FORMAT_VERSION) {
        error_msg cause;
        error_set(&cause, "the store in %s has format %llu and this program knows %d; upgrade it",
                  self->folder, (unsigned long long)version, STORE_FORMAT_VERSION);
        store_fail(self, &cause);
    }
}

/* Of those that the store's format has. */
static void each_counter(store *self, void (*action)(store *self, const counter *which))
{
    for (size_t step = 0; !self->failed && step < self->format; step++)
        for (size_t i = 0; i < migrations[step].counter_count; i++)
            action(self, &migrations[step].counters[i]);
}

static void load_counter(store *self, const counter *which)
{
    sqlite3_stmt *row = sql_query(self, "SELECT value FROM state WHERE name = ?", "t", which->name);
    if (sql_row(self, row))
        *value_in(&self->state, which) = sql_u64(row, 0);
    else
        store_damaged(self, "a counter is missing");
}

void schema_load_state(store *self)
{
    each_counter(self, load_counter);
    self->saved = self->state;
    const store_state *state = &self->state;
    if (state->raw_spent > state->raw_end || state->key_assigned > state->key_confirmed ||
        state->key_confirmed > state->key_end || state->auth_next > state->auth_end)
        store_damaged(self, "its counters contradict each other");
}

static void save_counter(store *self, const counter *which)
{
    const uint64_t value = *value_in(&self->state, which);
    if (value != *value_in(&self->saved, which))
        sql_change(self, sql_query(self, "UPDATE state SET value = ? WHERE name = ?", "it", value,
                                   which->name));
}

void schema_save_state(store *self)
{
    each_counter(self, save_counter);
    self->saved = self->state;
}
