#include "tests/fuzz/fuzz.h"

uint64_t fuzz_take(fuzz_input *input, size_t bytes)
{
    uint64_t value = 0;
    for (size_t i = 0; i < bytes && input->size > 0; i++, input->size--)
        value |= (uint64_t)*input->data++ << 8 * i;
    return value;
}

void fuzz_spoil(fuzz_input *input, bitvec *bits, size_t unit)
{
    const uint64_t way = fuzz_take(input, 1), place = fuzz_take(input, way & 4 ? 2 : 1);
    /* Headers lie at the start, and verdicts and seals at the end. */
    const size_t offset = place * (way & 8 ? 8 : 1) % (bits->bits + 1);
    const size_t at = way & 16 ? bits->bits - offset : offset;
    if (way % 4 == 0) {
        bitvec_resize(bits, at / unit * unit);
    } else if (way % 4 == 1) {
        bitvec_put(bits, fuzz_take(input, 8), (unsigned)(unit * (1 + place % (64 / unit))));
    } else {
        const size_t bytes = 1 + (way >> 5);
        const uint64_t value = fuzz_take(input, bytes);
        for (size_t i = 0; i < 8 * bytes && at + i < bits->bits; i++) {
            const uint64_t flip = (value >> i & 1) ^ (way % 4 == 2 && bit_at(bits->words, at + i));
            bits->words[(at + i) / 64] ^= flip << (at + i) % 64;
        }
    }
}

size_t fuzz_check_events(event_reader *reader, const event_settings *settings)
{
    error_msg err = {0};
    size_t total = 0;
    uint64_t next = 0;
    for (event_run run; event_reader_next(reader, &run, &err); total += run.count) {
        if (run.count == 0)
            return total;
        event_reader_settle(reader, &run);
        for (size_t i = 0; i < run.count; i++) {
            const uint64_t pulse = event_pulse(&run, i);
            REQUIRE(pulse >= next && pulse <= EVENT_PULSE_MAX);
            REQUIRE(event_symbol(run.codes[i]) < settings->alphabet);
            const unsigned mark = event_mark(run.codes[i]);
            REQUIRE(settings->levels > 0 ? mark < settings->levels
                                         : mark == 0 || mark == MARK_BOTH_BASES);
            next = pulse + 1;
        }
        REQUIRE(event_reader_totals(reader).pulses >= next);
    }
    REQUIRE(err.text[0] != '\0');
    return SIZE_MAX;
}
