/*
 * The kernels of gf_kernel.h, written once for any vector width. The including file defines LANES,
 * the vector types `lanes` and `int_lanes`, and lanes_max, lanes_widen, lanes_narrow,
 * lanes_look_up.
 */
#include <string.h>

#include "bob/decoder/gf_kernel.h"
#include "common/field/gf.h"

/* Inlined for a constant q, the short loops unroll and their arrays become registers. */
#define SPECIALISED static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 8")

/* The transform's rounding noise, relative to a message's total. Anything less is raised to it. */
static const float MESSAGE_FLOOR = 0x1p-22F;
/* Keeps products of many messages clear of subnormal numbers. */
static const float BELIEF_FLOOR = 0x1p-80F;

SPECIALISED lanes splat(float value)
{
    return (lanes){0} + value;
}

SPECIALISED lanes load(const float *values)
{
    lanes loaded;
    memcpy(&loaded, values, sizeof loaded);
    return loaded;
}

/* Where a view's positions from `first` on begin in plane 0. */
SPECIALISED const float *view_start(const gf_view *view, size_t first, size_t lift)
{
    const size_t position = first + view->shift;
    return view->planes + (position >= lift ? position - lift : position);
}

SPECIALISED size_t next_position(size_t position, size_t lift)
{
    position += LANES;
    while (position >= lift)
        position -= lift;
    return position;
}

/* The Walsh-Hadamard transform of 2, 4 or 8 vectors. */
SPECIALISED void butterflies(lanes *v, size_t count)
{
    UNROLLED
    for (size_t level = 0; level < 3; level++) {
        const size_t span = (size_t)1 << level;
        UNROLLED
        for (size_t i = 0; i < count; i++) {
            if (span < count && (i & span) == 0) {
                const lanes sum = v[i] + v[i + span];
                v[i + span] = v[i] - v[i + span];
                v[i] = sum;
            }
        }
    }
}

