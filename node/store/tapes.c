#include "node/store/tapes.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "lib/base/memory.h"
#include "lib/formats/files.h"
#include "node/store/grants.h"
#include "node/store/internal.h"

/* A tape's files. */

/* The piece of a range that lies in one file. */
typedef struct {
    const char *tape, *path;
    int descriptor;
    uint64_t offset; /* in the file */
    uint64_t done;   /* bytes of the range before this piece */
    size_t bytes;
    uint8_t *scratch; /* twice `bytes` long */
} piece;

typedef bool piece_action(const piece *here, void *data, error_msg *err);

static char *file_path(const char *tape, uint64_t position)
{
    return xasprintf("%s/%016" PRIx64, tape, position / TAPE_FILE_BYTES);
}

static bool each_piece(const char *tape, uint64_t position, uint64_t bytes, int flags,
                       piece_action *action, void *data, error_msg *err)
{
    bool ok = true;
    for (piece here = {.tape = tape}; ok && here.done < bytes; here.done += here.bytes) {
        char *path = file_path(tape, position + here.done);
        here.path = path;
        here.offset = (position + here.done) % TAPE_FILE_BYTES;
        const uint64_t room = TAPE_FILE_BYTES - here.offset;
        here.bytes = (size_t)(bytes - here.done < room ? bytes - here.done : room);
        here.scratch = secret_alloc(2, here.bytes);
        here.descriptor = open(path, flags | O_CLOEXEC, 0600);
        ok = action(&here, data, err);
        if (here.descriptor >= 0)
            close(here.descriptor);
        secret_free(here.scratch);
        free(path);
    }
    return ok;
}

static bool write_piece(const piece *here, void *data, error_msg *err)
{
    if (here->descriptor < 0)
        return FAIL_FILE(err, "create", here->path);
    const uint8_t *bytes = *(const uint8_t **)data + here->done;
    for (size_t i = 0; i < here->bytes; i++)
        here->scratch[i] = (uint8_t)~bytes[i];
    /* The full length marks a file whose name is known to be durable. */
    if (lseek(here->descriptor, 0, SEEK_END) < (off_t)(2 * TAPE_FILE_BYTES)) {
        if (!folder_sync(here->tape, err))
            return false;
        if (ftruncate(here->descriptor, 2 * TAPE_FILE_BYTES) != 0)
            return FAIL_FILE(err, "write", here->path);
    }
    return (file_write_at(here->descriptor, bytes, here->bytes, here->offset) &&
            file_write_at(here->descriptor, here->scratch, here->bytes,
                          TAPE_FILE_BYTES + here->offset) &&
            fdatasync(here->descriptor) == 0) ||
           FAIL_FILE(err, "write", here->path);
}

bool tape_write(const char *tape, uint64_t position, const uint8_t *data, size_t bytes,
                error_msg *err)
{
    return each_piece(tape, position, bytes, O_WRONLY | O_CREAT, write_piece, &data, err);
}

static bool load_both_halves(const piece *here)
{
    return here->descriptor >= 0 &&
           file_read_at(here->descriptor, here->scratch, here->bytes, here->offset) &&
           file_read_at(here->descriptor, here->scratch + here->bytes, here->bytes,
                        TAPE_FILE_BYTES + here->offset);
}

static bool read_piece(const piece *here, void *out, error_msg *err)
{
    if (!load_both_halves(here))
        return FAIL_FILE(err, "read", here->path);
    uint8_t all_differ = 0xff;
    for (size_t i = 0; i < here->bytes; i++)
        all_differ &= here->scratch[i] ^ here->scratch[here->bytes + i];
    if (all_differ != 0xff)
        return FAIL_AS(err, ERROR_DAMAGED, "bytes of %s are erased or altered", here->path);
    if (out != NULL)
        memcpy((uint8_t *)out + here->done, here->scratch, here->bytes);
    return true;
}

/* Pages that are already blank are skipped: filling a hole could fail on a full disk. */
static bool erase_pages(const piece *here, const uint8_t *contents, uint64_t offset)
{
    enum {
        PAGE = 4096
    };
    size_t run_start = 0;
    for (size_t at = 0, step; at < here->bytes; at += step) {
        const size_t room = PAGE - (size_t)((offset + at) % PAGE);
        step = here->bytes - at < room ? here->bytes - at : room;
        if (!secret_is_zero(contents + at, step))
            continue;
        if (!file_zero(here->descriptor, offset + run_start, at - run_start))
            return false;
        run_start = at + step;
    }
    return file_zero(here->descriptor, offset + run_start, here->bytes - run_start);
}

