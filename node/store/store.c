#include "node/store/store.h"

#include <errno.h>
#include <fcntl.h>
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <unistd.h>

#include "lib/base/memory.h"
#include "lib/base/random.h"
#include "lib/formats/files.h"
#include "node/store/internal.h"
#include "node/store/tapes.h"

bool store_exists(const char *folder)
{
    char *path = path_join(folder, STORE_DATABASE_NAME);
    const bool exists = access(path, F_OK) == 0 || errno != ENOENT;
    free(path);
    return exists;
}

static bool claim_folder(store *self, error_msg *err)
{
    if (!folder_ensure(self->folder, 0700, err))
        return false;
    self->lock = open(self->folder, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (self->lock < 0)
        return FAIL_FILE(err, "open", self->folder);
    if (flock(self->lock, LOCK_EX | LOCK_NB) != 0)
        return errno == EWOULDBLOCK ? FAIL(err,
                                           "the store in %s is in use by another process; stop "
                                           "that daemon first",
                                           self->folder)
                                    : FAIL_FILE(err, "lock", self->folder);
    return folder_ensure(self->key_tape, 0700, err) && folder_ensure(self->auth_tape, 0700, err) &&
           folder_ensure(self->spool, 0700, err) && ownership_check(self, err);
}

static void close_database(store *self)
{
    for (size_t i = 0; i < STATEMENTS_MAX; i++)
        sqlite3_finalize(self->statements[i].compiled);
    memset(self->statements, 0, sizeof self->statements);
    sqlite3_close(self->database);
    self->database = NULL;
}

static void connect_to(store *self, const char *path, int mode)
{
    if (!self->failed &&
        sqlite3_open_v2(path, &self->database, mode | SQLITE_OPEN_NOMUTEX, NULL) != SQLITE_OK) {
        errno = sqlite3_system_errno(self->database);
        self->failed = !FAIL_FILE(&self->failure, "open", path);
    }
    if (!self->failed)
        sqlite3_busy_timeout(self->database, 5000);
    sql_script(self, "PRAGMA temp_store = MEMORY; PRAGMA trusted_schema = OFF");
    if (mode == SQLITE_OPEN_READWRITE)
        sql_script(self, "PRAGMA synchronous = FULL; PRAGMA secure_delete = ON;"
                         "PRAGMA journal_size_limit = 8388608");
}

static void remove_database(const char *path)
{
    static const char *const endings[] = {"", "-wal", "-shm", "-journal"};
    for (size_t i = 0; i < ARRAY_LENGTH(endings); i++) {
        char *file = xasprintf("%s%s", path, endings[i]);
        unlink(file);
        free(file);
    }
}

/* Built under another name, so that a database is either whole or damaged, never half made. */
static void create_database(store *self)
{
    uint64_t *key_files = NULL;
    size_t count = 0;
    self->failed = !tape_list_files(self->key_tape, &key_files, &count, &self->failure);
    free(key_files);
    if (count > 0)
        store_damaged(self, "it has key files but no database");
    if (self->failed)
        return;
    char *draft = path_join(self->folder, "new.db");
    remove_database(draft);
    remove_database(self->database_path);
    /* SQLite would make the file readable by all; its logs copy this mode. */
    self->failed = !file_create(draft, 0600, "", 0, &self->failure);
    connect_to(self, draft, SQLITE_OPEN_READWRITE);
    schema_create(self);
    /* No secret enters the database, so a write-ahead log is harmless: one sync a commit. */
    sql_script(self, "PRAGMA journal_mode = WAL");
    close_database(self);
    self->failed =
        self->failed ||
        !((rename(draft, self->database_path) == 0 || FAIL_FILE(&self->failure, "rename", draft)) &&
          folder_sync(self->folder, &self->failure));
    free(draft);
}

/* A crash can leave a commit that is readable but not on the disk. Nothing may rest on that. */
static void make_durable(store *self)
{
    sql_reset_all(self);
    sql_script(self, "PRAGMA wal_checkpoint(TRUNCATE)");
    self->failed = self->failed || !folder_sync(self->folder, &self->failure);
}

static void open_database(store *self, bool writing)
{
    if (writing && !store_exists(self->folder))
        create_database(self);
    connect_to(self, self->database_path, writing ? SQLITE_OPEN_READWRITE : SQLITE_OPEN_READONLY);
    schema_check(self);
    if (writing &&
        !sql_value(self, sql_query(self, "SELECT quick_check = 'ok' FROM pragma_quick_check", "")))
        store_damaged(self, "its database fails SQLite's check");
    if (writing)
        schema_upgrade(self);
    schema_load_state(self);
    if (writing)
        make_durable(self);
}

static bool shred_entry(void *folder, const char *name, error_msg *err)
{
    char *path = path_join(folder, name);
    const bool ok = file_shred(path, err);
    free(path);
    return ok;
}

static void replace_database(store *self)
{
    close_database(self);
    remove_database(self->database_path);
    self->failed = !folder_each(self->key_tape, shred_entry, self->key_tape, &self->failure);
    if (!self->failed)
        open_database(self, true);
}

static void start_afresh(store *self)
{
    /* A full, failing or forbidden disk is no reason to give up the history. */
    if (self->failed && self->failure.kind == ERROR_DAMAGED)
        replace_database(self);
    /* Unpaired input still has its original, and may be read again. */
    sql_begin(self);
    sql_script(self, "DELETE FROM fingerprints WHERE input IN"
                     " (SELECT id FROM spooled WHERE position IS NULL);"
                     "DELETE FROM arrivals; DELETE FROM names;"
                     "DELETE FROM spooled; DELETE FROM grants; DELETE FROM streams;"
                     "UPDATE blocks SET status = 'in-flight' WHERE status = 'pending'");
    const store_state old = self->state;
    self->state = (store_state){.id = random_u64() | 1,
                                .salt = {old.salt[0], old.salt[1]},
                                .protocol = old.protocol,
                                .next_input = old.next_input,
                                .next_block = 1,
                                .next_fingerprint = old.next_fingerprint};
    error_msg ignored; /* it stays in the store */
    store_commit(self, &ignored);
}

/* Says so where nothing is lost, or the operator might take the store for broken. */
static void report_failure(const store *self, error_msg *err)
{
    const error_msg *cause = &self->failure;
    if (cause->kind == ERROR_DENIED)
        error_set(err,
                  "%s; no key is lost: all in %s must belong to the daemon's user (see chown -R), "
                  "on a writable disk",
                  cause->text, self->folder);
    else if (cause->kind == ERROR_RESOURCES)
        error_set(err, "%s; no key is lost: start again once that is mended", cause->text);
    else
        *err = *cause;
    err->kind = cause->kind;
}

store *store_open(const char *folder, store_mode mode, error_msg *err)
{
    store *self = xcalloc(1, sizeof *self);
    self->lock = -1;
    self->folder = xstrdup(folder);
    self->database_path = path_join(folder, STORE_DATABASE_NAME);
    self->key_tape = path_join(folder, "keys");
    self->auth_tape = path_join(folder, "auth");
    self->spool = path_join(folder, "spool");

    const bool writing = mode != STORE_READ;
    self->failed = writing && !claim_folder(self, &self->failure);
    if (!self->failed) {
        /* Even a reader makes SQLite's log, which a daemon that is starting must be able to open.
         */
        const bool borrowed = !writing && ownership_borrow(self);
        open_database(self, writing);
        if (borrowed)
            ownership_give_back();
        if (mode == STORE_RESET)
            start_afresh(self);
    }
    if (writing && !self->failed) {
        tapes_sweep(self);
        spooled_sweep(self);
    }
    sql_reset_all(self);
    self->rows_changed = false;
    if (!self->failed)
        return self;
    report_failure(self, err);
    store_close(self);
    return NULL;
}

void store_close(store *self)
{
    if (self == NULL)
        return;
    close_database(self);
    if (self->lock >= 0)
        close(self->lock);
    free(self->erasures);
    free(self->spool);
    free(self->auth_tape);
    free(self->key_tape);
    free(self->database_path);
    free(self->folder);
    free(self);
}

const store_state *store_state_of(const store *self)
{
    return &self->state;
}

const char *store_spool_folder(const store *self)
{
    return self->spool;
}

/* Asking for the room, unlike asking the file system how much is free, also meets quotas. */
bool store_has_room(store *self, uint64_t key_bytes, error_msg *err)
{
    const uint64_t bytes = TAPE_FILE_BYTES + 2 * key_bytes;
    char *path = path_join(self->folder, "room");
    const int descriptor = open(path, O_WRONLY | O_CREAT | O_CLOEXEC, 0600);
    const int reason =
        descriptor < 0 || unlink(path) != 0 ? errno : posix_fallocate(descriptor, 0, (off_t)bytes);
    if (descriptor >= 0)
        close(descriptor);
    free(path);
    return reason == 0 ||
           FAIL(err, "the store in %s needs %llu free bytes to start: %s; make room on its disk",
                self->folder, (unsigned long long)bytes, strerror(reason));
}

void store_start_generations(store *self)
{
    self->counting_generations = self->rows_changed = true;
}

void store_save_soon(store *self)
{
    self->save_soon = true;
}

bool store_commit(store *self, error_msg *err)
{
    const bool changed = self->rows_changed || memcmp(&self->state, &self->saved,
                                                      offsetof(store_state, peer_generation)) != 0;
    if (changed && self->counting_generations)
        self->state.generation++;
    if (changed || self->save_soon)
        schema_save_state(self);
    sql_reset_all(self);
    if (!self->failed && !sqlite3_get_autocommit(self->database))
        sql_row(self, sql_query(self, "COMMIT", ""));
    self->rows_changed = self->save_soon = false;
    tapes_run_erasures(self);
    if (self->failed)
        report_failure(self, err);
    return !self->failed;
}

void counters_set_alphabet(store *self, uint64_t alphabet)
{
    self->state.alphabet = alphabet;
}

void counters_note_peer(store *self, uint64_t id, uint64_t generation)
{
    self->state.peer_id = id;
    self->state.peer_generation = generation;
}

void counters_note_protocol(store *self, uint64_t version)
{
    self->state.protocol = version;
}

void counters_advance_clocks(store *self, uint64_t running_ms, uint64_t pairing_ms)
{
    self->state.running_ms += running_ms;
    self->state.pairing_ms += pairing_ms;
}

void counters_use_input_id(store *self, uint64_t id)
{
    self->state.next_input = id + 1;
}

void counters_use_block_id(store *self, uint64_t id)
{
    self->state.next_block = id + 1;
}

void counters_note_listed(store *self, uint64_t id)
{
    self->state.listed_up_to = id;
}

void counters_skip_symbols(store *self, uint64_t count)
{
    self->state.raw_end += count;
}

uint64_t counters_use_export_number(store *self)
{
    return self->state.files_numbered++;
}

void counters_spend_symbols(store *self, uint64_t end)
{
    self->state.raw_spent = end;
}

void counters_spend_pulses(store *self, pulse_mark end)
{
    self->state.pulses_spent = end;
}

void counters_add_double_clicks(store *self, uint64_t count)
{
    self->state.double_clicks += count;
}

void counters_confirm_key(store *self, uint64_t end)
{
    self->state.key_confirmed = end;
}

void counters_assign_key(store *self, uint64_t end)
{
    self->state.key_assigned = end;
}
