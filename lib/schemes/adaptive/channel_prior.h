/*
 * What the decoder expects of the channel, and how earlier blocks inform that. A poor prior costs
 * disclosed bits and time, and nothing else: the key length rests on error_report.h.
 */
#ifndef QKDRECON_LIB_SCHEMES_ADAPTIVE_CHANNEL_PRIOR_H
#define QKDRECON_LIB_SCHEMES_ADAPTIVE_CHANNEL_PRIOR_H

#include <pthread.h>

#include "lib/schemes/adaptive/error_report.h"

/*
 * A histogram of the differences (x - y) mod alphabet: a few peaks on an even floor. For two
 * symbols it also tells the errors apart by Bob's bit. Its numbers are weights, not counts.
 */
typedef struct {
    uint32_t alphabet;
    size_t symbols, errors;
    size_t ones, wrong_ones; /* among Bob's symbols, if the alphabet is 2 */
    error_peaks peaks;
} channel_prior;

/*
 * From a handful of errors, where a false peak and a missed one are both dear. It doubts any peak
 * more than a report does, except those of jitter into the two neighbouring bins.
 */
channel_prior channel_prior_guess(const error_tally *tally);

/* The chance of each difference, never quite zero, in `alphabet` entries that the caller frees. */
double *channel_prior_chances(const channel_prior *prior);
/* The chance of a difference that is no peak. */
double channel_prior_floor(const channel_prior *prior);
/* For two symbols: the chance that Bob holds `bit` and that it is wrong, or right. */
double channel_prior_joint(const channel_prior *prior, unsigned bit, bool wrong);

/* The share of symbols with an odd difference: the error rate of the lowest bit plane. */
double channel_prior_odd_rate(const channel_prior *prior);

/* The entropy of one biased bit. */
double channel_bit_entropy(double chance);

/*
 * What one block tells the next about the channel. It is fed only with the reports that Bob sent
 * and paid for, so that nothing a later block discloses depends on this block's secret symbols.
 */

/* A normal belief about the logarithm of an error rate. */
typedef struct {
    double mean, variance;
} channel_belief;

typedef struct {
    pthread_mutex_t lock;
    size_t reports;
    channel_prior latest;
    channel_belief odd_rate;
} channel_history;

typedef struct {
    channel_prior prior;     /* the best guess at the shape of the errors */
    size_t sample, odd;      /* the sample's symbols, and its odd differences */
    bool from_history;       /* the prior is an earlier block's, and the sample fits its shape */
    channel_belief odd_rate; /* if so: the prediction, which leaves the sample out */
} channel_forecast;

void channel_history_init(channel_history *history);
void channel_history_destroy(channel_history *history);
/* Initialises `copy` with what the history holds now. */
void channel_history_copy(channel_history *copy, channel_history *history);
void channel_history_record(channel_history *history, const error_report *report);
void channel_history_forget(channel_history *history);
bool channel_history_empty(channel_history *history);

channel_forecast channel_history_forecast(channel_history *history, uint32_t alphabet,
                                          const uint16_t *alice_sample, const uint16_t *bob_sample,
                                          size_t count);

#endif
