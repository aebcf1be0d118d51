/*
 * Follows two runs of symbols through offsets and slips. Set Alice's places along one edge of a
 * rectangle and Bob's along the other: symbols that belong together lie on pieces of diagonals.
 * A search locks on to a diagonal, follows it both ways while the symbols agree better than chance,
 * and starts again in the rectangles that are left before and after it.
 */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "lib/analysis/compare/steps.h"
#include "lib/base/memory.h"

enum {
    CORRELATE_POINTS_MAX = 1 << 16, /* for both runs together */
    PIECE_LEAST = 16,
    /* A quick look, this far either way, finds the usual slip of a few symbols. */
    NEAR_PROBE = 2048,
    /* A long one finds bits that agree in only 53% of places. */
    FAR_PROBE = CORRELATE_POINTS_MAX / 4,
    FAR_SPAN = CORRELATE_POINTS_MAX - FAR_PROBE,
    NEAR_LOOKS = 32, /* along a long rectangle */
    /* Matches by chance can carry a piece about this far past a slip. */
    OVERSHOOT = 64,
    /* Points to transform in one search: a few seconds. */
    EFFORT = 1 << 25
};

/* Evidence is a logarithm of odds. Chance reaches this much once in ten million tries. */
static const double CONVINCING = 16;
/* A piece ends where its evidence peaked, once that has fallen by this much. */
static const double LOST = 30;
/* Strength runs from 0 at chance to 1 without errors. This much needs no second look. */
static const double STRONG = 0.4;
/* Pieces are followed as if no stronger than this, so that they outlast a rise in errors. */
static const double STRENGTH_ASSUMED = 0.6;
/* Errors may crowd on a neighbouring bin. No shift stands unless it clearly beats none. */
static const double NO_SHIFT_BONUS = 1.4;

/*
 * Finds where one run of symbols lies within another, by cross-correlation with the FFT. Symbol x
 * is the point x / alphabet of a turn on the unit circle, so a constant shift or an inversion of
 * the symbols changes the peak's phase or sense, and not its place.
 */

typedef struct {
    float re, im;
} point;

struct correlator {
    uint32_t alphabet;
    point *circle; /* for each symbol */
    point *roots;  /* at [half + k], the k-th of 2 * half roots of unity */
    point *probe, *span;
};

static point on_circle(size_t step, size_t steps)
{
    const double angle = 2 * M_PI * (double)step / (double)steps;
    return (point){(float)cos(angle), (float)sin(angle)};
}

