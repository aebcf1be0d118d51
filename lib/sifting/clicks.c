/*
 * Each input starts with a bit that says whether it has clicks. They follow in groups: the size
 * less one, a width, the bases, and in that width the pulses missed before each click. So a list
 * of detections only costs little more than its bases.
 */
#include "lib/sifting/clicks.h"

#include <string.h>

#include "lib/base/bitvec.h"
#include "lib/base/memory.h"

enum {
    GROUP = 64,
    FIELD_BITS = 6,
    /* Such a gap lies within eight bytes, and a group of them cannot make a sum wrap. */
    NARROW_GAP_BITS = 56
};

static void allocate(click_list *self, const event_feed *feed)
{
    uint64_t places = 0;
    for (size_t input = 0; input < feed->inputs; input++)
        places += feed->places(feed, input);
    self->codes = secret_alloc_unset(places, sizeof *self->codes);
}

static void put_gaps(bitvec *out, const uint64_t *gaps, size_t count, unsigned width)
{
    uint64_t words[GROUP + 1], word = 0;
    size_t filled = 0;
    unsigned used = 0;
    for (size_t i = 0; i < count; i++) {
        word |= gaps[i] << used;
        used += width;
        if (used >= 64) {
            words[filled++] = word;
            used -= 64;
            word = gaps[i] >> (width - used);
        }
    }
    words[filled] = word;
    bitvec_append(out, words, 0, count * width);
}

static void put_group(bitvec *out, const event_run *run, size_t first, size_t count, uint64_t *next)
{
    uint64_t gaps[GROUP], all = 0, bases = 0;
    if (run->pulses == NULL && run->first + first == *next) {
        *next += count;
    } else {
        uint64_t expected = *next;
        for (size_t i = 0; i < count; i++) {
            const uint64_t pulse = event_pulse(run, first + i);
            all |= gaps[i] = pulse - expected;
            expected = pulse + 1;
        }
        *next = expected;
    }
    bitvec_put(out, (count - 1) | bit_width(all) << FIELD_BITS, 2 * FIELD_BITS);
    bitplane_pack(&bases, run->codes + first, count, 0);
    bitvec_put(out, bases, (unsigned)count);
    if (all != 0)
        put_gaps(out, gaps, count, bit_width(all));
}

static bool announce_input(click_list *self, event_feed *feed, size_t input, bitvec *out)
{
    const uint64_t places = feed->places(feed, input);
    event_run run;
    for (uint64_t done = 0, next = 0; done < places; done += run.count) {
        if (!feed->read(feed, input, done, &run))
            return false;
        if (done == 0)
            bitvec_put(out, run.count > 0, 1);
        if (run.count == 0)
            return places == 1;
        run.count = run.count < places - done ? run.count : (size_t)(places - done);
        for (size_t first = 0; first < run.count; first += GROUP)
            put_group(out, &run, first, run.count - first < GROUP ? run.count - first : GROUP,
                      &next);
        memcpy(self->codes + self->count, run.codes, run.count * sizeof *run.codes);
        self->count += run.count;
    }
    return true;
}

clicks_result clicks_announce(click_list *self, event_feed *feed, bitvec *announcement)
{
    allocate(self, feed);
    for (size_t input = 0; input < feed->inputs; input++)
        if (!announce_input(self, feed, input, announcement))
            return CLICKS_UNREADABLE;
    return CLICKS_DONE;
}

/* Alice's place in one of her inputs. It only moves forward. */
typedef struct {
    event_feed *feed;
    size_t input;
    event_run run;
    uint64_t run_end; /* the pulse after the run's last */
    size_t at;
} cursor;

static bool fetch(cursor *place, uint64_t pulse)
{
    event_run *run = &place->run;
    if (!place->feed->read(place->feed, place->input, pulse, run))
        return false;
    place->at = 0;
    place->run_end = run->count > 0 ? event_pulse(run, run->count - 1) + 1 : UINT64_MAX;
    return pulse < place->run_end;
}

static inline uint16_t code_at(cursor *place, uint64_t pulse)
{
    const event_run *run = &place->run;
    const uint16_t nothing = event_code(0, 0, MARK_NOTHING);
    if (run->count == 0)
        return nothing;
    if (run->pulses == NULL)
        return pulse >= run->first ? run->codes[pulse - run->first] : nothing;
    while (run->pulses[place->at] < pulse)
        place->at++;
    return run->pulses[place->at] == pulse ? run->codes[place->at++] : nothing;
}

