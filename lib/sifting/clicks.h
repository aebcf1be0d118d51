/* Bob's announcement of his clicks and bases, and how Alice finds her events for them. */
#ifndef QKDRECON_LIB_SIFTING_CLICKS_H
#define QKDRECON_LIB_SIFTING_CLICKS_H

#include "lib/base/bitvec.h"
#include "lib/sifting/event.h"

enum {
    /* The most that an input's flag, a lone click and the head of its group take together. */
    CLICK_BITS_MAX = 1 + 12 + 1 + 62
};

/*
 * Where a block's events lie. The block takes a run of clicks from each of its inputs; an input
 * without any still has one place in the sequence.
 */
typedef struct event_feed {
    size_t inputs;
    uint64_t (*places)(const struct event_feed *self, size_t input);
    /*
     * Gives some of an input's events, or none at its end. They last until the next call. At Bob
     * they start with the block's click number `from` in that input. At Alice they hold her first
     * event at or after the pulse `from`, and may start earlier.
     */
    bool (*read)(struct event_feed *self, size_t input, uint64_t from, event_run *run);
} event_feed;

/* A block's clicks on one side. Start from {0}. */
typedef struct {
    size_t count;
    uint16_t *codes; /* secret: this side's; at Alice MARK_NOTHING where she has no event */

    /* Alice's alone. */
    bitvec bob_bases;
    uint64_t first_pulse; /* of the first input, and 0 if that has no clicks */
    uint64_t end_pulse;   /* after the last click of the last input */
} click_list;

typedef enum {
    CLICKS_DONE,
    CLICKS_UNREADABLE,
    CLICKS_MALFORMED,
} clicks_result;

clicks_result clicks_announce(click_list *self, event_feed *feed, bitvec *announcement);
/* Takes each of Alice's events at most once, whatever the announcement says. */
clicks_result clicks_match(click_list *self, event_feed *feed, const bitvec *announcement);
/* Frees all that the list points to, and leaves its numbers. */
void clicks_free(click_list *self);

#endif
