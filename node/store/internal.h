/* Shared by the files of the store, and by nobody else. */
#ifndef QKDRECON_NODE_STORE_INTERNAL_H
#define QKDRECON_NODE_STORE_INTERNAL_H

#include <sqlite3.h>
#include <stddef.h>

#include "node/store/store.h"

#define STORE_DATABASE_NAME "store.db"

enum {
    STATEMENTS_MAX = 96
};

typedef struct {
    const char *tape; /* its folder */
    uint64_t position, bytes;
} erasure;

struct store {
    char *folder, *database_path, *key_tape, *auth_tape, *spool;
    int lock;
    sqlite3 *database;
    uint64_t format; /* a reader leaves an older one as it is, and must do without what it lacks */
    struct {
        const char *text;
        sqlite3_stmt *compiled;
    } statements[STATEMENTS_MAX];

    store_state state, saved;
    bool rows_changed, save_soon, counting_generations;
    erasure *erasures;
    size_t erasure_count;

    bool failed;
    error_msg failure;
};

/*
 * Statements are cached by the address of their text. Each letter of `types` binds one parameter:
 * i a uint64_t, d a double, t a string, b a pointer and a size_t. The values must outlive the rows.
 */
sqlite3_stmt *sql_query(store *self, const char *text, const char *types, ...);
bool sql_row(store *self, sqlite3_stmt *query);
/* The first column of the first row, or 0. */
uint64_t sql_value(store *self, sqlite3_stmt *query);
/* Runs a statement that writes, inside the current transaction. */
void sql_change(store *self, sqlite3_stmt *statement);
void sql_script(store *self, const char *text);
void sql_begin(store *self);
/* Ends the reading that unfinished queries hold open. */
void sql_reset_all(store *self);

uint64_t sql_u64(sqlite3_stmt *row, int column);
/* Copies a text or blob column; one longer than the room means damage. Returns its size. */
size_t sql_bytes(store *self, sqlite3_stmt *row, int column, void *out, size_t room);
/* The place of a text column in a list that ends with NULL; any other text means damage. */
int sql_name(store *self, sqlite3_stmt *row, int column, const char *const *names);

/* Only for bytes that are lost, since it advises a reset. */
void store_damaged(store *self, const char *what);
/* If this is root's thread, it makes files as the store's owner until it gives that back. */
bool ownership_borrow(const store *self);
void ownership_give_back(void);
/* Whether this process may read and write all of the store's files. */
bool ownership_check(const store *self, error_msg *err);

void schema_create(store *self);
void schema_check(store *self);
/* Applies all later migrations in one transaction: a crash leaves the old format or the newest. */
void schema_upgrade(store *self);
void schema_load_state(store *self);
void schema_save_state(store *self);

void tapes_run_erasures(store *self);
/* After a start: checks every live secret byte, and erases any other that a crash left. */
void tapes_sweep(store *self);
void spooled_sweep(store *self);

#endif
