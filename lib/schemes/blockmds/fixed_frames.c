#include "lib/schemes/blockmds/fixed_frames.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "lib/base/maths.h"
#include "lib/base/memory.h"
#include "lib/schemes/blockmds/qc_sampling.h"

enum {
    RUN = 64, /* loops of this fixed length become vector code */
    SHIFT_SAMPLE_LEAST = 64
};
static const double LEAST_PRIOR = 1e-20;
/* About where codes without an optimised degree profile stop decoding. */
static const double TYPICAL_EFFICIENCY = 1.4;

/*
 * An alphabet that left some field elements unused could be decoded too, but its x_S would be
 * neither uniform nor independent of the syndrome.
 */
static bool choose_digits(fixed_framing *framing, error_msg *err)
{
    const gf_field *field = framing->code->field;
    char fitting[64] = "";
    for (uint32_t bits = 1; bits <= field->bits; bits++) {
        if (field->bits % bits != 0)
            continue;
        if (framing->alphabet == 1U << bits) {
            framing->digit_bits = bits;
            framing->digits = field->bits / bits;
            return true;
        }
        const char *joint = bits == field->bits ? " or " : ", ";
        snprintf(strchr(fitting, '\0'), 16, "%s%u", bits == 1 ? "" : joint, 1U << bits);
    }
    return FAIL(err,
                "a code over GF(%u) takes an alphabet of %s symbols, not %u; use a code over "
                "another field, or the code \"auto\"",
                field->order, fitting, framing->alphabet);
}

bool fixed_framing_init(fixed_framing *framing, const qc_code *code, uint32_t alphabet,
                        error_msg *err)
{
    *framing = (fixed_framing){.code = code, .alphabet = alphabet};
    if (!choose_digits(framing, err))
        return false;
    framing->dropped = xcalloc(code->columns, sizeof *framing->dropped);
    if (qc_sampling_find(code, framing->dropped, err) == QC_SAMPLING_FOUND)
        return true;
    fixed_framing_free(framing);
    return false;
}

void fixed_framing_free(fixed_framing *framing)
{
    free(framing->dropped);
    framing->dropped = NULL;
}

static inline __attribute__((always_inline)) void pack(uint8_t *restrict word,
                                                       const uint16_t *restrict symbols,
                                                       size_t count, size_t digits, uint32_t bits)
{
    for (size_t i = 0; i < count; i++) {
        uint32_t element = 0;
        for (size_t digit = digits; digit-- > 0;)
            element = element << bits | symbols[i * digits + digit];
        word[i] = (uint8_t)(element & ((1U << digits * bits) - 1));
    }
}

void fixed_pack_frame(const fixed_framing *framing, uint8_t *word, const uint16_t *symbols,
                      size_t index)
{
    const size_t length = qc_length(framing->code), digits = framing->digits;
    const size_t plain = digits == 1 ? length / RUN * RUN : 0;
    symbols += index * fixed_frame_symbols(framing);
    for (size_t i = 0; i < plain; i += RUN)
        pack(word + i, symbols + i, RUN, 1, framing->digit_bits);
    pack(word + plain, symbols + plain, length - plain, digits, framing->digit_bits);
}

static inline uint8_t count_differences(const uint8_t *a, const uint8_t *b, size_t count,
                                        uint8_t mask)
{
    uint8_t differences = 0;
    for (size_t i = 0; i < count; i++)
        differences = (uint8_t)(differences + (((a[i] ^ b[i]) & mask) != 0));
    return differences;
}

size_t fixed_count_errors(const fixed_framing *framing, const uint8_t *a, const uint8_t *b)
{
    const size_t length = qc_length(framing->code), whole = length / RUN * RUN;
    size_t errors = 0;
    for (uint32_t digit = 0; digit < framing->digits; digit++) {
        const uint8_t mask = (uint8_t)((framing->alphabet - 1) << digit * framing->digit_bits);
        for (size_t i = 0; i < whole; i += RUN)
            errors += count_differences(a + i, b + i, RUN, mask);
        errors += count_differences(a + whole, b + whole, length - whole, mask);
    }
    return errors;
}

static void append_elements(bitvec *out, const uint8_t *elements, size_t count, uint32_t bits)
{
    const size_t per_word = 64 / bits;
    for (size_t start = 0; start < count; start += per_word) {
        const size_t taken = count - start < per_word ? count - start : per_word;
        uint64_t packed = 0;
        for (size_t i = taken; i-- > 0;)
            packed = packed << bits | elements[start + i];
        bitvec_put(out, packed, (unsigned)taken * bits);
    }
}

void fixed_append_syndrome(const fixed_framing *framing, bitvec *out, const uint8_t *syndrome)
{
    append_elements(out, syndrome, qc_checks(framing->code), framing->code->field->bits);
}

void fixed_read_syndrome(const fixed_framing *framing, uint8_t *syndrome, const bitvec *all,
                         size_t index)
{
    const uint32_t bits = framing->code->field->bits;
    const size_t count = qc_checks(framing->code), per_word = 64 / bits;
    for (size_t start = 0; start < count; start += per_word) {
        const size_t taken = count - start < per_word ? count - start : per_word;
        uint64_t packed =
            bits_at(all->words, (index * count + start) * bits, (unsigned)taken * bits);
        for (size_t i = 0; i < taken; i++, packed >>= bits)
            syndrome[start + i] = (uint8_t)(packed & ((1U << bits) - 1));
    }
}

