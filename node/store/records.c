#include "node/store/records.h"

#include "node/store/internal.h"

/* The table has id, status and security, then record_fields, with the serial in their midst. */
enum {
    FIRST_FIELD = 3,
    SERIAL_COLUMN = 24
};

static int column_of(size_t field)
{
    const int column = FIRST_FIELD + (int)field;
    return column + (column >= SERIAL_COLUMN);
}

static void add_to_totals(store *self, const block_record *record)
{
    sql_change(self,
               sql_query(self,
                         "INSERT INTO totals VALUES (?1, 1, ?2, ?3, ?4, ?5) ON CONFLICT DO UPDATE"
                         " SET blocks = blocks + 1, symbols = symbols + ?2,"
                         " leak_bits = leak_bits + ?3, key_bits = key_bits + ?4,"
                         " events = events + ?5",
                         "tiiii", outcome_names[record->outcome], record->symbols,
                         ledger_total(&record->leak), record->key_bits, record->events));
}

void records_save(store *self, block_record *record)
{
    sqlite3_stmt *row = sql_query(
        self,
        "REPLACE INTO blocks VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?,"
        " ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, nullif(?, 0), ?, ?,"
        " ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
        "itt", record->id, outcome_names[record->outcome], security_names[record->security]);
    if (row == NULL)
        return;
    for (size_t i = 0; i < record_field_count; i++) {
        const int parameter = column_of(i) + 1;
        if (record_fields[i].real)
            sqlite3_bind_double(row, parameter, record_value(record, i));
        else
            sqlite3_bind_int64(row, parameter, (sqlite3_int64)record_value(record, i));
    }
    sqlite3_bind_int64(row, SERIAL_COLUMN + 1, (sqlite3_int64)record->serial);
    sql_change(self, row);
    record->serial = (uint64_t)sqlite3_last_insert_rowid(self->database);
    if (record->outcome == OUTCOME_IN_FLIGHT || record->outcome == OUTCOME_PENDING)
        return;
    add_to_totals(self, record);
    if (record->serial > RECORDS_KEPT)
        sql_change(self, sql_query(self, "DELETE FROM blocks WHERE serial <= ?", "i",
                                   record->serial - RECORDS_KEPT));
}

static bool read_row(store *self, sqlite3_stmt *row, block_record *record)
{
    if (!sql_row(self, row))
        return false;
    *record = (block_record){
        .serial = sql_u64(row, SERIAL_COLUMN),
        .id = sql_u64(row, 0),
        .outcome = (block_outcome)sql_name(self, row, 1, outcome_names),
        .security = (security_kind)sql_name(self, row, 2, security_names),
    };
    for (size_t i = 0; i < record_field_count && column_of(i) < sqlite3_column_count(row); i++)
        record_set_value(record, i, sqlite3_column_double(row, column_of(i)));
    sqlite3_reset(row);
    return !self->failed;
}

bool records_after(store *self, uint64_t serial, block_record *record)
{
    return read_row(self,
                    sql_query(self, "SELECT * FROM blocks WHERE serial > ? ORDER BY serial LIMIT 1",
                              "i", serial),
                    record);
}

bool records_before(store *self, uint64_t serial, block_record *record)
{
    return read_row(self,
                    sql_query(self,
                              "SELECT * FROM blocks WHERE serial < ? ORDER BY serial DESC LIMIT 1",
                              "i", serial < INT64_MAX ? serial : (uint64_t)INT64_MAX),
                    record);
}

bool records_unfinished_after(store *self, uint64_t id, block_record *record)
{
    return read_row(self,
                    sql_query(self,
                              "SELECT * FROM blocks WHERE status IN ('in-flight', 'pending') AND "
                              "id > ? ORDER BY id LIMIT 1",
                              "i", id),
                    record);
}

record_totals records_totals(store *self, block_outcome outcome)
{
    sqlite3_stmt *row =
        sql_query(self, "SELECT * FROM totals WHERE status = ?", "t", outcome_names[outcome]);
    if (!sql_row(self, row))
        return (record_totals){0};
    return (record_totals){sql_u64(row, 1), sql_u64(row, 2), sql_u64(row, 3), sql_u64(row, 4),
                           sql_u64(row, 5)};
}
