#include "lib/sifting/event_packing.h"

#include <string.h>

#include "lib/base/error.h"

/* Sixteen bytes are a register on every 64-bit machine, so these need no choice at run time. */
typedef int16_t lanes __attribute__((vector_size(16)));

enum {
    LANES = sizeof(lanes) / sizeof(int16_t),
    MARK_BITS = 3 << EVENT_MARK_SHIFT
};

static void pack_nibbles(uint8_t *out, const uint16_t *codes, size_t count)
{
    size_t i = 0;
    for (; i + 4 <= count; i += 4) {
        uint64_t four = 0;
        memcpy(&four, codes + i, sizeof four);
        four |= four >> 12;
        const uint16_t packed = (uint16_t)((four & 0xff) | (four >> 24 & 0xff00));
        memcpy(out + i / 2, &packed, sizeof packed);
    }
    for (; i < count; i += 2)
        out[i / 2] = (uint8_t)(codes[i] | (i + 1 < count ? codes[i + 1] << 4 : 0));
}

static void unpack_nibbles(uint16_t *codes, const uint8_t *bytes, size_t count)
{
    size_t i = 0;
    for (; i + 4 <= count; i += 4) {
        uint64_t four = bytes[i / 2] | (uint64_t)bytes[i / 2 + 1] << 32;
        four = (four | four << 12) & 0x000f000f000f000fU;
        memcpy(codes + i, &four, sizeof four);
    }
    for (; i < count; i++)
        codes[i] = bytes[i / 2] >> i % 2 * 4 & 0xf;
}

void events_pack(uint8_t *out, const event_run *run, event_packing packing)
{
    REQUIRE(packing != PACKING_STEPS);
    if (packing == PACKING_NIBBLES) {
        pack_nibbles(out, run->codes, run->count);
    } else if (packing == PACKING_WORDS) {
        memcpy(out, run->codes, run->count * sizeof *run->codes);
    } else {
        for (size_t i = 0; i < run->count; i++) {
            const uint64_t word = event_pulse(run, i) << LISTED_PULSE_SHIFT | run->codes[i];
            memcpy(out + i * sizeof word, &word, sizeof word);
        }
    }
}

static inline void shift_and_mask(uint16_t *out, const uint16_t *codes, size_t count, int shift,
                                  int16_t mask)
{
    size_t i = 0;
    for (; i + LANES <= count; i += LANES) {
        lanes some;
        memcpy(&some, codes + i, sizeof some);
        some = some >> shift & mask;
        memcpy(out + i, &some, sizeof some);
    }
    for (; i < count; i++)
        out[i] = (uint16_t)(codes[i] >> shift & mask);
}

static void unpack_steps(const event_run *run, const uint8_t *bytes)
{
    const size_t count = run->count;
    uint16_t *codes = memcpy(run->codes, bytes, count * sizeof *codes);
    uint64_t *pulses = run->pulses, last = run->first - 1;
#pragma GCC unroll 4
    for (size_t i = 0; i < count; i++)
        pulses[i] = last += 1U + (codes[i] >> STEP_GAP_SHIFT);
    shift_and_mask(codes, codes, count, 0, (1 << STEP_GAP_SHIFT) - 1);
}

void events_unpack(const event_run *run, const uint8_t *bytes, event_packing packing)
{
    const size_t count = run->count;
    uint16_t *codes = run->codes;
    uint64_t *pulses = run->pulses;
    if (packing == PACKING_NIBBLES) {
        unpack_nibbles(codes, bytes, count);
    } else if (packing == PACKING_WORDS) {
        memcpy(codes, bytes, count * sizeof *codes);
    } else if (packing == PACKING_STEPS) {
        unpack_steps(run, bytes);
    } else {
#pragma GCC unroll 4
        for (size_t i = 0; i < count; i++) {
            uint64_t word = 0;
            memcpy(&word, bytes + i * sizeof word, sizeof word);
            codes[i] = (uint16_t)word;
            pulses[i] = word >> LISTED_PULSE_SHIFT;
        }
    }
}

code_survey events_survey(const uint16_t *codes, size_t count)
{
    /* Codes that are bits without marks, as most are, need no closer look. */
    lanes any = {0}, largest = {0}, marks = {0};
    const size_t whole = count / LANES * LANES;
#pragma GCC unroll 4
    for (size_t at = 0; at < whole; at += LANES) {
        lanes some;
        memcpy(&some, codes + at, sizeof some);
        any |= some;
    }
    bool plain = true;
    for (size_t lane = 0; lane < LANES; lane++)
        plain &= (any[lane] & ~event_code(1, 1, 0)) == 0;
    size_t i = 0;
    if (plain && whole > 0) {
        largest = any >> EVENT_SYMBOL_SHIFT;
        marks[0] = 1;
        i = whole;
    }
    for (; i + LANES <= count; i += LANES) {
        lanes some;
        memcpy(&some, codes + i, sizeof some);
        const lanes symbols = some >> EVENT_SYMBOL_SHIFT & (UINT16_MAX >> EVENT_SYMBOL_SHIFT);
        const lanes mark = some >> EVENT_MARK_SHIFT & 3;
        largest ^= (largest ^ symbols) & (symbols > largest);
        marks |= ((mark == 0) & 1) | ((mark == 1) & 2) | ((mark == 2) & 4) | ((mark == 3) & 8);
    }
    code_survey survey = {0};
    for (size_t lane = 0; lane < LANES; lane++) {
        survey.marks |= (unsigned)marks[lane];
        if (largest[lane] > survey.largest_symbol)
            survey.largest_symbol = (uint16_t)largest[lane];
    }
    for (; i < count; i++) {
        survey.marks |= 1U << event_mark(codes[i]);
        if (event_symbol(codes[i]) > survey.largest_symbol)
            survey.largest_symbol = event_symbol(codes[i]);
    }
    return survey;
}

void events_symbols(uint16_t *out, const uint16_t *codes, size_t count)
{
    shift_and_mask(out, codes, count, EVENT_SYMBOL_SHIFT, UINT16_MAX >> EVENT_SYMBOL_SHIFT);
}

void events_clear_marks(uint16_t *codes, size_t count)
{
    shift_and_mask(codes, codes, count, 0, ~MARK_BITS);
}
