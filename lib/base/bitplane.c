/* Sixteen symbols are four words of four lanes. Lane j holds symbols j, 4 + j, 8 + j and 12 + j. */
#include "lib/base/bitplane.h"

#include <string.h>

#include "lib/base/bitvec.h"
#include "lib/base/cpu.h"

#define LOWEST_OF_EACH_LANE UINT64_C(0x0001000100010001)

static inline uint64_t pack_sixteen(const uint16_t *symbols, unsigned level)
{
    uint64_t lanes = 0;
#pragma GCC unroll 4
    for (size_t i = 0; i < 4; i++) {
        uint64_t four = 0;
        memcpy(&four, symbols + 4 * i, sizeof four);
        lanes |= (four >> level & LOWEST_OF_EACH_LANE) << 4 * i;
    }
    lanes |= lanes >> 30;
    return (lanes | lanes >> 15) & 0xffff;
}

static inline void unpack_sixteen(uint16_t *symbols, uint64_t bits)
{
    bits |= bits << 15;
    bits |= bits << 30;
#pragma GCC unroll 4
    for (size_t i = 0; i < 4; i++) {
        const uint64_t four = bits >> 4 * i & LOWEST_OF_EACH_LANE;
        memcpy(symbols + 4 * i, &four, sizeof four);
    }
}

static void pack_words(uint64_t *words, const uint16_t *symbols, size_t count, unsigned level)
{
#ifdef __x86_64__
    if (cpu_has(CPU_AVX2)) {
        bitplane_pack_avx2(words, symbols, count, level);
        return;
    }
#endif
    for (size_t w = 0; w < count; w++, symbols += 64) {
        uint64_t word = 0;
#pragma GCC unroll 4
        for (size_t j = 0; j < 64; j += 16)
            word |= pack_sixteen(symbols + j, level) << j;
        words[w] = word;
    }
}

void bitplane_pack(uint64_t *words, const uint16_t *symbols, size_t count, unsigned level)
{
    pack_words(words, symbols, count / 64, level);
    for (size_t i = count / 64 * 64; i < count; i++)
        words[i / 64] |= (uint64_t)(symbols[i] >> level & 1) << i % 64;
}

void bitplane_unpack(uint16_t *symbols, size_t count, const uint64_t *words, size_t first)
{
    size_t i = 0;
    for (; i + 64 <= count; i += 64) {
        const uint64_t word = bits_at(words, first + i, 64);
#pragma GCC unroll 4
        for (size_t j = 0; j < 64; j += 16)
            unpack_sixteen(symbols + i + j, word >> j & 0xffff);
    }
    for (; i < count; i++)
        symbols[i] = bit_at(words, first + i);
}
