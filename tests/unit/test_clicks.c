/* Events go through their pages and Bob's announcement, and are held against a plain join. */
#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"
#include "lib/base/prng.h"
#include "lib/sifting/clicks.h"
#include "lib/sifting/event_pages.h"
#include "tests/unit/unit.h"

enum {
    EVENTS = 50000,
    GRANULE = 5
};

typedef struct {
    page_medium medium;
    uint8_t bytes[11 * EVENTS];
    uint64_t length;
    size_t count;
    uint16_t codes[EVENTS];
    uint64_t pulses[EVENTS];
} input;

static input alice, bob;
static error_msg problem;

static bool append(page_medium *medium, const void *data, size_t bytes, error_msg *err)
{
    (void)err;
    input *self = (input *)medium;
    memcpy(self->bytes + self->length, data, bytes);
    self->length += bytes;
    return true;
}

static bool read_bytes(page_medium *medium, uint64_t offset, void *out, size_t bytes,
                       error_msg *err)
{
    (void)err;
    const input *self = (input *)medium;
    REQUIRE(offset + bytes <= self->length);
    memcpy(out, self->bytes + offset, bytes);
    return true;
}

static bool zero(page_medium *medium, uint64_t offset, size_t bytes, error_msg *err)
{
    (void)err;
    memset(((input *)medium)->bytes + offset, 0, bytes);
    return true;
}

static void write_pages(input *self, uint32_t alphabet, prng *dice)
{
    self->medium = (page_medium){append, read_bytes, zero};
    self->length = 0;
    page_writer *writer = page_writer_new(&self->medium, alphabet);
    for (size_t done = 0, count = 0; done < self->count; done += count) {
        count = 1 + prng_below(dice, (uint32_t)(self->count - done));
        uint64_t *pulses = self->pulses + done;
        const bool gaps = pulses[count - 1] - pulses[0] >= count;
        const event_run run = {count, self->codes + done, gaps ? pulses : NULL, pulses[0]};
        ck_assert(page_writer_add(writer, &run, &problem));
    }
    uint64_t bytes = 0;
    ck_assert(page_writer_finish(writer, GRANULE, &bytes, &problem));
    ck_assert(bytes == self->length && bytes % GRANULE == 0);
    page_writer_free(writer);
}

static void add(input *self, uint64_t pulse, uint32_t alphabet, unsigned levels, prng *dice)
{
    self->pulses[self->count] = pulse;
    self->codes[self->count++] =
        event_code(prng_below(dice, alphabet), prng_below(dice, BASES), prng_below(dice, levels));
}

static const struct {
    uint32_t alphabet;
    double at_alice, at_bob; /* the share of places that have an event */
    uint64_t first, step;    /* the places' pulses */
} links[] = {
    {2, 1, 1, 0, 1},        {2, 1, 0.01, 0, 1},      {2, 0.9, 0.7, 0, 1},
    {2, 0.001, 1, 0, 1},    {2, 0, 0.5, 0, 1},       {2, 1, 0.99999, 77, 1},
    {4096, 1, 1, 0, 70000}, {3, 0.99995, 0.5, 0, 1}, {2, 0.5, 0.5, 5, UINT64_C(1) << 46},
};

static void draw_link(int which)
{
    prng dice = prng_seeded(1, (uint64_t)which);
    alice.count = bob.count = 0;
    for (uint64_t i = 0; i < EVENTS; i++) {
        const uint64_t pulse = links[which].first + i * links[which].step;
        if (prng_unit(&dice) < links[which].at_alice)
            add(&alice, pulse, links[which].alphabet, EVENT_LEVELS_MAX, &dice);
        if (prng_unit(&dice) < links[which].at_bob)
            add(&bob, pulse, links[which].alphabet, 1, &dice);
    }
    write_pages(&alice, links[which].alphabet, &dice);
    write_pages(&bob, links[which].alphabet, &dice);
}

/* A block of an input without clicks, between two runs of the same clicks. */
typedef struct {
    event_feed feed;
    page_reader *pages;
    bool at_alice;
    size_t first, count;
} test_feed;

static uint64_t places(const event_feed *feed, size_t which)
{
    return which == 1 ? 1 : ((const test_feed *)feed)->count;
}

static bool read_events(event_feed *feed, size_t which, uint64_t from, event_run *run)
{
    const test_feed *self = (test_feed *)feed;
    return self->at_alice
               ? page_reader_with_pulse(self->pages, from, run, &problem)
               : page_reader_from_event(self->pages, which == 1 ? EVENTS : self->first + from, run,
                                        &problem);
}

static test_feed open_feed(input *side, uint32_t alphabet, size_t first, size_t count)
{
    const test_feed self = {{3, places, read_events},
                            page_reader_new(&side->medium, alphabet),
                            side == &alice,
                            first,
                            count};
    ck_assert(page_reader_start(self.pages, side->length, &problem));
    return self;
}

static bitvec announce(uint32_t alphabet, size_t first, size_t count)
{
    test_feed feed = open_feed(&bob, alphabet, first, count);
    click_list clicks = {0};
    bitvec announcement = {0};
    ck_assert_int_eq(clicks_announce(&clicks, &feed.feed, &announcement), CLICKS_DONE);
    ck_assert_uint_eq(clicks.count, 2 * count);
    ck_assert_mem_eq(clicks.codes + count, bob.codes + first, count * sizeof *bob.codes);
    ck_assert_uint_le(announcement.bits, (2 * count + 1) * CLICK_BITS_MAX);
    clicks_free(&clicks);
    page_reader_free(feed.pages);
    return announcement;
}

