/*
 * What both halves of the fixed-code scheme keep of a block. Alice sends every frame's syndrome in
 * one parcel, and Bob answers with a verdict. Both are wholly in `disclosed`. The verdict is:
 *
 *   1 bit    whether any frame failed; if so,
 *            the number of failed frames, in the width of the number of frames, and then
 *            their rising indices in that width or, unless that is shorter, one bit for each frame
 *   the symbol errors in the decoded frames, in the width of the number of symbols in them
 */
#ifndef QKDRECON_LIB_SCHEMES_BLOCKMDS_FIXED_SESSION_H
#define QKDRECON_LIB_SCHEMES_BLOCKMDS_FIXED_SESSION_H

#include "lib/schemes/blockmds/fixed_frames.h"
#include "lib/schemes/scheme.h"

typedef struct {
    reconcile_session interface;
    const fixed_framing *framing;
    reconcile_input input;
    size_t frames;
    bool *failed; /* for each frame */
    size_t symbol_errors, msc_finishes;
} fixed_session;

/* Fills in the interface's `summary` and `frame`; each half adds the rest. */
void fixed_session_init(fixed_session *session, const fixed_framing *framing,
                        const reconcile_input *input);
void fixed_session_free(fixed_session *session);

typedef struct {
    uint32_t shift; /* 0, unless the symbols agree no better than chance without one */
    size_t errors;  /* pairs in which Bob's symbol is not Alice's plus the shift */
} fixed_agreement;

fixed_agreement fixed_sample_agreement(const reconcile_input *input, uint32_t alphabet);

void fixed_verdict_write(const fixed_session *session, bitvec *out);
bool fixed_verdict_read(fixed_session *session, const parcel *in, error_msg *err);

#endif
