/* Seeded events of any alphabet, for tests that need no fibre. */
#ifndef QKDRECON_TESTS_SUPPORT_EVENT_SOURCE_H
#define QKDRECON_TESTS_SUPPORT_EVENT_SOURCE_H

#include "lib/sifting/clicks.h"
#include "lib/simulation/fibre.h"

/* One side's events of one input, in memory. A block takes all its clicks. */
typedef struct {
    event_feed feed;
    event_run run;
    size_t clicks;
} event_list;

typedef struct {
    uint32_t alphabet;
    size_t clicks;
    double test_basis; /* how often each side picks it */
    double error_rates[BASES];
    uint32_t pulses_a_click; /* Alice has every pulse, and Bob one click in each run of so many */
} event_model;

/* Alice's list and then Bob's. */
void event_lists_draw(event_list lists[2], const event_model *model, uint64_t seed);
/* The same from a fibre, with Alice's pulses that clicked. */
fibre_counts event_lists_from_fibre(event_list lists[2], const fibre_model *model, uint64_t pulses,
                                    uint64_t seed);
void event_lists_free(event_list lists[2]);

/* As a compact file, to free. */
uint8_t *event_list_file(const event_list *list, size_t *bytes);

#endif
