/* The way of an input file: from the inbox to the spool, and on to a partner or to rejected/. */
#ifndef QKDRECON_NODE_FLOW_INTAKE_H
#define QKDRECON_NODE_FLOW_INTAKE_H

#include "common/intake/inbox.h"
#include "node/base/context.h"

typedef struct intake intake;

typedef struct {
    uint64_t unpaired, paired; /* files in the spool */
    uint64_t set_aside;        /* since the start */
    error_msg last_set_aside;
    uint64_t symbols_read; /* of the file being read */
    bool reading;
    double last_arrival; /* of any input, or its pairing */
} intake_status;

intake *intake_open(node *owner, error_msg *err);
/* Cancels the file being read, and starts no other. */
void intake_stop(intake *self);
void intake_close(intake *self);

inbox *intake_inbox(intake *self);
intake_status intake_status_of(const intake *self);
/* Whether so much paired input is waiting that files are left in the inbox. */
bool intake_is_backed_up(const intake *self);

void intake_pair(intake *self, raw_chunk *chunk, uint64_t partner, const entropy_claim *agreed);
void intake_reject(intake *self, const raw_chunk *chunk, const char *reason);

/* Moves the files that the commit has settled, and starts on the next. Symbols before `erasable`
 * are no longer needed. */
bool intake_after_commit(intake *self, uint64_t erasable, error_msg *err);

#endif
