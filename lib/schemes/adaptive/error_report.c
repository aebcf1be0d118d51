#include "lib/schemes/adaptive/error_report.h"

#include <math.h>
#include <string.h>

#include "lib/base/memory.h"

enum {
    /* Bob's symbols are packed for the comparison in pieces that stay in the first cache. */
    PIECE_WORDS = 64,
    PIECE = 64 * PIECE_WORDS
};

static const double peak_evidence = 3;

error_tally error_tally_new(uint32_t alphabet)
{
    return (error_tally){.alphabet = alphabet,
                         .differences = secret_alloc(alphabet, sizeof(size_t))};
}

void error_tally_free(error_tally *tally)
{
    secret_free(tally->differences);
    *tally = (error_tally){0};
}

void error_tally_merge(error_tally *sum, const error_tally *other)
{
    sum->symbols += other->symbols;
    sum->ones += other->ones;
    sum->wrong_ones += other->wrong_ones;
    for (uint32_t d = 1; d < sum->alphabet; d++)
        sum->differences[d] += other->differences[d];
}

error_tally error_tally_of_symbols(uint32_t alphabet, const uint16_t *x, const uint16_t *y,
                                   size_t count)
{
    error_tally tally = error_tally_new(alphabet);
    tally.symbols = count;
    for (size_t i = 0; i < count; i++) {
        tally.ones += y[i] == 1;
        if (x[i] != y[i]) {
            tally.differences[(x[i] + alphabet - y[i]) % alphabet]++;
            tally.wrong_ones += y[i] == 1;
        }
    }
    return tally;
}

static size_t ones_in(const uint64_t *words, size_t bits)
{
    return bitvec_ones(&(bitvec){.words = (uint64_t *)words, .bits = bits});
}

error_tally error_tally_of_bits(const uint64_t *x, uint64_t *y, size_t count)
{
    error_tally tally = error_tally_new(2);
    tally.symbols = count;
    tally.ones = ones_in(y, count);
    for (size_t w = 0; w < words_for_bits(count); w++)
        y[w] ^= x[w];
    tally.differences[1] = ones_in(y, count);
    /* An error takes a one from Bob or gives him one, so each side's ones tell how often. */
    tally.wrong_ones = (tally.differences[1] + tally.ones - ones_in(x, count)) / 2;
    return tally;
}

static error_tally tally_of_one_plane(const uint64_t *x, const uint16_t *y, size_t count)
{
    uint64_t *packed = secret_alloc(words_for_bits(count), sizeof *packed);
    bitplane_pack(packed, y, count, 0);
    const error_tally tally = error_tally_of_bits(x, packed, count);
    secret_free(packed);
    return tally;
}

/* Marks the places of one piece at which x and y differ in any plane. */
static void compare_piece(uint64_t *unequal, const uint64_t *const *x, unsigned planes,
                          const uint16_t *y, size_t first, size_t count)
{
    const size_t words = words_for_bits(count);
    uint64_t packed[PIECE_WORDS];
    memset(unequal, 0, words * sizeof *unequal);
    for (unsigned p = 0; p < planes; p++) {
        memset(packed, 0, sizeof packed);
        bitplane_pack(packed, y + first, count, p);
        for (size_t w = 0; w < words; w++)
            unequal[w] |= packed[w] ^ x[p][first / 64 + w];
    }
    secret_wipe(packed, sizeof packed);
}

error_tally error_tally_of_planes(uint32_t alphabet, const uint64_t *const *x,
                                  const uint16_t *shifted, uint32_t shift, size_t count)
{
    if (alphabet == 2)
        return tally_of_one_plane(x[0], shifted, count);
    error_tally tally = error_tally_new(alphabet);
    const unsigned planes = bit_width(alphabet - 1);
    uint64_t unequal[PIECE_WORDS];
    size_t equal = count;
    for (size_t first = 0; first < count; first += PIECE) {
        const size_t piece = count - first < PIECE ? count - first : PIECE;
        compare_piece(unequal, x, planes, shifted, first, piece);
        for (size_t w = 0; w < words_for_bits(piece); w++) {
            for (uint64_t rest = unequal[w]; rest != 0; rest &= rest - 1, equal--) {
                const size_t word = first / 64 + w, bit = (size_t)__builtin_ctzll(rest);
                uint32_t symbol = 0;
                for (unsigned p = planes; p-- > 0;)
                    symbol = 2 * symbol + (uint32_t)(x[p][word] >> bit & 1);
                tally.differences[(symbol + alphabet - shifted[64 * word + bit] + shift) %
                                  alphabet]++;
            }
        }
    }
    secret_wipe(unequal, sizeof unequal);
    tally.symbols = count;
    tally.differences[shift] += equal;
    return tally;
}

static size_t errors_in(const error_tally *tally)
{
    size_t errors = 0;
    for (uint32_t d = 1; d < tally->alphabet; d++)
        errors += tally->differences[d];
    return errors;
}

error_report error_report_of(const error_tally *tally)
{
    const bool binary = tally->alphabet == 2;
    return (error_report){.alphabet = tally->alphabet,
                          .symbols = tally->symbols,
                          .errors = errors_in(tally),
                          .ones = binary ? tally->ones : 0,
                          .wrong_ones = binary ? tally->wrong_ones : 0,
                          .peaks = error_peaks_of(tally, peak_evidence)};
}

