/*
 * Verification, which is the same on both sides. x_S is what the syndromes leave open of a frame:
 * with them it determines the frame, so the key is made of it alone. One tag covers x_S of all
 * frames still in the running. If it differs, a search narrows down the wrong frames and drops
 * them.
 */
#ifndef QKDRECON_LIB_BLOCK_VERIFY_H
#define QKDRECON_LIB_BLOCK_VERIFY_H

#include "lib/bounds/record.h"
#include "lib/schemes/scheme.h"

enum {
    VERIFY_MAX_ATTEMPTS = 8, /* so eps_cor = 8 / 2^64 */
};

typedef struct {
    size_t first, last; /* half-open, among the frames in the running */
} frame_range;

typedef struct {
    unsigned tag_bits;
    bitvec subset;   /* x_S of the frames in the running, one after another */
    size_t *offsets; /* where each starts, and the end */
    bool *wrong;
    size_t frame_count;
    frame_range *groups; /* the next round of the search; none once it is over */
    size_t group_count;

    uint64_t failed_frames, wrong_frames, forfeited_bits;
} verifier;

void verifier_start(verifier *self, const reconcile_session *session, unsigned tag_bits);
void verifier_free(verifier *self);

/* The tag is [I | T] x_S, so it is paid for exactly by leaving out the bits under I. An x_S that is
 * shorter is its own tag. */
uint64_t verifier_tag(const verifier *self, const bitvec *seed, workers *pool);

void verifier_begin_search(verifier *self);
/* Appends a short tag for each group. These only steer the search; a full tag always follows. */
void verifier_group_tags(const verifier *self, const bitvec *seed, bitvec *out, workers *pool);
/* Appends a bit for each group: whether the two lists of tags differ there. */
void verifier_compare_tags(const verifier *self, const bitvec *ours, const bitvec *theirs,
                           bitvec *differing);
void verifier_narrow(verifier *self, const bitvec *differing);

#endif
