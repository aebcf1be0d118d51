#include "common/store/records.h"

#include <math.h>
#include <stddef.h>
#include <string.h>

#include "common/runtime/memory.h"
#include "common/runtime/text.h"
#include "common/store/internal.h"

/* The numeric columns of the table, in its order, after id, status and security. */
enum {
    FIRST_FIELD = 3
};
static const struct {
    const char *name;
    size_t offset;
    bool real;
} fields[] = {
    {"time", offsetof(block_record, time), true},
    {"symbols", offsetof(block_record, symbols), false},
    {"sample_symbols", offsetof(block_record, sample_symbols), false},
    {"sample_errors", offsetof(block_record, sample_errors), false},
    {"decoded_symbols", offsetof(block_record, decoded_symbols), false},
    {"symbol_errors", offsetof(block_record, symbol_errors), false},
    {"channel_bits", offsetof(block_record, channel_bits), true},
    {"frames", offsetof(block_record, frames), false},
    {"failed_frames", offsetof(block_record, failed_frames), false},
    {"wrong_frames", offsetof(block_record, wrong_frames), false},
    {"msc_finishes", offsetof(block_record, msc_finishes), false},
    {"round_trips", offsetof(block_record, round_trips), false},
    {"entropy_bits", offsetof(block_record, entropy_bits), true},
    {"syndrome_bits", offsetof(block_record, leak.syndrome_bits), false},
    {"tag_bits", offsetof(block_record, leak.tag_bits), false},
    {"reply_bits", offsetof(block_record, leak.reply_bits), false},
    {"forfeited_bits", offsetof(block_record, forfeited_bits), false},
    {"margin_bits", offsetof(block_record, margin_bits), true},
    {"auth_bits", offsetof(block_record, auth_bits), false},
    {"key_bits", offsetof(block_record, key_bits), false},
    {"key_position", offsetof(block_record, key_position), false},
};
enum {
    SERIAL_COLUMN = FIRST_FIELD + ARRAY_LENGTH(fields)
};

/* Counts stay far below 2^53, so a double carries either kind of field exactly. */
static double field_value(const block_record *record, size_t index)
{
    const void *member = (const char *)record + fields[index].offset;
    return fields[index].real ? *(const double *)member : (double)*(const uint64_t *)member;
}

static void set_field(block_record *record, size_t index, double value)
{
    void *member = (char *)record + fields[index].offset;
    if (fields[index].real)
        *(double *)member = value;
    else
        *(uint64_t *)member = value >= 0 && value < 0x1p63 ? (uint64_t)value : 0;
}

static void add_to_totals(store *self, const block_record *record)
{
    sql_change(self, sql_query(self,
                               "INSERT INTO totals VALUES (?1, 1, ?2, ?3, ?4) ON CONFLICT DO UPDATE"
                               " SET blocks = blocks + 1, symbols = symbols + ?2,"
                               " leak_bits = leak_bits + ?3, key_bits = key_bits + ?4",
                               "tiii", outcome_names[record->outcome], record->symbols,
                               ledger_total(&record->leak), record->key_bits));
}

void records_save(store *self, block_record *record)
{
    sqlite3_stmt *row = sql_query(
        self,
        "REPLACE INTO blocks VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?,"
        " ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, nullif(?, 0))",
        "itt", record->id, outcome_names[record->outcome], security_names[record->security]);
    if (row == NULL)
        return;
    for (size_t i = 0; i < ARRAY_LENGTH(fields); i++) {
        const int parameter = (int)(FIRST_FIELD + i + 1);
        if (fields[i].real)
            sqlite3_bind_double(row, parameter, field_value(record, i));
        else
            sqlite3_bind_int64(row, parameter, (sqlite3_int64)field_value(record, i));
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

static int name_in_column(store *self, sqlite3_stmt *row, int column, const char *const *names)
{
    char name[64] = "";
    sql_bytes(self, row, column, name, sizeof name - 1);
    const int index = text_find(name, names);
    if (index < 0)
        store_damaged(self, "a block record is malformed");
    return index < 0 ? 0 : index;
}

static bool read_row(store *self, sqlite3_stmt *row, block_record *record)
{
    if (!sql_row(self, row))
        return false;
    *record = (block_record){
        .serial = sql_u64(row, SERIAL_COLUMN),
        .id = sql_u64(row, 0),
        .outcome = (block_outcome)name_in_column(self, row, 1, outcome_names),
        .security = (security_kind)name_in_column(self, row, 2, security_names),
    };
    for (size_t i = 0; i < ARRAY_LENGTH(fields); i++)
        set_field(record, i, sqlite3_column_double(row, (int)(FIRST_FIELD + i)));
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
        sql_query(self, "SELECT blocks, symbols, leak_bits, key_bits FROM totals WHERE status = ?",
                  "t", outcome_names[outcome]);
    if (!sql_row(self, row))
        return (record_totals){0};
    return (record_totals){sql_u64(row, 0), sql_u64(row, 1), sql_u64(row, 2), sql_u64(row, 3)};
}

void record_accumulate(block_record *sum, const block_record *record)
{
    for (size_t i = 0; i < ARRAY_LENGTH(fields); i++)
        set_field(sum, i, field_value(sum, i) + field_value(record, i));
}

double record_error_rate(const block_record *record)
{
    const uint64_t compared = record->sample_symbols + record->decoded_symbols;
    const uint64_t errors = record->sample_errors + record->symbol_errors;
    return compared > 0 ? (double)errors / (double)compared : NAN;
}

double record_efficiency(const block_record *record)
{
    return record->channel_bits > 0 ? (double)ledger_total(&record->leak) / record->channel_bits
                                    : NAN;
}

json_t *json_measurement(double value)
{
    return isfinite(value) ? json_real(value) : json_null();
}

json_t *record_to_json(const block_record *record)
{
    json_t *object =
        json_pack("{sI ss ss so so sI}", "id", (json_int_t)record->id, "status",
                  outcome_names[record->outcome], "security", security_names[record->security],
                  "qber", json_measurement(record_error_rate(record)), "efficiency",
                  json_measurement(record_efficiency(record)), "leak_bits",
                  (json_int_t)ledger_total(&record->leak));
    for (size_t i = 0; i < ARRAY_LENGTH(fields); i++) {
        const double value = field_value(record, i);
        json_object_set_new(object, fields[i].name,
                            fields[i].real ? json_measurement(value)
                                           : json_integer((json_int_t)value));
    }
    if (record->outcome != OUTCOME_OK)
        json_object_set_new(object, "reason", json_string(outcome_explanation(record->outcome)));
    return object;
}
