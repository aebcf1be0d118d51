/*
 * The watched folder. A finished file is taken by renaming it to .taken/TICKET.NAME, where it stays
 * until it has met its partner, or moves on to rejected/ with a note of the reason.
 *
 * One worker may take files while another disposes of them. Times are on a monotonic clock.
 */
#ifndef QKDRECON_NODE_INPUT_INBOX_H
#define QKDRECON_NODE_INPUT_INBOX_H

#include <stdint.h>

#include "lib/block/inputs.h"
#include "node/input/inbox_watch.h"
#include "node/input/late_writes.h"

typedef struct inbox inbox;

/* How an input was taken. */
typedef struct {
    uint64_t ticket;
    uint64_t bytes; /* that it had then */
    bool presumed;  /* finished, only because it had not changed for a while */
} input_origin;

inbox *inbox_open(const char *folder, double quiet_seconds, error_msg *err);
void inbox_close(inbox *self);
inbox_watch *inbox_watch_of(const inbox *self);

/* Visits what was taken and is still there. */
bool inbox_each_taken(inbox *self, void (*visit)(void *context, uint64_t ticket, const char *name),
                      void *context, error_msg *err);
/* Where a taken file is, and its claim, which this takes along if it has not yet. Both to free. */
char *inbox_taken_path(const inbox *self, uint64_t ticket, const char *name);
char *inbox_taken_claim(const inbox *self, uint64_t ticket, const char *name);
/* Makes all moves and removals durable. */
bool inbox_sync(const inbox *self, error_msg *err);

/* Lists the folder if that is due, and makes it again if it has been removed. */
void inbox_scan(inbox *self, double now);
/* Takes the next finished file, under the ticket in `origin`. It may give up while more are due. */
bool inbox_take(inbox *self, double now, char name[INPUT_NAME_MAX + 1], input_origin *origin);

/* Removes a file whose symbols are used, unless that would lose something. */
void inbox_remove(inbox *self, const char *name, const input_origin *origin, double now,
                  set_aside_tally *tally);
void inbox_set_aside(inbox *self, const char *name, const input_origin *origin, const char *reason,
                     set_aside_tally *tally);
late_writes *inbox_late_writes(const inbox *self);

#endif
