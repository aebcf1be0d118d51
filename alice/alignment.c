#include "alice/alignment.h"

#include <math.h>

#include "alice/policy.h"
#include "common/log.h"

enum {
    /* Enough for a sample or a frame that can tell, under any model. */
    TRIAL_SYMBOLS = 8192,
    /* Input that is already paired cannot be paired again, so probes eat it in growing bites. */
    BITE_GROWTH = 4,
    /* The time between probes doubles from the first to the second. */
    FIRST_PROBE_SECONDS = 10,
    LAST_PROBE_SECONDS = 600,
};

static const uint64_t UNLIMITED = UINT64_C(1) << 60;

static bool is_over_limit(const alignment *self, const node_config *config)
{
    return config->unrelated_limit > 0 && self->unrelated >= config->unrelated_limit;
}

static void lose_step(alignment *self, const node *owner)
{
    *self = (alignment){.unrelated = self->unrelated,
                        .out_of_step = true,
                        .next_probe = owner->now + (double)FIRST_PROBE_SECONDS,
                        .interval = FIRST_PROBE_SECONDS,
                        .next_allowance = TRIAL_SYMBOLS};
}

void alignment_learn(alignment *self, const node *owner, const block_record *record)
{
    /* Half the error rate of unrelated symbols, or key, which time bins can give at any rate. */
    const double related_below = (1 - 1.0 / owner->config->model.alphabet) / 2;
    if (record->outcome == OUTCOME_UNRELATED_INPUT) {
        self->confirmed = false;
        self->unrelated++;
        if (self->out_of_step && self->probed.first != 0 && self->good != self->probed.first)
            self->bad = self->probed.last;
        if (!self->out_of_step && is_over_limit(self, owner->config))
            lose_step(self, owner);
    } else if (record->key_bits > 0 || record_error_rate(record) < related_below) {
        self->confirmed = true;
        self->unrelated = 0;
        if (self->out_of_step) {
            self->good = self->probed.first != 0 ? self->probed.first : self->bad + 1;
            self->allowance = UNLIMITED;
        }
    }
}

/* Pairs the newest held inputs among these, until they make a probe. False if there are none. */
static bool pair_probe(alignment *self, pairing *inputs, id_range among)
{
    const node *owner = inputs->owner;
    const uint64_t start = owner->state->raw_end;
    id_range taken = {0, 0};
    for (size_t tries = 0; tries < SET_ASIDE_MAX && owner->state->raw_end - start < TRIAL_SYMBOLS;
         tries++) {
        const uint64_t id = arrivals_newest_matching(owner->store, among);
        if (id == 0)
            break;
        pairing_take_held(inputs, id, NULL);
        taken = (id_range){id, taken.last != 0 ? taken.last : id};
        among.last = id - 1;
    }
    if (taken.first != 0)
        self->probed = taken;
    return taken.first != 0;
}

/* Halves the stretch between the last unrelated input and the first related one. */
static bool search_on(alignment *self, pairing *inputs)
{
    while (self->good > self->bad + 1) {
        const uint64_t middle = self->bad + (self->good - self->bad) / 2;
        if (pair_probe(self, inputs, (id_range){self->bad + 1, middle}))
            return true;
        self->bad = middle;
    }
    return false;
}

static void regain_step(alignment *self, pairing *inputs)
{
    for (size_t i = 0; i < SET_ASIDE_MAX; i++) {
        const uint64_t id =
            arrivals_newest_matching(inputs->owner->store, (id_range){1, self->bad});
        if (id == 0) {
            log_line(LOG_NOTICE, "the nodes' inputs belong together again");
            *self = (alignment){.confirmed = true};
            return;
        }
        pairing_take_held(inputs, id,
                          "it came while files of the same name were unrelated; if the names were "
                          "out of step, put them right and move the files back");
    }
}

static void allow_probe(alignment *self, double now)
{
    self->interval = fmin(2 * self->interval, LAST_PROBE_SECONDS);
    self->next_probe = now + self->interval;
    self->allowance = self->next_allowance;
    if (self->next_allowance < UNLIMITED / BITE_GROWTH)
        self->next_allowance *= BITE_GROWTH;
    self->wants_newest = true;
}

void alignment_advance(alignment *self, pairing *inputs, bool has_blocks)
{
    const node *owner = inputs->owner;
    if (self->out_of_step && self->good == 0 && owner->now >= self->next_probe)
        allow_probe(self, owner->now);
    const bool is_drained = !has_blocks && owner->state->raw_spent == owner->state->raw_end;
    if (self->out_of_step && self->good != 0) {
        if ((is_drained || self->good <= self->bad + 1) && !search_on(self, inputs))
            regain_step(self, inputs);
    } else if (self->out_of_step && is_drained && self->wants_newest && inputs->has_news) {
        self->wants_newest = !pair_probe(self, inputs, (id_range){self->bad + 1, INT64_MAX});
        inputs->has_news = !self->wants_newest;
    }
}

uint64_t alignment_blocks_to_risk(const alignment *self, const node_config *config, bool hint)
{
    if (is_over_limit(self, config) || (self->out_of_step && config->unrelated_limit > 0))
        return 1;
    /* After an unrelated block, the hint may come from an older one. */
    const bool related = self->confirmed || (hint && self->unrelated == 0);
    return related || config->unrelated_limit == 0 ? 0 : config->unrelated_limit - self->unrelated;
}

void alignment_spend(alignment *self, uint64_t symbols)
{
    self->allowance -= symbols < self->allowance ? symbols : self->allowance;
}

void alignment_restart(alignment *self, const node_config *config)
{
    *self = (alignment){.confirmed = self->confirmed,
                        .unrelated = self->unrelated,
                        .out_of_step = is_over_limit(self, config)};
    alignment_resume(self);
}

void alignment_resume(alignment *self)
{
    self->next_probe = 0;
    self->interval = (double)FIRST_PROBE_SECONDS / 2.0;
    self->next_allowance = UNLIMITED;
}
