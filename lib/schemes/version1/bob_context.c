#include "lib/schemes/version1/bob.h"

#include <math.h>
#include <string.h>

#include "lib/base/bitvec.h"
#include "lib/base/memory.h"

enum {
    PRIOR_LIMIT = 20 * LLR_PER_BIT
};

/* The kernel's rounding punishes a prior that is too weak far more than one too strong. */
static const double prior_boost = 0.9;

plane_context plane_context_new(version1_frame *frame, unsigned plane_count)
{
    for (unsigned p = 0; p < plane_count; p++)
        bitplane_pack(frame->planes[p].word, frame->symbols, frame->count, p);
    return (plane_context){.frame = frame,
                           .wrong = secret_alloc(words_for_bits(frame->count), sizeof(uint64_t))};
}

void plane_context_free(plane_context *context)
{
    secret_free(context->wrong);
    context->wrong = NULL;
}

/* The first symbol from `from` on with a known error, or the frame's length. */
static size_t next_wrong(const plane_context *context, size_t from)
{
    const size_t count = context->frame->count;
    while (from < count) {
        const uint64_t rest = context->wrong[from / 64] >> from % 64;
        if (rest != 0)
            return from + (size_t)__builtin_ctzll(rest);
        from += 64 - from % 64;
    }
    return count;
}

static uint32_t decoded_bits(const plane_context *context, size_t index)
{
    uint32_t x = 0;
    for (unsigned p = 0; p < context->level; p++)
        x |= (uint32_t)bit_at(context->frame->planes[p].word, index) << p;
    return x;
}

static uint32_t known_offset(const plane_context *context, size_t index)
{
    return (decoded_bits(context, index) - context->frame->symbols[index]) &
           ((UINT32_C(1) << context->level) - 1);
}

/*
 * The prior for the offset's bit `level`, at [class << level | context], in secret memory that the
 * caller frees. `doubt` is a further chance of a flip that no context foretells.
 */
static int8_t *offset_priors(const plane_channel *channel, unsigned level, double doubt)
{
    const size_t contexts = (size_t)channel->classes << level;
    int8_t *priors = secret_alloc(contexts, 1);
    for (size_t context = 0; context < contexts; context++) {
        double one = 0;
        plane_channel_context(channel, level, context, &one);
        one += doubt * (1 - 2 * one);
        double ratio = (double)LLR_PER_BIT * (log2(1 - one) - log2(one));
        ratio += copysign(fmin(fabs(ratio) / 20, prior_boost), ratio);
        priors[context] = (int8_t)lround(fmax(-PRIOR_LIMIT, fmin(ratio, PRIOR_LIMIT)));
    }
    return priors;
}

/* Turns the prior for a bit of the offset into one for the bit of x. */
static int8_t prior_for(const int8_t *priors, uint32_t classes, unsigned level, uint32_t y,
                        uint32_t offset)
{
    const int8_t prior = priors[(y & (classes - 1)) << level | offset];
    return (int8_t)((y + offset) >> level & 1 ? -prior : prior);
}

/* Writes the priors of the plane in runs of `run`, a power of two, that lie `stride` apart. */
typedef struct {
    int8_t *start;
    size_t run, stride;
} prior_layout;

static int8_t *place(const prior_layout *layout, size_t index)
{
    return layout->start + (index >> __builtin_ctzll(layout->run)) * layout->stride +
           (index & (layout->run - 1));
}

/* Where no error is known, and there are at most two classes, Bob's bit alone gives the prior. */
static void spread_bits(const prior_layout *layout, const plane_plan *plane, int8_t for_zero,
                        int8_t for_one)
{
    int8_t eights[256][8];
    for (unsigned byte = 0; byte < 256; byte++) {
        for (unsigned i = 0; i < 8; i++)
            eights[byte][i] = (int8_t)(byte >> i & 1 ? for_one : for_zero);
    }
    for (size_t i = 0; i < plane->bits; i += 8)
        memcpy(place(layout, i), eights[((const uint8_t *)plane->word)[i / 8]], 8);
}

static void write_priors(const plane_context *context, const plane_channel *channel, double doubt,
                         const prior_layout *layout)
{
    const version1_frame *frame = context->frame;
    const unsigned level = context->level;
    const uint32_t classes = channel->classes;
    int8_t *priors = offset_priors(channel, level, doubt);
    if (classes <= 2) {
        spread_bits(layout, &frame->planes[level], prior_for(priors, classes, level, 0, 0),
                    prior_for(priors, classes, level, UINT32_C(1) << level, 0));
    } else {
        for (size_t i = 0; i < frame->count; i++)
            *place(layout, i) = prior_for(priors, classes, level, frame->symbols[i], 0);
    }
    for (size_t i = next_wrong(context, 0); i < frame->count; i = next_wrong(context, i + 1))
        *place(layout, i) =
            prior_for(priors, classes, level, frame->symbols[i], known_offset(context, i));
    secret_free(priors);

    /* The padding is known to be zero. */
    for (size_t i = frame->count; i % layout->run != 0; i++)
        *place(layout, i) = INT8_MAX;
}

void plane_context_prime(const plane_context *context, const plane_channel *channel, double doubt,
                         binary_decoder *decoder)
{
    const prior_layout layout = {decoder->beliefs, decoder->lift, decoder->lift + BINARY_OVERHANG};
    write_priors(context, channel, doubt, &layout);
    binary_decoder_start(decoder);
}

void plane_context_guess(const plane_context *context, const plane_channel *channel, uint64_t *word)
{
    const size_t padded = words_for_bits(context->frame->count) * 64;
    const prior_layout layout = {secret_alloc(padded, 1), 64, 64};
    write_priors(context, channel, 0, &layout);
    binary_kernel_portable.decide(layout.start, padded, (uint8_t *)word);
    secret_free(layout.start);
}

void plane_context_accept(plane_context *context, plane_plan *plane, const uint64_t *word)
{
    for (size_t w = 0; w < words_for_bits(plane->bits); w++) {
        const size_t left = plane->bits - 64 * w;
        const uint64_t bits = left < 64 ? word[w] & ((UINT64_C(1) << left) - 1) : word[w];
        context->wrong[w] |= plane->word[w] ^ bits;
        plane->word[w] = bits;
    }
    context->level++;
}

void plane_context_refit(const plane_context *context, plane_channel *channel)
{
    const size_t count = context->frame->count;
    size_t *counts = secret_alloc((size_t)1 << context->level, sizeof *counts);
    counts[0] = count;
    for (size_t i = next_wrong(context, 0); i < count; i = next_wrong(context, i + 1)) {
        counts[0]--;
        counts[known_offset(context, i)]++;
    }
    plane_channel_refit(channel, context->level, counts);
    secret_free(counts);
}
