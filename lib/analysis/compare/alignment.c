/* Tries each order of the bits, and keeps the one whose track explains the most symbols. */
#include <math.h>
#include <stdlib.h>

#include "lib/analysis/compare/steps.h"
#include "lib/base/bitvec.h"
#include "lib/base/memory.h"

enum {
    REACH = 1 << 22,
    /* Other orders are first tried on this many symbols. */
    TRIAL_SYMBOLS = 3 << 14
};

/* A piece must explain this many symbols to be worth its slip. */
static const double PIECE_PRICE = 32;
/* Read in the wrong order, at most half of the symbols lie on any one diagonal. */
static const double RIGHT_ORDER_SHARE = 0.56;
/* An order gets a full trial if it beats the plain one by this factor and is near the best. */
static const double CLEARLY_BETTER = 1.15, NEAR_BEST = 0.75;
/* Bits that agree less often than this once inverted are just noisy. */
static const double INVERTED_AGREEMENT = 0.65;

static const bit_order orders[] = {
    {2, 7, false, "the bits of each byte"},
    {2, 15, false, "the bits of each 16-bit word"},
    {2, 31, false, "the bits of each 32-bit word"},
    {2, 63, false, "the bits of each 64-bit word"},
    {2, 8, false, "the bytes of each 16-bit word"},
    {2, 24, false, "the bytes of each 32-bit word"},
    {2, 56, false, "the bytes of each 64-bit word"},
    {0, 0, true, "the bits of each symbol"},
    {4, 3, false, "the four symbols of each byte"},
    {4, 3, true, "the bits of each byte of four symbols"},
    {16, 1, false, "the two symbols of each byte"},
    {16, 1, true, "the bits of each byte of two symbols"},
};

/* Each order at Bob, and then at Alice: after an offset or a slip the two differ. */
enum {
    TRIALS = 2 * ARRAY_LENGTH(orders)
};

static bool can_occur(const bit_order *order, uint32_t alphabet)
{
    return order->alphabet == alphabet ||
           (order->alphabet == 0 && alphabet > 2 && (alphabet & (alphabet - 1)) == 0);
}

static void tabulate_reversal(alignment *fit, uint32_t alphabet)
{
    const unsigned bits = bit_width(alphabet - 1);
    for (uint32_t x = 0; x < alphabet; x++)
        for (unsigned bit = 0; bit < bits; bit++)
            fit->reversed[x] |= (uint16_t)((x >> bit & 1) << (bits - 1 - bit));
}

static void reorder(track *path, const track *plain, const alignment *fit, size_t trial)
{
    const bit_order *order = &orders[trial / 2];
    *path = *plain;
    symbol_view *view = trial % 2 ? &path->alice : &path->bob;
    view->mask = order->mask;
    view->labels = order->reverses_symbol ? fit->reversed : NULL;
}

static double merit(const track *path)
{
    return path->explained - PIECE_PRICE * fmax((double)path->count - 1, 0);
}

/* Even the wrong order leaves a trace, so start where the plain one did best. */
static rectangle trial_area(const track *plain, rectangle whole)
{
    piece longest = {0};
    for (size_t i = 0; i < plain->count; i++)
        if (range_length(plain->pieces[i].places) > range_length(longest.places))
            longest = plain->pieces[i];
    const place_range places = {longest.places.first - TRIAL_SYMBOLS / 4,
                                longest.places.first + TRIAL_SYMBOLS};
    return (rectangle){range_within(places, whole.alice),
                       range_within(range_moved(places, longest.offset), whole.bob)};
}

static void try_orders(alignment *fit, rectangle whole, correlator *search)
{
    track *plain = xcalloc(2, sizeof *plain), *other = plain + 1;
    *plain = fit->path;
    const rectangle area = trial_area(plain, whole);
    track_find(plain, area, 1, search);
    const double overlap = fmin((double)range_length(area.alice), (double)range_length(area.bob));
    double merits[TRIALS] = {0}, best = 0;
    for (size_t i = 0; i < TRIALS && merit(plain) < RIGHT_ORDER_SHARE * overlap; i++) {
        if (!can_occur(&orders[i / 2], plain->alphabet))
            continue;
        reorder(other, plain, fit, i);
        track_find(other, area, 1, search);
        merits[i] = merit(other);
        best = fmax(best, merits[i]);
    }
    for (size_t i = 0; i < TRIALS; i++) {
        if (merits[i] <= fmax(CLEARLY_BETTER * merit(plain), NEAR_BEST * best))
            continue;
        reorder(other, plain, fit, i);
        track_find(other, whole, REACH, search);
        const bit_order *order = &orders[i / 2];
        /* Equal readings differ a little in the groups at their ends. */
        if (merit(other) > merit(&fit->path) + 2.0 * (order->mask + 1)) {
            fit->path = *other;
            fit->order = order;
            fit->alice_reordered = i % 2;
        }
    }
    free(plain);
}

static void drop_weak_inversions(track *path)
{
    for (piece *line = path->pieces; line < path->pieces + path->count; line++)
        if (path->alphabet == 2 && line->inverted)
            line->inverted = (double)track_matches(path, line) >
                             INVERTED_AGREEMENT * (double)range_length(line->places);
    track_merge(path);
}

void alignment_find(alignment *fit, uint32_t alphabet, symbol_view alice, symbol_view bob)
{
    REQUIRE(alphabet >= 2 && alphabet <= ALPHABET_MAX);
    *fit = (alignment){.path = {.alphabet = alphabet, .alice = alice, .bob = bob}};
    tabulate_reversal(fit, alphabet);
    const rectangle whole = {{0, alice.count}, {0, bob.count}};
    correlator *search = correlator_new(alphabet);
    track_find(&fit->path, whole, REACH, search);
    try_orders(fit, whole, search);
    correlator_free(search);
    fit->related = fit->path.count > 0;
    drop_weak_inversions(&fit->path);
    track_complete(&fit->path);
}

bool alignment_mends(const alignment *fit)
{
    const piece *first = &fit->path.pieces[0];
    return fit->order != NULL || fit->path.count > 1 || first->offset != 0 || first->inverted ||
           first->shift != 0;
}

bool alignment_next(aligned_batch *batch)
{
    const track *path = &batch->fit->path;
    batch->place += (int64_t)batch->count;
    while (batch->piece < path->count && batch->place >= path->pieces[batch->piece].places.end)
        batch->piece++;
    if (batch->piece == path->count) {
        secret_wipe(batch, sizeof *batch);
        return false;
    }
    const piece *line = &path->pieces[batch->piece];
    if (batch->place < line->places.first)
        batch->place = line->places.first;
    const int64_t left = line->places.end - batch->place;
    batch->count = left < ALIGNMENT_BATCH ? (size_t)left : ALIGNMENT_BATCH;
    for (size_t i = 0; i < batch->count; i++) {
        batch->alice[i] = view_at(&path->alice, batch->place + (int64_t)i);
        batch->bob[i] = track_partner(path, line, batch->place + (int64_t)i);
    }
    return true;
}
