#include "lib/schemes/blockmds/fixed_frames.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"
#include "lib/schemes/blockmds/qc_sampling.h"

/* Loops of this fixed length become vector code. */
enum {
    RUN = 64
};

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
