#include "lib/schemes/adaptive/plane_channel.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"

enum {
    /* In a larger alphabet, knowing where x - y wraps around saves too little. */
    MAX_CLASSES = 64
};

static const double guesswork = 0.2; /* a chance of error from which a bit counts as erased */
static const double unseen = 0.3;    /* the count that stands in for none */
static const double most_errors = 0.999;
static const double chance_deviations = 5;

static size_t cells(const plane_channel *channel)
{
    return (size_t)channel->classes * channel->size;
}

static void fill_binary(plane_channel *channel, const channel_prior *prior)
{
    for (unsigned y = 0; y < 2; y++) {
        channel->peaks[2 * y] = channel_prior_joint(prior, y, false);
        channel->floor[2 * y + 1] = channel_prior_joint(prior, y, true);
    }
}

static void add_chance(plane_channel *channel, size_t cell, double share, double chance,
                       double floor)
{
    channel->floor[cell] += share * fmin(chance, floor);
    channel->peaks[cell] += share * fmax(chance - floor, 0);
}

static void fill(plane_channel *channel, const channel_prior *prior)
{
    const uint32_t q = prior->alphabet, mask = channel->size - 1;
    const double floor = channel_prior_floor(prior);
    double *chances = channel_prior_chances(prior);
    for (uint32_t d = 0; d < q; d++) {
        if (channel->classes == 1) {
            add_chance(channel, d, (double)(q - d) / q, chances[d], floor);
            add_chance(channel, (d - q) & mask, (double)d / q, chances[d], floor);
            continue;
        }
        for (uint32_t y = 0; y < q; y++)
            add_chance(channel, y * channel->size + (((y + d) % q - y) & mask), 1.0 / q, chances[d],
                       floor);
    }
    free(chances);
}

plane_channel plane_channel_new(const channel_prior *prior, bool measured)
{
    const uint32_t size = UINT32_C(1) << bit_width(prior->alphabet - 1);
    const bool by_symbol = size == 2 || (size != prior->alphabet && size <= MAX_CLASSES);
    plane_channel channel = {.size = size,
                             .classes = by_symbol ? size : 1,
                             .floor_measured = measured || prior->peaks.count == 0};
    channel.peaks = secret_alloc(2 * cells(&channel), sizeof(double));
    channel.floor = channel.peaks + cells(&channel);
    if (size == 2)
        fill_binary(&channel, prior);
    else
        fill(&channel, prior);
    return channel;
}

plane_channel plane_channel_copy(const plane_channel *channel)
{
    plane_channel copy = *channel;
    copy.peaks = secret_alloc_unset(2 * cells(channel), sizeof(double));
    copy.floor = copy.peaks + cells(channel);
    memcpy(copy.peaks, channel->peaks, 2 * cells(channel) * sizeof(double));
    return copy;
}

void plane_channel_free(plane_channel *channel)
{
    secret_free(channel->peaks);
    *channel = (plane_channel){0};
}

void plane_channel_rescale(plane_channel *channel, double odd_rate)
{
    double right = 0, wrong = 0, odd = 0;
    for (size_t i = 0; i < cells(channel); i++) {
        const double chance = channel->peaks[i] + channel->floor[i];
        *(i % channel->size == 0 ? &right : &wrong) += chance;
        odd += i % 2 == 1 ? chance : 0;
    }
    const double factor = fmin(odd_rate / odd, most_errors / wrong);
    const double right_factor = (1 - factor * wrong) / right;
    for (size_t i = 0; i < cells(channel); i++) {
        const double chance = channel->peaks[i] + channel->floor[i];
        channel->floor[i] *= factor;
        channel->peaks[i] = i % channel->size == 0
                                ? fmax(chance * right_factor - channel->floor[i], 0)
                                : channel->peaks[i] * factor;
    }
}

/* The offsets that share their low bits: what the prior gives them, and how that is to change. */
typedef struct {
    double peaks, floor;
    double peaks_factor, floor_factor;
} residue;

/* The floor shows where no peak lies. Returns the factor that it is off by. */
static double measure_floor(plane_channel *channel, const residue *residues, size_t count,
                            const size_t *counts, double symbols)
{
    double seen = 0, expected = 0;
    for (size_t r = 0; r < count; r++) {
        if (residues[r].peaks == 0) {
            seen += (double)counts[r];
            expected += residues[r].floor * symbols;
        }
    }
    channel->floor_measured = channel->floor_measured || expected > 0;
    return expected > 0 ? fmax(seen, unseen) / expected : 1;
}

static void choose_factors(residue *group, double seen, double symbols, double floor_factor)
{
    const double on_floor = group->floor * floor_factor * symbols;
    const bool explained = fabs(sqrt(seen) - sqrt(on_floor)) < chance_deviations / 2;
    group->floor_factor = floor_factor;
    if (group->peaks > 0)
        group->peaks_factor = fmax(seen - on_floor, unseen) / (group->peaks * symbols);
    else if (!explained && on_floor > 0)
        group->floor_factor *= fmax(seen, unseen) / on_floor;
}

void plane_channel_refit(plane_channel *channel, unsigned levels, const size_t *counts)
{
    const size_t count = (size_t)1 << levels;
    residue *residues = secret_alloc(count, sizeof *residues);
    for (size_t i = 0; i < cells(channel); i++) {
        residues[i % count].peaks += channel->peaks[i];
        residues[i % count].floor += channel->floor[i];
    }
    double symbols = 0;
    for (size_t r = 0; r < count; r++)
        symbols += (double)counts[r];
    const double floor_factor = measure_floor(channel, residues, count, counts, symbols);
    for (size_t r = 0; r < count; r++)
        choose_factors(&residues[r], (double)counts[r], symbols, floor_factor);
    for (size_t i = 0; i < cells(channel); i++) {
        channel->peaks[i] *= residues[i % count].peaks_factor;
        channel->floor[i] *= residues[i % count].floor_factor;
    }
    secret_free(residues);
}

double plane_channel_context(const plane_channel *channel, unsigned level, size_t context,
                             double *one)
{
    const size_t first = (context >> level) * channel->size, step = (size_t)1 << level;
    double chance[2] = {0, 0};
    for (size_t offset = context & (step - 1); offset < channel->size; offset += step)
        chance[offset >> level & 1] +=
            channel->peaks[first + offset] + channel->floor[first + offset];
    const double both = chance[0] + chance[1];
    *one = both > 0 ? chance[1] / both : 0.5;
    return both;
}

plane_outlook plane_channel_outlook(const plane_channel *channel, unsigned level)
{
    plane_outlook outlook = {0};
    for (size_t context = 0; context < (size_t)channel->classes << level; context++) {
        double one = 0;
        const double chance = plane_channel_context(channel, level, context, &one);
        const double rarer = fmin(one, 1 - one);
        if (rarer <= 0)
            continue;
        const double entropy = chance * channel_bit_entropy(rarer);
        const double odds = log2((1 - rarer) / rarer);
        outlook.entropy += entropy;
        outlook.variance += chance * rarer * (1 - rarer) * odds * odds;
        outlook.erased += rarer >= guesswork ? entropy : 0;
        outlook.errors += chance * rarer;
    }
    outlook.erased = outlook.entropy > 0 ? outlook.erased / outlook.entropy : 0;
    return outlook;
}

double plane_channel_entropy(const plane_channel *channel)
{
    double entropy = 0;
    for (unsigned level = 0; level < bit_width(channel->size - 1); level++)
        entropy += plane_channel_outlook(channel, level).entropy;
    return entropy;
}
