#include "cli/compare/correlate.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"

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

int64_t correlator_best_offset(correlator *self, const symbol_view *probe_view, place_range probe,
                               const symbol_view *span_view, place_range span)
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
