#include "lib/sifting/event_pages.h"

#include <stdlib.h>
#include <string.h>

#include "lib/base/bitvec.h"
#include "lib/base/memory.h"
#include "lib/sifting/event_packing.h"

enum {
    /* A page is decoded whole, within the cache; and the directory of 2^33 events takes 16 MiB. */
    PAGE_EVENTS = 1 << 14,
    GAP_BYTES_MAX = sizeof(uint64_t),
    GRANULE_MAX = 64
};

/* It is stored as it lies. After the last entry comes the number of events, in 64 bits. */
typedef struct {
    uint64_t offset, first_pulse, last_pulse;
    uint64_t gap_bytes; /* of each event after the first: the pulses missed before it */
} page_entry;

/* It grows with the pages, for a block may have thousands of tiny inputs. */
typedef struct {
    size_t capacity;
    uint16_t *codes;
    uint64_t *pulses;
    uint8_t *bytes;
} page_room;

struct page_writer {
    page_medium *medium;
    event_packing packing;
    uint64_t written, events;
    page_entry *directory;
    size_t pages, directory_room;

    page_room room;
    size_t count;
    bool has_gaps; /* until then, only the first pulse is filled in */
};

struct page_reader {
    page_medium *medium;
    uint32_t alphabet;
    uint64_t events, pages, directory_at;
    uint64_t current; /* the page read last */
    page_room room;
};

static void make_room(page_room *room, size_t events)
{
    if (events <= room->capacity)
        return;
    room->capacity = events < PAGE_EVENTS / 4 ? 2 * events : PAGE_EVENTS;
    room->codes = secret_resize(room->codes, room->capacity, sizeof *room->codes);
    room->pulses = xrealloc(room->pulses, room->capacity, sizeof *room->pulses);
    room->bytes = secret_resize(room->bytes, room->capacity, sizeof *room->codes + GAP_BYTES_MAX);
}

static void free_room(page_room *room)
{
    secret_free(room->codes);
    free(room->pulses);
    secret_free(room->bytes);
}

static size_t fewer(uint64_t a, size_t b)
{
    return a < b ? (size_t)a : b;
}

page_writer *page_writer_new(page_medium *medium, uint32_t alphabet)
{
    page_writer *self = xcalloc(1, sizeof *self);
    *self = (page_writer){.medium = medium, .packing = packing_for(alphabet)};
    return self;
}

static bool append(page_writer *self, const void *data, size_t bytes, error_msg *err)
{
    self->written += bytes;
    return bytes == 0 || self->medium->append(self->medium, data, bytes, err);
}

/* Each gap is written as a whole word, whose unused top the next one covers. */
static size_t put_gaps(uint8_t *out, const uint64_t *pulses, size_t count)
{
    uint64_t all = 0;
#pragma GCC unroll 4
    for (size_t i = 1; i < count; i++)
        all |= pulses[i] - pulses[i - 1] - 1;
    const size_t width = (bit_width(all) + 7) / 8;
    uint64_t last = pulses[0];
#pragma GCC unroll 4
    for (size_t i = 1; i < count; i++, out += width) {
        const uint64_t gap = pulses[i] - last - 1;
        last = pulses[i];
        memcpy(out, &gap, sizeof gap);
    }
    return width;
}

static bool write_page(page_writer *self, error_msg *err)
{
    const page_room *room = &self->room;
    const size_t count = self->count, code_bytes = (size_t)packing_bytes(self->packing, count);
    events_pack(room->bytes, &(event_run){.count = count, .codes = room->codes}, self->packing);
    page_entry entry = {self->written, room->pulses[0], room->pulses[0] + count - 1, 0};
    if (self->has_gaps) {
        entry.last_pulse = room->pulses[count - 1];
        entry.gap_bytes = put_gaps(room->bytes + code_bytes, room->pulses, count);
    }
    if (self->pages == self->directory_room) {
        self->directory_room = 2 * self->directory_room + 1;
        self->directory = xrealloc(self->directory, self->directory_room, sizeof entry);
    }
    self->directory[self->pages++] = entry;
    self->events += count;
    self->count = 0;
    self->has_gaps = false;
    return append(self, room->bytes, code_bytes + (count - 1) * (size_t)entry.gap_bytes, err);
}

