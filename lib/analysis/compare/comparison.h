/*
 * Two files of symbols or events, read side by side: exact counts as they stand, the faults that
 * keep them from matching, and the counts again once those are undone.
 */
#ifndef QKDRECON_LIB_ANALYSIS_COMPARE_COMPARISON_H
#define QKDRECON_LIB_ANALYSIS_COMPARE_COMPARISON_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "lib/base/symbols.h"
#include "lib/formats/events/event_reader.h"
#include "lib/formats/keys/reader.h"

enum {
    /* The counts take in all of the files; faults are looked for in this many symbols. */
    COMPARISON_ALIGNED_MAX = 1 << 27,
    TALLY_STRETCHES_MAX = 250,
    TRACK_PIECES_MAX = 256,
    ALIGNMENT_BATCH = 4096,
    FINDINGS_MAX = 24
};

typedef struct {
    uint64_t symbols, errors;
} error_count;

/* Exact counts over pairs of symbols: errors, their course along the file, and confusions. */
typedef struct {
    uint32_t alphabet;
    error_count total;
    uint64_t *confusions;     /* at [Bob's symbol * alphabet + Alice's] */
    uint64_t *differences;    /* by Bob's symbol less Alice's, modulo the alphabet */
    uint64_t stretch_symbols; /* a round number */
    size_t stretch_count;
    error_count course[TALLY_STRETCHES_MAX];
} tally;

/* Not a number if there are no symbols. */
double error_rate_of(error_count count);
/* H(X|Y) of the counted pairs, in bits a symbol. Few pairs for the alphabet make it too small. */
double tally_conditional_entropy(const tally *counts);
/* H(Y - X), which is at least H(X|Y) and needs far fewer pairs. */
double tally_difference_entropy(const tally *counts);
/* The share of Alice's commonest symbol. */
double tally_commonest_share(const tally *counts);
/* A difference as the number nearest to zero. */
int signed_difference(uint32_t difference, uint32_t alphabet);

/* One side's symbols, seen in another order or under other labels without copying them. */
typedef struct {
    const uint16_t *symbols;
    int64_t count;
    int64_t mask;           /* place i shows symbol i ^ mask, so 7 reverses each group of eight */
    const uint16_t *labels; /* what each symbol is shown as; NULL for itself */
} symbol_view;

/* Places in a view: from `first` up to `end`. */
typedef struct {
    int64_t first, end;
} place_range;

static inline int64_t range_length(place_range range)
{
    return range.end - range.first;
}

/* Bob's symbol at place i + offset, inverted if so, is Alice's at i plus the shift. */
typedef struct {
    place_range places; /* Alice's */
    int64_t offset;
    bool inverted;
    uint16_t shift; /* 0 for bits */
} piece;

/* The pieces are in order, and neighbours differ. There may be gaps between them. */
typedef struct {
    uint32_t alphabet;
    symbol_view alice, bob;
    piece pieces[TRACK_PIECES_MAX];
    size_t count;
    double explained; /* the symbols that the pieces predict, beyond chance */
} track;

/* A way in which two programs may disagree on how to store bits. */
typedef struct {
    uint32_t alphabet; /* where it can occur; 0 for any power of two above 2 */
    unsigned mask;     /* as in symbol_view */
    bool reverses_symbol;
    const char *what; /* is in the opposite order */
} bit_order;

/*
 * The best way to lay two files side by side: the order of their bits, and a track through them.
 * It points into itself and to the symbols, so none of them may move.
 */
typedef struct {
    track path;             /* complete: it has a piece even if the sides are unrelated */
    bool related;           /* whether any piece agrees better than chance */
    const bit_order *order; /* NULL if it is the same on both sides */
    bool alice_reordered;   /* and not Bob */
    uint16_t reversed[ALPHABET_MAX];
} alignment;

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

/* Two files of events, sifted on one machine. Everything in twos has Alice's first. */
typedef struct {
    uint16_t *symbols[2]; /* where the bases are equal, without double clicks or any inversion */
    size_t count;
    char *readings[2];
    bool listed[2];                     /* the side names its pulses */
    int64_t offsets[2];                 /* as given */
    error_count by_bases[BASES][BASES]; /* of all pulses that both have */

    /* If the pulses agree far better when Bob's number is taken as this much too high; else 0. */
    int64_t slip;
    error_count after_slip;
} event_join;

typedef struct {
    const char *path;
    source_options options; /* with the format settled */
    char *reading;          /* in words */
    uint64_t column, symbols;
    uint16_t smallest, largest; /* before any inversion */
    uint16_t *head;
    const uint16_t *sifted; /* read instead of the file, if that holds events */
    size_t sifted_count;
} compared_file;

typedef struct {
    compared_file alice, bob;
    uint32_t alphabet; /* as given, unless the symbols clearly need fewer or none was given */
    tally standing;
    alignment fit;
    tally mended;       /* unused unless alignment_mends */
    bool relabelled;    /* Bob's symbols tell Alice's well, but by no shift or inversion */
    bool same_data;     /* both sides were read from one file and column */
    event_join *events; /* NULL for sifted files */
} comparison;

/* Is told what a comparison meets while it counts. Either function may be NULL. */
typedef struct {
    void (*differs)(void *context, uint64_t place); /* for each error in turn, from 0 */
    /* The share that is counted. The last call, and only that, gives 1, even after a failure. */
    void (*progress)(void *context, double share);
    void *context;
} comparison_observer;

/* Alice's come first. The observer may be NULL. */
comparison *comparison_new(const char *const paths[2], const source_options options[2],
                           const comparison_observer *observer, error_msg *err);
/* The same for the symbols that are left of two files of events. If none are, it fails, and the
 * error is a finding. */
comparison *comparison_of_events(const char *const paths[2], const event_settings sides[2],
                                 const comparison_observer *observer, bool *nothing_left,
                                 error_msg *err);
void comparison_free(comparison *self);

/* The counts with every fault undone. */
const tally *comparison_aligned(const comparison *self);

/* What is wrong with two files and how to mend it, in sentences. They show no symbol. */
typedef struct {
    char *sentences[FINDINGS_MAX];
    size_t count;
    size_t causes; /* those that name a fault which alone can leave no key */
    bool shifted;  /* one of the causes is a constant shift, which some models tolerate */
} findings;

/* None for files that differ only by noise. */
findings findings_of(const comparison *files);
void findings_free(findings *found);

#endif
