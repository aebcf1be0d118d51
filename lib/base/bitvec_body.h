/* The loops that count and select bits. The including file defines extract(word, mask). */
#ifndef QKDRECON_LIB_BASE_BITVEC_BODY_H
#define QKDRECON_LIB_BASE_BITVEC_BODY_H

static inline size_t count_ones(const uint64_t *words, size_t count)
{
    size_t ones = 0;
    for (size_t i = 0; i < count; i++)
        ones += (size_t)__builtin_popcountll(words[i]);
    return ones;
}

/* The mask is as likely to fill a word as not, so this does without a branch. */
static inline void select_words(uint64_t *out, const uint64_t *in, const uint64_t *mask,
                                uint64_t flip, size_t count)
{
    uint64_t filling = 0;
    for (size_t i = 0, at = 0; i < count; i++) {
        const uint64_t picked = extract(in[i], mask[i] ^ flip);
        const size_t word = at / 64, shift = at % 64;
        out[word] = filling |= picked << shift;
        at += (size_t)__builtin_popcountll(mask[i] ^ flip);
        const uint64_t full = word - at / 64;
        filling = (filling & ~full) | (picked >> 1 >> (63 - shift));
        out[at / 64] = filling;
    }
}

#endif
