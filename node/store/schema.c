/* The database's tables, its format version, and the counters in its `state` table. */
#include <stddef.h>
#include <string.h>

#include "lib/base/memory.h"
#include "lib/base/random.h"
#include "node/store/internal.h"

enum {
    APPLICATION_ID = 0x514b4452
}; /* "QKDR" */

/* Format 1. A new store starts as this too, so that it cannot differ from an upgraded one. */
static const char tables[] =
    "PRAGMA application_id = 0x514b4452;"
    "PRAGMA user_version = 1;"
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

/* clang-format off */
#define ADD_TO_BLOCKS(column) "ALTER TABLE blocks ADD " column ";"
#define ADD_PART(part) \
    ADD_TO_BLOCKS(part "_symbols") ADD_TO_BLOCKS(part "_errors") \
    ADD_TO_BLOCKS(part "_phase_error_rate") ADD_TO_BLOCKS(part "_entropy_bits") \
    ADD_TO_BLOCKS(part "_bias_bits") ADD_TO_BLOCKS(part "_leak_bits") \
    ADD_TO_BLOCKS(part "_forfeited_bits") ADD_TO_BLOCKS(part "_margin_bits") \
    ADD_TO_BLOCKS(part "_auth_bits") ADD_TO_BLOCKS(part "_key_bits")
/* clang-format on */

#define ADD_STREAMS                                                                                \
    "CREATE TABLE consumer_streams (serial INTEGER PRIMARY KEY, id BLOB NOT NULL UNIQUE,"          \
    " chunk_bytes, max_bps, min_bps, ttl_seconds, unattended, at_bob TEXT, bob_state,"             \
    " bob_timeout_ms, at_alice TEXT, alice_state, alice_timeout_ms, used_ms, due_ms, paced_us,"    \
    " index_end, assigned BLOB);"                                                                  \
    "CREATE INDEX streams_by_due ON consumer_streams (due_ms);"                                    \
    "CREATE INDEX grants_by_stream ON grants (master, position) WHERE substr(master, 1, 1) = ' ';"

static const char changes_in_format_2[] =
    "PRAGMA user_version = 2;" ADD_STREAMS ADD_TO_BLOCKS("s_0") ADD_TO_BLOCKS("s_1")
        ADD_PART("first") ADD_PART("second") ADD_TO_BLOCKS("smallest_block");

#define COUNTER(member)                                                                            \
    {                                                                                              \
#member, offsetof(store_state, member)                                                     \
    }

static const struct {
    const char *name;
    size_t offset;
} counters[] = {
    COUNTER(id),
    COUNTER(peer_id),
    COUNTER(generation),
    COUNTER(salt[0]),
    COUNTER(salt[1]),
    COUNTER(alphabet),
    COUNTER(raw_spent),
    COUNTER(raw_end),
    COUNTER(next_chunk),
    COUNTER(next_block),
    COUNTER(next_fingerprint),
    COUNTER(key_assigned),
    COUNTER(key_confirmed),
    COUNTER(key_end),
    COUNTER(granted_bytes),
    COUNTER(auth_pool),
    COUNTER(auth_next),
    COUNTER(auth_end),
    COUNTER(peer_generation),
    COUNTER(running_ms),
    COUNTER(pairing_ms),
    /* Since format 2. They start at 0. */
    COUNTER(protocol),
    COUNTER(listed_up_to),
    COUNTER(pulses_spent.input),
    COUNTER(pulses_spent.pulse),
    COUNTER(double_clicks),
    COUNTER(streams_opened),
    COUNTER(files_numbered),
};
_Static_assert(ARRAY_LENGTH(counters) * sizeof(uint64_t) == sizeof(store_state), "list them all");

static uint64_t *counter(store_state *state, size_t index)
{
    return (uint64_t *)((char *)state + counters[index].offset);
}

enum {
    COUNTERS_IN_FORMAT_1 = 21
};

static void add_counters(store *self, store_state *values, size_t first, size_t end)
{
    for (size_t i = first; i < end; i++)
        sql_change(self, sql_query(self, "INSERT INTO state VALUES (?, ?)", "ti", counters[i].name,
                                   *counter(values, i)));
}

void schema_create(store *self)
{
    sql_begin(self);
    sql_script(self, tables);
    store_state fresh = {.id = random_u64() | 1, .next_chunk = 1, .next_block = 1};
    random_bytes(fresh.salt, sizeof fresh.salt);
    add_counters(self, &fresh, 0, COUNTERS_IN_FORMAT_1);
    sql_script(self, "COMMIT");
}

/* Chunks share spool files. A ticket, which names the file in the inbox, is the id if null. */
static const char spool_in_format_2[] =
    "ALTER TABLE chunks ADD file; ALTER TABLE chunks ADD offset DEFAULT 0;"
    "ALTER TABLE chunks ADD ticket; ALTER TABLE chunks ADD input_bytes DEFAULT -1;"
    "ALTER TABLE chunks ADD presumed DEFAULT 0; UPDATE chunks SET file = id;"
    "CREATE INDEX chunks_by_file ON chunks (file, offset);"
    "CREATE INDEX chunks_by_ticket ON chunks (ticket) WHERE ticket IS NOT NULL;";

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

static const char arrivals_in_format_2[] =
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
    "INSERT INTO names SELECT name, count(*), max(id) FROM arrivals GROUP BY name;";

/* What a chunk takes up in the spool is its length, if null. */
static const char events_in_format_2[] =
    "ALTER TABLE chunks ADD stored; ALTER TABLE chunks ADD kind; ALTER TABLE chunks ADD pulses;"
    "ALTER TABLE arrivals ADD kind; ALTER TABLE arrivals ADD pulses;"
    "ALTER TABLE blocks ADD events; ALTER TABLE totals ADD events DEFAULT 0;";

void schema_upgrade(store *self)
{
    if (self->failed || self->format == STORE_FORMAT_VERSION)
        return;
    sql_reset_all(self);
    sql_begin(self);
    sql_script(self, spool_in_format_2);
    sql_script(self, changes_in_format_2);
    sql_script(self, arrivals_in_format_2);
    sql_script(self, events_in_format_2);
    add_counters(self, &(store_state){0}, COUNTERS_IN_FORMAT_1, ARRAY_LENGTH(counters));
    sql_script(self, "COMMIT");
    self->format = STORE_FORMAT_VERSION;
}

void schema_load_state(store *self)
{
    const size_t count = self->format == 1 ? COUNTERS_IN_FORMAT_1 : ARRAY_LENGTH(counters);
    for (size_t i = 0; i < count; i++) {
        sqlite3_stmt *row =
            sql_query(self, "SELECT value FROM state WHERE name = ?", "t", counters[i].name);
        if (sql_row(self, row))
            *counter(&self->state, i) = sql_u64(row, 0);
        else
            store_damaged(self, "a counter is missing");
    }
    self->saved = self->state;
    const store_state *state = &self->state;
    if (state->raw_spent > state->raw_end || state->key_assigned > state->key_confirmed ||
        state->key_confirmed > state->key_end || state->auth_next > state->auth_end)
        store_damaged(self, "its counters contradict each other");
}

void schema_save_state(store *self)
{
    for (size_t i = 0; i < ARRAY_LENGTH(counters); i++)
        if (*counter(&self->state, i) != *counter(&self->saved, i))
            sql_change(self, sql_query(self, "UPDATE state SET value = ? WHERE name = ?", "it",
                                       *counter(&self->state, i), counters[i].name));
    self->saved = self->state;
}
