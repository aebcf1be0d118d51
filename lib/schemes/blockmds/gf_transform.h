/* Walsh-Hadamard transforms on the including file's vector type `floats`. */
#include <stddef.h>

#if defined(__SANITIZE_ADDRESS__) || defined(__SANITIZE_THREAD__)
#define INSTRUMENTED
#elif defined(__has_feature)
#if __has_feature(address_sanitizer) || __has_feature(thread_sanitizer)
#define INSTRUMENTED
#endif
#endif

/*
 * Inlined for a constant q, the short loops unroll and their arrays become registers. With a
 * sanitizer's checks in it, that much code would take minutes to compile.
 */
#ifdef INSTRUMENTED
#define SPECIALISED static inline
#define UNROLLED
#else
#define SPECIALISED static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 8")
#endif

/* The Walsh-Hadamard transform of 2, 4 or 8 vectors. */
SPECIALISED void butterflies(floats *v, size_t count)
{
    UNROLLED
    for (size_t stage = 0; stage < 3; stage++) {
        const size_t span = (size_t)1 << stage;
        UNROLLED
        for (size_t i = 0; i < count; i++) {
            if (span < count && (i & span) == 0) {
                const floats sum = v[i] + v[i + span];
                v[i + span] = v[i] - v[i + span];
                v[i] = sum;
            }
        }
    }
}

SPECIALISED void strided_pass(floats *v, size_t q, size_t span, size_t radix)
{
    for (size_t block = 0; block < q; block += span * radix) {
        for (size_t i = block; i < block + span; i++) {
            floats held[8];
            UNROLLED
            for (size_t k = 0; k < radix; k++)
                held[k] = v[i + k * span];
            butterflies(held, radix);
            UNROLLED
            for (size_t k = 0; k < radix; k++)
                v[i + k * span] = held[k];
        }
    }
}

/* Callers do the first stages themselves, on runs of this length that they have in registers. */
SPECIALISED size_t run_length(size_t q)
{
    return q < 8 ? q : 8;
}

SPECIALISED void begin_transform(floats *out, floats *run, size_t q)
{
    butterflies(run, run_length(q));
    UNROLLED
    for (size_t k = 0; k < run_length(q); k++)
        out[k] = run[k];
}

SPECIALISED void end_transform(floats *v, size_t q)
{
    if (q > 8)
        strided_pass(v, q, 8, q < 64 ? q / 8 : 8);
    if (q > 64)
        strided_pass(v, q, 64, q / 64);
}
