/*
 * The channel, as a histogram of the differences (x - y) mod alphabet: a few peaks on an even
 * floor. For two symbols it also tells the errors apart by Bob's bit.
 */
#ifndef QKDRECON_LIB_SCHEMES_ADAPTIVE_CHANNEL_MODEL_H
#define QKDRECON_LIB_SCHEMES_ADAPTIVE_CHANNEL_MODEL_H

#include "lib/base/bitvec.h"

enum {
    CHANNEL_MAX_PEAKS = 64
};

typedef struct {
    uint32_t difference; /* not zero */
    size_t count;
} channel_peak;

typedef struct {
    uint32_t alphabet;
    size_t symbols, errors;
    size_t ones, wrong_ones; /* among Bob's symbols, if the alphabet is 2 */
    uint32_t peak_count;
    channel_peak peaks[CHANNEL_MAX_PEAKS];
} channel_model;

/* Exact counts. Whoever fills it sets symbols and ones, and adds each error. */
typedef struct {
    uint32_t alphabet;
    size_t symbols, ones, wrong_ones;
    size_t *differences; /* entry 0 is unused */
} channel_tally;

channel_tally channel_tally_new(uint32_t alphabet);
void channel_tally_free(channel_tally *tally);
void channel_tally_error(channel_tally *tally, uint32_t x, uint32_t y);
void channel_tally_merge(channel_tally *sum, const channel_tally *part);
channel_tally channel_tally_of(uint32_t alphabet, const uint16_t *x, const uint16_t *y,
                               size_t count);

/* Keeps as peaks the differences that stand out by more than chance. */
channel_model channel_model_fit(const channel_tally *tally);
/*
 * The same from a handful of errors, where a false peak and a missed one are both dear. It doubts
 * any peak more, except those of jitter into the two neighbouring bins.
 */
channel_model channel_model_guess(const channel_tally *tally);

/* The chance of each difference, never quite zero, in `alphabet` entries that the caller frees. */
double *channel_model_chances(const channel_model *model);
/* The chance of a difference that is no peak. */
double channel_model_floor(const channel_model *model);
/* For two symbols: the chance that Bob holds `bit` and that it is wrong, or right. */
double channel_model_joint(const channel_model *model, unsigned bit, bool wrong);

/* H(X|Y) in bits a symbol, as counted. */
double channel_model_entropy(const channel_model *model);
/* The share of symbols with an odd difference: the error rate of the lowest bit plane. */
double channel_model_odd_rate(const channel_model *model);

/* Prefix-free, given the alphabet and the number of symbols. */
void channel_model_write(const channel_model *model, bitvec *out);
bool channel_model_read(channel_model *model, uint32_t alphabet, size_t symbols, bit_reader *in);

/* The entropy of one biased bit. */
double channel_bit_entropy(double chance);

#endif