static void add_to_page(page_writer *self, const event_run *run, size_t first, size_t count)
{
    make_room(&self->room, self->count + count);
    uint64_t *pulses = self->room.pulses;
    if (self->count == 0)
        pulses[0] = event_pulse(run, first);
    const uint64_t last = event_pulse(run, first + count - 1);
    if (!self->has_gaps && last != pulses[0] + self->count + count - 1) {
        self->has_gaps = true;
        for (size_t i = 1; i < self->count; i++)
            pulses[i] = pulses[0] + i;
    }
    if (self->has_gaps && run->pulses != NULL)
        memcpy(pulses + self->count, run->pulses + first, count * sizeof *pulses);
    for (size_t i = 0; self->has_gaps && run->pulses == NULL && i < count; i++)
        pulses[self->count + i] = run->first + first + i;
    memcpy(self->room.codes + self->count, run->codes + first, count * sizeof *run->codes);
    self->count += count;
}

bool page_writer_add(page_writer *self, const event_run *run, error_msg *err)
{
    for (size_t done = 0, count = 0; done < run->count; done += count) {
        count = fewer(run->count - done, PAGE_EVENTS - self->count);
        add_to_page(self, run, done, count);
        if (self->count == PAGE_EVENTS && !write_page(self, err))
            return false;
    }
    return true;
}

bool page_writer_finish(page_writer *self, unsigned granule, uint64_t *bytes, error_msg *err)
{
    static const uint8_t zeros[GRANULE_MAX] = {0};
    REQUIRE(granule >= 1 && granule <= GRANULE_MAX);
    if (self->count > 0 && !write_page(self, err))
        return false;
    const size_t directory_bytes = self->pages * sizeof *self->directory;
    const uint64_t unpadded = self->written + directory_bytes + sizeof self->events;
    const bool ok = append(self, zeros, (size_t)((granule - unpadded % granule) % granule), err) &&
                    append(self, self->directory, directory_bytes, err) &&
                    append(self, &self->events, sizeof self->events, err);
    *bytes = self->written;
    return ok;
}

void page_writer_free(page_writer *self)
{
    free_room(&self->room);
    free(self->directory);
    free(self);
}

page_reader *page_reader_new(page_medium *medium, uint32_t alphabet)
{
    page_reader *self = xcalloc(1, sizeof *self);
    *self = (page_reader){.medium = medium, .alphabet = alphabet};
    return self;
}

static bool damaged(error_msg *err)
{
    return FAIL_AS(err, ERROR_DAMAGED, "the events in the spool are damaged");
}

bool page_reader_start(page_reader *self, uint64_t bytes, error_msg *err)
{
    self->pages = self->current = 0;
    if (bytes < sizeof self->events)
        return damaged(err);
    bytes -= sizeof self->events;
    if (!self->medium->read(self->medium, bytes, &self->events, sizeof self->events, err))
        return false;
    const uint64_t pages = self->events / PAGE_EVENTS + (self->events % PAGE_EVENTS != 0);
    if (pages > bytes / sizeof(page_entry))
        return damaged(err);
    self->pages = pages;
    self->directory_at = bytes - pages * sizeof(page_entry);
    return true;
}

static size_t events_of(const page_reader *self, uint64_t page)
{
    return fewer(self->events - page * PAGE_EVENTS, PAGE_EVENTS);
}

static size_t code_bytes_of(const page_reader *self, uint64_t page)
{
    return (size_t)packing_bytes(packing_for(self->alphabet), events_of(self, page));
}

static size_t bytes_of(const page_reader *self, uint64_t page, const page_entry *entry)
{
    return code_bytes_of(self, page) + (events_of(self, page) - 1) * (size_t)entry->gap_bytes;
}

static bool read_entry(page_reader *self, uint64_t page, page_entry *entry, error_msg *err)
{
    if (!self->medium->read(self->medium, self->directory_at + page * sizeof *entry, entry,
                            sizeof *entry, err))
        return false;
    return (entry->gap_bytes <= GAP_BYTES_MAX && entry->offset <= self->directory_at &&
            bytes_of(self, page, entry) <= self->directory_at - entry->offset &&
            entry->first_pulse <= entry->last_pulse && entry->last_pulse <= EVENT_PULSE_MAX) ||
           damaged(err);
}

