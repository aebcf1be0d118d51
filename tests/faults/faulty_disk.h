/*
 * Stands in for the C library's calls that change files, in the product and in SQLite alike. It
 * can fail them, and it remembers what no sync has covered, so that a power cut can take that back.
 */
#ifndef QKDRECON_TESTS_FAULTY_DISK_H
#define QKDRECON_TESTS_FAULTY_DISK_H

#include <stdbool.h>
#include <stddef.h>

#include "lib/base/prng.h"

typedef struct disk disk;

/* One node's. */
struct disk {
    const char *removed; /* a folder for files whose removal may yet be undone */
    /* Before each step. Of a run of writes to one file, only the first two count. */
    void (*before_step)(void *context, disk *self);
    void *context;

    bool dead;      /* its process is gone, so nothing more happens */
    bool full;      /* nothing can grow */
    bool fail_next; /* with EIO. As in Linux, a later sync skips what a failed one should have. */

    struct change *unsynced; /* the newest first */
    int last_written;
    size_t writes_in_a_row;
};

void disk_attach(disk *self);
void disk_detach(disk *self);
/* Calls go to this disk from now on; with NULL they are the test's own, and only syncs count. */
void disk_select(disk *self);

/* Undoes every unsynced change or, given a generator, some writes and the latest names. */
void disk_lose_power(disk *self, prng *chance);

#endif
