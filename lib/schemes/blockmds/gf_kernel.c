/* The portable kernels, on the compiler's generic vectors of 16 bytes. */
#include <stddef.h>
#include <stdint.h>
#include <string.h>

enum {
    LANES = 8
};
typedef int16_t levels __attribute__((vector_size(2 * LANES)));
typedef float floats __attribute__((vector_size(2 * LANES)));
typedef uint32_t words __attribute__((vector_size(2 * LANES)));
typedef uint8_t octets __attribute__((vector_size(LANES)));

static inline levels levels_max(levels a, levels b)
{
    const levels first = a > b;
    return (a & first) | (b & ~first);
}

static inline levels levels_widen(const uint8_t *bytes)
{
    octets loaded;
    memcpy(&loaded, bytes, sizeof loaded);
    return __builtin_convertvector(loaded, levels);
}

static inline void levels_narrow(uint8_t *bytes, levels values)
{
    const octets narrowed = __builtin_convertvector(values, octets);
    memcpy(bytes, &narrowed, sizeof narrowed);
}

static inline levels levels_join(floats even, floats odd)
{
    return (levels)((words)even >> 16 | ((words)odd & 0xffff0000U));
}

static inline floats floats_look_up(const float *table, size_t entries, words index)
{
    (void)entries;
    return (floats){table[index[0]], table[index[1]], table[index[2]], table[index[3]]};
}

#include "lib/schemes/blockmds/gf_kernel_body.h"

const gf_kernel gf_kernel_portable = {load_priors, update_layer, decide, weigh};
