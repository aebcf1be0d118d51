/*
 * Bob's report on a block's errors, which ends his last parcel. The key length rests on `symbols`
 * and `errors`, so these are counted, never estimated.
 *
 * They are exact because a tally compares, place by place, the symbols that Bob came with and the
 * frame that he has decoded. No prior and no state of a decoder enters it. Only decoded frames are
 * tallied, and such a frame is Alice's, or else the block's verification fails. A frame that failed
 * is missing from `symbols`, which Alice works out for herself.
 */
#ifndef QKDRECON_LIB_SCHEMES_ADAPTIVE_ERROR_REPORT_H
#define QKDRECON_LIB_SCHEMES_ADAPTIVE_ERROR_REPORT_H

#include "lib/schemes/scheme.h"

/* x is Alice's symbol and y is Bob's. */
typedef struct {
    uint32_t alphabet;
    size_t symbols;
    size_t ones, wrong_ones; /* among Bob's symbols, if the alphabet is 2 */
    size_t *differences;     /* secret; how often (x - y) mod alphabet was each value but 0 */
} error_tally;

error_tally error_tally_new(uint32_t alphabet);
void error_tally_free(error_tally *tally);
void error_tally_merge(error_tally *sum, const error_tally *other);

error_tally error_tally_of_symbols(uint32_t alphabet, const uint16_t *x, const uint16_t *y,
                                   size_t count);
/* For two symbols, packed. It turns y into the marks of the errors. */
error_tally error_tally_of_bits(const uint64_t *x, uint64_t *y, size_t count);
/*
 * For x in bit planes, lowest first, that are padded with zeros. Bob has added `shift` to his
 * symbols, which gave `shifted`. He never shifts bits.
 */
error_tally error_tally_of_planes(uint32_t alphabet, const uint64_t *const *x,
                                  const uint16_t *shifted, uint32_t shift, size_t count);

enum {
    ERROR_MAX_PEAKS = 64
};

typedef struct {
    uint32_t difference; /* not zero */
    size_t count;
} error_peak;

/* The commonest differences. They only help to decode later blocks: no key length rests on them. */
typedef struct {
    uint32_t count;
    error_peak at[ERROR_MAX_PEAKS];
} error_peaks;

/* Keeps the peaks in falling order, and the earlier of two equal ones first. */
void error_peaks_offer(error_peaks *peaks, error_peak peak);
/* Those that gain so much log-likelihood over an even floor, beyond the cost of naming them. */
error_peaks error_peaks_of(const error_tally *tally, double evidence);
/* How many of so many errors lie in no peak. */
size_t error_peaks_rest(const error_peaks *peaks, size_t errors);

typedef struct {
    uint32_t alphabet;
    size_t symbols, errors;
    size_t ones, wrong_ones; /* among Bob's symbols, if the alphabet is 2 */
    error_peaks peaks;
} error_report;

error_report error_report_of(const error_tally *tally);
/* All that is told of a short frame. Which way its errors lean is not worth the bits to tell. */
error_report error_report_brief(size_t symbols, size_t errors);

/* Prefix-free, given the alphabet and the number of symbols. */
void error_report_write(const error_report *report, bitvec *out);
bool error_report_read(error_report *report, uint32_t alphabet, size_t symbols, bit_reader *in);

/* H(X|Y) in bits a symbol, as counted. */
double error_report_entropy(const error_report *report);
reconcile_summary error_report_summary(const error_report *report, size_t frames,
                                       size_t msc_finishes);

#endif