static bool erase_piece(const piece *here, void *unused, error_msg *err)
{
    (void)unused;
    /* Only a file of full length has been written to. */
    if (!load_both_halves(here))
        return errno == ENOENT || errno == ENODATA || FAIL_FILE(err, "erase", here->path);
    return (erase_pages(here, here->scratch, here->offset) &&
            erase_pages(here, here->scratch + here->bytes, TAPE_FILE_BYTES + here->offset)) ||
           FAIL_FILE(err, "erase", here->path);
}

static bool drop_piece(const piece *here, void *unused, error_msg *err)
{
    if (here->descriptor < 0 && errno == ENOENT)
        return true;
    /* Without the sync, the kernel would drop the zeros along with the file. */
    return erase_piece(here, unused, err) &&
           ((fdatasync(here->descriptor) == 0 && unlink(here->path) == 0) ||
            FAIL_FILE(err, "remove", here->path));
}

typedef struct {
    uint64_t *starts;
    size_t count;
} file_list;

static bool list_file(void *context, const char *name, error_msg *err)
{
    (void)err;
    file_list *list = context;
    if (strlen(name) == 16 && strspn(name, "0123456789abcdef") == 16) {
        list->starts = xrealloc(list->starts, list->count + 1, sizeof *list->starts);
        list->starts[list->count++] = strtoull(name, NULL, 16) * TAPE_FILE_BYTES;
    }
    return true;
}

bool tape_list_files(const char *tape, uint64_t **starts, size_t *count, error_msg *err)
{
    file_list list = {0};
    const bool ok = folder_each(tape, list_file, &list, err);
    *starts = list.starts;
    *count = list.count;
    return ok;
}

/* The store's two tapes. A failure sticks to the store. */

static void write_tape(store *self, const char *tape, uint64_t *end, const uint8_t *data,
                       size_t bytes)
{
    self->failed = self->failed || !tape_write(tape, *end, data, bytes, &self->failure);
    *end += bytes;
}

/* With `out` NULL, it only checks. */
static bool read_tape(store *self, const char *tape, uint64_t position, uint8_t *out,
                      uint64_t bytes)
{
    error_msg cause;
    if (self->failed || each_piece(tape, position, bytes, O_RDONLY, read_piece, out, &cause))
        return !self->failed;
    if (cause.kind == ERROR_DAMAGED || cause.kind == ERROR_MISSING)
        store_damaged(self, cause.text);
    else
        store_fail(self, &cause);
    return false;
}

/* Overwrites in place whatever is there, without waiting for the disk. */
static void erase_now(store *self, const char *tape, uint64_t from, uint64_t to)
{
    if (from < to)
        self->failed = self->failed || !each_piece(tape, from, to - from, O_RDWR, erase_piece, NULL,
                                                   &self->failure);
}

/* Shreds the file that starts at a position. */
static void drop_file(store *self, const char *tape, uint64_t start)
{
    self->failed = self->failed || !each_piece(tape, start, TAPE_FILE_BYTES, O_RDWR, drop_piece,
                                               NULL, &self->failure);
}

void tapes_append(store *self, const uint8_t *auth, size_t auth_bytes, const uint8_t *key,
                  size_t key_bytes)
{
    write_tape(self, self->auth_tape, &self->state.auth_end, auth, auth_bytes);
    write_tape(self, self->key_tape, &self->state.key_end, key, key_bytes);
}

/* After the next commit. */
static void erase_later(store *self, const char *tape, uint64_t position, uint64_t bytes)
{
    if (bytes == 0)
        return;
    erasure *last = self->erasure_count > 0 ? &self->erasures[self->erasure_count - 1] : NULL;
    if (last != NULL && last->tape == tape && last->position + last->bytes == position) {
        last->bytes += bytes;
        return;
    }
    self->erasures = xrealloc(self->erasures, self->erasure_count + 1, sizeof *self->erasures);
    self->erasures[self->erasure_count++] = (erasure){tape, position, bytes};
}

void tapes_truncate(store *self, uint64_t auth_end, uint64_t key_end)
{
    erase_later(self, self->auth_tape, auth_end, self->state.auth_end - auth_end);
    erase_later(self, self->key_tape, key_end, self->state.key_end - key_end);
    self->state.auth_end = auth_end;
    self->state.key_end = key_end;
    /* A later commit would erase whatever is appended in the meantime. */
    error_msg ignored;
    store_commit(self, &ignored);
}

bool tapes_read_key(store *self, uint64_t position, uint8_t *out, size_t bytes)
{
    return read_tape(self, self->key_tape, position, out, bytes);
}

void tapes_erase_key(store *self, uint64_t position, uint64_t bytes)
{
    erase_later(self, self->key_tape, position, bytes);
}

