/*
 * Puts a device's chunks into the inbox exactly once, across crashes too. A chunk is first written
 * under a hidden name. Recording its number makes it safe; it is then renamed into view.
 */
#ifndef QKDRECON_NODE_INPUT_DEVICE_SHELF_H
#define QKDRECON_NODE_INPUT_DEVICE_SHELF_H

#include <stddef.h>
#include <stdint.h>

#include "lib/base/error.h"

/* A chunk's name goes on with its number, in twenty digits. */
#define SHELF_NAME_PREFIX "chunk-"

enum {
    SHELF_CHUNKS_MAX = 1024,
    SHELF_BYTES_MAX = 1 << 30
};

/* One thread at a time may use it. */
typedef struct device_shelf device_shelf;

/* Finishes or discards what a crash left behind. */
device_shelf *shelf_open(const char *inbox_path, error_msg *err);
void shelf_close(device_shelf *shelf);

/* One more than the highest safe number; 0 at first. */
uint64_t shelf_next(const device_shelf *shelf);
/* A number below shelf_next succeeds, and nothing is stored. The claim may be empty. */
bool shelf_put(device_shelf *shelf, uint64_t number, const void *npy, size_t npy_bytes,
               const void *claim, size_t claim_bytes, error_msg *err);
/* Whether as many chunks or bytes as the limits allow wait for the daemon or for a partner. */
bool shelf_is_full(const device_shelf *shelf);

#endif
