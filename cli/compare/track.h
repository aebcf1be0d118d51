/*
 * Follows two runs of symbols through offsets and slips. Set Alice's places along one edge of a
 * rectangle and Bob's along the other: symbols that belong together lie on pieces of diagonals.
 * A search locks on to a diagonal, follows it both ways while the symbols agree better than chance,
 * and starts again in the rectangles that are left before and after it.
 */
#ifndef QKDRECON_CLI_COMPARE_TRACK_H
#define QKDRECON_CLI_COMPARE_TRACK_H

#include <stdbool.h>

#include "cli/compare/correlate.h"

enum {
    TRACK_PIECES_MAX = 256
};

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

typedef struct {
    place_range alice, bob;
} rectangle;

/* Takes the alphabet and the views from the track. Looks about `reach` symbols far for an offset.
 */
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

#endif
