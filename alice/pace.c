#include "alice/pace.h"

#include <math.h>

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
