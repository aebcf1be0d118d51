/* Sifts two files of events on one machine, so that their symbols can be compared. */
#ifndef QKDRECON_CLI_COMPARE_EVENT_JOIN_H
#define QKDRECON_CLI_COMPARE_EVENT_JOIN_H

#include "cli/compare/tally.h"
#include "lib/formats/events/event_reader.h"

/* Everything in twos has Alice's first. */
typedef struct {
    uint16_t *symbols[2]; /* where the bases are equal, without double clicks or any inversion */
    size_t count;
    char *readings[2];
    bool listed[2];                     /* the side names its pulses */
    int64_t offsets[2];                 /* as given */
    error_count by_bases[BASES][BASES]; /* of all pulses that both have */

    /* If the pulses agree far better when Bob's number is taken as this much too high; else 0. */
    int64_t slip;
    error_count after_slip;
} event_join;

/* Fails if `limit` symbols or more are left. Free it in any case. */
bool event_join_read(event_join *self, const char *const paths[2], const event_settings sides[2],
                     size_t limit, error_msg *err);
void event_join_free(event_join *self);

#endif
