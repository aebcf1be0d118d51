/* The compact encodings of events, which the device socket, its files and the spool share. */
#ifndef QKDRECON_LIB_SIFTING_EVENT_PACKING_H
#define QKDRECON_LIB_SIFTING_EVENT_PACKING_H

#include "lib/sifting/event.h"

typedef enum {
    PACKING_NIBBLES, /* a code for each pulse, two in a byte, the low half first; for bits */
    PACKING_WORDS,   /* a code for each pulse, in 16 bits */
    PACKING_LISTED,  /* 64 bits for each event: its code, and its pulse above that */
    PACKING_STEPS, /* 16 bits for each event: its code, and above that the pulses skipped; for bits
                    */
    PACKINGS
} event_packing;

enum {
    LISTED_PULSE_SHIFT = 16,
    STEP_GAP_SHIFT = 4
};

static inline uint64_t packing_bytes(event_packing packing, uint64_t count)
{
    return packing == PACKING_NIBBLES ? (count + 1) / 2
                                      : count * (packing == PACKING_LISTED ? 8 : 2);
}

/* The packing with a code for each pulse that suits an alphabet. */
static inline event_packing packing_for(uint32_t alphabet)
{
    return alphabet == 2 ? PACKING_NIBBLES : PACKING_WORDS;
}

/* Not as steps. */
void events_pack(uint8_t *out, const event_run *run, event_packing packing);
/* Fills run->count codes, and any pulses that are given. Steps start from run->first. */
void events_unpack(const event_run *run, const uint8_t *bytes, event_packing packing);

/* What a run's codes hold. */
typedef struct {
    uint16_t largest_symbol;
    unsigned marks; /* bit m is set if mark m occurs */
} code_survey;

code_survey events_survey(const uint16_t *codes, size_t count);
/* `out` may be `codes`. */
void events_symbols(uint16_t *out, const uint16_t *codes, size_t count);
void events_clear_marks(uint16_t *codes, size_t count);

#endif
