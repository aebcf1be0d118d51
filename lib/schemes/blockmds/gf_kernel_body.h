/*
 * The kernels of gf_kernel.h, written once for any vector width. The including file defines LANES,
 * the types `levels`, `floats` and `words`, all of one size, and the five operations levels_max,
 * levels_widen, levels_narrow, levels_join and floats_look_up. A vector of levels becomes two of
 * floats: half 0 has its even lanes and half 1 its odd ones.
 */
#include <string.h>

#include "lib/field/gf.h"
#include "lib/schemes/blockmds/gf_kernel.h"

#if defined(__SANITIZE_ADDRESS__) || defined(__SANITIZE_THREAD__)
#define INSTRUMENTED
#elif defined(__has_feature)
#if __has_feature(address_sanitizer) || __has_feature(thread_sanitizer)
#define INSTRUMENTED
#endif
#endif

/*
 * Inlined for a constant q, the short loops unroll and their arrays become registers. With a
 * sanitizer's checks in it, that much code would take minutes to compile.
 */
#ifdef INSTRUMENTED
#define SPECIALISED static inline
#define UNROLLED
#else
#define SPECIALISED static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 8")
#endif

enum {
    LEVELS_PER_BIT = 128,
    LEVEL_OF_ONE = 127 * LEVELS_PER_BIT,
    /* For a level that becomes a float: far from subnormal numbers. */
    WEIGHT_FLOOR = LEVEL_OF_ONE - 80 * LEVELS_PER_BIT,
    /* Below a message's total by this much, there is only the transform's rounding noise. */
    MESSAGE_DEPTH = 22 * LEVELS_PER_BIT,
    /*
     * A belief is a sum of messages, each of which is later taken out again. Whatever a floor cuts
     * off is then taken out too, which can turn a sure symbol round. So beliefs use all 16 bits,
     * less the room to take out one message and rescale.
     */
    BELIEF_FLOOR = INT16_MIN + 3 * MESSAGE_DEPTH,
    PRODUCT_BITS = 120
};

/* The Walsh-Hadamard transform of 2, 4 or 8 vectors. */
SPECIALISED void butterflies(floats *v, size_t count)
{
    UNROLLED
    for (size_t stage = 0; stage < 3; stage++) {
        const size_t span = (size_t)1 << stage;
        UNROLLED
        for (size_t i = 0; i < count; i++) {
            if (span < count && (i & span) == 0) {
                const floats sum = v[i] + v[i + span];
                v[i + span] = v[i] - v[i + span];
                v[i] = sum;
            }
        }
    }
}

SPECIALISED void strided_pass(floats *v, size_t q, size_t span, size_t radix)
{
    for (size_t block = 0; block < q; block += span * radix) {
        for (size_t i = block; i < block + span; i++) {
            floats held[8];
            UNROLLED
            for (size_t k = 0; k < radix; k++)
                held[k] = v[i + k * span];
            butterflies(held, radix);
            UNROLLED
            for (size_t k = 0; k < radix; k++)
                v[i + k * span] = held[k];
        }
    }
}

/* Callers do the first stages themselves, on runs of this length that they have in registers. */
SPECIALISED size_t run_length(size_t q)
{
    return q < 8 ? q : 8;
}

SPECIALISED void begin_transform(floats *out, floats *run, size_t q)
{
    butterflies(run, run_length(q));
    UNROLLED
    for (size_t k = 0; k < run_length(q); k++)
        out[k] = run[k];
}

SPECIALISED void end_transform(floats *v, size_t q)
{
    if (q > 8)
        strided_pass(v, q, 8, q < 64 ? q / 8 : 8);
    if (q > 64)
        strided_pass(v, q, 64, q / 64);
}

SPECIALISED levels splat(gf_level level)
{
    return (levels){0} + level;
}

SPECIALISED words half_of(levels both, size_t half)
{
    return half == 0 ? (words)both << 16 : (words)both & 0xffff0000U;
}

SPECIALISED floats weights_of(levels belief, size_t half)
{
    return (floats)half_of(levels_max(belief, splat(WEIGHT_FLOOR)), half);
}

