/*
 * Successive cancellation with a list, after Tal and Vardy. It decodes a fully split branch from
 * left to right, tries both values wherever a bit is in doubt, and keeps the likeliest paths.
 */
#ifndef QKDRECON_LIB_SCHEMES_TREE_BOB_LIST_H
#define QKDRECON_LIB_SCHEMES_TREE_BOB_LIST_H

#include "lib/schemes/tree/bob_kernel.h"

enum {
    LIST_MAX_PATHS = 1024
};

typedef struct {
    size_t bits;
    const belief *beliefs;
    const uint64_t *known, *values; /* the bits that are disclosed, after the transform */
    size_t paths;
} list_task;

typedef struct {
    size_t words;
    /* The largest share of the disclosed bits, over any long head of the frame, that went spare. */
    double slack;
} list_result;

/*
 * Writes up to `paths` words, one after another, that have the disclosed bits and a fair chance of
 * being Alice's. Any others would only give her digest more chances to be met by accident.
 */
list_result list_decode(const list_task *task, uint64_t *words);

#endif
