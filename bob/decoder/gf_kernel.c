/* The portable kernels, on the compiler's generic vectors of four floats. */
#include <stddef.h>
#include <stdint.h>

enum {
    LANES = 4
};
typedef float lanes __attribute__((vector_size(4 * LANES)));
typedef int32_t int_lanes __attribute__((vector_size(4 * LANES)));

static inline lanes lanes_max(lanes a, lanes b)
{
    const int_lanes first = a > b;
    return (lanes)(((int_lanes)a & first) | ((int_lanes)b & ~first));
}

static inline int_lanes lanes_widen(const uint8_t *bytes)
{
    return (int_lanes){bytes[0], bytes[1], bytes[2], bytes[3]};
}

static inline void lanes_narrow(uint8_t *bytes, int_lanes values)
{
    for (size_t i = 0; i < LANES; i++)
        bytes[i] = (uint8_t)values[i];
}

static inline lanes lanes_look_up(const float *table, size_t entries, int_lanes index)
{
    (void)entries;
    return (lanes){table[index[0]], table[index[1]], table[index[2]], table[index[3]]};
}

#include "bob/decoder/gf_kernel_body.h"

const gf_kernel gf_kernel_portable = {load_priors, update_layer, decide};
