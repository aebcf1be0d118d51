/* Sifts two files of events on one machine, so that their symbols can be compared. */
#include <math.h>
#include <stdlib.h>

#include "lib/analysis/compare/steps.h"
#include "lib/base/memory.h"
#include "lib/base/text.h"

enum {
    FIRST_CAPACITY = 1 << 12,
    /* An offset is looked for with Bob's first clicks, this far to either side. */
    PROBE_CLICKS = 1024,
    REACH = 1 << 14,
    OFFSETS = 2 * REACH + 1
};

/* A logarithm of odds: 16, and 12 for the offsets that are tried. */
static const double CONVINCING = 28;
/* With this share of the errors of unrelated data or more, the pulses may be out of step. */
static const double SUSPECT_SHARE = 0.6;

/* Stands at one event, or at the end. */
typedef struct {
    const char *path;
    event_reader *reader;
    event_run run;
    size_t next;
    bool ended;
    int64_t pulse;
    uint16_t code;
} cursor;

static bool advance(cursor *at, error_msg *err)
{
    do {
        if (at->next == at->run.count) {
            at->next = 0;
            if (!event_reader_next(at->reader, &at->run, err)) {
                error_prefix(err, "%s", at->path);
                return false;
            }
            if ((at->ended = at->run.count == 0))
                return true;
        }
        at->pulse = (int64_t)event_pulse(&at->run, at->next);
        at->code = at->run.codes[at->next++];
    } while (event_mark(at->code) == MARK_NOTHING);
    return true;
}

static bool start(cursor *at, const char *path, const event_settings *settings, error_msg *err)
{
    *at = (cursor){path, .reader = event_reader_open(path, settings, err)};
    if (at->reader == NULL)
        error_prefix(err, "%s", path);
    return at->reader != NULL && advance(at, err);
}

static bool differ(uint16_t alice, uint16_t bob, const event_settings *bob_side)
{
    return event_symbol(alice) !=
           (bob_side->inverted ? bob_side->alphabet - 1 - event_symbol(bob) : event_symbol(bob));
}

static void take_pulse(event_join *self, const cursor at[2], const event_settings *bob_side)
{
    error_count *count = &self->by_bases[event_basis(at[0].code)][event_basis(at[1].code)];
    count->symbols++;
    count->errors += differ(at[0].code, at[1].code, bob_side);
    if (event_basis(at[0].code) != event_basis(at[1].code))
        return;
    const bool full = self->count >= FIRST_CAPACITY && (self->count & (self->count - 1)) == 0;
    for (size_t side = 0; side < 2; side++) {
        if (full)
            self->symbols[side] =
                secret_resize(self->symbols[side], 2 * self->count, sizeof(uint16_t));
        self->symbols[side][self->count] = event_symbol(at[side].code);
    }
    self->count++;
}

static bool sift(event_join *self, const char *const paths[2], const event_settings sides[2],
                 size_t limit, error_msg *err)
{
    cursor at[2] = {0};
    bool ok = start(&at[0], paths[0], &sides[0], err) && start(&at[1], paths[1], &sides[1], err);
    while (ok && !at[0].ended && !at[1].ended) {
        const bool both = at[0].pulse == at[1].pulse;
        if (both && event_mark(at[1].code) == 0)
            take_pulse(self, at, &sides[1]);
        ok = advance(&at[at[1].pulse < at[0].pulse], err) && (!both || advance(&at[1], err)) &&
             (self->count < limit ||
              FAIL(err, "sifting leaves %zu symbols or more; split the files", limit));
    }
    for (size_t side = 0; side < 2; side++) {
        if (ok) {
            self->readings[side] = text_printable(event_reader_layout(at[side].reader));
            self->listed[side] = event_reader_totals(at[side].reader).listed;
        }
        event_reader_close(at[side].reader);
    }
    return ok;
}

typedef struct {
    int64_t pulses[PROBE_CLICKS];
    uint16_t codes[PROBE_CLICKS];
    size_t count;
    /* Around no offset, and around the one that would make the files start together. */
    int64_t centres[2];
    error_count tried[2][OFFSETS];
} offset_search;