void tapes_spend_auth(store *self, uint64_t end)
{
    store_state *state = &self->state;
    if (end <= state->auth_next)
        return;
    REQUIRE(end <= state->auth_end);
    erase_later(self, self->auth_tape, state->auth_next, end - state->auth_next);
    state->auth_next = end;
}

bool tapes_take_auth(store *self, uint64_t position, uint8_t *out, size_t bytes)
{
    const store_state *state = &self->state;
    if (position < state->auth_next || position > state->auth_end ||
        bytes > state->auth_end - position ||
        !read_tape(self, self->auth_tape, position, out, bytes))
        return false;
    tapes_spend_auth(self, position + bytes);
    return true;
}

void tapes_import_pool(store *self, uint64_t pool_id, uint64_t position, const uint8_t *keys,
                       size_t bytes)
{
    store_state *state = &self->state;
    REQUIRE(position >= state->auth_end);
    tapes_spend_auth(self, state->auth_end);
    state->auth_pool = pool_id;
    state->auth_next = state->auth_end = position;
    write_tape(self, self->auth_tape, &state->auth_end, keys, bytes);
    sql_change(self, sql_query(self, "INSERT INTO auth_pools VALUES (?)", "i", pool_id));
}

bool tapes_pool_was_imported(store *self, uint64_t pool_id)
{
    return sql_value(self, sql_query(self, "SELECT 1 FROM auth_pools WHERE id = ?", "i", pool_id));
}

/* Removes a file if it holds nothing of use and never will again. */
static void drop_if_used_up(store *self, const char *tape, uint64_t start)
{
    const uint64_t end = start + TAPE_FILE_BYTES;
    const bool used_up = tape == self->auth_tape
                             ? end <= self->state.auth_next
                             : end <= self->state.key_assigned && !grants_overlap(self, start, end);
    if (used_up)
        drop_file(self, tape, start);
}

void tapes_run_erasures(store *self)
{
    for (size_t i = 0; i < self->erasure_count; i++) {
        const erasure *next = &self->erasures[i];
        const uint64_t end = next->position + next->bytes;
        erase_now(self, next->tape, next->position, end);
        for (uint64_t start = next->position - next->position % TAPE_FILE_BYTES; start < end;
             start += TAPE_FILE_BYTES)
            drop_if_used_up(self, next->tape, start);
    }
    self->erasure_count = 0;
}

/* The sweep at a start. */

/* A walk along one tape, from live range to live range. */
typedef struct {
    store *owner;
    const char *tape;
    uint64_t *files;
    size_t file_count, next_file;
    uint64_t swept;
} sweep;

static sweep sweep_start(store *self, const char *tape)
{
    sweep walk = {.owner = self, .tape = tape};
    self->failed =
        self->failed || !tape_list_files(tape, &walk.files, &walk.file_count, &self->failure);
    return walk;
}

/* Erases from the last live range up to this one, and checks this one. */
static void sweep_past(sweep *walk, uint64_t from, uint64_t to)
{
    for (; walk->next_file < walk->file_count; walk->next_file++) {
        const uint64_t start = walk->files[walk->next_file], end = start + TAPE_FILE_BYTES;
        if (start >= walk->swept && end <= from)
            drop_file(walk->owner, walk->tape, start);
        else
            erase_now(walk->owner, walk->tape, start > walk->swept ? start : walk->swept,
                      end < from ? end : from);
        if (end > from)
            break;
    }
    read_tape(walk->owner, walk->tape, from, NULL, to - from);
    walk->swept = to;
}

static void sweep_finish(sweep *walk, uint64_t unused_from, uint64_t unused_to)
{
    if (unused_from < unused_to)
        sweep_past(walk, unused_from, unused_to);
    sweep_past(walk, UINT64_MAX, UINT64_MAX);
    free(walk->files);
}

void tapes_sweep(store *self)
{
    sweep auth = sweep_start(self, self->auth_tape);
    sweep_finish(&auth, self->state.auth_next, self->state.auth_end);

    sweep keys = sweep_start(self, self->key_tape);
    key_grant grant;
    for (uint64_t at = 0; grants_from(self, at, &grant); at = grant.position + 1) {
        if (grant.position < keys.swept || grant_end(&grant) > self->state.key_assigned)
            store_damaged(self, "assigned keys overlap");
        for (size_t first = 0, last = 0; first < grant.count; first = last + 1) {
            for (last = first; last < grant.count && grant_is_awaited(&grant, last);)
                last++;
            if (last > first)
                sweep_past(&keys, grant.position + first * grant.key_bytes,
                           grant.position + last * grant.key_bytes);
        }
    }
    sweep_finish(&keys, self->state.key_assigned, self->state.key_end);
}
