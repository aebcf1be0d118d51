/* File handling that checks every call. Errors name the path and the system's reason. */
#ifndef QKDRECON_LIB_FORMATS_FILES_H
#define QKDRECON_LIB_FORMATS_FILES_H

#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>

#include "lib/base/error.h"

/* FAIL with "cannot VERB PATH: reason from errno", and the kind that goes with it. */
#define FAIL_FILE(err, verb, path) (file_error((err), (verb), (path)), false)
void file_error(error_msg *err, const char *verb, const char *path);

/* Both to free. path_join leaves an absolute name as it is. */
char *path_join(const char *folder, const char *name);
char *path_folder(const char *path);

/* All of it, through interruptions; errno says why not (ENODATA at the end of a file). */
bool file_write_at(int descriptor, const void *data, size_t bytes, uint64_t offset);
bool file_read_at(int descriptor, void *data, size_t bytes, uint64_t offset);

/* A whole regular file of at most `limit` bytes, with a NUL after it; free with secret_free. */
char *file_load(const char *path, size_t limit, size_t *bytes, error_msg *err);
/* The same, but refuses a file that other users can read. */
char *file_load_private(const char *path, size_t limit, size_t *bytes, error_msg *err);

/* Makes a new file, durably, and never replaces one. Leaves nothing behind if it fails. */
bool file_create(const char *path, mode_t mode, const void *data, size_t bytes, error_msg *err);
/* Renames, but has a relative link point to the same place afterwards; errno says why not. */
bool file_move(const char *from, const char *to);
/* Overwrites a range with zeros where it lies, without waiting for the disk. */
bool file_zero(int descriptor, uint64_t offset, uint64_t bytes);
/* Overwrites a file on disk, then removes it. A missing file is no error. */
bool file_shred(const char *path, error_msg *err);

/* Makes the folder and its parents unless they exist. */
bool folder_ensure(const char *path, mode_t mode, error_msg *err);
/* Makes the creations, renames and removals in a folder durable. */
bool folder_sync(const char *path, error_msg *err);
/* Calls visit for each entry but . and .., in byte order, until it returns false. */
bool folder_each(const char *path, bool (*visit)(void *context, const char *name, error_msg *err),
                 void *context, error_msg *err);

#endif
