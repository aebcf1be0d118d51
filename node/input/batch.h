/* A worker's job: takes files from the inbox, and reads them into one file of the spool. */
#ifndef QKDRECON_NODE_INPUT_BATCH_H
#define QKDRECON_NODE_INPUT_BATCH_H

#include "node/input/ingest.h"

/* Enough to make the syncs cheap, and few enough to record in one short turn of the loop. */
enum {
    BATCH_FILES_MAX = 256
};

typedef struct {
    inbox *folder;
    const spool *destination;
    ingest_setup setup;

    double now;
    uint64_t first_id; /* of its chunks, and the number of its spool file */
    size_t room;       /* for so many files; with 0, it only lists the folder */
    size_t left_over;  /* files at the start that were taken earlier; no others are then taken */
    ingestion files[BATCH_FILES_MAX];

    _Atomic size_t count;
    bool stalled; /* nothing of it is in the spool, and all must be read again */
    bool broken;  /* the disk has failed, so the node must stop */
    error_msg problem;
} input_batch;

void batch_run(input_batch *self);

#endif
