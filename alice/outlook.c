#include "alice/outlook.h"

#include <math.h>

#include "lib/block/inputs.h"

/* Typical of fibre links. */
static const double USUAL_ERROR_RATE = 0.02;
/* Of a full block's key for each symbol. The promise is 85%; the rest is for a forecast's error. */
static const double EFFICIENT_SHARE = 0.92;
/* A smaller change of the error rate, as a share of it, is not worth a new search for lengths. */
static const double NOTABLE_CHANGE = 0.01;
/* A decoy link as good as any: its test basis is far fuller than its key basis, and nearly clean.
 */
static const double BEST_TEST_RATIO = 100, BEST_TEST_ERROR_RATE = 0.005;

enum {
    /* So many compared symbols outweigh all earlier ones, for the error rate drifts. */
    CONCLUSIVE_SYMBOLS = 1000,
    /* The efficient length is found to within its own length over this. */
    LENGTH_PRECISION = 32,
    /* So many show the share that sifting leaves to within a tenth. */
    LEAST_SIFTED = 100,
    BEST_LINK_SYMBOLS = 1 << 24,
};

double outlook_error_rate(const flow_outlook *self)
{
    return self->measured ? self->error_rate : USUAL_ERROR_RATE;
}

void outlook_refresh(flow_outlook *self)
{
    self->is_current = false;
}

/* Short blocks are pooled, since their counts alone scatter too much. */
static void learn_counts(block_evidence *like, const block_evidence *newest)
{
    if (2 * newest->symbols >= like->symbols)
        *like = (block_evidence){0};
    model_add_input(like, &(entropy_claim){.kind = CLAIM_DECOY, .counts = newest->counts},
                    newest->symbols);
}

static void learn_sifting(flow_outlook *self, const block_record *record)
{
    const double symbols = (double)record->symbols;
    const double tested = (double)(record->parts[1].symbols + record->sample_symbols);
    /* The decoy bound's block is the key basis alone. */
    const double kept = record->security == SECURITY_DECOY ? symbols - tested : symbols;
    if (kept < (double)LEAST_SIFTED)
        return;
    const double before = self->symbols_a_click;
    self->symbols_a_click = kept / (double)record->events;
    if (tested > 0 && tested < symbols)
        self->test_share = tested / symbols;
    if (fabs(self->symbols_a_click - before) > NOTABLE_CHANGE * before)
        outlook_refresh(self);
}

void outlook_learn(flow_outlook *self, uint32_t alphabet, const block_record *record,
                   const block_evidence *evidence)
{
    const bool sifts = record->events > 0;
    const uint64_t length = sifts ? record->events : record->symbols;
    if (record->key_bits > 0)
        self->too_short = 0;
    else if (record->outcome == OUTCOME_TOO_SHORT && length > self->too_short)
        self->too_short = length;
    if (sifts)
        learn_sifting(self, record);
    /* A block of events has no counts before its test basis is disclosed. */
    if (evidence != NULL && record->security == SECURITY_DECOY &&
        (!sifts || record->sample_symbols > 0)) {
        learn_counts(&self->like, evidence);
        self->like.weak_key_errors += sifts ? evidence->weak_key_errors : 0;
        outlook_refresh(self);
    }

    /* Unrelated input says nothing about the channel. */
    const uint64_t compared = record->sample_symbols + record->decoded_symbols;
    if (compared == 0 || record->outcome == OUTCOME_UNRELATED_INPUT)
        return;
    const double before = outlook_error_rate(self),
                 weight = fmin((double)compared / (double)CONCLUSIVE_SYMBOLS, 1);
    self->error_rate = before + weight * (forecast_error_rate(record, alphabet) - before);
    self->measured = true;
    if (fabs(self->error_rate - self->worked_out_for) > NOTABLE_CHANGE * self->worked_out_for)
        outlook_refresh(self);
}

void outlook_expect_entropy(flow_outlook *self, const block_evidence *waiting)
{
    const double expected = forecast_scale(&self->like, waiting->symbols).stated_bits;
    if (self->like.symbols > 0 && fabs(expected - waiting->stated_bits) < 1)
        return;
    self->like = *waiting;
    outlook_refresh(self);
}

static block_evidence best_decoy_link(const decoy_settings *decoy)
{
    double photons = 0;
    for (size_t i = 0; i < DECOY_LEVELS; i++)
        photons += decoy->probability[i] * decoy->intensity[i];
    block_evidence like = {0};
    for (size_t i = 0; i < DECOY_LEVELS; i++) {
        const double detections =
            (double)BEST_LINK_SYMBOLS * decoy->probability[i] * decoy->intensity[i] / photons;
        like.symbols += like.counts.key_detections[i] = (uint64_t)detections;
        like.counts.test_detections[i] = (uint64_t)(BEST_TEST_RATIO * detections);
        like.counts.test_errors[i] =
            (uint64_t)(BEST_TEST_ERROR_RATE * BEST_TEST_RATIO * detections);
    }
    return like;
}

static double expected_key(const forecast_setup *setup, const block_evidence *like,
                           double error_rate, uint64_t symbols)
{
    const block_evidence scaled = forecast_scale(like, symbols);
    return forecast_block(setup, &scaled, error_rate).key_bits;
}

