/* Which vector kernels this machine can run. QKDRECON_CPU=portable hides them all. */
#ifndef QKDRECON_LIB_BASE_CPU_H
#define QKDRECON_LIB_BASE_CPU_H

#include <stdbool.h>
#include <stdint.h>

/* Each value is named after the file suffix whose compiler flags it covers. */
typedef enum {
    CPU_AVX2 = 1 << 0,
    CPU_CLMUL = 1 << 1,
    CPU_VPCLMUL = 1 << 2,
    CPU_NEON = 1 << 3,
    CPU_PMULL = 1 << 4,
} cpu_feature;

#define CPU_PORTABLE 0U
#define CPU_ALL UINT32_MAX

bool cpu_has(cpu_feature feature);

/* Hides the features outside the mask from later choices, so that one machine runs every path. */
void cpu_allow(uint32_t mask);

#endif