static bool look_up(cursor *place, const uint64_t *pulses, size_t count, uint16_t *codes)
{
    /* Where Alice lists just the pulses that clicked, they come next. */
    const event_run *run = &place->run;
    if (run->pulses != NULL && count <= run->count - place->at &&
        memcmp(run->pulses + place->at, pulses, count * sizeof *pulses) == 0) {
        memcpy(codes, run->codes + place->at, count * sizeof *codes);
        place->at += count;
        return true;
    }
    for (size_t i = 0; i < count; i++) {
        if (pulses[i] >= place->run_end && !fetch(place, pulses[i]))
            return false;
        codes[i] = code_at(place, pulses[i]);
    }
    return true;
}

static bool get_pulses(bit_reader *in, size_t count, unsigned width, uint64_t next,
                       uint64_t *pulses)
{
    uint64_t words[GROUP + 1] = {0}, all = 0;
    bit_reader_copy(in, words, count * width);
    const uint64_t mask = (UINT64_C(1) << width) - 1;
    uint64_t pulse = next - 1;
    if (width <= NARROW_GAP_BITS) {
#pragma GCC unroll 4
        for (size_t i = 0, at = 0; i < count; i++, at += width) {
            uint64_t gap = 0;
            memcpy(&gap, (const uint8_t *)words + at / 8, sizeof gap);
            pulses[i] = pulse += 1 + (gap >> at % 8 & mask);
        }
        return pulse <= EVENT_PULSE_MAX;
    }
    for (size_t i = 0; i < count; i++)
        all |= pulses[i] = pulse += 1 + bits_at(words, i * width, width);
    /* A gap is below 2^63, so a pulse passes the limit before a sum can wrap. */
    return all <= EVENT_PULSE_MAX;
}

static clicks_result match_group(click_list *self, cursor *place, bit_reader *in, uint64_t *left)
{
    const size_t count = (size_t)bit_reader_get(in, FIELD_BITS) + 1;
    const unsigned width = (unsigned)bit_reader_get(in, FIELD_BITS);
    bitvec_put(&self->bob_bases, bit_reader_get(in, (unsigned)count), (unsigned)count);
    if (count > *left || in->overrun)
        return CLICKS_MALFORMED;
    const event_run *run = &place->run;
    const uint64_t next = self->end_pulse;
    uint16_t *codes = self->codes + self->count;
    if (width == 0 && run->count > 0 && run->pulses == NULL && next >= run->first &&
        next + count <= place->run_end) {
        memcpy(codes, run->codes + (next - run->first), count * sizeof *codes);
        self->end_pulse += count;
    } else {
        uint64_t pulses[GROUP] = {0};
        if (!get_pulses(in, count, width, next, pulses))
            return CLICKS_MALFORMED;
        if (!look_up(place, pulses, count, codes))
            return CLICKS_UNREADABLE;
        if (place->input == 0 && self->count == 0)
            self->first_pulse = pulses[0];
        self->end_pulse = pulses[count - 1] + 1;
    }
    self->count += count;
    *left -= count;
    return CLICKS_DONE;
}

clicks_result clicks_match(click_list *self, event_feed *feed, const bitvec *announcement)
{
    allocate(self, feed);
    bit_reader in = {.source = announcement};
    clicks_result result = CLICKS_DONE;
    for (size_t input = 0; input < feed->inputs && result == CLICKS_DONE; input++) {
        cursor place = {.feed = feed, .input = input};
        uint64_t left = feed->places(feed, input);
        self->end_pulse = 0;
        if (bit_reader_get(&in, 1) == 0)
            result = left == 1 ? CLICKS_DONE : CLICKS_MALFORMED;
        else
            while (left > 0 && result == CLICKS_DONE)
                result = match_group(self, &place, &in, &left);
    }
    return result == CLICKS_DONE && !bit_reader_done(&in) ? CLICKS_MALFORMED : result;
}

void clicks_free(click_list *self)
{
    secret_free(self->codes);
    bitvec_free(&self->bob_bases);
    self->codes = NULL;
}