START_TEST(alice_finds_her_event_for_each_click)
{
    draw_link(_i);
    const size_t first = bob.count / 7, count = bob.count - first - 3;
    bitvec announcement = announce(links[_i].alphabet, first, count);
    test_feed feed = open_feed(&alice, links[_i].alphabet, 0, count);
    click_list clicks = {0};
    ck_assert_int_eq(clicks_match(&clicks, &feed.feed, &announcement), CLICKS_DONE);
    ck_assert_uint_eq(clicks.count, 2 * count);
    size_t wrong = 0;
    for (size_t i = 0, at = 0; i < count; i++) {
        while (at < alice.count && alice.pulses[at] < bob.pulses[first + i])
            at++;
        const bool sent = at < alice.count && alice.pulses[at] == bob.pulses[first + i];
        const uint16_t code = sent ? alice.codes[at] : event_code(0, 0, MARK_NOTHING);
        wrong += clicks.codes[i] != code || clicks.codes[count + i] != code ||
                 bit_at(clicks.bob_bases.words, count + i) != event_basis(bob.codes[first + i]);
    }
    ck_assert_uint_eq(wrong, 0);
    ck_assert_uint_eq(clicks.first_pulse, bob.pulses[first]);
    ck_assert_uint_eq(clicks.end_pulse, bob.pulses[first + count - 1] + 1);
    clicks_free(&clicks);
    page_reader_free(feed.pages);
    bitvec_free(&announcement);
}
END_TEST

static clicks_result match(const bitvec *announcement, size_t count)
{
    test_feed feed = open_feed(&alice, 2, 0, count);
    click_list clicks = {0};
    const clicks_result result = clicks_match(&clicks, &feed.feed, announcement);
    clicks_free(&clicks);
    page_reader_free(feed.pages);
    return result;
}

START_TEST(an_announcement_must_fit_its_block)
{
    draw_link(1);
    bitvec announcement = announce(2, 0, 100);
    ck_assert_int_eq(match(&announcement, 100), CLICKS_DONE);
    ck_assert_int_eq(match(&announcement, 99), CLICKS_MALFORMED);
    ck_assert_int_eq(match(&announcement, 101), CLICKS_MALFORMED);
    bitvec_put(&announcement, 0, 1);
    ck_assert_int_eq(match(&announcement, 100), CLICKS_MALFORMED);
    bitvec_resize(&announcement, announcement.bits - 2);
    ck_assert_int_eq(match(&announcement, 100), CLICKS_MALFORMED);

    bitvec_free(&announcement);
}
END_TEST

/* The wide gaps add up to 2^64, and would name pulse 0 twice. The narrow ones show that no other
 * fault is the cause. */
START_TEST(gaps_may_not_wrap_around)
{
    draw_link(1);
    const uint64_t gap = _i == 0 ? 1 : INT64_MAX, gaps[] = {0, gap, gap};
    bitvec announcement = {0};
    for (unsigned run = 0; run < 2; run++) {
        bitvec_put(&announcement, 1 | 2 << 1 | 63 << 7, 1 + 12 + 3);
        for (size_t i = 0; i < ARRAY_LENGTH(gaps); i++)
            bitvec_put(&announcement, gaps[i], 63);
        bitvec_put(&announcement, 0, run == 0);
    }
    ck_assert_int_eq(match(&announcement, 3), _i == 0 ? CLICKS_DONE : CLICKS_MALFORMED);
    bitvec_free(&announcement);
}
END_TEST

START_TEST(erasing_stops_at_a_pulse)
{
    draw_link(_i);
    const size_t kept_from = alice.count / 4 * 2;
    page_reader *pages = open_feed(&alice, links[_i].alphabet, 0, 0).pages;
    uint64_t before = 0;
    ck_assert(page_reader_count_before(pages, alice.pulses[kept_from], &before, &problem));
    ck_assert_uint_eq(before, kept_from);
    ck_assert(page_reader_erase(pages, 0, before / 3, &problem));
    ck_assert(page_reader_erase(pages, before / 3, before, &problem));
    size_t done = 0, wrong = 0;
    for (event_run run; page_reader_from_event(pages, done, &run, &problem) && run.count > 0;)
        for (size_t i = 0; i < run.count; i++, done++)
            wrong += run.codes[i] != (done < kept_from ? 0 : alice.codes[done]) ||
                     event_pulse(&run, i) != alice.pulses[done];
    ck_assert_uint_eq(done, alice.count);
    ck_assert_uint_eq(wrong, 0);
    page_reader_free(pages);
}
END_TEST

/* The medium aborts on a read outside it. */
START_TEST(a_damaged_directory_is_refused)
{
    draw_link(2);
    size_t refused = 0;
    for (size_t back = 1; back <= 8 + 32; back++) {
        bob.bytes[bob.length - back] ^= 0x41;
        page_reader *pages = page_reader_new(&bob.medium, 2);
        event_run run;
        refused += !page_reader_start(pages, bob.length, &problem) ||
                   !page_reader_from_event(pages, bob.count - 1, &run, &problem) || run.count == 0;
        page_reader_free(pages);
        bob.bytes[bob.length - back] ^= 0x41;
    }
    /* A slightly wrong offset may pass, and looks like errors of the channel. */
    ck_assert_uint_ge(refused, 8 + 32 - 1);
}
END_TEST

void unit_tests(TCase *tests)
{
    tcase_add_loop_test(tests, alice_finds_her_event_for_each_click, 0, ARRAY_LENGTH(links));
    tcase_add_test(tests, an_announcement_must_fit_its_block);
    tcase_add_loop_test(tests, gaps_may_not_wrap_around, 0, 2);
    tcase_add_loop_test(tests, erasing_stops_at_a_pulse, 0, ARRAY_LENGTH(links));
    tcase_add_test(tests, a_damaged_directory_is_refused);
}
