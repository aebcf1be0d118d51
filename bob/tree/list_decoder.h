/*
 * Successive cancellation with a list, after Tal and Vardy. It decodes a fully split node from left
 * to right, tries both values wherever a bit is in doubt, and keeps the likeliest paths.
 */
#ifndef QKDRECON_BOB_TREE_LIST_DECODER_H
#define QKDRECON_BOB_TREE_LIST_DECODER_H

#include "bob/tree/belief_kernel.h"

enum {
    LIST_MAX_PATHS = 128
};

typedef struct {
    size_t bits;
    const belief *beliefs;
    const uint64_t *known, *values; /* the bits that are disclosed, after the transform */
    size_t paths;
    double most_surprise; /* in bits: it gives up once even the best path is less likely */
} list_task;

/* Writes up to `paths` words, one after another, that have the disclosed bits. Returns how many. */
size_t list_decode(const list_task *task, uint64_t *words);

#endif