static block_sizes sizes_for(const forecast_setup *setup, const block_evidence *like,
                             double error_rate, uint64_t full_block)
{
    block_sizes sizes = {.error_rate = error_rate,
                         .smallest = forecast_smallest_block(setup, like, error_rate, full_block),
                         .efficient = full_block};
    if (sizes.smallest == 0) {
        sizes.needed = forecast_smallest_block(setup, like, error_rate, BLOCK_SYMBOLS_MAX);
        return sizes;
    }
    sizes.key_bits_a_symbol =
        expected_key(setup, like, error_rate, full_block) / (double)full_block;
    /* Up to a frame of a fixed code is wasted, so that much is counted and gives nothing. */
    const double waste = (double)setup->scheme->granule - 1;
    for (uint64_t too_few = sizes.smallest;
         sizes.efficient - too_few > 1 + too_few / LENGTH_PRECISION;) {
        const uint64_t middle = (uint64_t)ceil(sqrt((double)too_few * (double)sizes.efficient));
        const bool enough = expected_key(setup, like, error_rate, middle) >=
                            EFFICIENT_SHARE * sizes.key_bits_a_symbol * ((double)middle + waste);
        *(enough ? &sizes.efficient : &too_few) = middle;
    }
    return sizes;
}

static block_sizes work_out(const flow_outlook *self, const forecast_setup *setup,
                            uint64_t full_block)
{
    const bool is_decoy = setup->model->kind == SECURITY_DECOY;
    block_sizes sizes = {0};
    if (!is_decoy || self->like.symbols > 0)
        sizes = sizes_for(setup, &self->like, outlook_error_rate(self), full_block);
    if (sizes.smallest > 0)
        return sizes;
    /* Only another block can show that the channel has recovered, so hope for the best. */
    const block_evidence like = is_decoy ? best_decoy_link(&setup->model->decoy) : self->like;
    return sizes_for(setup, &like, is_decoy ? BEST_TEST_ERROR_RATE : USUAL_ERROR_RATE, full_block);
}

/* Until a block has shown otherwise, the bases are taken to be chosen evenly. */
static block_sizes work_out_in_clicks(flow_outlook *self, forecast_setup setup, uint64_t full_block)
{
    const security_model *model = setup.model;
    const double usual = model->kind == SECURITY_DECOY ? 0.25 : 0.5;
    const double share = self->symbols_a_click > 0 ? self->symbols_a_click : usual;
    setup.second_part_share = self->test_share;
    if (model->kind == SECURITY_EXTERNAL)
        self->like = (block_evidence){.symbols = full_block,
                                      .stated_bits = model->min_entropy * (double)full_block};
    block_sizes sizes = work_out(self, &setup, (uint64_t)ceil(share * (double)full_block));
    sizes.smallest = (uint64_t)fmin(ceil((double)sizes.smallest / share), (double)full_block);
    sizes.efficient = (uint64_t)fmin(ceil((double)sizes.efficient / share), (double)full_block);
    sizes.needed = (uint64_t)ceil((double)sizes.needed / share);
    sizes.key_bits_a_symbol *= share;
    return sizes;
}

block_sizes outlook_sizes(flow_outlook *self, const forecast_setup *setup, uint64_t full_block)
{
    if (!self->is_current) {
        self->sizes = setup->model->sifts ? work_out_in_clicks(self, *setup, full_block)
                                          : work_out(self, setup, full_block);
        self->worked_out_for = outlook_error_rate(self);
        self->is_current = true;
    }
    block_sizes sizes = self->sizes;
    /* A block that the forecast passed was too short all the same. */
    if (sizes.smallest > 0 && sizes.smallest <= self->too_short)
        sizes.smallest = 2 * self->too_short < full_block ? 2 * self->too_short : full_block;
    if (sizes.efficient < sizes.smallest)
        sizes.efficient = sizes.smallest;
    sizes.measured = self->measured;
    return sizes;
}

enum {
    /* Half of the slowest feed that is to be served well, which leaves room for its scatter. */
    SLOWEST_BITS_A_SECOND = 250,
    /* Two files, whatever lies between them, are not yet a feed. */
    PAUSES_OF_A_FEED = 2,
    /* Times the longest recent pause: enough for two missed beats, or for random arrivals. */
    PATIENCE_FACTOR = 3,
    /* Pauses are remembered for between one and two stretches of so many blocks. */
    STRETCH_BLOCKS = 2,
};

double pace_patience(const feed_pace *self)
{
    return self->pauses >= PAUSES_OF_A_FEED
               ? (double)PATIENCE_FACTOR * fmax(self->longest[0], self->longest[1])
               : 0;
}

static void forget_pauses(feed_pace *self)
{
    self->pauses = 0;
    self->longest[0] = self->longest[1] = self->stretch_bits = 0;
}

static void note_pause(feed_pace *self, double seconds)
{
    /* The feed had stopped, unless it has done just this before: then that is its rhythm. */
    const double patience = pace_patience(self);
    if (patience > 0 && seconds > patience &&
        (seconds > 2 * self->overrun || 2 * seconds < self->overrun)) {
        self->overrun = seconds;
        forget_pauses(self);
        return;
    }
    if (self->stretch_bits > (double)STRETCH_BLOCKS * self->block_bits) {
        self->longest[1] = self->longest[0];
        self->longest[0] = self->stretch_bits = 0;
    }
    self->longest[0] = fmax(self->longest[0], seconds);
    self->pauses += self->pauses < PAUSES_OF_A_FEED;
}

void pace_note(feed_pace *self, double now, double bits)
{
    const double gap = now - self->last_arrival;
    self->last_arrival = now;
    if (gap >= self->credit) {
        self->credit = self->overrun = 0;
        forget_pauses(self);
    } else {
        self->credit -= gap;
        /* An idle time of 0 asks for every input to be used at once. */
        if (gap > self->idle_seconds && self->idle_seconds > 0)
            note_pause(self, gap);
    }
    self->stretch_bits += bits;
    self->credit = fmin(self->credit + bits / (double)SLOWEST_BITS_A_SECOND,
                        self->block_bits / (double)SLOWEST_BITS_A_SECOND);
}
