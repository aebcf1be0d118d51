#include "cli/link/pair_keys.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include "cli/output/output.h"
#include "common/log.h"
#include "lib/base/memory.h"
#include "lib/formats/files.h"
#include "node/store/tapes.h"

const char *const key_file_format_names[] = {"raw", "hex", NULL};

enum {
    PIECE_BYTES = 1 << 18,
    HEX_LINE_BYTES = 32 /* a 256-bit key a line */
};

/* "DIR/alice.key" for the number 0, and otherwise "DIR/alice.key.NUMBER"; to free. */
static char *key_path(const char *folder, int side, unsigned number)
{
    return number == 0 ? xasprintf("%s/%s.key", folder, side_names[side])
                       : xasprintf("%s/%s.key.%u", folder, side_names[side], number);
}

bool pair_keys_possible(const char *folder, const char *const inputs[SIDES], error_msg *err)
{
    bool ok = true;
    for (int side = 0; ok && side < SIDES; side++) {
        char *path = key_path(folder, side, 0);
        ok = output_spares(path, inputs, SIDES, "give another folder for --out", err);
        free(path);
    }
    return ok;
}

/* Without a branch or a table, whose timing would depend on the key. */
static char hex_digit(unsigned value)
{
    return (char)('0' + value + ((9 - value) >> 8 & ('a' - '0' - 10)));
}

static size_t spell_hex(char *out, const uint8_t *key, size_t bytes)
{
    size_t length = 0;
    for (size_t i = 0; i < bytes; i++) {
        out[length++] = hex_digit(key[i] >> 4);
        out[length++] = hex_digit(key[i] & 15U);
        if ((i + 1) % HEX_LINE_BYTES == 0 || i + 1 == bytes)
            out[length++] = '\n';
    }
    return length;
}

static bool copy_key(store *from, int descriptor, const char *path, key_file_format format,
                     error_msg *err)
{
    const uint64_t bytes = store_state_of(from)->key_confirmed;
    uint8_t *piece = secret_alloc(PIECE_BYTES, 1);
    char *hex = format == KEY_FILE_HEX ? secret_alloc(PIECE_BYTES, 3) : NULL;
    bool ok = true;
    for (uint64_t at = 0, written = 0; ok && at < bytes; at += PIECE_BYTES) {
        size_t length = bytes - at < PIECE_BYTES ? (size_t)(bytes - at) : PIECE_BYTES;
        ok = tapes_read_key(from, at, piece, length) || store_commit(from, err);
        if (hex != NULL)
            length = spell_hex(hex, piece, length);
        ok = ok && (file_write_at(descriptor, hex != NULL ? (void *)hex : piece, length, written) ||
                    FAIL_FILE(err, "write", path));
        written += length;
    }
    secret_free(hex);
    secret_free(piece);
    return ok && (fsync(descriptor) == 0 || FAIL_FILE(err, "write", path));
}

static bool write_draft(store *from, const char *path, key_file_format format, error_msg *err)
{
    const int descriptor = open(path, O_WRONLY | O_CREAT | O_CLOEXEC, 0600);
    if (descriptor < 0)
        return FAIL_FILE(err, "create", path);
    const bool ok = copy_key(from, descriptor, path, format, err);
    close(descriptor);
    return ok;
}

/* Whether either side has a file of this number, or one that is more than an empty file. */
static bool is_taken(const char *folder, unsigned number, bool by_contents)
{
    bool taken = false;
    for (int side = 0; side < SIDES; side++) {
        char *path = key_path(folder, side, number);
        struct stat status;
        taken |= lstat(path, &status) == 0 &&
                 (!by_contents || !S_ISREG(status.st_mode) || status.st_size > 0);
        free(path);
    }
    return taken;
}

/* Both sides get the same number, so that the keys which belong together stay together. */
static bool keep_earlier_keys(const char *folder, error_msg *err)
{
    if (!is_taken(folder, 0, true))
        return true;
    unsigned number = 1;
    while (is_taken(folder, number, false))
        number++;
    bool ok = true;
    for (int side = 0; ok && side < SIDES; side++) {
        char *path = key_path(folder, side, 0), *kept = key_path(folder, side, number);
        if (rename(path, kept) == 0)
            log_line(LOG_NOTICE, "the earlier %s is kept as %s", path, kept);
        else
            ok = errno == ENOENT || FAIL_FILE(err, "rename", path);
        free(kept);
        free(path);
    }
    return ok && folder_sync(folder, err);
}

static bool put_in_place(char *const drafts[SIDES], const char *folder, error_msg *err)
{
    /* Runs that share the folder take turns, where its file system has locks. */
    const int lock = open(folder, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (lock < 0)
        return FAIL_FILE(err, "open", folder);
    flock(lock, LOCK_EX);
    bool ok = keep_earlier_keys(folder, err);
    for (int side = 0; ok && side < SIDES; side++) {
        char *path = key_path(folder, side, 0);
        ok = rename(drafts[side], path) == 0 || FAIL_FILE(err, "write", path);
        free(path);
    }
    close(lock);
    return ok && folder_sync(folder, err);
}

bool pair_keys_write(const daemon_pair *daemons, store *const stores[SIDES], const char *folder,
                     key_file_format format, error_msg *err)
{
    /* Both are written in the scratch folder first, so a failure leaves the old pair in place. */
    char *drafts[SIDES];
    bool ok = true;
    for (int side = 0; side < SIDES; side++) {
        drafts[side] = path_join(daemons->folders[side], "key");
        ok = ok && write_draft(stores[side], drafts[side], format, err);
    }
    ok = ok && put_in_place(drafts, folder, err);
    free(drafts[SIDE_ALICE]);
    free(drafts[SIDE_BOB]);
    return ok;
}
