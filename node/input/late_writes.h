/*
 * A file that was only presumed finished may still be open somewhere after it is used and removed.
 * The newest such files are held open for a while, and one that grows is copied to rejected/.
 */
#ifndef QKDRECON_NODE_INPUT_LATE_WRITES_H
#define QKDRECON_NODE_INPUT_LATE_WRITES_H

#include <stdint.h>

#include "lib/base/error.h"

typedef struct late_writes late_writes;

/* Input that was set aside, and the last of it with its reason. */
typedef struct {
    uint64_t count;
    error_msg last;
} set_aside_tally;

/* The path must outlive it. Times are on a monotonic clock. */
late_writes *late_writes_new(const char *rejected_folder);
void late_writes_free(late_writes *self);

/* Before the file is removed. So many of its bytes were used. */
void late_writes_hold(late_writes *self, const char *path, const char *name, uint64_t bytes,
                      double now);
bool late_writes_any_held(const late_writes *self);
void late_writes_check(late_writes *self, double now, set_aside_tally *tally);

/* The reason for which such a file is set aside. */
void late_writes_explain(uint64_t used_bytes, error_msg *reason);

#endif