static bool take_probe(offset_search *search, const char *path, const event_settings *settings,
                       error_msg *err)
{
    cursor bob;
    bool ok = start(&bob, path, settings, err);
    for (; ok && !bob.ended && search->count < PROBE_CLICKS; ok = advance(&bob, err)) {
        search->pulses[search->count] = bob.pulse;
        search->codes[search->count++] = bob.code;
    }
    event_reader_close(bob.reader);
    return ok;
}

/* Counts each of Alice's events against the clicks within reach of it. */
static bool try_offsets(offset_search *search, const char *path, const event_settings sides[2],
                        error_msg *err)
{
    cursor alice;
    bool ok = start(&alice, path, &sides[0], err);
    search->centres[1] = search->pulses[0] - alice.pulse;
    size_t first[2] = {0, 0};
    for (; ok && !alice.ended && (first[0] < search->count || first[1] < search->count);
         ok = advance(&alice, err)) {
        for (size_t k = 0; k < 2; k++) {
            const int64_t lowest = alice.pulse + search->centres[k] - REACH;
            while (first[k] < search->count && search->pulses[first[k]] < lowest)
                first[k]++;
            for (size_t i = first[k]; i < search->count && search->pulses[i] - lowest < OFFSETS;
                 i++) {
                error_count *count = &search->tried[k][search->pulses[i] - lowest];
                const bool sifted = event_basis(alice.code) == event_basis(search->codes[i]);
                count->symbols += sifted;
                count->errors += sifted & differ(alice.code, search->codes[i], &sides[1]);
            }
        }
    }
    event_reader_close(alice.reader);
    return ok;
}

/* That the errors are not at the rate of chance, whether below it or, for inverted bits, above. */
static double evidence(error_count count, double chance)
{
    const double p = error_rate_of(count);
    return count.symbols == 0
               ? 0
               : (double)count.symbols * ((p > 0 ? p * log(p / chance) : 0) +
                                          (p < 1 ? (1 - p) * log((1 - p) / (1 - chance)) : 0));
}

static void choose_offset(event_join *self, const offset_search *search, uint32_t alphabet)
{
    /* Nearly all offsets are wrong, so together they show what chance gives for a biased source. */
    error_count all = {alphabet, alphabet - 1};
    for (size_t i = 0; i < 2 * OFFSETS; i++) {
        all.symbols += search->tried[i / OFFSETS][i % OFFSETS].symbols;
        all.errors += search->tried[i / OFFSETS][i % OFFSETS].errors;
    }
    double most = CONVINCING + 2 * evidence(search->tried[0][REACH], error_rate_of(all));
    for (size_t i = 0; i < 2 * OFFSETS; i++) {
        const error_count count = search->tried[i / OFFSETS][i % OFFSETS];
        if (evidence(count, error_rate_of(all)) <= most)
            continue;
        most = evidence(count, error_rate_of(all));
        self->slip = search->centres[i / OFFSETS] + (int64_t)(i % OFFSETS) - REACH;
        self->after_slip = count;
    }
}

bool event_join_read(event_join *self, const char *const paths[2], const event_settings sides[2],
                     size_t limit, error_msg *err)
{
    *self = (event_join){.offsets = {sides[0].offset, sides[1].offset}};
    for (size_t side = 0; side < 2; side++)
        self->symbols[side] = secret_alloc(FIRST_CAPACITY, sizeof(uint16_t));
    if (!sift(self, paths, sides, limit, err))
        return false;
    const uint64_t errors = self->by_bases[0][0].errors + self->by_bases[1][1].errors;
    if ((double)errors < SUSPECT_SHARE * (1 - 1.0 / sides[0].alphabet) * (double)self->count)
        return true;
    offset_search *search = secret_alloc(1, sizeof *search);
    const bool ok =
        take_probe(search, paths[1], &sides[1], err) && try_offsets(search, paths[0], sides, err);
    choose_offset(self, search, sides[0].alphabet);
    secret_free(search);
    return ok;
}

void event_join_free(event_join *self)
{
    for (size_t side = 0; side < 2; side++) {
        secret_free(self->symbols[side]);
        free(self->readings[side]);
    }
}
