#include "common/code/fixed_frames.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "common/code/qc_sampling.h"
#include "common/runtime/memory.h"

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

void fixed_pack_frame(const fixed_framing *framing, uint8_t *word, const uint16_t *symbols,
                      size_t index)
{
    const size_t length = qc_length(framing->code), digits = framing->digits;
    const uint32_t mask = framing->alphabet - 1;
    symbols += index * fixed_frame_symbols(framing);
    memset(word, 0, length);
    for (uint32_t digit = 0; digit < digits; digit++) {
        const uint32_t shift = digit * framing->digit_bits;
        for (size_t i = 0; i < length; i++)
            word[i] |= (uint8_t)((symbols[i * digits + digit] & mask) << shift);
    }
}

size_t fixed_count_errors(const fixed_framing *framing, const uint8_t *a, const uint8_t *b)
{
    const size_t length = qc_length(framing->code);
    size_t errors = 0;
    for (uint32_t digit = 0; digit < framing->digits; digit++) {
        const uint32_t mask = (framing->alphabet - 1) << digit * framing->digit_bits;
        for (size_t i = 0; i < length; i++)
            errors += ((uint32_t)(a[i] ^ b[i]) & mask) != 0;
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

void fixed_append_sample(const fixed_framing *framing, bitvec *out, const uint8_t *word)
{
    const qc_code *code = framing->code;
    for (size_t j = 0; j < code->columns; j++)
        append_elements(out, word + j * code->lift + framing->dropped[j],
                        code->lift - framing->dropped[j], code->field->bits);
}
