#include "lib/schemes/adaptive/channel_model.h"

#include <math.h>
#include <stdlib.h>

#include "lib/base/memory.h"

enum {
    /* So many symbols are taken for time bins even before any error says so. */
    TIME_BIN_ALPHABET = 64
};

/* Errors are taken to fall evenly on zeros and ones until about this many say otherwise. */
static const double even_errors = 50;
/* What a peak must gain in log-likelihood, beyond the cost of naming it. */
static const double peak_evidence = 3, guessed_peak_evidence = 7, jitter_evidence = 1.5;
/* The share of the errors that land on a neighbour, if time bins jitter. */
static const double jitter_share = 0.97;
static const double unseen_errors = 0.5;

channel_tally channel_tally_new(uint32_t alphabet)
{
    return (channel_tally){.alphabet = alphabet,
                           .differences = secret_alloc(alphabet, sizeof(size_t))};
}

void channel_tally_free(channel_tally *tally)
{
    secret_free(tally->differences);
    *tally = (channel_tally){0};
}

void channel_tally_error(channel_tally *tally, uint32_t x, uint32_t y)
{
    tally->differences[(x + tally->alphabet - y) % tally->alphabet]++;
    tally->wrong_ones += y == 1;
}

void channel_tally_merge(channel_tally *sum, const channel_tally *part)
{
    sum->symbols += part->symbols;
    sum->ones += part->ones;
    sum->wrong_ones += part->wrong_ones;
    for (uint32_t d = 1; d < sum->alphabet; d++)
        sum->differences[d] += part->differences[d];
}

channel_tally channel_tally_of(uint32_t alphabet, const uint16_t *x, const uint16_t *y,
                               size_t count)
{
    channel_tally tally = channel_tally_new(alphabet);
    tally.symbols = count;
    for (size_t i = 0; i < count; i++) {
        tally.ones += y[i] == 1;
        if (x[i] != y[i])
            channel_tally_error(&tally, x[i], y[i]);
    }
    return tally;
}

/* The log-likelihood of count events spread evenly over some cells, up to a common term. */
static double evenly(size_t count, size_t cells)
{
    return count == 0 ? 0 : (double)count * log((double)count / (double)cells);
}

/* Keeps the peaks in falling order, and the earlier of two equal ones first. */
static void offer_peak(channel_model *model, channel_peak peak)
{
    uint32_t at = model->peak_count;
    if (model->peak_count < CHANNEL_MAX_PEAKS)
        model->peak_count++;
    for (; at > 0 && model->peaks[at - 1].count < peak.count; at--) {
        if (at < CHANNEL_MAX_PEAKS)
            model->peaks[at] = model->peaks[at - 1];
    }
    if (at < CHANNEL_MAX_PEAKS)
        model->peaks[at] = peak;
}

static channel_model fit(const channel_tally *tally, double evidence)
{
    channel_model model = {.alphabet = tally->alphabet, .symbols = tally->symbols};
    if (tally->alphabet == 2) {
        model.ones = tally->ones;
        model.wrong_ones = tally->wrong_ones;
    }
    for (uint32_t d = 1; d < tally->alphabet; d++) {
        model.errors += tally->differences[d];
        if (tally->differences[d] > 0)
            offer_peak(&model, (channel_peak){d, tally->differences[d]});
    }

    const uint32_t cells = tally->alphabet - 1;
    size_t rest = model.errors;
    double peaks_score = 0, best_score = evenly(rest, cells);
    uint32_t best = 0;
    for (uint32_t kept = 1; kept <= model.peak_count && kept < cells; kept++) {
        rest -= model.peaks[kept - 1].count;
        peaks_score += evenly(model.peaks[kept - 1].count, 1) - log(cells) - evidence;
        if (peaks_score + evenly(rest, cells - kept) > best_score) {
            best_score = peaks_score + evenly(rest, cells - kept);
            best = kept;
        }
    }
    model.peak_count = best;
    return model;
}

channel_model channel_model_fit(const channel_tally *tally)
{
    return fit(tally, peak_evidence);
}

static bool suggests_jitter(const channel_tally *tally, size_t errors)
{
    const uint32_t q = tally->alphabet;
    if (q <= 3 || tally->symbols == 0)
        return false;
    const size_t near = tally->differences[1] + tally->differences[q - 1];
    const double even_share = 2.0 / (q - 1);
    const double evidence = (double)near * log(jitter_share / even_share) +
                            (double)(errors - near) * log((1 - jitter_share) / (1 - even_share));
    return evidence >= (q < TIME_BIN_ALPHABET ? jitter_evidence : 0);
}

static void ensure_peak(channel_model *model, uint32_t difference, size_t seen)
{
    for (uint32_t i = 0; i < model->peak_count; i++) {
        if (model->peaks[i].difference == difference)
            return;
    }
    if (model->peak_count + 2 >= model->alphabet) /* the floor needs a place */
        return;
    model->symbols += seen == 0;
    model->errors += seen == 0;
    offer_peak(model, (channel_peak){difference, seen + (seen == 0)});
}

channel_model channel_model_guess(const channel_tally *tally)
{
    channel_model model = fit(tally, guessed_peak_evidence);
    if (suggests_jitter(tally, model.errors)) {
        ensure_peak(&model, 1, tally->differences[1]);
        ensure_peak(&model, tally->alphabet - 1, tally->differences[tally->alphabet - 1]);
    }
    return model;
}

static size_t floor_errors(const channel_model *model)
{
    size_t rest = model->errors;
    for (uint32_t i = 0; i < model->peak_count; i++)
        rest -= model->peaks[i].count;
    return rest;
}