void fixed_append_subset(const fixed_framing *framing, bitvec *out, const uint8_t *word)
{
    const qc_code *code = framing->code;
    for (size_t j = 0; j < code->columns; j++)
        append_elements(out, word + j * code->lift + framing->dropped[j],
                        code->lift - framing->dropped[j], code->field->bits);
}

static double symmetric(uint32_t alphabet, double error_rate, size_t x, size_t y)
{
    return x == y ? 1 - error_rate : error_rate / (alphabet - 1);
}

/* The raw symbols in a field element err independently. Frees the table of the raw channel. */
static float *extend_to_field(const fixed_framing *framing, double *raw)
{
    const size_t q = framing->code->field->order, d = framing->alphabet;
    float *priors = xcalloc(q * q, sizeof *priors);
    for (size_t x = 0; x < q; x++) {
        for (size_t y = 0; y < q; y++) {
            double product = 1;
            for (uint32_t digit = 0; digit < framing->digits; digit++) {
                const uint32_t shift = digit * framing->digit_bits;
                product *= raw[(x >> shift & (d - 1)) * d + (y >> shift & (d - 1))];
            }
            priors[x * q + y] = (float)fmax(product, LEAST_PRIOR);
        }
    }
    free(raw);
    return priors;
}

float *fixed_priors_symmetric(const fixed_framing *framing, double error_rate)
{
    const size_t d = framing->alphabet;
    double *raw = xcalloc(d * d, sizeof *raw);
    for (size_t x = 0; x < d; x++)
        for (size_t y = 0; y < d; y++)
            raw[x * d + y] = symmetric(framing->alphabet, error_rate, x, y);
    return extend_to_field(framing, raw);
}

/* The best guess without a sample: the error rate at which the guess matters most. */
static double design_error_rate(const fixed_framing *framing)
{
    const double entropy = framing->digit_bits * (1 - qc_rate(framing->code)) / TYPICAL_EFFICIENCY;
    double low = 0, high = 1;
    for (int step = 0; step < 30; step++) {
        const double middle = (low + high) / 2;
        *(entropy_symmetric(middle, framing->alphabet) < entropy ? &low : &high) = middle;
    }
    return high;
}

fixed_agreement fixed_sample_agreement(const reconcile_input *input, uint32_t alphabet)
{
    const size_t count = input->sample_count;
    size_t differences[GF_MAX_ORDER] = {0};
    for (size_t i = 0; i < count; i++)
        differences[(size_t)(input->bob_sample[i] - input->alice_sample[i]) & (alphabet - 1)]++;
    uint32_t shift = 0;
    /* Protocol version 1 ends any such block before this, so its decoding is as it was. */
    if (alphabet > 2 && count >= SHIFT_SAMPLE_LEAST && differences[0] * alphabet <= count)
        for (uint32_t d = 1; d < alphabet; d++)
            shift = differences[d] > differences[shift] ? d : shift;
    return (fixed_agreement){shift, count - differences[shift]};
}

typedef struct {
    uint32_t alphabet, shift;
    double error_rate;
    double *pairs; /* counts, at [x * alphabet + y] */
    double received[GF_MAX_ORDER];
} sample_counts;

/* P(x | y) as if `weight` more pairs with each y had crossed a symmetric channel. */
static double smoothed(const sample_counts *counts, size_t x, size_t y, double weight,
                       double left_out)
{
    const size_t shifted = (x + counts->shift) % counts->alphabet;
    const double expected = weight * symmetric(counts->alphabet, counts->error_rate, shifted, y);
    return (counts->pairs[x * counts->alphabet + y] - left_out + expected) /
           (counts->received[y] - left_out + weight);
}

/* The weight under which the other pairs best predict each pair of the sample. */
static double choose_weight(const sample_counts *counts)
{
    const size_t d = counts->alphabet;
    double best_weight = 0, best_score = -INFINITY;
    for (int exponent = 24; exponent >= 2; exponent -= 2) {
        const double weight = ldexp(1, exponent);
        double score = 0;
        for (size_t x = 0; x < d; x++)
            for (size_t y = 0; y < d; y++)
                if (counts->pairs[x * d + y] > 0)
                    score += counts->pairs[x * d + y] * log(smoothed(counts, x, y, weight, 1));
        /* The margin keeps chance from pulling the table away from symmetry. */
        if (score > best_score + 1) {
            best_score = score;
            best_weight = weight;
        }
    }
    return best_weight;
}

float *fixed_priors_from_sample(const fixed_framing *framing, const reconcile_input *input)
{
    const size_t d = framing->alphabet;
    const double imagined = 16; /* symbols at the design rate, which steady a small sample */
    const fixed_agreement sample = fixed_sample_agreement(input, framing->alphabet);
    sample_counts counts = {
        .alphabet = framing->alphabet,
        .shift = sample.shift,
        .error_rate = ((double)sample.errors + imagined * design_error_rate(framing)) /
                      ((double)input->sample_count + imagined),
        .pairs = xcalloc(d * d, sizeof(double)),
    };
    for (size_t i = 0; i < input->sample_count; i++) {
        const size_t x = input->alice_sample[i] & (d - 1), y = input->bob_sample[i] & (d - 1);
        counts.pairs[x * d + y]++;
        counts.received[y]++;
    }
    const double weight = choose_weight(&counts);
    for (size_t x = 0; x < d; x++)
        for (size_t y = 0; y < d; y++)
            counts.pairs[x * d + y] = smoothed(&counts, x, y, weight, 0);
    return extend_to_field(framing, counts.pairs);
}
