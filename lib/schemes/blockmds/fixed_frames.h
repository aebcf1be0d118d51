/* How raw symbols map to the frames of a fixed code, their channel to priors, and frames to bits.
 */
#ifndef QKDRECON_LIB_SCHEMES_BLOCKMDS_FIXED_FRAMES_H
#define QKDRECON_LIB_SCHEMES_BLOCKMDS_FIXED_FRAMES_H

#include "lib/schemes/blockmds/qc_code.h"
#include "lib/schemes/scheme.h"

/* A field element holds `digits` raw symbols, the first in its lowest bits. */
typedef struct {
    const qc_code *code;
    uint32_t alphabet, digit_bits, digits;
    uint32_t *dropped; /* the certified sampling set, as in qc_sampling.h */
} fixed_framing;

/* Refuses an alphabet that does not fill the field exactly, and a code with no sampling set. */
bool fixed_framing_init(fixed_framing *framing, const qc_code *code, uint32_t alphabet,
                        error_msg *err);
void fixed_framing_free(fixed_framing *framing);

static inline size_t fixed_frame_symbols(const fixed_framing *framing)
{
    return qc_length(framing->code) * framing->digits;
}

static inline size_t fixed_syndrome_bits(const fixed_framing *framing)
{
    return qc_checks(framing->code) * framing->code->field->bits;
}

/* The word of the frame with this index in a run of raw symbols. */
void fixed_pack_frame(const fixed_framing *framing, uint8_t *word, const uint16_t *symbols,
                      size_t index);
/* In how many raw symbols two words differ. */
size_t fixed_count_errors(const fixed_framing *framing, const uint8_t *a, const uint8_t *b);

void fixed_append_syndrome(const fixed_framing *framing, bitvec *out, const uint8_t *syndrome);
/* The syndrome with this index among those that were appended. */
void fixed_read_syndrome(const fixed_framing *framing, uint8_t *syndrome, const bitvec *all,
                         size_t index);
/* Appends x_S. */
void fixed_append_subset(const fixed_framing *framing, bitvec *out, const uint8_t *word);

typedef struct {
    uint32_t shift; /* 0, unless the symbols agree no better than chance without one */
    size_t errors;  /* pairs in which Bob's symbol is not Alice's plus the shift */
} fixed_agreement;

fixed_agreement fixed_sample_agreement(const reconcile_input *input, uint32_t alphabet);

/*
 * Priors for gf_frame, as q * q floats to free, from public data only: a symmetric channel's error
 * rate, or a block's sample, which may be empty or free of errors.
 */
float *fixed_priors_symmetric(const fixed_framing *framing, double error_rate);
float *fixed_priors_from_sample(const fixed_framing *framing, const reconcile_input *input);

#endif
