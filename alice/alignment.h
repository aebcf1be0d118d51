/*
 * Notices when the nodes' inputs do not belong together, as when their names are out of step.
 * Pairing removes the original files, so it is held back then. Probes find where the inputs agree
 * again, and those held before that place are set aside, for the operator to rename.
 */
#ifndef QKDRECON_ALICE_ALIGNMENT_H
#define QKDRECON_ALICE_ALIGNMENT_H

#include "alice/pairing.h"

/* It starts as {0}. */
typedef struct {
    bool confirmed;     /* by the last block that could tell */
    uint64_t unrelated; /* blocks in a row */
    bool out_of_step;

    double next_probe, interval;
    uint64_t allowance, next_allowance; /* of paired symbols that probes may spend */
    bool wants_newest;                  /* once no paired input is left */
    id_range probed;    /* Alice's inputs in the present probe; first is 0 if none */
    uint64_t bad, good; /* her newest id known to be unrelated, and her oldest related; or 0 */
} alignment;

void alignment_learn(alignment *self, const node *owner, const block_record *record);
/* Pairs the inputs of probes, and sets aside what they condemn. */
void alignment_advance(alignment *self, pairing *inputs, bool has_blocks);
/*
 * The most blocks to have in flight while the inputs may be unrelated, and otherwise 0. `hint` is
 * the early word of one in flight that they are not.
 */
uint64_t alignment_blocks_to_risk(const alignment *self, const node_config *config, bool hint);
void alignment_spend(alignment *self, uint64_t symbols);
/* After learning from old records: keeps their verdict, and resumes. */
void alignment_restart(alignment *self, const node_config *config);
/* The operator's word: probe now, at whatever cost in input that is already paired. */
void alignment_resume(alignment *self);

#endif
