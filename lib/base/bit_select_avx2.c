#include "lib/base/bit_select.h"

#include <immintrin.h>

static inline uint64_t extract(uint64_t word, uint64_t mask)
{
    return _pext_u64(word, mask);
}

#include "lib/base/bit_select_body.h"

size_t bit_select_ones_avx2(const uint64_t *words, size_t count)
{
    return count_ones(words, count);
}

void bit_select_avx2(uint64_t *out, const uint64_t *in, const uint64_t *mask, uint64_t flip,
                     size_t count)
{
    select_words(out, in, mask, flip, count);
}