static point times(point a, point b)
{
    return (point){a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}

static point conjugate(point a)
{
    return (point){a.re, -a.im};
}

correlator *correlator_new(uint32_t alphabet)
{
    correlator *self = xcalloc(1, sizeof *self);
    *self = (correlator){.alphabet = alphabet,
                         .circle = xcalloc(alphabet, sizeof(point)),
                         .roots = xcalloc(CORRELATE_POINTS_MAX, sizeof(point)),
                         .probe = secret_alloc(CORRELATE_POINTS_MAX, sizeof(point)),
                         .span = secret_alloc(CORRELATE_POINTS_MAX, sizeof(point))};
    for (size_t x = 0; x < alphabet; x++)
        self->circle[x] = on_circle(x, alphabet);
    for (size_t k = CORRELATE_POINTS_MAX - 1; k > 0; k--)
        self->roots[k] = k >= CORRELATE_POINTS_MAX / 2
                             ? on_circle(k - CORRELATE_POINTS_MAX / 2, CORRELATE_POINTS_MAX)
                             : self->roots[2 * k];
    return self;
}

void correlator_free(correlator *self)
{
    secret_free(self->span);
    secret_free(self->probe);
    free(self->roots);
    free(self->circle);
    free(self);
}

/* The spectrum comes out in bit-reversed order, which is how transform_back takes it. */
static void transform(const correlator *self, point *points, size_t size)
{
    for (size_t half = size / 2; half > 0; half /= 2) {
        for (point *low = points; low < points + size; low += 2 * half) {
            for (size_t k = 0; k < half; k++) {
                const point a = low[k], b = low[half + k];
                low[k] = (point){a.re + b.re, a.im + b.im};
                low[half + k] = times((point){a.re - b.re, a.im - b.im}, self->roots[half + k]);
            }
        }
    }
}

static void transform_back(const correlator *self, point *points, size_t size)
{
    for (size_t half = 1; half < size; half *= 2) {
        for (point *low = points; low < points + size; low += 2 * half) {
            for (size_t k = 0; k < half; k++) {
                const point a = low[k], b = times(low[half + k], conjugate(self->roots[half + k]));
                low[k] = (point){a.re + b.re, a.im + b.im};
                low[half + k] = (point){a.re - b.re, a.im - b.im};
            }
        }
    }
}

/* Without the mean, through which a biased source would correlate with anything. */
static void take_spectrum(const correlator *self, point *points, size_t size,
                          const symbol_view *view, place_range range, bool mirrored)
{
    const size_t count = (size_t)range_length(range);
    point mean = {0, 0};
    for (size_t i = 0; i < count; i++) {
        const point symbol = self->circle[view_at(view, range.first + (int64_t)i)];
        points[i] = mirrored ? conjugate(symbol) : symbol;
        mean.re += points[i].re / (float)count;
        mean.im += points[i].im / (float)count;
    }
    for (size_t i = 0; i < count; i++)
        points[i] = (point){points[i].re - mean.re, points[i].im - mean.im};
    memset(points + count, 0, (size - count) * sizeof *points);
    transform(self, points, size);
}

/* What to add to a place in the probe to get its likeliest place in the span. Neither is empty. */
static int64_t correlator_best_offset(correlator *self, const symbol_view *probe_view,
                                      place_range probe, const symbol_view *span_view,
                                      place_range span)
{
    size_t size = 2, best = 0;
    while ((int64_t)size < range_length(probe) + range_length(span))
        size *= 2;
    REQUIRE(size <= CORRELATE_POINTS_MAX);
    take_spectrum(self, self->span, size, span_view, span, false);
    float peak = 0;
    /* Bits are their own mirror image. */
    for (int mirrored = 0; mirrored <= (self->alphabet > 2); mirrored++) {
        take_spectrum(self, self->probe, size, probe_view, probe, mirrored);
        for (size_t i = 0; i < size; i++)
            self->probe[i] = times(self->span[i], conjugate(self->probe[i]));
        transform_back(self, self->probe, size);
        for (size_t lag = 0; lag < size; lag++) {
            const float power = times(self->probe[lag], conjugate(self->probe[lag])).re;
            best = power > peak ? lag : best;
            peak = power > peak ? power : peak;
        }
    }
    const int64_t lag = (int64_t)best - ((int64_t)best < range_length(span) ? 0 : (int64_t)size);
    return span.first + lag - probe.first;
}

typedef struct {
    piece line;
    double agreement, chance, evidence;
} lock;

typedef struct {
    track *path;
    correlator *search;
    int64_t reach, effort_left;
    uint32_t *counts; /* two histograms over the alphabet */
} tracker;

static bool agrees(const track *path, const piece *line, int64_t place)
{
    return view_at(&path->alice, place) == track_partner(path, line, place);
}

int64_t track_matches(const track *path, const piece *line)
{
    int64_t matches = 0;
    for (int64_t place = line->places.first; place < line->places.end; place++)
        matches += agrees(path, line, place);
    return matches;
}

static bool alike(const piece *a, const piece *b)
{
    return a->offset == b->offset && a->inverted == b->inverted && a->shift == b->shift;
}

/* Alice's places on that diagonal of the rectangle. */
static place_range diagonal(rectangle area, int64_t offset)
{
    return range_within(area.alice, range_moved(area.bob, -offset));
}

/* Counts each shift, upright and then inverted. Returns how many symbols the best explains. */
static uint32_t choose_map(const tracker *self, piece *line)
{
    const track *path = self->path;
    const uint32_t q = path->alphabet;
    REQUIRE(q >= 2);
    uint32_t *shifts = memset(self->counts, 0, 2 * sizeof *shifts * q);
    for (int64_t place = line->places.first; place < line->places.end; place++) {
        const uint32_t x = view_at(&path->alice, place);
        const uint32_t y = view_at(&path->bob, place + line->offset);
        shifts[(y + q - x) % q]++;
        shifts[q + (2 * q - 1 - y - x) % q]++;
    }
    uint32_t best = 0;
    double most = 0;
    for (uint32_t i = 0; i < 2 * q; i++) {
        const double weight = shifts[i] * (i % q == 0 ? NO_SHIFT_BONUS : 1);
        best = weight > most ? i : best;
        most = fmax(most, weight);
    }
    line->inverted = best >= q;
    line->shift = (uint16_t)(best % q);
    return shifts[best];
}

/* How often the symbols would agree if they were unrelated. */
static double chance_of(const tracker *self, const piece *line)
{
    const uint32_t q = self->path->alphabet;
    uint32_t *counts = memset(self->counts, 0, 2 * sizeof *counts * q);
    for (int64_t place = line->places.first; place < line->places.end; place++) {
        counts[view_at(&self->path->alice, place)]++;
        counts[q + track_partner(self->path, line, place)]++;
    }
    double pairs = 0;
    for (uint32_t x = 0; x < q; x++)
        pairs += (double)counts[x] * counts[q + x];
    return pairs / pow((double)range_length(line->places), 2);
}

/* The evidence is what is left after allowing for the number of offsets that were tried. */
static lock weigh(const tracker *self, rectangle area, place_range probe, int64_t offset,
                  int64_t tries)
{
    lock found = {.line = {range_within(probe, diagonal(area, offset)), .offset = offset}};
    const double length = (double)range_length(found.line.places);
    if (length < (double)PIECE_LEAST)
        return found;
    const double p = found.agreement = choose_map(self, &found.line) / length;
    const double c = found.chance = chance_of(self, &found.line);
    if (p > c)
        found.evidence =
            length * (p * log(p / c) + (p < 1 ? (1 - p) * log((1 - p) / (1 - c)) : 0)) -
            log((double)tries * self->path->alphabet);
    return found;
}

static bool is_strong(const lock *found)
{
    return found->evidence > CONVINCING &&
           found->agreement - found->chance > STRONG * (1 - found->chance);
}

static void keep_better(lock *best, lock other)
{
    if (other.evidence > best->evidence)
        *best = other;
}

/* Looks for a probe of one side within a span of the other. */
static void correlate(tracker *self, rectangle area, bool probe_is_bob, place_range probe,
                      place_range span, lock *best)
{
    const symbol_view *views[] = {&self->path->alice, &self->path->bob};
    probe = range_within(probe, probe_is_bob ? area.bob : area.alice);
    span = range_within(span, probe_is_bob ? area.alice : area.bob);
    if (is_strong(best) || self->effort_left <= 0 || range_length(probe) < PIECE_LEAST ||
        range_length(span) < PIECE_LEAST)
        return;
    const int64_t tries = range_length(probe) + range_length(span);
    /* The gaps that bursts of errors leave are many, but short. */
    self->effort_left -= tries > NEAR_PROBE ? tries : 0;
    const int64_t moved = correlator_best_offset(self->search, views[probe_is_bob], probe,
                                                 views[!probe_is_bob], span);
    keep_better(best, probe_is_bob ? weigh(self, area, range_moved(probe, moved), -moved, tries)
                                   : weigh(self, area, probe, moved, tries));
}

static void look_near(tracker *self, rectangle area, int64_t place, int64_t offset, lock *best)
{
    const place_range probe = {place, place + NEAR_PROBE};
    const place_range span = {place - NEAR_PROBE, place + 2 * NEAR_PROBE};
    keep_better(best, weigh(self, area, probe, offset, 1));
    correlate(self, area, false, probe, range_moved(span, offset), best);
}

/* Either side may have the surplus. Both may start with rubbish, so the middle is tried too. */
static void look_far(tracker *self, rectangle area, lock *best)
{
    const place_range probe = {0, FAR_PROBE};
    const int64_t middle = range_length(area.alice) / 2;
    for (int64_t step = 0; step < self->reach && best->evidence <= CONVINCING; step += FAR_SPAN) {
        const place_range span = {step, step + FAR_SPAN}, back = {-step - FAR_SPAN, -step};
        correlate(self, area, false, range_moved(probe, area.alice.first),
                  range_moved(span, area.bob.first), best);
        correlate(self, area, true, range_moved(probe, area.bob.first),
                  range_moved(span, area.alice.first), best);
        for (int way = 0; way < 2 && middle > FAR_PROBE && self->reach > FAR_SPAN; way++)
            correlate(self, area, false, range_moved(probe, area.alice.first + middle),
                      range_moved(way ? back : span, area.bob.first + middle), best);
    }
}

/* Expects the diagonal through the rectangle's first corner, or else that through its last. */
static bool find_lock(tracker *self, rectangle area, lock *best)
{
    const int64_t offset = area.bob.first - area.alice.first;
    const int64_t last_offset = area.bob.end - area.alice.end;
    const place_range places = diagonal(area, offset);
    const int64_t stride = NEAR_PROBE + range_length(places) / NEAR_LOOKS;
    *best = (lock){0};
    if (range_length(places) < PIECE_LEAST)
        return false;
    const place_range head = {area.alice.first, area.alice.first + NEAR_PROBE};
    const place_range tail = {area.alice.end - NEAR_PROBE, area.alice.end};
    keep_better(best, weigh(self, area, head, offset, 1));
    if (!is_strong(best))
        keep_better(best, weigh(self, area, tail, last_offset, 1));
    if (is_strong(best))
        return true;
    *best = (lock){0};
    for (int64_t place = places.first, step = NEAR_PROBE;
         place < places.end && best->evidence <= CONVINCING;
         place += step, step = 2 * step < stride ? 2 * step : stride)
        look_near(self, area, place, offset, best);
    if (best->evidence <= CONVINCING)
        look_near(self, area, tail.first, last_offset, best);
    look_far(self, area, best);
    return best->evidence > CONVINCING;
}

/* The evidence in one symbol: at 0 if it differs, at 1 if it agrees. */
static void symbol_weights(const lock *found, double weights[2])
{
    const double c = found->chance, p = fmin(found->agreement, c + STRENGTH_ASSUMED * (1 - c));
    weights[0] = log((1 - p) / (1 - c));
    weights[1] = log(p / c);
}

/* The places of the probe with the most evidence, for a probe may straddle a slip. */
static place_range best_places(const track *path, const lock *found)
{
    double weights[2], sum = 0, peak = 0, most = 0;
    symbol_weights(found, weights);
    place_range best = found->line.places;
    for (int64_t first = best.first, place = first; place < found->line.places.end; place++) {
        sum += weights[agrees(path, &found->line, place)];
        peak = fmax(peak, sum);
        if (sum <= 0 || sum < peak - LOST) {
            sum = peak = 0;
            first = place + 1;
        } else if (sum > most) {
            most = sum;
            best = (place_range){first, place + 1};
        }
    }
    return best;
}

/* How many of the next symbols, from that place and in that direction, belong to the piece. */
static int64_t follow(const track *path, const lock *found, int64_t from, int direction,
                      int64_t room)
{
    double weights[2], sum = 0, most = 0;
    symbol_weights(found, weights);
    int64_t best = 0;
    for (int64_t i = 0; i < room && sum > most - LOST; i++) {
        sum += weights[agrees(path, &found->line, from + direction * i)];
        if (sum > most) {
            most = sum;
            best = i + 1;
        }
    }
    return best;
}

static void grow(const tracker *self, rectangle area, lock *found)
{
    const lock core = weigh(self, area, best_places(self->path, found), found->line.offset, 1);
    if (core.evidence > CONVINCING && core.agreement > found->agreement)
        *found = core;
    const place_range room = diagonal(area, found->line.offset);
    place_range *places = &found->line.places;
    places->first -= follow(self->path, found, places->first - 1, -1, places->first - room.first);
    places->end += follow(self->path, found, places->end, 1, room.end - places->end);
    const double length = (double)range_length(*places);
    self->path->explained +=
        ((double)track_matches(self->path, &found->line) - found->chance * length) /
        (1 - found->chance);
}

/* What is left of the area before the piece of this index. */
static rectangle gap_before(const track *path, size_t index, rectangle area)
{
    if (index > 0) {
        area.alice.first = path->pieces[index - 1].places.end;
        area.bob.first = area.alice.first + path->pieces[index - 1].offset;
    }
    if (index < path->count) {
        area.alice.end = path->pieces[index].places.first;
        area.bob.end = area.alice.end + path->pieces[index].offset;
    }
    return area;
}

static void remove_piece(track *path, size_t index)
{
    path->count--;
    memmove(path->pieces + index, path->pieces + index + 1, (path->count - index) * sizeof(piece));
}

/* Joins the piece of this index to the one before, if they are alike. */
static bool join(track *path, size_t index)
{
    if (index == 0 || index >= path->count ||
        !alike(&path->pieces[index - 1], &path->pieces[index]))
        return false;
    path->pieces[index - 1].places.end = path->pieces[index].places.end;
    remove_piece(path, index);
    return true;
}

static void merge_after(track *path, size_t first)
{
    for (size_t index = path->count; index > first; index--)
        join(path, index);
}

void track_merge(track *path)
{
    merge_after(path, 0);
}

void track_find(track *path, rectangle area, int64_t reach, correlator *search)
{
    tracker self = {path, search, reach, EFFORT,
                    secret_alloc(2 * (size_t)path->alphabet, sizeof *self.counts)};
    path->count = 0;
    path->explained = 0;
    for (size_t index = 0; index <= path->count && path->count < TRACK_PIECES_MAX;) {
        const rectangle gap = gap_before(path, index, area);
        lock found;
        if (!find_lock(&self, gap, &found)) {
            index += !join(path, index);
            continue;
        }
        grow(&self, gap, &found);
        memmove(path->pieces + index + 1, path->pieces + index,
                (path->count++ - index) * sizeof(piece));
        path->pieces[index] = found.line;
        /* Going backwards through bursts of errors leaves many alike, their gaps not yet searched.
         */
        if (path->count == TRACK_PIECES_MAX)
            merge_after(path, index);
    }
    track_merge(path);
    secret_free(self.counts);
}

/* Puts the slip where it leaves the fewest errors, or in the middle of such places. */
static void place_slip(const track *path, piece *before, piece *after)
{
    const int64_t surplus = before->offset > after->offset ? before->offset - after->offset : 0;
    const place_range choices = range_within(
        (place_range){before->places.end - OVERSHOOT, after->places.first - surplus + OVERSHOOT},
        (place_range){before->places.first + 1, after->places.end - surplus - 1});
    place_range best = {choices.first, choices.first};
    for (int64_t place = choices.first, lead = 0, most = 0; place < choices.end; place++) {
        lead += agrees(path, before, place) - agrees(path, after, place + surplus);
        best.first = lead > most ? place + 1 : best.first;
        best.end = lead >= most ? place + 1 : best.end;
        most = lead > most ? lead : most;
    }
    before->places.end = best.first + range_length(best) / 2;
    after->places.first = before->places.end + surplus;
}

void track_complete(track *path)
{
    if (path->count == 0)
        path->pieces[path->count++] = (piece){0};
    for (size_t i = 1; i < path->count; i++)
        place_slip(path, &path->pieces[i - 1], &path->pieces[i]);
    const rectangle whole = {{0, path->alice.count}, {0, path->bob.count}};
    piece *first = &path->pieces[0], *last = &path->pieces[path->count - 1];
    first->places.first = diagonal(whole, first->offset).first;
    last->places.end = diagonal(whole, last->offset).end;
}
