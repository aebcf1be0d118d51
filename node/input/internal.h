/*
 * Shared by the files of the intake, and by nobody else. Times are on a monotonic clock.
 *
 * The inbox is the watched folder. A batch takes finished files from it and reads them into the
 * spool. The eraser clears both away again. Each of these two is a worker's job, and they may run
 * at the same time.
 */
#ifndef QKDRECON_NODE_INPUT_INTERNAL_H
#define QKDRECON_NODE_INPUT_INTERNAL_H

#include <stdatomic.h>

#include "node/base/context.h"
#include "node/input/fingerprint.h"
#include "node/input/inbox_watch.h"

/* rejected.c: the folder of input that was set aside. Failures are logged. */

/* How much was set aside, and the last of it with its reason. */
typedef struct {
    uint64_t count;
    error_msg last;
} set_aside_tally;

/* Moves a file there, with its claim. If that fails, it is safe where it is. */
void rejected_move(const char *folder, const char *path, const char *name, const char *reason);

/*
 * A file that was only presumed finished may still be open somewhere after it is used and removed.
 * The newest such files are held open for a while, and one that grows is copied to rejected/.
 */
typedef struct late_writes late_writes;

/* The path must outlive it. */
late_writes *late_writes_new(const char *rejected_folder);
void late_writes_free(late_writes *self);
/* Before the file is removed. So many of its bytes were used. */
void late_writes_hold(late_writes *self, const char *path, const char *name, uint64_t bytes,
                      double now);
bool late_writes_any_held(const late_writes *self);
void late_writes_check(late_writes *self, double now, set_aside_tally *tally);
/* The reason for which such a file is set aside. */
void late_writes_explain(uint64_t used_bytes, error_msg *reason);

/*
 * inbox.c: a finished file is taken by renaming it to .taken/TICKET.NAME, where it stays until it
 * has met its partner or is set aside.
 */

typedef struct inbox inbox;

inbox *inbox_open(const char *folder, double quiet_seconds, error_msg *err);
void inbox_close(inbox *self);
inbox_watch *inbox_watch_of(const inbox *self);
late_writes *inbox_late_writes(const inbox *self);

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

/* batch.c: reads files into one file of the spool. */

/* Enough to make the syncs cheap, and few enough to record in one short turn of the loop. */
enum {
    BATCH_FILES_MAX = 256
};

typedef enum {
    READ_DONE,
    READ_BAD_INPUT,
    READ_STALLED, /* no fault of the input's */
    READ_CANCELLED,
} read_result;

typedef struct {
    spooled_input input; /* whatever the result, it says what went into the spool */
    fingerprint *fingerprints;
    size_t fingerprint_count;
    uint64_t double_clicks;
    read_result result;
    error_msg problem;
} batch_file;

typedef struct {
    inbox *folder;
    const spool *destination;
    const node_config *config;
    uint8_t salt[16];
    double now;
    uint64_t first_id; /* of its inputs, and the number of its spool file */
    size_t room;       /* for so many files; with 0, it only lists the folder */
    size_t left_over;  /* files at the start that were taken earlier; no others are then taken */

    /* The event loop may use these three while the batch runs. */
    atomic_bool cancelled;
    _Atomic size_t count;
    _Atomic uint64_t symbols_read;

    spool_writer *writer;
    void *buffer;
    batch_file files[BATCH_FILES_MAX];
    bool stalled; /* nothing of it is in the spool, and all must be read again */
    bool broken;  /* the disk has failed, so the node must stop */
    error_msg problem;
} input_batch;

void batch_run(input_batch *self);

/*
 * eraser.c: removes files from the inbox or sets them aside, overwrites their symbols in the spool,
 * and forgets inputs that are used up. What it is told to do starts with the next eraser_advance,
 * and so after the commit that decides it.
 */

typedef struct eraser eraser;

/* The counts are the caller's: of paired inputs in the store, and of files set aside. */
eraser *eraser_new(node *owner, inbox *folder, const spool *symbols, uint64_t *paired,
                   set_aside_tally *set_aside);
void eraser_free(eraser *self);

/* The input's file has no more use in the inbox. With a reason, it is set aside. */
void eraser_settle_file(eraser *self, const spooled_input *input, const char *reason);
/* The store has no record of these symbols, or no longer. */
void eraser_discard_symbols(eraser *self, const spooled_input *input);
/* The symbols before `position`, and Alice's events before `pulses`, must be durably spent, and
 * loaded by their blocks. */
void eraser_advance(eraser *self, uint64_t position, pulse_mark pulses);

#endif
