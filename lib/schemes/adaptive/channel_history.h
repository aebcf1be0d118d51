/*
 * What one block tells the next about the channel. It is fed only with the reports that Bob sent
 * and paid for, so that nothing a later block discloses depends on this block's secret symbols.
 */
#ifndef QKDRECON_LIB_SCHEMES_ADAPTIVE_CHANNEL_HISTORY_H
#define QKDRECON_LIB_SCHEMES_ADAPTIVE_CHANNEL_HISTORY_H

#include <pthread.h>

#include "lib/schemes/adaptive/channel_model.h"

/* A normal belief about the logarithm of an error rate. */
typedef struct {
    double mean, variance;
} channel_belief;

typedef struct {
    pthread_mutex_t lock;
    size_t reports;
    channel_model latest;
    channel_belief odd_rate;
} channel_history;

typedef struct {
    channel_model model;     /* the best guess at the shape of the errors */
    size_t sample, odd;      /* the sample's symbols, and its odd differences */
    bool from_history;       /* the model is an earlier block's, and the sample fits its shape */
    channel_belief odd_rate; /* if so: the prediction, which leaves the sample out */
} channel_forecast;

void channel_history_init(channel_history *history);
void channel_history_destroy(channel_history *history);
/* Initialises `copy` with what the history holds now. */
void channel_history_copy(channel_history *copy, channel_history *history);
void channel_history_record(channel_history *history, const channel_model *report);
void channel_history_forget(channel_history *history);
bool channel_history_empty(channel_history *history);

channel_forecast channel_history_forecast(channel_history *history, uint32_t alphabet,
                                          const uint16_t *alice_sample, const uint16_t *bob_sample,
                                          size_t count);

#endif
