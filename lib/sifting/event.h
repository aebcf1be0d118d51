/* Detection events before sifting: what one node knows about one pulse. See docs/events.md. */
#ifndef QKDRECON_LIB_SIFTING_EVENT_H
#define QKDRECON_LIB_SIFTING_EVENT_H

#include <stddef.h>
#include <stdint.h>

/*
 * An event's code has the basis in bit 0, a mark in bits 1 and 2, and the symbol above them. So
 * that of a bit fits in half a byte.
 */
enum {
    BASIS_KEY = 0,
    BASIS_TEST = 1,
    BASES = 2,

    /* At Alice, a lower mark than MARK_NOTHING is the level of intensity. */
    MARK_DOUBLE_CLICK = 1,
    MARK_BOTH_BASES = 2, /* a double click of two detectors in different bases */
    MARK_NOTHING = 3,
    EVENT_LEVELS_MAX = MARK_NOTHING,

    EVENT_MARK_SHIFT = 1,
    EVENT_SYMBOL_SHIFT = 3,
};

/* Pulses count from 0 in each input. */
#define EVENT_PULSE_MAX ((UINT64_C(1) << 62) - 1)

static inline uint16_t event_code(unsigned symbol, unsigned basis, unsigned mark)
{
    return (uint16_t)(symbol << EVENT_SYMBOL_SHIFT | mark << EVENT_MARK_SHIFT | basis);
}

static inline unsigned event_basis(uint16_t code)
{
    return code & 1U;
}

static inline unsigned event_mark(uint16_t code)
{
    return code >> EVENT_MARK_SHIFT & 3U;
}

static inline uint16_t event_symbol(uint16_t code)
{
    return code >> EVENT_SYMBOL_SHIFT;
}

/* A place among the pulses of all inputs. */
typedef struct {
    uint64_t input; /* by its position in the sequence */
    uint64_t pulse;
} pulse_mark;

/* Events in the order of their pulses. The codes are secret. */
typedef struct {
    size_t count;
    uint16_t *codes;
    uint64_t *pulses; /* NULL if they follow one another from `first` on */
    uint64_t first;
} event_run;

static inline uint64_t event_pulse(const event_run *run, size_t index)
{
    return run->pulses != NULL ? run->pulses[index] : run->first + index;
}

#endif
