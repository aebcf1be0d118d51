#include "lib/field/gf.h"

#include <pthread.h>
#include <stdlib.h>
#include <string.h>

#include "lib/base/cpu.h"
#include "lib/base/memory.h"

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

size_t poly_length(const uint8_t *coefficients, size_t count)
{
    for (uint64_t word = 0; count >= sizeof word; count -= sizeof word) {
        memcpy(&word, coefficients + count - sizeof word, sizeof word);
        if (word != 0)
            break;
    }
    while (count > 0 && coefficients[count - 1] == 0)
        count--;
    return count;
}

void ring_add_shifted(gf_ring ring, uint8_t *out, const uint8_t *in, uint8_t scale, size_t shift)
{
    gf_add_scaled(ring.field, out + shift, in, scale, ring.size - shift);
    gf_add_scaled(ring.field, out, in + ring.size - shift, scale, shift);
}

void ring_add_product(gf_ring ring, uint8_t *out, const uint8_t *a, const uint8_t *b)
{
    for (size_t i = 0; i < ring.size; i++)
        if (a[i] != 0)
            ring_add_shifted(ring, out, b, a[i], i);
}

/* A remainder in Euclid's algorithm. It equals factor * a in the ring. */
typedef struct {
    uint8_t *value, *factor;
    size_t length;
} euclid_remainder;

/* Returns the degree of gcd(a, x^size - 1). Either output may be NULL. */
static size_t euclid(gf_ring ring, const uint8_t *a, uint8_t *inverse, uint8_t *annihilator)
{
    const size_t room = ring.size + 1;
    uint8_t *memory = xcalloc(4, room);
    euclid_remainder high = {memory, memory + room, room};
    euclid_remainder low = {memory + 2 * room, memory + 3 * room, poly_length(a, ring.size)};
    high.value[0] = high.value[ring.size] = low.factor[0] = 1;
    memcpy(low.value, a, ring.size);

    while (low.length > 0) {
        const size_t factor_length = room + 1 - high.length;
        while (high.length >= low.length) {
            const size_t shift = high.length - low.length;
            const uint8_t scale =
                gf_divide(ring.field, high.value[high.length - 1], low.value[low.length - 1]);
            gf_add_scaled(ring.field, high.value + shift, low.value, scale, low.length);
            if (inverse != NULL || annihilator != NULL)
                gf_add_scaled(ring.field, high.factor + shift, low.factor, scale, factor_length);
            high.length = poly_length(high.value, high.length - 1);
        }
        const euclid_remainder smaller = high;
        high = low;
        low = smaller;
    }
    if (inverse != NULL) {
        memset(inverse, 0, ring.size);
        gf_add_scaled(ring.field, inverse, high.factor, ring.field->inverse[high.value[0]],
                      ring.size);
    }
    if (annihilator != NULL) {
        memcpy(annihilator, low.factor, ring.size);
        annihilator[0] ^= low.factor[ring.size];
    }
    free(memory);
    return high.length - 1;
}

size_t ring_rank(gf_ring ring, const uint8_t *a)
{
    return ring.size - euclid(ring, a, NULL, NULL);
}

bool ring_invert(gf_ring ring, uint8_t *inverse, const uint8_t *a)
{
    return euclid(ring, a, inverse, NULL) == 0;
}

size_t ring_annihilator(gf_ring ring, uint8_t *annihilator, const uint8_t *a)
{
    return ring.size - euclid(ring, a, NULL, annihilator);
}

gf_ring ring_reduced(gf_ring ring)
{
    return (gf_ring){ring.field, ring.size >> __builtin_ctzll(ring.size)};
}
