/*
 * The multiple-subset finish. If the decoder's word is right outside an invertible set of block
 * columns, the syndrome gives those columns exactly. If it is wrong outside, they come out as
 * noise, which Bob can tell from his own symbols. So he tries each set alone and discloses nothing.
 *
 * A code with few sets has them all tried. Otherwise they are drawn from the least reliable
 * columns, and a code with many block rows falls back on peeling: solving for erased columns one
 * at a time, each from a row where it alone is unknown.
 */
#ifndef QKDRECON_LIB_SCHEMES_BLOCKMDS_MSC_FINISH_H
#define QKDRECON_LIB_SCHEMES_BLOCKMDS_MSC_FINISH_H

#include "lib/schemes/blockmds/gf_decoder.h"

/* Made once for a code, which outlives it. Any thread may use it. */
typedef struct msc_finisher msc_finisher;

msc_finisher *msc_finisher_new(const qc_code *code);
void msc_finisher_free(msc_finisher *finisher);

/*
 * Tries to mend a word that does not fit the syndrome, likeliest subset first. On success the word
 * fits; otherwise it is unchanged. `reliability` is from gf_decoder_reliability.
 */
bool msc_finish(const msc_finisher *finisher, const gf_frame *frame, const double *reliability,
                uint8_t *word);

/* Marks the block columns outside the likeliest subset, the only one that the paper's Bob uses. */
void msc_likeliest(const msc_finisher *finisher, const double *reliability, bool *erased);

#endif
