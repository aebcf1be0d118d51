#include "lib/base/bit_select.h"

#include "lib/base/cpu.h"
#include "lib/base/error.h"

static inline uint64_t extract(uint64_t word, uint64_t mask)
{
    uint64_t picked = 0;
    for (unsigned at = 0; mask != 0; mask &= mask - 1)
        picked |= (word >> __builtin_ctzll(mask) & 1) << at++;
    return picked;
}

#include "lib/base/bit_select_body.h"

size_t bitvec_ones(const bitvec *vector)
{
#ifdef __x86_64__
    if (cpu_has(CPU_AVX2))
        return bit_select_ones_avx2(vector->words, words_for_bits(vector->bits));
#endif
    return count_ones(vector->words, words_for_bits(vector->bits));
}

static void select_with_best_kernel(uint64_t *out, const uint64_t *in, const uint64_t *mask,
                                    uint64_t flip, size_t count)
{
#ifdef __x86_64__
    if (cpu_has(CPU_AVX2)) {
        bit_select_avx2(out, in, mask, flip, count);
        return;
    }
#endif
    select_words(out, in, mask, flip, count);
}

void bitvec_select(bitvec *out, const bitvec *in, const bitvec *mask, bool value)
{
    REQUIRE(out->bits == 0 && in->bits == mask->bits);
    const size_t ones = bitvec_ones(mask), picked = value ? ones : mask->bits - ones;
    /* An inverted mask also picks the zeros that pad the last word. */
    bitvec_reserve(out, picked + 2 * 64);
    select_with_best_kernel(out->words, in->words, mask->words, value ? 0 : UINT64_MAX,
                            words_for_bits(in->bits));
    out->bits = picked;
}
