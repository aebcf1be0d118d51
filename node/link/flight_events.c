#include "node/link/flight_events.h"

#include <stdlib.h>

#include "common/log.h"
#include "lib/base/memory.h"
#include "node/store/spool.h"
#include "node/store/store.h"

typedef struct {
    spool_span stored;
    uint64_t position;     /* of the input in the stream */
    uint64_t first, count; /* the block's places in it */
} input_share;

struct flight_events {
    /* A worker's during the first turn. */
    event_feed feed;
    bool at_alice;
    event_spool_reader reader;
    const input_share *current;
    error_msg *problem;

    /* The event loop's. Until the pulses are spent they lie somewhere between these. */
    pulse_mark from, to;

    input_share shares[];
};

static uint64_t places(const event_feed *feed, size_t input)
{
    return ((const flight_events *)feed)->shares[input].count;
}

static bool read_events(event_feed *feed, size_t input, uint64_t from, event_run *run)
{
    flight_events *self = (flight_events *)feed;
    const input_share *share = &self->shares[input];
    page_reader *pages = self->reader.pages;
    const bool ok =
        (share == self->current ||
         event_spool_turn_to(&self->reader, &share->stored, self->problem)) &&
        (self->at_alice ? page_reader_with_pulse(pages, from, run, self->problem)
                        : page_reader_from_event(pages, share->first + from, run, self->problem));
    self->current = share;
    if (!ok)
        log_line(LOG_ERR, "%s", self->problem->text);
    return ok;
}

flight_events *flight_events_new(const node *owner, const spool *where, const block_cut *cut,
                                 error_msg *problem)
{
    flight_events *self = xcalloc(1, sizeof *self + cut->count * sizeof *self->shares);
    self->feed = (event_feed){cut->count, places, read_events};
    self->at_alice = owner->config->is_alice;
    event_spool_open(&self->reader, where);
    /* It stands unless a failed read has a cause of its own. */
    *(self->problem = problem) = (error_msg){ERROR_DAMAGED, "some events are missing in the spool"};
    self->from = owner->state->pulses_spent;
    self->to = (pulse_mark){UINT64_MAX, 0};
    for (size_t i = 0; i < cut->count; i++) {
        const cut_input *input = &cut->inputs[i];
        self->shares[i] = (input_share){chunk_span(&input->chunk, 0, input->chunk.stored),
                                        input->chunk.position, input->offset, input->symbols};
    }
    return self;
}

void flight_events_free(flight_events *self)
{
    flight_events_unload(self);
    free(self);
}

event_feed *flight_events_feed(flight_events *self)
{
    return &self->feed;
}

void flight_events_unload(flight_events *self)
{
    if (self != NULL && self->reader.pages != NULL) {
        event_spool_close(&self->reader);
        self->reader.pages = NULL;
    }
}

static bool is_before(pulse_mark a, pulse_mark b)
{
    return a.input != b.input ? a.input < b.input : a.pulse < b.pulse;
}

/* Only its first and its last input can be shared with other blocks. */
bool flight_events_spend(flight_events *self, node *owner, const click_list *clicks)
{
    const pulse_mark from = {self->shares[0].position, clicks->first_pulse};
    const pulse_mark to = {self->shares[self->feed.inputs - 1].position, clicks->end_pulse};
    if (is_before(from, self->from) || is_before(self->to, to))
        return false;
    self->from = from;
    self->to = to;
    if (is_before(owner->state->pulses_spent, to))
        counters_spend_pulses(owner->store, to);
    return true;
}

void flight_events_avoid(flight_events *self, const flight_events *spender, bool spender_is_older)
{
    if (spender_is_older && is_before(self->from, spender->to))
        self->from = spender->to;
    if (!spender_is_older && is_before(spender->from, self->to))
        self->to = spender->from;
}

pulse_mark flight_events_floor(const flight_events *self)
{
    return self->from;
}
