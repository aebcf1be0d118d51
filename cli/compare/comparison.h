/* Two key files, read side by side: exact counts as they stand, and again once aligned. */
#ifndef QKDRECON_CLI_COMPARE_COMPARISON_H
#define QKDRECON_CLI_COMPARE_COMPARISON_H

#include <stdio.h>

#include "cli/compare/alignment.h"
#include "cli/compare/event_join.h"
#include "lib/formats/keys/reader.h"

enum {
    /* The counts take in all of the files; faults are looked for in this many symbols. */
    COMPARISON_ALIGNED_MAX = 1 << 27
};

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
    event_join *events; /* NULL for sifted files */
} comparison;

/* Alice's come first. The place of each error, from 0, goes to `positions` unless that is NULL. */
comparison *comparison_new(const char *const paths[2], const source_options options[2],
                           FILE *positions, error_msg *err);
/* The same for the symbols that are left of two files of events. If none are, it fails, and the
 * error is a finding. */
comparison *comparison_of_events(const char *const paths[2], const event_settings sides[2],
                                 FILE *positions, bool *nothing_left, error_msg *err);
void comparison_free(comparison *self);

/* The counts with every fault undone. */
const tally *comparison_aligned(const comparison *self);

#endif