error_report error_report_brief(size_t symbols, size_t errors)
{
    return (error_report){.alphabet = 2,
                          .symbols = symbols,
                          .errors = errors,
                          .ones = errors / 2 + (symbols - errors) / 2,
                          .wrong_ones = errors / 2};
}

reconcile_summary error_report_summary(const error_report *report, size_t frames,
                                       size_t msc_finishes)
{
    return (reconcile_summary){.frames = frames,
                               .decoded_symbols = report->symbols,
                               .symbol_errors = report->errors,
                               .channel_entropy = error_report_entropy(report),
                               .msc_finishes = msc_finishes};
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
    return alphabet - 2 < ERROR_MAX_PEAKS ? alphabet - 2 : ERROR_MAX_PEAKS;
}

void error_report_write(const error_report *report, bitvec *out)
{
    put_up_to(out, report->errors, report->symbols);
    if (report->alphabet == 2) {
        put_up_to(out, report->wrong_ones, report->errors);
        put_up_to(out, report->ones - report->wrong_ones, report->symbols - report->errors);
    }
    put_up_to(out, report->peaks.count, most_peaks(report->alphabet));
    size_t rest = report->errors;
    for (uint32_t i = 0; i < report->peaks.count; i++) {
        put_up_to(out, report->peaks.at[i].difference - 1, report->alphabet - 2);
        put_up_to(out, report->peaks.at[i].count, rest);
        rest -= report->peaks.at[i].count;
    }
}

bool error_report_read(error_report *report, uint32_t alphabet, size_t symbols, bit_reader *in)
{
    bool valid = true;
    *report = (error_report){.alphabet = alphabet, .symbols = symbols};
    report->errors = get_up_to(in, symbols, &valid);
    if (alphabet == 2) {
        report->wrong_ones = get_up_to(in, report->errors, &valid);
        report->ones = report->wrong_ones + get_up_to(in, symbols - report->errors, &valid);
    }
    report->peaks.count = (uint32_t)get_up_to(in, most_peaks(alphabet), &valid);
    size_t rest = report->errors;
    for (uint32_t i = 0; i < report->peaks.count; i++) {
        error_peak *peak = &report->peaks.at[i];
        peak->difference = 1 + (uint32_t)get_up_to(in, alphabet - 2, &valid);
        peak->count = get_up_to(in, rest, &valid);
        rest -= peak->count;
        valid = valid && peak->count > 0;
        for (uint32_t j = 0; j < i; j++)
            valid = valid && report->peaks.at[j].difference != peak->difference;
    }
    return valid && !in->overrun;
}

/* The shape of the errors. Nothing from here on changes a count. */

/* The log-likelihood of count events spread evenly over some cells, up to a common term. */
static double evenly(size_t count, size_t cells)
{
    return count == 0 ? 0 : (double)count * log((double)count / (double)cells);
}

void error_peaks_offer(error_peaks *peaks, error_peak peak)
{
    uint32_t i = peaks->count;
    if (peaks->count < ERROR_MAX_PEAKS)
        peaks->count++;
    for (; i > 0 && peaks->at[i - 1].count < peak.count; i--) {
        if (i < ERROR_MAX_PEAKS)
            peaks->at[i] = peaks->at[i - 1];
    }
    if (i < ERROR_MAX_PEAKS)
        peaks->at[i] = peak;
}

error_peaks error_peaks_of(const error_tally *tally, double evidence)
{
    error_peaks peaks = {0};
    for (uint32_t d = 1; d < tally->alphabet; d++) {
        if (tally->differences[d] > 0)
            error_peaks_offer(&peaks, (error_peak){d, tally->differences[d]});
    }
    const uint32_t cells = tally->alphabet - 1;
    size_t rest = errors_in(tally);
    double peaks_score = 0, best_score = evenly(rest, cells);
    uint32_t best = 0;
    for (uint32_t kept = 1; kept <= peaks.count && kept < cells; kept++) {
        rest -= peaks.at[kept - 1].count;
        peaks_score += evenly(peaks.at[kept - 1].count, 1) - log(cells) - evidence;
        if (peaks_score + evenly(rest, cells - kept) > best_score) {
            best_score = peaks_score + evenly(rest, cells - kept);
            best = kept;
        }
    }
    peaks.count = best;
    return peaks;
}

size_t error_peaks_rest(const error_peaks *peaks, size_t errors)
{
    for (uint32_t i = 0; i < peaks->count; i++)
        errors -= peaks->at[i].count;
    return errors;
}

double error_report_entropy(const error_report *report)
{
    if (report->symbols == 0)
        return 0;
    double nats = 0;
    if (report->alphabet == 2) {
        const size_t zeros = report->symbols - report->ones;
        const size_t wrong_zeros = report->errors - report->wrong_ones;
        nats -= evenly(wrong_zeros, zeros) + evenly(zeros - wrong_zeros, zeros);
        nats -= evenly(report->wrong_ones, report->ones) +
                evenly(report->ones - report->wrong_ones, report->ones);
    } else {
        nats -= evenly(report->symbols - report->errors, report->symbols);
        nats -= evenly(error_peaks_rest(&report->peaks, report->errors),
                       report->symbols * (report->alphabet - 1 - report->peaks.count));
        for (uint32_t i = 0; i < report->peaks.count; i++)
            nats -= evenly(report->peaks.at[i].count, report->symbols);
    }
    return nats / M_LN2 / (double)report->symbols;
}