SPECIALISED void strided_pass(lanes *v, size_t q, size_t span, size_t radix)
{
    for (size_t block = 0; block < q; block += span * radix) {
        for (size_t i = block; i < block + span; i++) {
            lanes held[8];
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

/* The levels of the transform beyond the three that its callers do on runs of eight. */
SPECIALISED void upper_levels(lanes *v, size_t q)
{
    if (q > 8)
        strided_pass(v, q, 8, q < 64 ? q / 8 : 8);
    if (q > 64)
        strided_pass(v, q, 64, q / 64);
}

/* One edge's share of the scratch memory. */
typedef struct {
    lanes *extrinsic; /* the belief without this check's last message; it sums to one */
    lanes *spectrum;  /* its transform */
    lanes *before;    /* the product of the syndrome's spectrum and those of the earlier edges */
} edge_state;

SPECIALISED edge_state state_of(float *scratch, size_t edge, size_t q)
{
    lanes *start = (lanes *)scratch + 3 * q * edge;
    return (edge_state){start, start + q, start + 2 * q};
}

/* The spectrum of certainty in s has (-1)^(bits common to s and w) at w. */
SPECIALISED void syndrome_spectrum(lanes *spectrum, const uint8_t *syndrome, size_t q)
{
    const int_lanes elements = lanes_widen(syndrome);
    spectrum[0] = splat(1);
    UNROLLED
    for (int bit = 0; bit < __builtin_ctzll(q); bit++) {
        const int_lanes sign = ((elements >> bit & 1) != 0) & INT32_MIN;
        UNROLLED
        for (size_t w = 0; w < (size_t)1 << bit; w++)
            spectrum[w + ((size_t)1 << bit)] = (lanes)((int_lanes)spectrum[w] ^ sign);
    }
}

SPECIALISED void receive(edge_state state, lanes *after, const float *start,
                         const uint8_t *plane_of, size_t stride, const lanes *message,
                         bool first_visit, size_t q)
{
    const size_t run = q < 8 ? q : 8;
    lanes v[GF_MAX_ORDER];
    for (size_t base = 0; base < q; base += run) {
        lanes held[8];
        UNROLLED
        for (size_t k = 0; k < run; k++) {
            held[k] = load(start + plane_of[base + k] * stride);
            if (!first_visit)
                held[k] /= message[base + k];
            state.extrinsic[base + k] = held[k];
        }
        butterflies(held, run);
        UNROLLED
        for (size_t k = 0; k < run; k++)
            v[base + k] = held[k];
    }
    upper_levels(v, q);

    /* A normalised spectrum is 1 at w = 0, so that slot keeps the normalising factor instead. */
    const lanes factor = state.spectrum[0] = 1 / v[0];
    UNROLLED
    for (size_t w = 1; w < q; w++) {
        const lanes normalised = v[w] * factor;
        state.spectrum[w] = normalised;
        after[w] = state.before[w] * normalised;
    }
}

/* Flooding multiplies the new message into the gathered belief, not into the extrinsic one. */
SPECIALISED lanes take_gathered(lanes *belief, const float *start, const uint8_t *plane_of,
                                size_t stride, size_t q)
{
    lanes total = splat(0);
    UNROLLED
    for (size_t b = 0; b < q; b++) {
        belief[b] = load(start + plane_of[b] * stride);
        total += belief[b];
    }
    return 1 / total;
}

/* `later` is the product of the later edges' spectra, and takes this edge's in. */
SPECIALISED void send(edge_state state, lanes *later, lanes *message, float *updated, size_t stride,
                      size_t q)
{
    const size_t run = q < 8 ? q : 8;
    lanes v[GF_MAX_ORDER];
    for (size_t base = 0; base < q; base += run) {
        lanes held[8];
        UNROLLED
        for (size_t k = 0; k < run; k++) {
            const size_t w = base + k;
            held[k] = w == 0 ? splat(1) : state.before[w] * later[w];
            if (w > 0)
                later[w] *= state.spectrum[w];
        }
        butterflies(held, run);
        UNROLLED
        for (size_t k = 0; k < run; k++)
            v[base + k] = held[k];
    }
    upper_levels(v, q);

    const lanes factor = state.spectrum[0];
    UNROLLED
    for (size_t b = 0; b < q; b++) {
        const lanes weight = lanes_max(v[b], splat(MESSAGE_FLOOR * (float)q));
        message[b] = weight;
        *(lanes *)(updated + b * stride) =
            lanes_max(state.extrinsic[b] * factor, splat(BELIEF_FLOOR)) * weight;
    }
}

/* The checks past the lift repeat the first ones, which keeps the planes periodic. */
SPECIALISED void update_layer_in(const gf_shape *shape, const gf_layer *layer, size_t q)
{
    const size_t lift = shape->lift, stride = shape->stride;
    const gf_layer row = *layer;
    lanes *messages = (lanes *)row.messages;
    for (size_t r = 0, position = 0; r < stride; r += LANES) {
        syndrome_spectrum(state_of(row.scratch, 0, q).before, row.syndrome + r, q);
        for (size_t j = 0; j < row.degree; j++) {
            const gf_view *view = &row.edges[j].beliefs;
            const edge_state state = state_of(row.scratch, j, q);
            lanes *after = state_of(row.scratch, j + 1, q).before;
            const float *start = view_start(view, position, lift);
            if (row.first_visit)
                receive(state, after, start, view->plane_of, stride, NULL, true, q);
            else
                receive(state, after, start, view->plane_of, stride, messages + j * q, false, q);
        }
        for (size_t j = 0; row.flooding && j < row.degree; j++) {
            const gf_view *view = &row.edges[j].gathered;
            const edge_state state = state_of(row.scratch, j, q);
            state.spectrum[0] = take_gathered(state.extrinsic, view_start(view, position, lift),
                                              view->plane_of, stride, q);
        }
        lanes later[GF_MAX_ORDER];
        UNROLLED
        for (size_t w = 0; w < q; w++)
            later[w] = splat(1);
        for (size_t j = row.degree; j-- > 0;)
            send(state_of(row.scratch, j, q), later, messages + j * q, row.edges[j].updated + r,
                 stride, q);
        messages += row.degree * q;
        position = next_position(position, lift);
    }
}

SPECIALISED void decide_in(const gf_shape *shape, const gf_view *beliefs, uint8_t *word,
                           float *confidence, size_t q)
{
    const size_t lift = shape->lift, stride = shape->stride;
    const gf_view view = *beliefs;
    for (size_t r = 0; r < lift; r += LANES) {
        const float *start = view_start(&view, r, lift);
        lanes best = load(start + view.plane_of[0] * stride), total = best;
        lanes choice = splat(0);
        UNROLLED
        for (size_t b = 1; b < q; b++) {
            const lanes weight = load(start + view.plane_of[b] * stride);
            choice = lanes_max(choice, (lanes)((weight > best) & (int_lanes)splat((float)b)));
            best = lanes_max(best, weight);
            total += weight;
        }
        lanes_narrow(word + r, __builtin_convertvector(choice, int_lanes));
        if (confidence != NULL)
            *(lanes *)(confidence + r) = best / total;
    }
}

SPECIALISED void load_priors_in(const gf_shape *shape, float *planes, const float *priors,
                                const uint8_t *received, size_t q)
{
    const size_t stride = shape->stride;
    for (size_t x = 0; x < q; x++)
        for (size_t r = 0; r < stride; r += LANES)
            *(lanes *)(planes + x * stride + r) =
                lanes_look_up(priors + x * q, q, lanes_widen(received + r));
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

static void load_priors(const gf_shape *shape, float *planes, const float *priors,
                        const uint8_t *received)
{
    WITH_CONSTANT_ORDER(shape->bits, load_priors_in, shape, planes, priors, received)
}

static void update_layer(const gf_shape *shape, const gf_layer *layer)
{
    WITH_CONSTANT_ORDER(shape->bits, update_layer_in, shape, layer)
}

static void decide(const gf_shape *shape, const gf_view *beliefs, uint8_t *word, float *confidence)
{
    WITH_CONSTANT_ORDER(shape->bits, decide_in, shape, beliefs, word, confidence)
}
