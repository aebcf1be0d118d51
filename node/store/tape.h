/*
 * An endless array of secret bytes, kept in a folder as one file for each MiB. A file holds its
 * bytes and then their complements. Damaged, missing or erased bytes therefore cannot be read as
 * key, and unlike a checksum, this says nothing about a byte once it is erased.
 */
#ifndef QKDRECON_NODE_STORE_TAPE_H
#define QKDRECON_NODE_STORE_TAPE_H

#include <stddef.h>
#include <stdint.h>

#include "lib/base/error.h"

#define TAPE_FILE_BYTES (UINT64_C(1) << 20)

/* Durable on return. */
bool tape_write(const char *tape, uint64_t position, const uint8_t *data, size_t bytes,
                error_msg *err);
/* With `out` NULL, it only checks. */
bool tape_read(const char *tape, uint64_t position, uint8_t *out, uint64_t bytes, error_msg *err);
/* Overwrites in place whatever is there, without waiting for the disk. */
bool tape_erase(const char *tape, uint64_t position, uint64_t bytes, error_msg *err);
/* Shreds the file that starts at a position. */
bool tape_drop_file(const char *tape, uint64_t position, error_msg *err);

/* Where each file starts, ascending. The caller frees the list, also after a failure. */
bool tape_list_files(const char *tape, uint64_t **starts, size_t *count, error_msg *err);

#endif
