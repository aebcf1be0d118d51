/* For ARM processors with the polynomial multiply of the cryptography extension. */
#include <arm_neon.h>
#include <stdint.h>

typedef uint64_t lanes __attribute__((vector_size(16)));
typedef struct {
    lanes first, second; /* of the even lanes, and of the odd ones */
} products;

static inline products multiply(lanes a, lanes w)
{
    return (products){(lanes)vmull_p64((poly64_t)a[0], (poly64_t)w[0]),
                      (lanes)vmull_high_p64((poly64x2_t)a, (poly64x2_t)w)};
}

static inline lanes low_halves(products value)
{
    return (lanes)vzip1q_u64((uint64x2_t)value.first, (uint64x2_t)value.second);
}

static inline lanes high_halves(products value)
{
    return (lanes)vzip2q_u64((uint64x2_t)value.first, (uint64x2_t)value.second);
}

#define KERNEL_NAME carryless_pmull
#include "lib/hash/carryless_body.h"
