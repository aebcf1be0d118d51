/*
 * The intake sees an input on its way: from the inbox to the spool, and on to a partner or to
 * rejected/. The event loop keeps the records, and workers handle the files.
 */
#ifndef QKDRECON_NODE_INPUT_INTAKE_H
#define QKDRECON_NODE_INPUT_INTAKE_H

#include "node/base/context.h"
#include "node/input/inbox_watch.h"

typedef struct intake intake;

typedef struct {
    uint64_t in_inbox;   /* files that are not in the spool yet */
    uint64_t unfinished; /* those of them that may still be written to, or cannot be read */
    uint64_t reading;    /* those of them that are being read */
    uint64_t symbols_read;
    bool catching_up;          /* there are finished files to read, or may be */
    error_msg problem;         /* why some or all input is not taken, or empty */
    uint64_t unpaired, paired; /* files in the spool */
    uint64_t set_aside;        /* since the start */
    error_msg last_set_aside;
} intake_status;

intake *intake_open(node *owner, error_msg *err);
/* Cancels the files being read, and starts on no other. */
void intake_stop(intake *self);
void intake_close(intake *self);

inbox_watch *intake_watch(const intake *self);
intake_status intake_status_of(const intake *self);
/* Whether so much paired input is waiting that files are left in the inbox. */
bool intake_is_backed_up(const intake *self);

void intake_pair(intake *self, spooled_input *input, uint64_t partner, uint64_t length);
void intake_reject(intake *self, const spooled_input *input, const char *reason);

/* Starts the work that the commit has settled. Symbols before `erasable` are no longer needed. */
void intake_after_commit(intake *self, uint64_t erasable, pulse_mark erasable_pulses);

#endif