/* Gives the last pulse, or one beyond the limit if any is. */
static uint64_t get_pulses(uint64_t *pulses, size_t count, const uint8_t *gaps,
                           const page_entry *entry)
{
    const size_t width = (size_t)entry->gap_bytes;
    const uint64_t mask = UINT64_MAX >> (64 - 8 * width);
    uint64_t pulse = pulses[0] = entry->first_pulse, all = 0;
#pragma GCC unroll 4
    for (size_t i = 1; i < count; i++, gaps += width) {
        uint64_t gap = 0;
        memcpy(&gap, gaps, sizeof gap);
        pulses[i] = pulse += (gap & mask) + 1;
        all |= pulse | (gap & mask);
    }
    return all > EVENT_PULSE_MAX ? all : pulse;
}

static bool read_page(page_reader *self, uint64_t page, event_run *run, error_msg *err)
{
    *run = (event_run){0};
    if (page >= self->pages)
        return true;
    page_entry entry;
    page_room *room = &self->room;
    const size_t count = events_of(self, page);
    make_room(room, count);
    if (!read_entry(self, page, &entry, err) ||
        !self->medium->read(self->medium, entry.offset, room->bytes, bytes_of(self, page, &entry),
                            err))
        return false;
    self->current = page;
    *run = (event_run){count, room->codes, entry.gap_bytes > 0 ? room->pulses : NULL,
                       entry.first_pulse};
    events_unpack(run, room->bytes, packing_for(self->alphabet));
    const uint64_t last =
        run->pulses != NULL
            ? get_pulses(run->pulses, count, room->bytes + code_bytes_of(self, page), &entry)
            : entry.first_pulse + count - 1;
    return (last == entry.last_pulse &&
            (self->alphabet == 2 ||
             events_survey(run->codes, count).largest_symbol < self->alphabet)) ||
           damaged(err);
}

bool page_reader_from_event(page_reader *self, uint64_t event, event_run *run, error_msg *err)
{
    if (!read_page(self, event < self->events ? event / PAGE_EVENTS : self->pages, run, err))
        return false;
    const size_t skipped = (size_t)(event % PAGE_EVENTS);
    if (run->count > 0)
        *run =
            (event_run){run->count - skipped, run->codes + skipped,
                        run->pulses != NULL ? run->pulses + skipped : NULL, run->first + skipped};
    return true;
}

bool page_reader_with_pulse(page_reader *self, uint64_t pulse, event_run *run, error_msg *err)
{
    /* It is most often the next page, which two looks confirm. */
    const uint64_t likely[] = {self->current, self->current + 1};
    uint64_t low = 0, high = self->pages;
    for (size_t look = 0; low < high; look++) {
        const bool guess =
            look < ARRAY_LENGTH(likely) && likely[look] >= low && likely[look] < high;
        const uint64_t page = guess ? likely[look] : low + (high - low) / 2;
        page_entry entry;
        if (!read_entry(self, page, &entry, err))
            return false;
        if (entry.last_pulse < pulse)
            low = page + 1;
        else
            high = page;
    }
    return read_page(self, low, run, err);
}

bool page_reader_count_before(page_reader *self, uint64_t pulse, uint64_t *events, error_msg *err)
{
    event_run run;
    if (!page_reader_with_pulse(self, pulse, &run, err))
        return false;
    size_t before = 0;
    while (before < run.count && event_pulse(&run, before) < pulse)
        before++;
    *events = run.count > 0 ? self->current * PAGE_EVENTS + before : self->events;
    return true;
}

bool page_reader_erase(page_reader *self, uint64_t first, uint64_t end, error_msg *err)
{
    const size_t half_bytes = (size_t)packing_bytes(packing_for(self->alphabet), 2);
    end = end < self->events ? end : self->events;
    for (size_t count = 0; first < end; first += count) {
        const size_t skipped = (size_t)(first % PAGE_EVENTS), from = skipped * half_bytes / 2;
        count = fewer(end - first, PAGE_EVENTS - skipped);
        page_entry entry;
        if (!read_entry(self, first / PAGE_EVENTS, &entry, err) ||
            !self->medium->zero(self->medium, entry.offset + from,
                                (skipped + count) * half_bytes / 2 - from, err))
            return false;
    }
    return true;
}

void page_reader_free(page_reader *self)
{
    free_room(&self->room);
    free(self);
}