static uint32_t floor_cells(const channel_model *model)
{
    return model->alphabet - 1 - model->peak_count;
}

static double smoothed(const channel_model *model, size_t count, double unseen)
{
    return ((double)count + unseen) / ((double)model->symbols + 2 * unseen_errors);
}

double channel_model_floor(const channel_model *model)
{
    return smoothed(model, floor_errors(model), unseen_errors) / floor_cells(model);
}

double *channel_model_chances(const channel_model *model)
{
    double *chances = xcalloc(model->alphabet, sizeof *chances);
    const double floor = channel_model_floor(model);
    chances[0] = smoothed(model, model->symbols - model->errors, unseen_errors);
    for (uint32_t d = 1; d < model->alphabet; d++)
        chances[d] = floor;
    for (uint32_t i = 0; i < model->peak_count; i++)
        chances[model->peaks[i].difference] = smoothed(model, model->peaks[i].count, 0);
    return chances;
}

double channel_model_joint(const channel_model *model, unsigned bit, bool wrong)
{
    const double ones =
        ((double)model->ones + even_errors / 2) / ((double)model->symbols + even_errors);
    const double on_ones =
        ((double)model->wrong_ones + even_errors * ones) / ((double)model->errors + even_errors);
    const double held = bit == 1 ? ones : 1 - ones;
    const double errors = channel_model_floor(model) * (bit == 1 ? on_ones : 1 - on_ones);
    return wrong ? errors : fmax(held - errors, held * smoothed(model, 0, unseen_errors));
}

double channel_model_entropy(const channel_model *model)
{
    if (model->symbols == 0)
        return 0;
    double nats = 0;
    if (model->alphabet == 2) {
        const size_t zeros = model->symbols - model->ones;
        const size_t wrong_zeros = model->errors - model->wrong_ones;
        nats -= evenly(wrong_zeros, zeros) + evenly(zeros - wrong_zeros, zeros);
        nats -= evenly(model->wrong_ones, model->ones) +
                evenly(model->ones - model->wrong_ones, model->ones);
    } else {
        nats -= evenly(model->symbols - model->errors, model->symbols);
        nats -= evenly(floor_errors(model), model->symbols * floor_cells(model));
        for (uint32_t i = 0; i < model->peak_count; i++)
            nats -= evenly(model->peaks[i].count, model->symbols);
    }
    return nats / M_LN2 / (double)model->symbols;
}

double channel_model_odd_rate(const channel_model *model)
{
    const double q = model->alphabet;
    double *chances = channel_model_chances(model), odd = 0;
    for (uint32_t d = 1; d < model->alphabet; d++) {
        /* As whole numbers, x - y is d for q - d of Bob's symbols, and d - q for the others. */
        odd += chances[d] * ((q - d) * (d % 2) + d * ((model->alphabet - d) % 2)) / q;
    }
    free(chances);
    return odd;
}

/* Calls for no more bits than the largest value that could stand here. */
static void put_up_to(bitvec *out, size_t value, size_t largest)
{
    bitvec_put(out, value, bit_width(largest));
}

static size_t get_up_to(bit_reader *in, size_t largest, bool *valid)
{
    const size_t value = bit_reader_get(in, bit_width(largest));
    *valid = *valid && value <= largest;
    return *valid ? value : 0;
}

static uint32_t most_peaks(uint32_t alphabet)
{
    return alphabet - 2 < CHANNEL_MAX_PEAKS ? alphabet - 2 : CHANNEL_MAX_PEAKS;
}

void channel_model_write(const channel_model *model, bitvec *out)
{
    put_up_to(out, model->errors, model->symbols);
    if (model->alphabet == 2) {
        put_up_to(out, model->wrong_ones, model->errors);
        put_up_to(out, model->ones - model->wrong_ones, model->symbols - model->errors);
    }
    put_up_to(out, model->peak_count, most_peaks(model->alphabet));
    size_t rest = model->errors;
    for (uint32_t i = 0; i < model->peak_count; i++) {
        put_up_to(out, model->peaks[i].difference - 1, model->alphabet - 2);
        put_up_to(out, model->peaks[i].count, rest);
        rest -= model->peaks[i].count;
    }
}

bool channel_model_read(channel_model *model, uint32_t alphabet, size_t symbols, bit_reader *in)
{
    bool valid = true;
    *model = (channel_model){.alphabet = alphabet, .symbols = symbols};
    model->errors = get_up_to(in, symbols, &valid);
    if (alphabet == 2) {
        model->wrong_ones = get_up_to(in, model->errors, &valid);
        model->ones = model->wrong_ones + get_up_to(in, symbols - model->errors, &valid);
    }
    model->peak_count = (uint32_t)get_up_to(in, most_peaks(alphabet), &valid);
    size_t rest = model->errors;
    for (uint32_t i = 0; i < model->peak_count; i++) {
        channel_peak *peak = &model->peaks[i];
        peak->difference = 1 + (uint32_t)get_up_to(in, alphabet - 2, &valid);
        peak->count = get_up_to(in, rest, &valid);
        rest -= peak->count;
        valid = valid && peak->count > 0;
        for (uint32_t j = 0; j < i; j++)
            valid = valid && model->peaks[j].difference != peak->difference;
    }
    return valid && !in->overrun;
}

double channel_bit_entropy(double chance)
{
    if (chance <= 0 || chance >= 1)
        return 0;
    return -chance * log2(chance) - (1 - chance) * log2(1 - chance);
}
