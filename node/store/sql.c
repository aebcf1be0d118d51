#include <errno.h>
#include <stdarg.h>
#include <string.h>

#include "lib/base/text.h"
#include "lib/formats/files.h"
#include "node/store/internal.h"

void store_fail(store *self, const error_msg *cause)
{
    if (!self->failed)
        self->failure = *cause;
    self->failed = true;
}

/* Why the last read or write of the database or its log failed, or 0. */
static int disk_error(const store *self)
{
    int reasons[2] = {0, 0};
    sqlite3_file *log = NULL;
    if (self->database == NULL)
        return 0;
    sqlite3_file_control(self->database, "main", SQLITE_FCNTL_LAST_ERRNO, &reasons[0]);
    sqlite3_file_control(self->database, "main", SQLITE_FCNTL_JOURNAL_POINTER, (void *)&log);
    if (log != NULL && log->pMethods != NULL)
        log->pMethods->xFileControl(log, SQLITE_FCNTL_LAST_ERRNO, &reasons[1]);
    /* These two only mean that a lock was taken. */
    return reasons[0] != 0 && reasons[0] != EAGAIN && reasons[0] != EACCES ? reasons[0]
                                                                           : reasons[1];
}

static void fail_with_reason(store *self, int reason)
{
    error_msg cause;
    errno = reason;
    file_error(&cause, "use", self->database_path);
    store_fail(self, &cause);
}

void store_damaged(store *self, const char *what)
{
    /* SQLite calls a page corrupt that it merely could not read. */
    const int reason = disk_error(self);
    if (reason != 0)
        fail_with_reason(self, reason);
    error_msg cause;
    error_set(&cause, "the store in %s is damaged (%s); run 'qkdrecon reset' on both nodes",
              self->folder, what);
    cause.kind = ERROR_DAMAGED;
    store_fail(self, &cause);
}

static void note_failure(store *self, int status)
{
    const bool from_the_system = status == SQLITE_IOERR || status == SQLITE_CANTOPEN;
    if (from_the_system && sqlite3_system_errno(self->database) != 0)
        fail_with_reason(self, sqlite3_system_errno(self->database));
    /* The statements are fixed, so SQLITE_ERROR means that a table is not as it was made. */
    if (status == SQLITE_CORRUPT || status == SQLITE_NOTADB || status == SQLITE_ERROR)
        store_damaged(self, sqlite3_errmsg(self->database));
    error_msg cause;
    error_set(&cause, "cannot use %s: %s", self->database_path, sqlite3_errmsg(self->database));
    if (status == SQLITE_READONLY || status == SQLITE_PERM)
        cause.kind = ERROR_DENIED;
    if (status == SQLITE_FULL || status == SQLITE_NOMEM)
        cause.kind = ERROR_RESOURCES;
    store_fail(self, &cause);
}

static bool check(store *self, int status)
{
    const bool ok = status == SQLITE_OK || status == SQLITE_DONE || status == SQLITE_ROW;
    if (!ok)
        note_failure(self, status);
    return ok;
}

static sqlite3_stmt *compiled(store *self, const char *text)
{
    size_t i = 0;
    while (self->statements[i].text != NULL && self->statements[i].text != text)
        REQUIRE(++i < STATEMENTS_MAX);
    sqlite3_stmt **statement = &self->statements[i].compiled;
    if (*statement != NULL)
        sqlite3_reset(*statement);
    else if (check(self, sqlite3_prepare_v2(self->database, text, -1, statement, NULL)))
        self->statements[i].text = text;
    return *statement;
}

sqlite3_stmt *sql_query(store *self, const char *text, const char *types, ...)
{
    sqlite3_stmt *query = self->failed ? NULL : compiled(self, text);
    va_list values;
    va_start(values, types);
    for (int i = 1; query != NULL && *types != '\0'; i++, types++) {
        if (*types == 'i') {
            check(self, sqlite3_bind_int64(query, i, (sqlite3_int64)va_arg(values, uint64_t)));
        } else if (*types == 'd') {
            check(self, sqlite3_bind_double(query, i, va_arg(values, double)));
        } else if (*types == 't') {
            check(self, sqlite3_bind_text(query, i, va_arg(values, const char *), -1, NULL));
        } else {
            const void *data = va_arg(values, const void *);
            check(self, sqlite3_bind_blob64(query, i, data, va_arg(values, size_t), NULL));
        }
    }
    va_end(values);
    return query;
}

bool sql_row(store *self, sqlite3_stmt *query)
{
    if (self->failed)
        return false;
    const int status = sqlite3_step(query);
    return check(self, status) && status == SQLITE_ROW;
}

uint64_t sql_value(store *self, sqlite3_stmt *query)
{
    const uint64_t value = sql_row(self, query) ? sql_u64(query, 0) : 0;
    sqlite3_reset(query);
    return value;
}

void sql_script(store *self, const char *text)
{
    if (!self->failed)
        check(self, sqlite3_exec(self->database, text, NULL, NULL, NULL));
}

void sql_begin(store *self)
{
    if (!self->failed && sqlite3_get_autocommit(self->database))
        sql_row(self, sql_query(self, "BEGIN IMMEDIATE", ""));
}

void sql_change(store *self, sqlite3_stmt *statement)
{
    sql_begin(self);
    sql_row(self, statement);
    self->rows_changed = true;
}

void sql_reset_all(store *self)
{
    for (size_t i = 0; i < STATEMENTS_MAX && self->statements[i].text != NULL; i++)
        if (sqlite3_stmt_busy(self->statements[i].compiled))
            sqlite3_reset(self->statements[i].compiled);
}

uint64_t sql_u64(sqlite3_stmt *row, int column)
{
    return (uint64_t)sqlite3_column_int64(row, column);
}

size_t sql_bytes(store *self, sqlite3_stmt *row, int column, void *out, size_t room)
{
    const void *data = sqlite3_column_blob(row, column);
    const size_t bytes = (size_t)sqlite3_column_bytes(row, column);
    if (bytes > room)
        store_damaged(self, "a value is too long");
    if (bytes > room || data == NULL)
        return 0;
    memcpy(out, data, bytes);
    return bytes;
}

int sql_name(store *self, sqlite3_stmt *row, int column, const char *const *names)
{
    char name[64] = "";
    sql_bytes(self, row, column, name, sizeof name - 1);
    const int index = text_find(name, names);
    if (index < 0)
        store_damaged(self, "a record is of an unknown kind");
    return index < 0 ? 0 : index;
}
