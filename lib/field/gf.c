#include "lib/field/gf.h"

#include <pthread.h>

#include "lib/base/cpu.h"

static const uint16_t polynomials[GF_MAX_BITS] = {0x3, 0x7, 0xb, 0x13, 0x25, 0x43, 0x83, 0x11d};

static pthread_once_t tabulation = PTHREAD_ONCE_INIT;
static gf_field fields[GF_MAX_BITS];
static gf_multiples multiples[2 * GF_MAX_ORDER]; /* a field of order q starts at index q */

static void tabulate_field(gf_field *field, uint32_t bits)
{
    const uint32_t order = 1U << bits, period = order - 1;
    gf_multiples *times = multiples + order;
    *field = (gf_field){
        .order = order, .bits = bits, .polynomial = polynomials[bits - 1], .times = times};

    uint8_t power[2 * GF_MAX_ORDER] = {0};
    for (uint32_t i = 0, element = 1; i < period; i++) {
        power[i] = power[i + period] = (uint8_t)element;
        field->log[element] = (uint8_t)i;
        element <<= 1;
        element ^= element & order ? field->polynomial : 0;
    }
    for (uint32_t a = 1; a < order; a++) {
        field->inverse[a] = power[period - field->log[a]];
        for (uint32_t b = 1; b < order; b++)
            times[a].of[b] = power[field->log[a] + field->log[b]];
        for (size_t nibble = 0; nibble < 16; nibble++)
            times[a].of_high_nibble[nibble] = times[a].of[16 * nibble];
    }
}

static void tabulate(void)
{
    for (uint32_t bits = 1; bits <= GF_MAX_BITS; bits++)
        tabulate_field(&fields[bits - 1], bits);
}

const gf_field *gf_get(uint64_t order)
{
    pthread_once(&tabulation, tabulate);
    for (size_t i = 0; i < GF_MAX_BITS; i++)
        if (fields[i].order == order)
            return &fields[i];
    return NULL;
}

void gf_add_scaled(const gf_field *field, uint8_t *out, const uint8_t *in, uint8_t scale,
                   size_t count)
{
    const gf_multiples *times = &field->times[scale];
#if defined(__x86_64__)
    if (count >= 32 && cpu_has(CPU_AVX2)) {
        gf_add_scaled_avx2(times, out, in, count);
        return;
    }
#endif
    for (size_t i = 0; i < count; i++)
        out[i] ^= times->of[in[i]];
}
