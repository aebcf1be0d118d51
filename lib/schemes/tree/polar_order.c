/*
 * Each bit's channel is followed as erasures and flips. Splitting to the left keeps that form. To
 * the right it is fitted anew, to keep the Bhattacharyya parameter and the mean squared bias.
 */
#include "lib/schemes/tree/polar_plan.h"

#include <math.h>
#include <stdlib.h>

#include "lib/base/memory.h"
#include "lib/schemes/tree/transform.h"

/* Disclosed bits over the entropy, as list decoding needs them: a factor and a constant. */
static const double usual_efficiency = 1.19, usual_excess = 16;
/* With a list, the bits that matter are those that a somewhat cleaner channel leaves in doubt. */
static const double design_share = 0.8;
static const double highest_rate = 0.42;
/* The spine is disclosed while its parities hold this many errors: its entropy is then over 0.9. */
static const double spine_errors = 0.55;
static const double negligible = 1e-9;

enum {
    SERIES_LENGTH = 12,
    HALVINGS = 40
};

/* By halving the logarithm with square roots, and then a series. */
static double exact_log2(double x)
{
    for (int i = 0; i < 4; i++)
        x = sqrt(x);
    const double ratio = (x - 1) / (x + 1);
    double sum = 0, power = ratio;
    for (int i = 0; i < SERIES_LENGTH; i++) {
        sum += power / (2 * i + 1);
        power *= ratio * ratio;
    }
    return 32 * sum / M_LN2;
}

static double entropy_at(double rate)
{
    return -rate * exact_log2(rate) - (1 - rate) * exact_log2(1 - rate);
}

double polar_bits_for(size_t bits, double rate)
{
    return usual_efficiency * entropy_at(rate) * (double)bits + usual_excess;
}

double polar_rate_for(size_t bits, size_t disclosed)
{
    const double entropy =
        fmax((double)disclosed - usual_excess, 1) / usual_efficiency / (double)bits;
    double low = 0, high = highest_rate;
    for (int i = 0; i < HALVINGS; i++) {
        const double p = (low + high) / 2;
        *(entropy_at(p) < entropy ? &low : &high) = p;
    }
    return high;
}

/* The branch of the spine that is disclosed whole at that point, so that it tells the true rate. */
static size_t spine_for(size_t bits, size_t disclosed, double rate)
{
    const double errors = rate * (double)bits;
    size_t spine = bits;
    while (errors < spine_errors * (double)spine || spine > disclosed) {
        if (!transform_can_split(spine))
            return 0;
        spine = transform_left_bits(spine);
    }
    return spine;
}

/* The library's fmax and fmin mind NaNs, and are calls. */
static double larger(double a, double b)
{
    return a > b ? a : b;
}

static double smaller(double a, double b)
{
    return a < b ? a : b;
}

typedef struct {
    double erased;
    double doubt; /* the Bhattacharyya parameter of the flips alone */
} channel;

static double parameter_of(channel c)
{
    return c.erased + (1 - c.erased) * c.doubt;
}

static double either(double a, double b)
{
    return a + b - a * b;
}

static channel left_of(channel a, channel b)
{
    return (channel){either(a.erased, b.erased),
                     sqrt(either(a.doubt * a.doubt, b.doubt * b.doubt))};
}

static channel right_of(channel a, channel b)
{
    const double x = a.doubt * a.doubt, y = b.doubt * b.doubt;
    const double parameter = parameter_of(a) * parameter_of(b);
    /* One less the mean squared bias. It is the parameter itself where there are only erasures. */
    const double blur =
        a.erased * b.erased + a.erased * (1 - b.erased) * y + b.erased * (1 - a.erased) * x +
        (1 - a.erased) * (1 - b.erased) * x * y / larger(either(x, y), negligible * negligible);
    const double doubt =
        smaller(larger(parameter - blur, 0) / larger(1 - parameter, negligible), parameter);
    return (channel){(parameter - doubt) / larger(1 - doubt, negligible), doubt};
}

static void split_words(channel *words, size_t count)
{
    if (count < 2)
        return;
    const size_t left = (count + 1) / 2;
    for (size_t w = left; w < count; w++) {
        const channel a = words[w - left], b = words[w];
        words[w - left] = left_of(a, b);
        words[w] = right_of(a, b);
    }
    split_words(words, left);
    split_words(words + left, count - left);
}

/* A branch within a word. None of its bits has a higher parameter than its bound. */
typedef struct {
    channel noise;
    double bound;
    uint32_t first, bits;
} branch;

/* Those with bits that are still unknown, in a heap: the highest bound first, then the leftmost. */
typedef struct {
    const uint64_t *known;
    size_t bits, spine;
    branch *heap;
    size_t count;
} search;

static bool comes_before(const branch *a, const branch *b)
{
    return a->bound > b->bound || (a->bound == b->bound && a->first < b->first);
}

static void push(search *self, channel noise, size_t first, size_t bits)
{
    const uint64_t unknown =
        ~self->known[first / 64] & transform_head_mask(self->bits - first / 64 * 64);
    if ((unknown >> first % 64 & transform_head_mask(bits)) == 0)
        return;
    /* A split at most doubles the parameter. */
    const double bound = first < self->spine ? INFINITY : parameter_of(noise) * (double)bits;
    const branch added = {noise, bound, (uint32_t)first, (uint32_t)bits};
    size_t at = self->count++;
    for (; at > 0 && comes_before(&added, &self->heap[(at - 1) / 2]); at = (at - 1) / 2)
        self->heap[at] = self->heap[(at - 1) / 2];
    self->heap[at] = added;
}

static branch pop(search *self)
{
    const branch top = self->heap[0], last = self->heap[--self->count];
    size_t at = 0;
    for (size_t child = 1; child < self->count; at = child, child = 2 * at + 1) {
        child +=
            child + 1 < self->count && comes_before(&self->heap[child + 1], &self->heap[child]);
        if (!comes_before(&self->heap[child], &last))
            break;
        self->heap[at] = self->heap[child];
    }
    self->heap[at] = last;
    return top;
}

static void push_words(search *self, double rate)
{
    const size_t words = words_for_bits(self->bits);
    channel *channels = xcalloc(words, sizeof *channels);
    for (size_t w = 0; w < words; w++)
        channels[w] = (channel){0, 2 * sqrt(rate * (1 - rate))};
    split_words(channels, words);
    for (size_t w = 0; w < words; w++)
        push(self, channels[w], 64 * w, 64);
    free(channels);
}

void polar_choose(uint64_t *fresh, const uint64_t *known, size_t bits, size_t count, size_t more)
{
    REQUIRE(more > 0 && count + more <= bits);
    const double rate = polar_rate_for(bits, count + more);
    search self = {.known = known,
                   .bits = bits,
                   .spine = spine_for(bits, count + more, rate),
                   .heap = xrealloc(NULL, bits - count, sizeof(branch))};
    push_words(&self, design_share * rate);
    while (more > 0) {
        const branch top = pop(&self);
        if (top.bits == 1) {
            fresh[top.first / 64] |= UINT64_C(1) << top.first % 64;
            more--;
        } else {
            push(&self, left_of(top.noise, top.noise), top.first, top.bits / 2);
            push(&self, right_of(top.noise, top.noise), top.first + top.bits / 2, top.bits / 2);
        }
    }
    free(self.heap);
}
