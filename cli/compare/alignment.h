/* The best way to lay two files side by side: the order of their bits, and a track through them. */
#ifndef QKDRECON_CLI_COMPARE_ALIGNMENT_H
#define QKDRECON_CLI_COMPARE_ALIGNMENT_H

#include "cli/compare/track.h"

enum {
    ALIGNMENT_ALPHABET_MAX = 4096,
    ALIGNMENT_BATCH = 4096
};

/* A way in which two programs may disagree on how to store bits. */
typedef struct {
    uint32_t alphabet; /* where it can occur; 0 for any power of two above 2 */
    unsigned mask;     /* as in symbol_view */
    bool reverses_symbol;
    const char *what; /* is in the opposite order */
} bit_order;

/* It points into itself and to the symbols, so none of them may move. */
typedef struct {
    track path;             /* complete: it has a piece even if the sides are unrelated */
    bool related;           /* whether any piece agrees better than chance */
    const bit_order *order; /* NULL if it is the same on both sides */
    bool alice_reordered;   /* and not Bob */
    uint16_t reversed[ALIGNMENT_ALPHABET_MAX];
} alignment;

void alignment_find(alignment *fit, uint32_t alphabet, symbol_view alice, symbol_view bob);
/* Whether it differs from the files as they stand. */
bool alignment_mends(const alignment *fit);

/* Start one as {fit}. */
typedef struct {
    const alignment *fit;
    size_t piece;
    int64_t place; /* Alice's, of the first pair in the batch */
    size_t count;
    uint16_t alice[ALIGNMENT_BATCH], bob[ALIGNMENT_BATCH];
} aligned_batch;

/* Fetches the next pairs, with every fault undone. At the end it wipes the batch and is false. */
bool alignment_next(aligned_batch *batch);

#endif