/* Where a view's positions from `first` on begin in plane 0. */
SPECIALISED const gf_level *view_start(const gf_view *view, size_t first, size_t lift)
{
    const size_t position = first + view->shift;
    return view->planes + (position >= lift ? position - lift : position);
}

SPECIALISED levels load(const gf_level *start)
{
    levels loaded;
    memcpy(&loaded, start, sizeof loaded);
    return loaded;
}

SPECIALISED void repeat_starts(const gf_shape *shape, gf_level *planes, size_t q)
{
    const size_t lift = shape->lift, stride = shape->stride;
    for (gf_level *plane = planes; plane < planes + q * stride; plane += stride) {
        if (lift >= LANES)
            memcpy(plane + lift, plane, sizeof(levels));
        else
            for (size_t r = 0; r < LANES; r++)
                plane[lift + r] = plane[r];
    }
}

/* Reads a belief, takes out a message unless that is NULL, and scales the largest weight to one. */
SPECIALISED void read_belief(levels *restrict out, const gf_shape *shape, const gf_view *view,
                             size_t first, const levels *message, size_t q)
{
    const gf_level *start = view_start(view, first, shape->lift);
    levels belief[GF_MAX_ORDER], top = splat(0);
    UNROLLED
    for (size_t b = 0; b < q; b++) {
        belief[b] = load(start + view->offsets[b]);
        if (message != NULL)
            belief[b] -= message[b];
        top = b == 0 ? belief[b] : levels_max(top, belief[b]);
    }
    const levels excess = top - splat(LEVEL_OF_ONE);
    UNROLLED
    for (size_t b = 0; b < q; b++)
        out[b] = levels_max(belief[b] - excess, splat(BELIEF_FLOOR));
}

/* The scratch memory. Spectra hold q vectors for half 0 and then q for half 1. */
typedef struct {
    floats *syndrome;
    floats *spectra;    /* for each edge, and one of ones that makes their number even */
    floats *others;     /* for each pair of edges, the product of all spectra outside it */
    levels *extrinsics; /* for each edge, the belief without this check's last message */
} check_state;

SPECIALISED check_state lay_out(void *scratch, size_t degree, size_t q)
{
    const size_t pairs = (degree + 1) / 2;
    check_state state = {.syndrome = scratch};
    state.spectra = state.syndrome + 2 * q;
    state.others = state.spectra + 4 * q * pairs;
    state.extrinsics = (levels *)(state.others + 2 * q * pairs);
    for (size_t w = 2 * q * degree; w < 4 * q * pairs; w++)
        state.spectra[w] = (floats){0} + 1;
    return state;
}

/* The spectrum of certainty in s has (-1)^(bits common to s and w) at w. */
SPECIALISED void syndrome_spectrum(floats *spectrum, words elements, size_t q)
{
    spectrum[0] = (floats){0} + 1;
    UNROLLED
    for (int bit = 0; bit < __builtin_ctzll(q); bit++) {
        const words sign = elements >> (16 + bit) << 31;
        const size_t known = (size_t)1 << bit;
        UNROLLED
        for (size_t w = 0; w < known; w++)
            spectrum[known + w] = (floats)((words)spectrum[w] ^ sign);
    }
}

SPECIALISED void take_spectrum(floats *restrict spectrum, const levels *restrict belief,
                               size_t half, size_t q)
{
    for (size_t base = 0; base < q; base += 8) {
        floats run[8];
        UNROLLED
        for (size_t k = 0; k < run_length(q); k++)
            run[k] = weights_of(belief[base + k], half);
        begin_transform(spectrum + base, run, q);
    }
    end_transform(spectrum, q);
}

SPECIALISED void normalise_spectra(floats *spectra, size_t count, size_t q)
{
    for (floats *spectrum = spectra; spectrum < spectra + count * q; spectrum += q) {
        const floats scale = 1 / spectrum[0];
        UNROLLED
        for (size_t w = 0; w < q; w++)
            spectrum[w] *= scale;
    }
}

