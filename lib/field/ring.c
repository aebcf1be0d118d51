#include "lib/field/ring.h"

#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"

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
} remainder_term;

/* Returns the degree of gcd(a, x^size - 1). Pass both outputs or neither. */
static size_t euclid(gf_ring ring, const uint8_t *a, uint8_t *inverse, uint8_t *annihilator)
{
    const size_t room = ring.size + 1;
    uint8_t *memory = xcalloc(4, room);
    remainder_term high = {memory, memory + room, room};
    remainder_term low = {memory + 2 * room, memory + 3 * room, poly_length(a, ring.size)};
    high.value[0] = high.value[ring.size] = low.factor[0] = 1;
    memcpy(low.value, a, ring.size);

    while (low.length > 0) {
        const size_t factor_length = room + 1 - high.length;
        while (high.length >= low.length) {
            const size_t shift = high.length - low.length;
            const uint8_t scale =
                gf_divide(ring.field, high.value[high.length - 1], low.value[low.length - 1]);
            gf_add_scaled(ring.field, high.value + shift, low.value, scale, low.length);
            if (inverse != NULL)
                gf_add_scaled(ring.field, high.factor + shift, low.factor, scale, factor_length);
            high.length = poly_length(high.value, high.length - 1);
        }
        const remainder_term smaller = high;
        high = low;
        low = smaller;
    }
    if (inverse != NULL) {
        memset(inverse, 0, ring.size);
        gf_add_scaled(ring.field, inverse, high.factor, ring.field->inverse[high.value[0]],
                      ring.size);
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
    uint8_t *unused = xcalloc(ring.size, 1);
    const bool invertible = euclid(ring, a, inverse, unused) == 0;
    free(unused);
    return invertible;
}

size_t ring_annihilator(gf_ring ring, uint8_t *annihilator, const uint8_t *a)
{
    uint8_t *unused = xcalloc(ring.size, 1);
    const size_t rank = ring.size - euclid(ring, a, unused, annihilator);
    free(unused);
    return rank;
}

gf_ring ring_reduced(gf_ring ring)
{
    return (gf_ring){ring.field, ring.size >> __builtin_ctzll(ring.size)};
}
