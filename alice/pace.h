/* Tells a steady feed, whose next input is worth waiting for, from lone files. No I/O. */
#ifndef QKDRECON_ALICE_PACE_H
#define QKDRECON_ALICE_PACE_H

/* It starts as {0}, but for the first two. */
typedef struct {
    double idle_seconds; /* a shorter gap is no pause */
    double block_bits;

    double last_arrival;
    double
        credit; /* seconds that the slowest feed would need for the input so far, less those gone */
    unsigned pauses;
    double longest[2]; /* pause in this stretch of input, and in the one before */
    double stretch_bits;
    double overrun; /* the last pause that outlasted the patience */
} feed_pace;

void pace_note(feed_pace *self, double now, double bits);
/* How long after the last input the feed counts as stopped; 0 if there is no steady feed. */
double pace_patience(const feed_pace *self);

#endif