/* Products from the left, then from the right. Taking edges in pairs halves what is stored. */
SPECIALISED void multiply_others(const check_state *state, size_t pairs, size_t base, size_t q)
{
    const size_t length = run_length(2 * q);
    const floats *syndrome = state->syndrome + base, *pair = state->spectra + base;
    floats *others = state->others + base;
    floats run[8];
    UNROLLED
    for (size_t k = 0; k < length; k++)
        run[k] = syndrome[k];
    for (size_t p = 1; p < pairs; p++, pair += 4 * q) {
        UNROLLED
        for (size_t k = 0; k < length; k++)
            others[2 * q * p + k] = run[k] *= pair[k] * pair[2 * q + k];
    }
    UNROLLED
    for (size_t k = 0; k < length; k++)
        run[k] = pairs > 1 ? pair[k] * pair[2 * q + k] : (floats){0} + 1;
    for (size_t p = pairs - 1; p-- > 1;) {
        pair -= 4 * q;
        UNROLLED
        for (size_t k = 0; k < length; k++) {
            others[2 * q * p + k] *= run[k];
            run[k] *= pair[k] * pair[2 * q + k];
        }
    }
    UNROLLED
    for (size_t k = 0; k < length; k++)
        others[k] = run[k] * syndrome[k];
}

/* Transforms a product of two spectra back, and returns the mean of the weights. */
SPECIALISED floats convolve(floats *weights, const floats *a, const floats *b, size_t q)
{
    for (size_t base = 0; base < q; base += 8) {
        floats run[8];
        UNROLLED
        for (size_t k = 0; k < run_length(q); k++)
            run[k] = a[base + k] * b[base + k];
        begin_transform(weights + base, run, q);
    }
    end_transform(weights, q);
    return a[0] * b[0];
}

SPECIALISED void send_message(const check_state *state, size_t edge, levels *message,
                              gf_level *updated, size_t stride, size_t q)
{
    const floats *others = state->others + 2 * q * (edge / 2);
    const floats *partner = state->spectra + 2 * q * (edge ^ 1);
    floats even[GF_MAX_ORDER], odd[GF_MAX_ORDER];
    const floats even_mean = convolve(even, others, partner, q);
    const floats odd_mean = convolve(odd, others + q, partner + q, q);
    const int depth = MESSAGE_DEPTH - __builtin_ctzll(q) * LEVELS_PER_BIT;
    const levels noise = levels_join(even_mean, odd_mean) - splat((gf_level)depth);
    UNROLLED
    for (size_t b = 0; b < q; b++, updated += stride) {
        const levels level = levels_max(levels_join(even[b], odd[b]), noise) - noise;
        message[b] = level;
        *(levels *)updated = state->extrinsics[q * edge + b] + level;
    }
}

/* One vector of checks, from check `first` on. */
SPECIALISED void update_checks(const gf_shape *shape, const gf_layer *row, const check_state *state,
                               size_t first, levels *messages, size_t q)
{
    for (size_t j = 0; j < row->degree; j++) {
        levels *extrinsic = state->extrinsics + q * j;
        if (row->first_visit)
            read_belief(extrinsic, shape, &row->edges[j].beliefs, first, NULL, q);
        else
            read_belief(extrinsic, shape, &row->edges[j].beliefs, first, messages + q * j, q);
    }
    for (size_t j = 0; j < row->degree; j++) {
        take_spectrum(state->spectra + 2 * q * j, state->extrinsics + q * j, 0, q);
        take_spectrum(state->spectra + 2 * q * j + q, state->extrinsics + q * j, 1, q);
    }
    /* A spectrum is at most q, so only a long product can overflow. */
    if (row->degree * shape->bits > PRODUCT_BITS)
        normalise_spectra(state->spectra, 2 * row->degree, q);
    /* Flooding adds the new message to the gathered belief, not to the extrinsic one. */
    for (size_t j = 0; row->flooding && j < row->degree; j++)
        read_belief(state->extrinsics + q * j, shape, &row->edges[j].gathered, first, NULL, q);

    const levels syndrome = levels_widen(row->syndrome + first);
    syndrome_spectrum(state->syndrome, half_of(syndrome, 0), q);
    syndrome_spectrum(state->syndrome + q, half_of(syndrome, 1), q);
    for (size_t base = 0; base < 2 * q; base += 8)
        multiply_others(state, (row->degree + 1) / 2, base, q);
    for (size_t j = 0; j < row->degree; j++)
        send_message(state, j, messages + q * j, row->edges[j].updated + first, shape->stride, q);
}

