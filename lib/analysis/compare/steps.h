/* The steps of a comparison, for the files of this folder alone. */
#ifndef QKDRECON_LIB_ANALYSIS_COMPARE_STEPS_H
#define QKDRECON_LIB_ANALYSIS_COMPARE_STEPS_H

#include "lib/analysis/compare/comparison.h"

static inline uint16_t view_at(const symbol_view *view, int64_t place)
{
    const int64_t moved = place ^ view->mask;
    const uint16_t symbol = view->symbols[moved < view->count ? moved : place];
    return view->labels != NULL ? view->labels[symbol] : symbol;
}

/* What both have in common. Its length may be negative. */
static inline place_range range_within(place_range range, place_range bounds)
{
    return (place_range){range.first > bounds.first ? range.first : bounds.first,
                         range.end < bounds.end ? range.end : bounds.end};
}

static inline place_range range_moved(place_range range, int64_t by)
{
    return (place_range){range.first + by, range.end + by};
}

/* tally.c */

/* For places below `length`. */
void tally_start(tally *counts, uint32_t alphabet, uint64_t length);
void tally_add(tally *counts, uint64_t place, const uint16_t *alice, const uint16_t *bob,
               size_t count);
/* Also takes a tally that is all zeros. */
void tally_free(tally *counts);
/* Alice's commonest symbol beside this one of Bob's; -1 if he never has it. */
int tally_best_guess(const tally *counts, uint32_t bob);

typedef struct {
    uint64_t first, end; /* to within a stretch of the tally */
    bool to_the_end;
    error_count inside, outside;
} error_jump;

/* The stretches with the most errors, if chance and a mild drift cannot explain them. */
bool jump_find(const tally *counts, error_jump *jump);

/* track.c */

typedef struct correlator correlator;

correlator *correlator_new(uint32_t alphabet);
void correlator_free(correlator *self);

typedef struct {
    place_range alice, bob;
} rectangle;

/* The track gives the alphabet and the views. An offset is sought about `reach` symbols far. */
void track_find(track *path, rectangle area, int64_t reach, correlator *search);
/* Closes the gaps and extends the ends, so that only symbols without a partner are left out. */
void track_complete(track *path);
/* Joins neighbours that have become alike. */
void track_merge(track *path);

/* Bob's symbol that goes with Alice's place, with the inversion and the shift undone. */
static inline uint16_t track_partner(const track *path, const piece *line, int64_t place)
{
    const uint32_t seen = view_at(&path->bob, place + line->offset);
    const uint32_t upright = line->inverted ? path->alphabet - 1 - seen : seen;
    return (uint16_t)(upright - line->shift + (upright < line->shift ? path->alphabet : 0));
}

int64_t track_matches(const track *path, const piece *line);

/* alignment.c */

void alignment_find(alignment *fit, uint32_t alphabet, symbol_view alice, symbol_view bob);

/* event_join.c */

/* Fails if `limit` symbols or more are left. Free it in any case. */
bool event_join_read(event_join *self, const char *const paths[2], const event_settings sides[2],
                     size_t limit, error_msg *err);
void event_join_free(event_join *self);

/* findings.c */

/* What only events can have wrong: their pulses or bases. A sentence to free, or NULL. */
char *event_finding(const event_join *join, uint32_t alphabet);

/* basis_columns.c */

typedef char table_word[48];

typedef struct {
    table_word symbol[2], basis[2]; /* the columns, at Alice and at Bob */
    table_word labels[2];           /* of the bases, the commoner first */
    error_count sifted;             /* in the rows that were looked at */
} basis_columns;

/* True if the errors gather where two columns with the same two labels differ. */
bool basis_columns_find(const comparison *files, basis_columns *found);

#endif
