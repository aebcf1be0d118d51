#include "lib/base/cpu.h"

#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#if defined(__aarch64__)
#include <sys/auxv.h>
#endif

static pthread_once_t detection = PTHREAD_ONCE_INIT;
static uint32_t detected;
static _Atomic uint32_t allowed = CPU_ALL;

static void detect(void)
{
    const char *choice = getenv("QKDRECON_CPU");
    if (choice != NULL && strcmp(choice, "portable") == 0)
        return;
#if defined(__x86_64__)
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("bmi2"))
        return;
    detected |= CPU_AVX2;
    if (!__builtin_cpu_supports("pclmul"))
        return;
    detected |= CPU_CLMUL;
    if (__builtin_cpu_supports("vpclmulqdq"))
        detected |= CPU_VPCLMUL;
#elif defined(__aarch64__)
    detected |= CPU_NEON;
    if (getauxval(AT_HWCAP) & HWCAP_PMULL)
        detected |= CPU_PMULL;
#endif
}

bool cpu_has(cpu_feature feature)
{
    pthread_once(&detection, detect);
    return (detected & allowed & (uint32_t)feature) != 0;
}

void cpu_allow(uint32_t mask)
{
    allowed = mask;
}
