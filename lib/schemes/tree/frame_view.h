/* Bob's symbols of a frame, the errors that he has found, and what they say of the next plane. */
#ifndef QKDRECON_LIB_SCHEMES_TREE_FRAME_VIEW_H
#define QKDRECON_LIB_SCHEMES_TREE_FRAME_VIEW_H

#include "lib/schemes/tree/belief_kernel.h"
#include "lib/schemes/tree/plane_odds.h"

typedef struct {
    uint32_t index;
    uint16_t symbol; /* Bob's */
    uint16_t offset; /* the bits of x - y below the level */
} known_error;

/* All of it is secret. */
typedef struct {
    size_t count;
    unsigned level;
    const uint16_t *symbols; /* NULL for two symbols */
    size_t ones;             /* for two symbols: among Bob's */
    uint64_t *own;           /* Bob's bits of the plane at `level` */
    uint64_t *wrong;         /* marks the symbols that are not clean; NULL before there are any */
    known_error *errors;     /* those symbols, in order */
    size_t error_count;
    uint32_t classes;
    belief *priors; /* for the bit of the offset, in each context */
} frame_view;

frame_view frame_view_of_symbols(const uint16_t *symbols, size_t count);
/* Borrows the bits. Once they are accepted, they mark the errors instead. */
frame_view frame_view_of_bits(uint64_t *bits, size_t count);
void frame_view_free(frame_view *view);

void frame_view_set_odds(frame_view *view, const plane_odds *odds);
/* The beliefs in Alice's bits of so many words. The padding of the last is certain to be zero. */
void frame_view_beliefs(const frame_view *view, const belief_kernel *kernel, size_t first_word,
                        size_t words, belief *out);

/* Takes Alice's bits of the plane, and moves up a level if there is another. */
void frame_view_accept(frame_view *view, const uint64_t *plane, unsigned plane_count);
/* Brings the channel into line with the errors found so far. */
void frame_view_refit(const frame_view *view, plane_channel *channel);
/* Once all planes are accepted. `plane` is Alice's last; `shift` was added to Bob's symbols. */
void frame_view_tally(const frame_view *view, const uint64_t *plane, uint32_t shift,
                      channel_tally *tally);

#endif
