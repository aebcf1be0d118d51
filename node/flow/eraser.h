/* Overwrites spent symbols in the spool, on a worker, and forgets chunks that are used up. */
#ifndef QKDRECON_NODE_FLOW_ERASER_H
#define QKDRECON_NODE_FLOW_ERASER_H

#include "common/store/spool.h"
#include "node/base/context.h"

enum {
    ERASER_BATCH = 256
};

typedef struct {
    node *owner;
    const spool *symbols;
    uint64_t *paired;        /* the count of paired chunks in the store */
    uint64_t erased, target; /* positions in the stream */
    bool busy;

    job work;
    struct {
        spool_span span;
        bool last; /* of its chunk */
    } parts[ERASER_BATCH];
    size_t count;
    bool failed;
    error_msg problem;
} eraser;

/* The symbols before `position` must be durably spent, and loaded by their blocks. */
void eraser_advance(eraser *self, uint64_t position);

#endif
