/*
 * BB84 over a fibre, to a receiver that picks a basis and has two threshold detectors. It gives the
 * expected counts in closed form, and seeded events, which are never secret. See docs/events.md.
 */
#ifndef QKDRECON_LIB_SIMULATION_FIBRE_H
#define QKDRECON_LIB_SIMULATION_FIBRE_H

#include "lib/base/error.h"
#include "lib/base/prng.h"
#include "lib/sifting/event.h"

typedef struct {
    double kilometres, db_per_km;
    double efficiency;   /* of the receiver: its optics and detectors together */
    double dark_counts;  /* the chance of one, for each detector and pulse */
    double misalignment; /* the chance that a photon in Bob's basis reaches the wrong detector */
    double key_basis;    /* how often each side picks it */

    /* Of a phase-randomised laser. With no levels, every pulse is a single photon. */
    size_t levels;
    double intensity[EVENT_LEVELS_MAX], probability[EVENT_LEVELS_MAX];
} fibre_model;

/* Whole numbers if they were counted, and means if they are expected. */
typedef struct {
    double pulses, clicks, double_clicks;
    /* The rest is after sifting. A single-photon source has level 0 only. */
    double detections[BASES][EVENT_LEVELS_MAX], errors[BASES][EVENT_LEVELS_MAX];
    /* By the photons that left Alice, which no real device can tell. */
    double vacuum[BASES], single[BASES], single_errors[BASES];
} fibre_counts;

/* A good telecom fibre of no length, with cooled avalanche diodes and even bases. */
fibre_model fibre_usual(void);
bool fibre_check(const fibre_model *model, error_msg *err);
fibre_counts fibre_expect(const fibre_model *model, double pulses);

enum {
    FIBRE_PHOTON_CLASSES = 3, /* none, one and more */
    FIBRE_RESPONSES = 3,      /* Alice's detector, the other one, and both */
    FIBRE_CLICK_KINDS = EVENT_LEVELS_MAX * FIBRE_PHOTON_CLASSES * BASES * BASES * FIBRE_RESPONSES,
};

typedef struct {
    uint64_t pulse;
    uint16_t alice, bob; /* codes; after a double click, Bob's has the mark and a random bit */
} fibre_click;

typedef struct {
    fibre_counts truth; /* of the clicks so far */
    uint64_t pulses, next_pulse;
    prng clicks, unseen;
    double inverse_log_miss;
    double kinds_below[FIBRE_CLICK_KINDS], unseen_levels_below[EVENT_LEVELS_MAX];
    double key_basis;
} fibre;

fibre fibre_start(const fibre_model *model, uint64_t pulses, uint64_t seed);
/* False after the last pulse. The pulses between clicks take no time. */
bool fibre_next_click(fibre *source, fibre_click *click);
/* Alice's codes for pulses that gave no click. Asking for them does not change the clicks. */
void fibre_fill_unseen(fibre *source, uint16_t *codes, size_t count);

#endif