SPECIALISED void update_layer_in(const gf_shape *given_shape, const gf_layer *layer, size_t q)
{
    /* Copies, which the compiler can see that no store changes. */
    const gf_shape shape = *given_shape;
    const gf_layer row = *layer;
    const check_state state = lay_out(row.scratch, row.degree, q);
    levels *messages = (levels *)row.messages;
    for (size_t r = 0; r < shape.lift; r += LANES, messages += row.degree * q)
        update_checks(&shape, &row, &state, r, messages, q);
    for (size_t j = 0; j < row.degree; j++)
        repeat_starts(&shape, row.edges[j].updated, q);
}

SPECIALISED void decide_in(const gf_shape *shape, const gf_view *beliefs, uint8_t *word, size_t q)
{
    const size_t lift = shape->lift;
    const gf_view view = *beliefs;
    for (size_t r = 0; r < lift; r += LANES) {
        const gf_level *start = view_start(&view, r, lift);
        levels best = load(start + view.offsets[0]), choice = splat(0);
        UNROLLED
        for (size_t b = 1; b < q; b++) {
            const levels level = load(start + view.offsets[b]);
            choice = levels_max(choice, (level > best) & splat((gf_level)b));
            best = levels_max(best, level);
        }
        levels_narrow(word + r, choice);
    }
}

SPECIALISED void load_priors_in(const gf_shape *shape, gf_level *planes, const float *priors,
                                const uint8_t *received, size_t q)
{
    const size_t lift = shape->lift, stride = shape->stride;
    for (size_t r = 0; r < lift; r += LANES) {
        const levels y = levels_widen(received + r);
        const words even = half_of(y, 0) >> 16, odd = half_of(y, 1) >> 16;
        UNROLLED
        for (size_t x = 0; x < q; x++)
            *(levels *)(planes + x * stride + r) = levels_join(
                floats_look_up(priors + x * q, q, even), floats_look_up(priors + x * q, q, odd));
    }
    repeat_starts(shape, planes, q);
}

/* Calls function(..., q) with q as a constant. */
/* clang-format off */
#define WITH_CONSTANT_ORDER(bits, function, ...)                                                   \
    switch (bits) {                                                                                \
    case 1: function(__VA_ARGS__, 2); break;                                                       \
    case 2: function(__VA_ARGS__, 4); break;                                                       \
    case 3: function(__VA_ARGS__, 8); break;                                                       \
    case 4: function(__VA_ARGS__, 16); break;                                                      \
    case 5: function(__VA_ARGS__, 32); break;                                                      \
    case 6: function(__VA_ARGS__, 64); break;                                                      \
    case 7: function(__VA_ARGS__, 128); break;                                                     \
    default: function(__VA_ARGS__, 256); break;                                                    \
    }
/* clang-format on */

static void load_priors(const gf_shape *shape, gf_level *planes, const float *priors,
                        const uint8_t *received)
{
    WITH_CONSTANT_ORDER(shape->bits, load_priors_in, shape, planes, priors, received)
}

static void update_layer(const gf_shape *shape, const gf_layer *layer)
{
    WITH_CONSTANT_ORDER(shape->bits, update_layer_in, shape, layer)
}

static void decide(const gf_shape *shape, const gf_view *beliefs, uint8_t *word)
{
    WITH_CONSTANT_ORDER(shape->bits, decide_in, shape, beliefs, word)
}

static void weigh(const gf_shape *shape, const gf_view *beliefs, float *confidence)
{
    const size_t q = (size_t)1 << shape->bits;
    for (size_t r = 0; r < shape->lift; r += LANES) {
        levels belief[GF_MAX_ORDER];
        read_belief(belief, shape, beliefs, r, NULL, q);
        for (size_t half = 0; half < 2; half++) {
            floats total = {0};
            for (size_t b = 0; b < q; b++)
                total += weights_of(belief[b], half);
            const floats share = 1 / total;
            for (size_t lane = 0; lane < LANES / 2; lane++)
                confidence[r + 2 * lane + half] = share[lane];
        }
    }
}
